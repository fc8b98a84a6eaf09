"""Asking a group to skip or replay input. `input_progress.starting_point` is where its next leader obeys."""

from collections.abc import Collection

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from stream_lsh.errors import DocumentError, SettingsError, StateError, StreamLshError
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.offsets import Positions, bounds_of, group_offsets, offsets_at, partitions_of, set_group_offsets
from stream_lsh.times import time_ms
from stream_lsh.worker.input.progress import SEEK_NOTE
from stream_lsh.worker.topology import Topology

_HAS_MEMBERS = {KafkaError.UNKNOWN_MEMBER_ID, KafkaError.REBALANCE_IN_PROGRESS, KafkaError.ILLEGAL_GENERATION}


def request_seek(
    connection: Connection, group: str, topic: str, numbers: Collection[int], to: str
) -> dict[tuple[str, int], tuple[int | None, int]]:
    """Returns the old and the new offset of each partition. With no `numbers`, all of the topic's are moved."""
    connection.check()
    admin = connection.admin()
    try:
        if not partitions_of(admin, [Topology(group=group).changelog]):
            raise SettingsError(f"Group {group} has no changelog here. Check --group and --brokers.")
        partitions = _partitions(admin, topic, numbers)
        before, wanted = group_offsets(connection, group, partitions), _resolve(admin, partitions, to)
        set_group_offsets(admin, group, wanted, SEEK_NOTE)
    except KafkaException as error:
        if error.args[0].code() in _HAS_MEMBERS:
            raise StateError(f"Group {group} still has workers. Stop them, and try again.") from None
        raise StreamLshError(f"Cannot move group {group}: {error.args[0].str()}. Mend that, and try again.") from None
    return {each: (before[each].offset if each in before else None, wanted[each]) for each in partitions}


def _partitions(admin: AdminClient, topic: str, numbers: Collection[int]) -> list[tuple[str, int]]:
    if not (partitions := partitions_of(admin, [topic])):
        raise SettingsError(f"There is no topic {topic} here. Check --input and --brokers.")
    for number in numbers:
        if (topic, number) not in partitions:
            raise SettingsError(f"Topic {topic} has no partition {number}. Give one from 0 to {len(partitions) - 1}.")
    return [each for each in partitions if not numbers or each[1] in numbers]


def _resolve(admin: AdminClient, partitions: list[tuple[str, int]], to: str) -> Positions:
    bounds = bounds_of(admin, partitions)
    if to in ("earliest", "latest"):
        return {each: first if to == "earliest" else end for each, (first, end) in bounds.items()}
    if to.isdecimal():
        for (topic, number), (first, end) in bounds.items():
            if not first <= int(to) <= end:
                raise SettingsError(
                    f"{topic} [{number}] has no offset {to}. Give one from {first} to {end}, or name a --partition."
                )
        return dict.fromkeys(partitions, int(to))
    try:
        moment_ms = max(0, time_ms(to))  # to Kafka, negative times are codes
    except DocumentError:
        raise SettingsError(f"--to {to} will not do. Give earliest, latest, an ISO 8601 time or an offset.") from None
    return {each: end for each, (_, end) in bounds.items()} | offsets_at(admin, partitions, moment_ms)
