"""The changelog: every change to the index, written in the transaction that publishes its events.

Between the changes lie images. An image is a copy of all that was live after one change, in parts. Once it is written,
the records before that change are deleted. A restore then loads the image, and replays the changes from that one on.
"""

from typing import Protocol, Self

import msgspec
import numpy as np
from confluent_kafka.admin import AdminClient

from stream_lsh.index.change import Change
from stream_lsh.index.entries import NO_ENTRIES, Entries
from stream_lsh.index.header import Header
from stream_lsh.index.index import Index
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.offsets import Positions
from stream_lsh.worker.topology import Topology

OFFSETS = b"offsets"
"""The metadata value in which format 1 says how far the input has been read."""
HALTED = b"halted"
"""A metadata value that says why no worker may lead this group. `reshard` writes it."""
REPLIES = b"replies"
"""A metadata value with the results of a batch's submissions. It is heard, and not stored."""
_CHECKPOINTS_PER_WINDOW = 8
_RECORD_OVERHEAD = 280
"""Bytes of field names, frame, batch and commit marker."""
_FORMAT_1_BYTES_PER_MESSAGE = 512


class ChangelogContext(Protocol):
    """What it takes to read a group's changelog."""

    connection: Connection
    admin: AdminClient
    topology: Topology

    @property
    def header(self) -> Header: ...

    @property
    def trimming_admin(self) -> AdminClient: ...


class ImagePart(msgspec.Struct, kw_only=True):
    image: str
    """Chosen at random."""
    number: int
    is_last: bool
    first_offset: int
    next_offset: int
    """Where the change lies after which the image was taken. The record's serial is that change's."""


class ChangelogRecord(msgspec.Struct, kw_only=True, omit_defaults=True):
    """One change in one partition, or one part of an image, as MessagePack."""

    header: bytes = b""
    """Only in a record from which a restore can start. Format 1 has it in all."""
    stream: str
    """Chosen at random by the first leader, so that a changelog that was made again is not taken for the old one."""
    serial: int
    first_seq: int
    next_seq: int
    floor: int
    added: memoryview
    removed: bytes
    metadata: dict[bytes, bytes | None] = msgspec.field(name="notes")
    part: ImagePart | None = None

    @classmethod
    def of(cls, change: Change, header: bytes, stream: str, serial: int, part: ImagePart | None = None) -> Self:
        return cls(
            header=header,
            stream=stream,
            serial=serial,
            first_seq=change.first_seq,
            next_seq=change.next_seq,
            floor=change.floor,
            added=change.added.packed.data.data,
            removed=change.removed.astype("<i8").tobytes(),
            metadata=change.metadata,
            part=part,
        )

    def size(self) -> int:
        """About how many bytes it takes in Kafka."""
        metadata = sum(len(key) + len(value or b"") for key, value in self.metadata.items())
        return _RECORD_OVERHEAD + len(self.header) + len(self.added) + len(self.removed) + metadata

    def change(self) -> Change:
        removed = np.frombuffer(self.removed, "<i8").astype(np.int64)
        return Change(self.first_seq, self.next_seq, self.floor, Entries.parse(self.added), removed, self.metadata)


decode_record = msgspec.msgpack.Decoder(ChangelogRecord).decode


class ChangelogPosition(msgspec.Struct, kw_only=True):
    """The last change that a folder has applied. It is stored with that change."""

    stream: str
    partition: int
    serial: int = 0
    first_offset: int = 0
    next_offset: int = 0
    checkpoints: list[tuple[int, int]] = []
    """Under a window, the first seq and offset of some earlier changes: where the changelog can be trimmed to."""
    size: int | None = None
    """About how many bytes of the partition a restore would read. Format 1 does not say."""
    image: str = ""
    image_offset: int = 0
    """The last whole image that is known of, and where the changelog can be trimmed to because of it."""

    @classmethod
    def of(cls, index: Index) -> Self | None:
        if not (data := index.progress.changelog_position):
            return None
        position = msgspec.msgpack.decode(data, type=cls)
        if position.size is None:
            messages = (index.progress.next_seq - index.progress.floor) // index.header.shards
            position.size = _FORMAT_1_BYTES_PER_MESSAGE * messages
        return position

    def is_time_for_a_checkpoint(self, change: Change | ChangelogRecord) -> bool:
        spacing = (change.next_seq - change.floor) // _CHECKPOINTS_PER_WINDOW
        return not self.checkpoints or change.first_seq - self.checkpoints[-1][0] > spacing

    def after(self, record: ChangelogRecord, first_offset: int, next_offset: int, *, has_window: bool) -> Self:
        checkpoints, size = self.checkpoints, self.size or 0
        if has_window and record.header and self.is_time_for_a_checkpoint(record):
            checkpoints = [*checkpoints, (record.first_seq, first_offset)]
        while len(checkpoints) > 1 and checkpoints[1][0] < record.floor:
            size = size * (record.next_seq - checkpoints[1][0]) // (record.next_seq - checkpoints[0][0])
            checkpoints = checkpoints[1:]
        return msgspec.structs.replace(
            self,
            serial=record.serial,
            first_offset=first_offset,
            next_offset=next_offset,
            checkpoints=checkpoints,
            size=size + record.size(),
        )


def split(change: Change, shards: int) -> list[Change]:
    """A change for each partition. The leader's has the metadata, and each document goes to the shard of its name."""
    if shards == 1:
        return [change]
    keys, span = change.added.keys, (change.first_seq, change.next_seq, change.floor)
    owners = (keys.data[keys.offsets[:-1]] >> np.uint64(24)) % np.uint64(shards)  # low bits pick a table's slot
    shares = (change.added.take(np.flatnonzero(owners == shard)) for shard in range(shards))
    leader = Change(*span, NO_ENTRIES, change.removed[:0], change.metadata)
    return [leader, *(Change(*span, share, change.removed, {}) for share in shares)]


def encode_positions(positions: Positions) -> bytes:
    return msgspec.msgpack.encode(sorted((*partition, offset) for partition, offset in positions.items()))


def decode_positions(data: bytes | None) -> Positions:
    rows = msgspec.msgpack.decode(data, type=list[tuple[str, int, int]]) if data else []
    return {(topic, partition): offset for topic, partition, offset in rows}
