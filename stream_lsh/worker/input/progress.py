"""How far the input has been read. It is kept in the index's metadata, and so in the changelog.

There is one rule, with and without shards: these offsets count, and the consumer group's are a copy for lag tools.
The group's are followed only for a partition that has none here, and when `stream-lsh seek` has set them.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from stream_lsh.index.metadata import MetadataStore
from stream_lsh.kafka.offsets import Positions, bounds_of, describe, group_offsets
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.worker.changelog.records import OFFSETS, decode_positions
from stream_lsh.worker.context import WorkerContext

log = logging.getLogger(__name__)
SEEK_NOTE = "stream-lsh seek"
"""On a group's offset, it asks the next leader to go on from there. That leader's first commit wipes it."""
_PREFIX = b"input/"


@dataclass(frozen=True, kw_only=True)
class InputProgress:
    positions: Positions = field(default_factory=dict)
    topic_ids: dict[str, str] = field(default_factory=dict)
    """Of the topics that the positions are in."""
    epoch: int = 0
    """With shards: when it rises, sketches that are not decided yet are dropped, and made again from `positions`."""

    def encode(self) -> dict[bytes, bytes]:
        """A metadata value for each fact, as text, so that a commit logs only those that it changes."""
        facts: dict[str, object] = {
            f"at/{topic}/{number}": offset for (topic, number), offset in self.positions.items()
        }
        facts |= {f"id/{topic}": id for topic, id in self.topic_ids.items()}
        facts["epoch"] = self.epoch
        return {_PREFIX + name.encode(): str(value).encode() for name, value in facts.items() if value != ""}

    @classmethod
    def decode(cls, stored: Mapping[bytes, bytes]) -> Self:
        positions, topic_ids = decode_positions(stored.get(OFFSETS)), {}
        for key, value in stored.items():
            match key.removeprefix(_PREFIX).decode().split("/"):
                case ["at", topic, number]:
                    positions[topic, int(number)] = int(value)
                case ["id", topic]:
                    topic_ids[topic] = value.decode()
        return cls(positions=positions, topic_ids=topic_ids, epoch=int(stored.get(_PREFIX + b"epoch", 0)))

    def replaced_topics(self, topic_ids: Mapping[str, str]) -> list[str]:
        """Those that have been deleted and made again, given the ids that they have now."""
        return [topic for topic, id in topic_ids.items() if id and self.topic_ids.get(topic, id) not in (id, "")]


def stored_progress(metadata: MetadataStore) -> dict[bytes, bytes]:
    """What `InputProgress.decode` takes. Format 1 kept all offsets in one value, and no topic ids."""
    stored = {_PREFIX + key: value for key, value in metadata.under(_PREFIX).items()}
    return stored | ({OFFSETS: value} if (value := metadata.get(OFFSETS)) else {})


def changes(before: Mapping[bytes, bytes], after: Mapping[bytes, bytes]) -> dict[bytes, bytes | None]:
    return {key: after.get(key) for key in before.keys() | after.keys() if before.get(key) != after.get(key)}


def starting_point(context: WorkerContext, stored: InputProgress) -> tuple[InputProgress, Positions]:
    """Where a new leader goes on, and the group's offsets that it must set to that."""
    admin, topology = context.admin, context.topology
    topics = describe(admin, [*topology.input, *([topology.sketches] if topology.shards > 1 else [])])
    if not (partitions := [each for name in topology.input if name in topics for each in topics[name].partitions]):
        raise Interrupted(f"there is no topic {topology.input[0]}")
    topic_ids = {name: topic.id for name, topic in topics.items() if topic.id}
    replaced = stored.replaced_topics(topic_ids)
    for topic in replaced:
        log.warning("Topic %s was deleted and made again. Reading it from its start.", topic)
    known = {each: offset for each, offset in stored.positions.items() if each[0] not in replaced}

    committed = group_offsets(context.connection, topology.group, partitions)
    sought = {each: at.offset for each, at in committed.items() if at.note == SEEK_NOTE}
    for (topic, number), offset in sought.items():
        log.info("Moving %s [%d] to offset %d, as `stream-lsh seek` asked.", topic, number, offset)
    positions = {each: at.offset for each, at in committed.items() if each[0] not in replaced} | known | sought
    if reset := [each for each, at in committed.items() if positions.get(each, at.offset) != at.offset]:
        warn_of_reset(topology.group, reset[0], committed[reset[0]].offset, positions[reset[0]])
    at_end = context.starts_at_end and not stored.positions and not committed
    fresh = bounds_of(admin, [each for each in partitions if each not in positions])
    positions |= {each: end if at_end else first for each, (first, end) in fresh.items()}

    start = replace(stored, positions=positions, topic_ids=stored.topic_ids | topic_ids)
    unlike = {each: positions[each] for each in partitions if committed.get(each) != (positions[each], "")}
    return next_epoch(context, start), unlike  # the last leader's merge took sketches with it


def next_epoch(context: WorkerContext, progress: InputProgress) -> InputProgress:
    """Drop what is in the sketch log, and have the sketchers go back to the leader's positions."""
    if context.topology.shards == 1:
        return progress
    sketches = context.topology.sketches, 0
    _, end = bounds_of(context.admin, [sketches])[sketches]
    return replace(progress, positions=progress.positions | {sketches: end}, epoch=progress.epoch + 1)


def warn_of_reset(group: str, partition: tuple[str, int], found: int, counting: int) -> None:
    log.warning(
        "The offsets of group %s were changed from outside, which has no effect: %s [%d] goes on from offset %d, "
        "not %d. To skip or replay input, stop the workers and run `stream-lsh seek`.",
        *(group, *partition, counting, found),
    )
