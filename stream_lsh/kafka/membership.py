"""The election: the consumer group deals out the changelog's partitions, and who holds one has its role."""

import logging
import socket
import threading
from pathlib import Path
from typing import Any

from confluent_kafka import OFFSET_END, Consumer, KafkaError, TopicPartition
from xxhash import xxh3_64_hexdigest

from stream_lsh.errors import StreamLshError
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.polling import new_consumer, report
from stream_lsh.kafka.topology import Topology

log = logging.getLogger(__name__)


def instance_id(state: Path) -> str:
    """The same after a restart on the same folder, which then need not wait for its old session to time out."""
    return xxh3_64_hexdigest(f"{socket.gethostname()} {state.resolve()}".encode(errors="surrogateescape"))


def member_defaults(instance: str) -> dict[str, Any]:
    """With these, a dead worker's roles move within about ten seconds."""
    return {"group.instance.id": instance, "session.timeout.ms": 8000, "heartbeat.interval.ms": 1000}


def report_for_member(error: KafkaError, topic: str | None) -> None:
    if "instance" in error.str() and "fenced" in error.str().lower():
        raise StreamLshError(
            "Another worker has joined the group with this host name and --state path. Give each worker its own "
            "folder, or its own -X group.instance.id."
        )
    report(error, topic)


class Membership:
    """It polls on its own thread and reads nothing, so no restore or batch is too long for `max.poll.interval.ms`."""

    def __init__(self, connection: Connection, topology: Topology, instance: str) -> None:
        self.held: dict[int, object] = {}
        """By partition, a token that is new each time that the partition is assigned."""
        self._failure: BaseException | None = None
        self._leaving, self._turn = threading.Event(), threading.Lock()
        fixed = {"group.protocol": "classic", "partition.assignment.strategy": "cooperative-sticky"}
        self._consumer = new_consumer(connection, topology.group, fixed, member_defaults(instance))
        self._consumer.subscribe([topology.changelog], self._assigned, self._revoked, self._revoked)
        self._thread = threading.Thread(target=self._poll, name="membership", daemon=True)
        self._thread.start()

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        consumer.incremental_assign([TopicPartition(each.topic, each.partition, OFFSET_END) for each in partitions])
        consumer.pause(partitions)
        self.held = self.held | {each.partition: object() for each in partitions}

    def _revoked(self, _consumer: Consumer, partitions: list[TopicPartition]) -> None:
        gone = {each.partition for each in partitions}
        self.held = {partition: token for partition, token in self.held.items() if partition not in gone}

    def _poll(self) -> None:
        try:
            # It waits outside the consumer, which admits one thread at a time and would keep `proof` out.
            while not self._leaving.wait(0.02):
                with self._turn:
                    message = self._consumer.poll(0)
                if message is not None and (error := message.error()) is not None:
                    report_for_member(error, message.topic())
        except BaseException as error:
            self.held, self._failure = {}, error

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def proof(self, partition: int, token: object) -> object | None:
        """The group metadata to commit with, or None if the partition has not been held ever since `token`."""
        with self._turn:
            return self._consumer.consumer_group_metadata() if self.held.get(partition) is token else None

    def close(self) -> None:
        self._leaving.set()
        self._thread.join()
        leave(self._consumer, politely=self._failure is None)


def leave(consumer: Consumer, *, politely: bool = True) -> None:
    """A member with an instance id keeps its place when it closes. Unsubscribing hands its roles on at once."""
    if politely:
        consumer.unsubscribe()
        for _ in range(4):
            consumer.poll(0.05)
    consumer.close()
