"""A state folder that follows one partition of the changelog."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

import msgspec
from confluent_kafka import OFFSET_BEGINNING, KafkaError, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from stream_lsh.errors import StateError
from stream_lsh.index.change import Change
from stream_lsh.index.header import Header
from stream_lsh.index.index import Index
from stream_lsh.kafka.changelog import Bookmark, Logged, decode_logged
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.frames import Assembler, Payload
from stream_lsh.kafka.polling import new_consumer, poll_many, report
from stream_lsh.kafka.topology import Topology

log = logging.getLogger(__name__)
PROGRESS_EVERY_S = 5.0
_CHECKPOINTS_PER_WINDOW = 8


class Replica:
    """Replay loads what was decided, and matches nothing again. It joins no group, so it can take any time."""

    def __init__(
        self, folder: Path, header: Header, partition: int, connection: Connection, topology: Topology
    ) -> None:
        self._header, self._header_bytes = header, header.encode()
        self._topic, self._partition = topology.changelog, partition
        self._name = f"{self._topic} [{partition}]"
        self.index = Index(folder, header)
        try:
            self.bookmark = Bookmark.of(self.index)
            self._check_origin()
            fixed = {"enable.partition.eof": True, "auto.offset.reset": "earliest"}
            self._consumer = new_consumer(connection, topology.group, fixed)
        except BaseException:
            self.index.close()
            raise
        self.restored = False
        """Whether it has been up to date at some moment."""
        self.caught_up = False
        """Whether it has reached the changelog's end since `follow`."""
        self.offsets_behind = 0
        self._assembler, self._trimmed_to, self._reported_at = Assembler(), 0, 0.0

    def _check_origin(self) -> None:
        if self.bookmark is None and self.index.progress.next_seq:
            raise StateError(
                f"{self.index.folder} was not built by a worker, so its documents are not in the changelog. "
                "Give an empty folder, and put the documents on the input topic with `stream-lsh produce`."
            )
        if self.bookmark is not None and self.bookmark.partition != self._partition:
            raise StateError(f"{self.index.folder} holds another shard. Give it its name back, or remove it.")

    def follow(self, *also: TopicPartition) -> None:
        """Start at the last change applied, to see that the changelog still has it."""
        start = OFFSET_BEGINNING if self.bookmark is None else self.bookmark.first_offset
        self._consumer.assign([TopicPartition(self._topic, self._partition, start), *also])
        self.caught_up, self._assembler = False, Assembler()

    def pause(self) -> None:
        """A leader applies its own changes, and need not read them back."""
        self._consumer.unassign()

    def poll(self, timeout_s: float) -> list[Message]:
        """Apply what has come. Returns the messages of the partitions that `follow` was given."""
        others = []
        for message in poll_many(self._consumer, 64, timeout_s):
            error, ours = message.error(), message.topic() == self._topic
            if error is not None and error.code() != KafkaError._PARTITION_EOF:
                report(error, message.topic())
            elif not ours:
                others += [message] if error is None else []
            elif error is not None:
                self._reach_end(message.offset() or 0)
            elif payload := self._assembler.add(message):
                self._replay(payload)
        return others

    def catch_up(self, go_on: Callable[[], bool]) -> bool:
        """Read to the end as it is now. Returns False if `go_on` said to stop first."""
        self.follow()
        while not self.caught_up and go_on():
            self.poll(0.1)
        return self.caught_up

    def _replay(self, payload: Payload) -> None:
        logged, bookmark = decode_logged(payload.data), self.bookmark
        if logged.header != self._header_bytes:
            Header.decode(logged.header, f"Topic {self._topic}").require(self._header, f"Topic {self._topic}")
        if bookmark is not None:
            is_known = payload.first_offset < bookmark.next_offset
            if logged.stream != bookmark.stream or is_known != (logged.serial <= bookmark.serial):
                raise self._ahead()
            if is_known:
                return
            if logged.serial > bookmark.serial + 1:
                log.warning("%s is older than all that is left of %s. Rebuilding it.", self.index.folder, self._name)
                self.index.destroy()
                self.index, self.bookmark, self.restored = Index(self.index.folder, self._header), None, False
        self.apply(logged.change(), logged, payload.first_offset, payload.next_offset)
        if not self.caught_up:
            self._report_progress(payload.next_offset)

    def _report_progress(self, offset: int) -> None:
        bounds = self._consumer.get_watermark_offsets(TopicPartition(self._topic, self._partition), cached=True)
        self.offsets_behind = max(0, (end := bounds[1]) - offset)
        if time.monotonic() - self._reported_at > PROGRESS_EVERY_S:
            self._reported_at = time.monotonic()
            log.info("Restoring %s from %s: at offset %d of %d.", self.index.folder, self._name, offset, end)

    def _reach_end(self, offset: int) -> None:
        if self.bookmark is not None and offset < self.bookmark.next_offset:
            raise self._ahead()
        if self.bookmark is None and offset > 0 and self._is_trimmed():
            raise StateError(
                f"{self._name} has lost its records, and with them the index. Use a backup or a new --group."
            )
        self.index.require_whole()
        if not self.restored:
            log.info("%s is up to date, with %d live documents.", self.index.folder, self.index.count_live())
        self.restored = self.caught_up = True
        self.offsets_behind = 0

    def _is_trimmed(self) -> bool:
        return self._consumer.get_watermark_offsets(TopicPartition(self._topic, self._partition), timeout=10)[0] > 0

    def _ahead(self) -> StateError:
        return StateError(
            f"{self.index.folder} is ahead of its changelog, {self._name}: the topic was deleted or made again, or the "
            "folder belongs to another group or cluster.\nCheck --brokers and --group. To go on from what Kafka has "
            "instead, move the folder away and start again."
        )

    def apply(self, change: Change, logged: Logged, first_offset: int, next_offset: int) -> None:
        """Store a committed change together with its place in the changelog."""
        checkpoints = self.bookmark.checkpoints if self.bookmark else []
        spacing = (change.next_seq - change.floor) // _CHECKPOINTS_PER_WINDOW
        if self._header.settings["window"] and (not checkpoints or change.first_seq - checkpoints[-1][0] > spacing):
            checkpoints = [*checkpoints, (change.first_seq, first_offset)]
        while len(checkpoints) > 1 and checkpoints[1][0] < change.floor:
            checkpoints = checkpoints[1:]
        bookmark = Bookmark(
            stream=logged.stream,
            partition=self._partition,
            serial=logged.serial,
            first_offset=first_offset,
            next_offset=next_offset,
            checkpoints=checkpoints,
        )
        self.index.apply(change, msgspec.msgpack.encode(bookmark))
        self.bookmark = bookmark

    def trim(self, admin: AdminClient) -> None:
        """Ask Kafka to delete the changes whose documents have all expired. It does not wait for the answer."""
        if self.bookmark and self.bookmark.checkpoints:
            seq, offset = self.bookmark.checkpoints[0]
            if seq < self.index.progress.floor and offset > self._trimmed_to:
                self._trimmed_to = offset
                delete_before(admin, TopicPartition(self._topic, self._partition, offset))

    def close(self) -> None:
        try:
            self._consumer.close()
        finally:
            self.index.close()


def delete_before(admin: AdminClient, place: TopicPartition) -> None:
    def check(answer: Future) -> None:
        if error := answer.exception():
            log.warning("Cannot trim %s, so it grows for now: %s", place.topic, error.args[0].str())

    for answer in admin.delete_records([place]).values():
        answer.add_done_callback(check)
