"""Reading a partition of the changelog to its true end.

A consumer's EOF is the end on the broker that answered, which may be a follower that lags. A new leader that went on
from there would decide the same documents again. So the end is always asked of the partition's leader.
"""

from collections.abc import Callable, Generator, Mapping
from typing import Any

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

from stream_lsh.index.header import Header
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.frames import FrameAssembler, Payload
from stream_lsh.kafka.offsets import bounds_of
from stream_lsh.kafka.polling import Interrupted, close_consumer, new_consumer, poll_many, report
from stream_lsh.worker.changelog.records import decode_record
from stream_lsh.worker.topology import LEADER, Topology

_FIXED = {"enable.partition.eof": True, "auto.offset.reset": "earliest"}


def changelog_consumer(connection: Connection, group: str, defaults: Mapping[str, Any] | None = None) -> Consumer:
    """It names no rack, so that it does not have to wait for a follower to catch up."""
    settings = {key: value for key, value in connection.librdkafka.items() if key != "client.rack"}
    return new_consumer(msgspec.structs.replace(connection, librdkafka=settings), group, _FIXED, defaults)


def read_payloads(
    connection: Connection, topology: Topology, partition: int, start: int, keep_going: Callable[[], bool]
) -> Generator[Payload, None, None]:
    """The committed ones, from `start` to the end. It waits for Kafka until `keep_going` says no: `Interrupted`."""
    place, assembler, admin = (topology.changelog, partition), FrameAssembler(), connection.admin({"log_level": 0})
    consumer = changelog_consumer(connection, topology.group, {"queued.max.messages.kbytes": 2048})
    reached = end = None
    try:
        consumer.assign([TopicPartition(*place, start)])
        while reached is None or end is None or reached < end:
            if not keep_going():
                raise Interrupted(f"{topology.changelog} was not read to its end")
            for message in poll_many(consumer, 1, 0.1):
                if (error := message.error()) is None:
                    if payload := assembler.add(message):
                        yield payload
                elif error.code() == KafkaError._PARTITION_EOF:
                    reached = message.offset()
                else:
                    report(error, message.topic())
            if reached is not None and end is None:
                try:
                    _, end = bounds_of(admin, [place])[place]
                except KafkaException as failure:
                    report(failure.args[0], topology.changelog)
    finally:
        close_consumer(consumer)


def changelog_header(connection: Connection, topology: Topology, keep_going: Callable[[], bool]) -> Header | None:
    """What a group's index was built with, or None if it has none yet."""
    for payload in read_payloads(connection, topology, LEADER, OFFSET_BEGINNING, keep_going):
        if header := decode_record(payload.data).header:
            return Header.decode(header, f"Topic {topology.changelog}")
    return None
