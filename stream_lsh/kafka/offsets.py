"""Where partitions begin and end, and where a group is in them. A failure to ask is a `KafkaException`.

Topics are asked for by name, since a cluster may have thousands. No call here waits for more than a few seconds.
"""

from collections.abc import Collection
from concurrent.futures import Future
from typing import Any, NamedTuple

import msgspec
from confluent_kafka import (
    OFFSET_INVALID,
    ConsumerGroupTopicPartitions,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec

from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.polling import close_consumer, new_consumer

Positions = dict[tuple[str, int], int]
"""The next offset to read, by topic and partition."""

_TIMEOUT_S = 3.0
_NEW_LEADER = {KafkaError.FENCED_LEADER_EPOCH, KafkaError.UNKNOWN_LEADER_EPOCH, KafkaError.NOT_LEADER_FOR_PARTITION}


class TopicState(NamedTuple):
    id: str
    """Kafka gives a topic a new id when it is deleted and made again. Empty if the cluster has no topic ids."""
    partitions: list[tuple[str, int]]
    is_writable: bool
    """Whether every partition has a leader, and enough replicas in sync for the usual `min.insync.replicas`."""


class GroupOffset(NamedTuple):
    offset: int
    note: str
    """The text that was committed with it. Kafka's tools for resetting offsets leave it empty."""


def describe(admin: AdminClient, names: Collection[str]) -> dict[str, TopicState]:
    """Those of the topics that exist."""
    states, have_ids = {}, False
    for name in names:
        cluster = admin.list_topics(name, timeout=_TIMEOUT_S)
        topic = cluster.topics[name]
        have_ids = cluster.controller_id in cluster.brokers  # the demo's mock broker has no controller to ask
        if topic.error is not None and topic.error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
            raise KafkaException(topic.error)
        if partitions := topic.partitions.values():
            is_writable = all(each.leader >= 0 and len(each.isrs) >= min(2, len(each.replicas)) for each in partitions)
            states[name] = TopicState("", sorted((name, each.id) for each in partitions), is_writable)
    if states and have_ids:
        for name, answer in admin.describe_topics(TopicCollection(list(states)), request_timeout=_TIMEOUT_S).items():
            id = _result(answer).topic_id
            if id.get_most_significant_bits() or id.get_least_significant_bits():
                states[name] = states[name]._replace(id=str(id))
    return states


def partitions_of(admin: AdminClient, names: Collection[str]) -> list[tuple[str, int]]:
    return [partition for topic in describe(admin, names).values() for partition in topic.partitions]


def bounds_of(admin: AdminClient, partitions: list[tuple[str, int]]) -> dict[tuple[str, int], tuple[int, int]]:
    """Each partition's first offset, and its end as a `read_committed` consumer sees it."""
    firsts = _offsets(admin, partitions, OffsetSpec.earliest(), IsolationLevel.READ_COMMITTED)
    ends = ends_of(admin, partitions)
    return {each: (firsts[each], ends[each]) for each in partitions}


def ends_of(admin: AdminClient, partitions: list[tuple[str, int]]) -> Positions:
    return _offsets(admin, partitions, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)


def extent_of(admin: AdminClient, partition: tuple[str, int]) -> tuple[int, int]:
    """A partition's first offset, and the end of all that is written, committed or not."""
    specs = OffsetSpec.earliest(), OffsetSpec.latest()
    first, end = (_offsets(admin, [partition], spec, IsolationLevel.READ_UNCOMMITTED)[partition] for spec in specs)
    return first, end


def with_open_transactions(admin: AdminClient, partitions: list[tuple[str, int]]) -> list[tuple[str, int]]:
    written = _offsets(admin, partitions, OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED)
    settled = ends_of(admin, partitions)
    return [each for each in partitions if settled[each] < written[each]]


def offsets_at(admin: AdminClient, partitions: list[tuple[str, int]], time_ms: int) -> Positions:
    """Of each partition's first message with this timestamp or a later one. A partition with none is left out."""
    found = _offsets(admin, partitions, OffsetSpec.for_timestamp(time_ms), IsolationLevel.READ_COMMITTED)
    return {partition: offset for partition, offset in found.items() if offset >= 0}


def _offsets(
    admin: AdminClient, partitions: list[tuple[str, int]], spec: OffsetSpec, level: IsolationLevel
) -> Positions:
    if not partitions:
        return {}
    asked = {TopicPartition(*each): spec for each in partitions}

    def ask() -> Positions:
        answers = admin.list_offsets(asked, isolation_level=level, request_timeout=_TIMEOUT_S)
        offsets = {(each.topic, each.partition): _result(answer).offset for each, answer in answers.items()}
        if OFFSET_INVALID in offsets.values():  # which the client gives, with no error, for a request that timed out
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "a partition's leader did not give its offsets"))
        return offsets

    try:
        return ask()
    except KafkaException as error:
        if error.args[0].code() not in _NEW_LEADER:
            raise
    for topic in {topic for topic, _ in partitions}:  # or the client would keep its old leader until its next refresh
        admin.list_topics(topic, timeout=_TIMEOUT_S)
    return ask()


def group_offsets(
    connection: Connection, group: str, partitions: list[tuple[str, int]]
) -> dict[tuple[str, int], GroupOffset]:
    """As last committed, whatever transaction is still open.

    A consumer asks, because the admin client's calls to a coordinator can abort the process when that broker goes away
    (librdkafka issue 4605).
    """
    others = {key: value for key, value in connection.librdkafka.items() if key != "isolation.level"}
    fixed = {"isolation.level": "read_uncommitted"}
    consumer = new_consumer(msgspec.structs.replace(connection, librdkafka=others), group, fixed)
    try:
        return parse_group_offsets(consumer.committed([TopicPartition(*each) for each in partitions], 2 * _TIMEOUT_S))
    finally:
        close_consumer(consumer)


def copy_group_offsets(
    admin: AdminClient, group: str, to_group: str, without: Collection[str]
) -> dict[tuple[str, int], GroupOffset]:
    """All of them with their notes, apart from those in the topics `without`. Returns what it has copied."""
    answer = admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)], request_timeout=_TIMEOUT_S)[group]
    found = parse_group_offsets(_result(answer).topic_partitions or [])
    offsets = {each: at for each, at in found.items() if each[0] not in without}
    for note in {at.note for at in offsets.values()}:
        set_group_offsets(admin, to_group, {each: at.offset for each, at in offsets.items() if at.note == note}, note)
    return offsets


def set_group_offsets(admin: AdminClient, group: str, positions: Positions, note: str) -> None:
    """Kafka refuses this while the group has members."""
    wanted = ConsumerGroupTopicPartitions(group, with_note(positions, note))
    answer = admin.alter_consumer_group_offsets([wanted], request_timeout=_TIMEOUT_S)[group]
    parse_group_offsets(_result(answer).topic_partitions)


def with_note(positions: Positions, note: str) -> list[TopicPartition]:
    return [TopicPartition(*partition, offset, note) for partition, offset in positions.items()]


def parse_group_offsets(answers: list[TopicPartition]) -> dict[tuple[str, int], GroupOffset]:
    """Raises the first error among them."""
    for each in answers:
        if each.error:
            raise KafkaException(each.error)
    return {
        (each.topic, each.partition): GroupOffset(each.offset, each.metadata or "")
        for each in answers
        if each.offset >= 0
    }


def _result(answer: Future) -> Any:
    try:
        return answer.result(2 * _TIMEOUT_S)
    except TimeoutError:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the admin client overran its timeout")) from None
