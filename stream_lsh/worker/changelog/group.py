"""A group's index as the commands that are not workers get at it: restored from the changelog to a temporary folder."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Self

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.index.header import Header
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.kafka.topics import TIMEOUT_S, topic_exists
from stream_lsh.runtime.scratch import scratch_folder
from stream_lsh.worker.changelog.reader import changelog_header
from stream_lsh.worker.changelog.replica import Replica
from stream_lsh.worker.topology import Topology, changelog_partitions

PATIENCE_S = 60.0


def patience(progress: Callable[[], object] = lambda: None) -> Callable[[], bool]:
    """A `keep_going` that says no once `progress` has given the same for `PATIENCE_S`."""
    last, changed_at = progress(), time.monotonic()

    def keep_going() -> bool:
        nonlocal last, changed_at
        if (now := progress()) != last:
            last, changed_at = now, time.monotonic()
        return time.monotonic() - changed_at < PATIENCE_S

    return keep_going


@contextmanager
def explaining_interruptions(work: str, remedy: str) -> Iterator[None]:
    """A worker would try again. A command stops, and says what to do."""
    try:
        yield
    except (Interrupted, KafkaException) as error:
        cause = error.args[0].str() if isinstance(error, KafkaException) else error
        raise StreamLshError(f"Kafka interrupted {work}: {cause}. {remedy}") from None


@dataclass
class StoredGroup:
    connection: Connection
    admin: AdminClient
    topology: Topology
    header: Header

    @property
    def trimming_admin(self) -> AdminClient:
        """A command has no stream that a trim could hold up."""
        return self.admin

    @classmethod
    def find(cls, connection: Connection, group: str) -> Self:
        connection.check()
        admin, topology = connection.admin(), Topology(group=group)
        if not topic_exists(admin, topology.changelog):
            raise SettingsError(f"Group {group} has no changelog here. Check --group and --brokers.")
        if (header := changelog_header(connection, topology, patience())) is None:
            raise SettingsError(f"Group {group} has no index yet. Check --group and --brokers.")
        return cls(connection, admin, Topology(group=group, shards=header.shards), header)

    @property
    def partitions(self) -> range:
        return range(changelog_partitions(self.topology.shards))

    def count_workers(self) -> int:
        group = self.topology.group
        return len(self.admin.describe_consumer_groups([group], request_timeout=TIMEOUT_S)[group].result().members)

    @contextmanager
    def restored(self, partition: int) -> Iterator[Replica]:
        with scratch_folder() as folder, closing(Replica(self, folder, partition)) as replica:
            if not replica.catch_up(patience(lambda: replica.offsets_behind)):
                raise Interrupted(f"{self.topology.changelog} does not answer")
            replica.pause()
            yield replica
