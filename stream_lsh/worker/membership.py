"""The election: the consumer group deals out the changelog's partitions, and who holds one has its role."""

import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from confluent_kafka import OFFSET_END, Consumer, KafkaException, TopicPartition
from xxhash import xxh3_64_hexdigest

from stream_lsh.kafka.polling import close_consumer, is_fatal, new_consumer, report
from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.service.watchdog import SIT_OUT_S
from stream_lsh.worker.context import WorkerContext

log = logging.getLogger(__name__)
_JOIN_PATIENCE_S = 45.0


def instance_id(state: Path) -> str:
    """The same after a restart on the same folder, which then need not wait for its old session to time out."""
    return xxh3_64_hexdigest(f"{socket.gethostname()} {state.resolve()}".encode(errors="surrogateescape"))


def member_defaults(instance: str) -> dict[str, Any]:
    """With these, a dead worker's roles move within about ten seconds."""
    return {"group.instance.id": instance, "session.timeout.ms": 8000, "heartbeat.interval.ms": 1000}


class MemberFenced(Exception):
    """The consumer can never take part in its group again, and a new one must."""


@contextmanager
def membership_of(consumer: Consumer) -> Iterator[None]:
    """Leaves the group afterwards. If the consumer was fenced, that is logged, and the caller may join again."""
    try:
        yield
        # A member with an instance id keeps its place when it closes. Unsubscribing hands its roles on at once.
        with suppress(KafkaException):
            consumer.unsubscribe()
            for _ in range(4):
                consumer.poll(0.05)
    except (MemberFenced, KafkaException) as error:
        log.warning(
            "Joining the group again (%s). A broker's restart can cause this. If it goes on, another worker has this "
            "host name and --state path: give each its own folder, or its own -X group.instance.id.",
            error,
        )
        time.sleep(1)
    finally:
        close_consumer(consumer)


class Membership(BackgroundThread):
    """It polls on its own thread and reads nothing, so no restore or batch is too long for `max.poll.interval.ms`."""

    def __init__(self, context: WorkerContext, group: str) -> None:
        self.held: dict[int, object] = {}
        """By partition, a token that is new each time that the partition is assigned."""
        self.is_member = False
        self._context, self._group = context, group
        self._changed_at = time.monotonic()
        self._giving_up = False
        self._consumer: Any = None
        self._turn = threading.Lock()
        super().__init__("membership", self._loop, context.watchdog.beat)
        self.start()

    def idle_s(self) -> float:
        """How long this has been a member that holds nothing."""
        return time.monotonic() - self._changed_at if self.is_member and not self.held else 0.0

    def give_up(self) -> None:
        """Leave the group, and join it again once its other members have taken over."""
        self._giving_up = True

    def _loop(self) -> None:
        fixed = {"group.protocol": "classic", "partition.assignment.strategy": "cooperative-sticky"}
        defaults = member_defaults(instance_id(self._context.state))
        while self.keep_going():
            consumer = new_consumer(self._context.connection, self._group, fixed, defaults)
            with membership_of(consumer):
                self._take_part(consumer)
            self._lost(consumer, [])
            if self._giving_up:
                self.sleep(SIT_OUT_S)
                self._giving_up = False

    def _take_part(self, consumer: Consumer) -> None:
        self._consumer, self._changed_at = consumer, time.monotonic()
        consumer.subscribe([self._context.topology.changelog], self._assigned, self._revoked, self._lost)
        try:
            # It waits outside the consumer, which admits one thread at a time and would keep `group_metadata` out.
            while self.sleep(0.02) and not self._giving_up:
                if not self.is_member and time.monotonic() - self._changed_at > _JOIN_PATIENCE_S:
                    log.warning("Group %s has not let this worker in yet. Trying with a new client.", self._group)
                    return
                with self._turn:
                    message = consumer.poll(0)
                if message is not None and (error := message.error()) is not None:
                    if is_fatal(error):
                        raise MemberFenced(error.str())
                    report(error, message.topic())
        finally:
            with self._turn:
                self._lost(consumer, [])

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        consumer.incremental_assign([TopicPartition(each.topic, each.partition, OFFSET_END) for each in partitions])
        consumer.pause(partitions)
        self.held = self.held | {each.partition: object() for each in partitions}
        self.is_member, self._changed_at = True, time.monotonic()

    def _revoked(self, _consumer: Consumer, partitions: list[TopicPartition]) -> None:
        gone = {each.partition for each in partitions}
        self.held = {partition: token for partition, token in self.held.items() if partition not in gone}
        self._changed_at = time.monotonic()

    def _lost(self, _consumer: Consumer, _partitions: list[TopicPartition]) -> None:
        self.held, self.is_member, self._changed_at = {}, False, time.monotonic()

    def group_metadata(self, partition: int, token: object) -> object | None:
        """The group metadata to commit with, or None if the partition has not been held ever since `token`."""
        with self._turn:
            return self._consumer.consumer_group_metadata() if self.held.get(partition, self) is token else None
