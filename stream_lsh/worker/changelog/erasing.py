"""Erasing now, from a group's own topics, all that was replaced, deleted or has expired. Its workers may be running."""

import logging
import time
from contextlib import suppress

from confluent_kafka import OFFSET_END, KafkaException, TopicPartition

from stream_lsh.errors import StreamLshError
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.offsets import partitions_of
from stream_lsh.kafka.polling import DENIED
from stream_lsh.kafka.topics import TIMEOUT_S
from stream_lsh.kafka.trimming import FORBIDDEN, RETRY_S
from stream_lsh.worker.changelog.group import StoredGroup, explaining_interruptions, patience
from stream_lsh.worker.changelog.image import Image
from stream_lsh.worker.changelog.trimmer import GRACE_S
from stream_lsh.worker.input.progress import InputProgress, stored_progress
from stream_lsh.worker.topology import LEADER

log = logging.getLogger(__name__)


@explaining_interruptions("the erasing", "The index is whole. Run it again.")
def erase_group(connection: Connection, name: str) -> int:
    """Returns how many of the stream's first messages that covers. Running workers notice, and erase their folders."""
    group = StoredGroup.find(connection, name)
    topology, cuts, covered = group.topology, [], []
    for partition in group.partitions:
        with group.restored(partition) as replica:
            assert replica.position is not None
            image = Image(group, replica.index, replica.position)
            image.write(patience(image.count_written))
            cuts.append(TopicPartition(topology.changelog, partition, replica.position.first_offset))
            covered.append(replica.index.progress.next_seq)
            if partition == LEADER and topology.shards > 1:
                decided = InputProgress.decode(stored_progress(replica.index.metadata)).positions
                cuts += _cuts_of_shard_topics(group, decided.get((topology.sketches, 0), 0))
    if group.count_workers():
        log.info("Waiting %g s, so that workers which lag a little need not be restored again.", GRACE_S)
        time.sleep(GRACE_S)
    for cut in cuts:
        _delete_before(group, cut)
    return min(covered)


def _delete_before(group: StoredGroup, cut: TopicPartition) -> None:
    is_patient = patience()
    while True:
        (answer,) = group.admin.delete_records([cut], request_timeout=TIMEOUT_S).values()
        if (failure := answer.exception()) is None:
            return
        if (error := failure.args[0]).code() in FORBIDDEN or not is_patient():
            remedy = "Grant DELETE on it to this user" if error.code() in DENIED else "See to that"
            raise StreamLshError(f"Cannot delete records from {cut.topic}: {error.str()}. {remedy}, and erase again.")
        time.sleep(RETRY_S)
        with suppress(KafkaException):  # the partition may have a new leader
            group.admin.list_topics(cut.topic, timeout=TIMEOUT_S)


def _cuts_of_shard_topics(group: StoredGroup, decided: int) -> list[TopicPartition]:
    """Sketches that the leader has not read yet must stay. A look-up that is lost is made again."""
    topology = group.topology
    ends = {topology.sketches: decided, topology.lookup_requests: OFFSET_END, topology.lookup_responses: OFFSET_END}
    return [TopicPartition(topic, number, ends[topic]) for topic, number in partitions_of(group.admin, ends)]
