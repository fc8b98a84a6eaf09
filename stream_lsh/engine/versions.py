"""What the engine stores about a document, as the payload of an index entry:

    head        `_HEAD`
    name        the scope and the id
    relations   `Relations` as MessagePack; nothing for a document that has none, as most do
    record      the measure's

An entry never changes. Each message makes a new version, and removes the last.
"""

import struct
from functools import cache
from itertools import chain

import msgspec
import numpy as np

from stream_lsh.engine.keys import link_keys, split_name
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.events import Verdict
from stream_lsh.index.entries import NO_ENTRIES, Entries, entry_size, read_head, write_head, write_keys
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy, load, store
from stream_lsh.kernels.ragged import Ragged, Rows, offsets_of, row_of
from stream_lsh.times import NO_TIME

_HEAD = struct.Struct("<qQHIB")
"""The time, the digest, the sizes of the name and of the relations, and `Version.ever_forwarded`."""
_DIGEST_AT, _NAME_SIZE_AT, _RELATIONS_SIZE_AT, _FORWARDED_AT, _HEAD_BYTES = 8, 16, 18, 22, _HEAD.size


class Relations(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    links: dict[int, tuple[int, bool]] = {}
    """The reported pairs: by the partner's seq, its name's key and whether this document was the event's `id`.

    Only the newer version of a pair lists it. A link holds for as long as both versions are live.
    """
    original: str | None = None
    """For a duplicate, the kept document whose cluster it joined."""
    story: str | None = None
    score: float | None = None
    reason: str | None = None
    """Those of a duplicate's pair with its original, as they were at its verdict."""
    published: int | None = None
    """The earliest time of the document's earlier versions, if that is before this one's."""
    is_moved: bool = False
    """Whether `op=move` chose its story, which it then stays in."""
    is_freed: bool = False
    """Whether `op=keep` said that it is no duplicate, so that it looks for no original."""
    apart: tuple[int, ...] = ()
    """The name keys of the documents that `op=keep` parted it from. Their edits do not pair with it again."""


_decode_relations = msgspec.msgpack.Decoder(Relations).decode
_encode_relations = msgspec.msgpack.Encoder().encode


class Version(msgspec.Struct, gc=False):
    """One entry as a Python object. Only the few documents that are in a pair or are edited ever become one."""

    seq: int
    id: str
    scope: str | None
    name_key: int
    time: int
    digest: int
    ever_forwarded: bool
    """Whether any message about this document went to the unique stream."""
    relations: Relations

    @property
    def published(self) -> int:
        return self.time if self.relations.published is None else self.relations.published

    @property
    def age(self) -> tuple[bool, int, int]:
        """Sorts the earliest published first, then by arrival, and those with no time last."""
        return self.published == NO_TIME, self.published, self.seq

    def verdict(self, is_kept: bool, story: str | None) -> Verdict:
        original = self.relations.original
        return Verdict(
            id=self.id,
            status="unique" if is_kept else "empty" if original is None else "duplicate",
            duplicate_of=original,
            cluster=self.id if is_kept else original,
            story=story,
            scope=self.scope,
        )


class StoredVersions:
    """Entries from the index, as columns."""

    def __init__(self, entries: Entries) -> None:
        self.seqs, self.keys = entries.seqs, entries.keys
        self.kept, self.times, self._payloads, (records, offsets) = _unpack(entries.packed.rows)
        self.records = Ragged(records.view(np.uint32), offsets)
        self._data = entries.packed.data.data

    def __len__(self) -> int:
        return len(self.seqs)

    def name(self, row: int) -> bytes:
        name_size = _HEAD.unpack_from(self._data, at := self._payloads.item(row))[2]
        return self._data[at + _HEAD_BYTES : at + _HEAD_BYTES + name_size].tobytes()

    def version(self, row: int) -> Version:
        at = self._payloads.item(row)
        time, digest, name_size, relations_size, ever_forwarded = _HEAD.unpack_from(self._data, at)
        data = self._data[at + _HEAD_BYTES : at + _HEAD_BYTES + name_size + relations_size].tobytes()
        id, scope = split_name(data[:name_size])
        name_key = self.keys.data.item(self.keys.offsets.item(row))
        relations = _decode_relations(data[name_size:]) if relations_size else Relations()
        return Version(self.seqs.item(row), id, scope, name_key, time, digest, bool(ever_forwarded), relations)


@cache
def _no_versions() -> StoredVersions:
    return StoredVersions(NO_ENTRIES)


def versions_of(entries: Entries) -> StoredVersions:
    """Most lone documents meet nothing, and then there is nothing to take apart."""
    return StoredVersions(entries) if len(entries) else _no_versions()


def entries_of(
    batch: SketchBatch,
    seqs: np.ndarray,
    name_keys: np.ndarray,
    kept: np.ndarray,
    ever_forwarded: np.ndarray,
    relations: dict[int, Relations],
) -> Entries:
    """An entry for each message. Its keys are its name's, its band keys, and its links."""
    encoded, links = Ragged.blank(len(seqs), np.uint8), Ragged.blank(len(seqs), np.uint64)
    if rows := sorted(relations):
        related = [relations[row] for row in rows]
        values = Ragged.of_bytes(list(map(_encode_relations, related)))
        lengths = np.zeros((2, len(seqs)), np.int64)
        lengths[:, rows] = values.lengths, [len(each.links) for each in related]
        encoded = Ragged(values.data, offsets_of(lengths[0]))
        links = Ragged(link_keys(chain.from_iterable(each.links for each in related)), offsets_of(lengths[1]))
    heads = seqs, kept, batch.times, batch.digests, ever_forwarded
    records = batch.records.data.view(np.uint8), batch.records.offsets
    packed = _pack(
        heads, name_keys, batch.keys.rows, links.rows, Ragged.of_bytes(batch.names).rows, encoded.rows, records
    )
    return Entries(Ragged(*packed), (seqs, len(seqs) + len(batch.keys.data) + len(links.data)))


@kernel
def _pack(
    heads: tuple[np.ndarray, ...],
    name_keys: np.ndarray,
    keys: Rows,
    links: Rows,
    names: Rows,
    relations: Rows,
    records: Rows,
) -> Rows:
    """The packed entries of `entries_of`. The data of `records` is uint8, but their offsets are in uint32."""
    seqs, kept, times, digests, ever_forwarded = heads
    varying = len(names[0]) + len(relations[0]) + len(records[0])
    room = len(seqs) * entry_size(1, _HEAD_BYTES) + entry_size(len(keys[0]) + len(links[0]), varying)
    data, offsets = np.empty(room, np.uint8), np.zeros(len(seqs) + 1, np.int64)
    for i in range(len(seqs)):
        own, linked, name, related = row_of(keys, i), row_of(links, i), row_of(names, i), row_of(relations, i)
        record = records[0][4 * records[1][i] : 4 * records[1][i + 1]]
        size = _HEAD_BYTES + len(name) + len(related) + len(record)
        at = write_head(data, offsets[i], seqs[i], kept[i], 1 + len(own) + len(linked), size)
        at = write_keys(data, write_keys(data, write_keys(data, at, name_keys[i : i + 1]), own), linked)
        store(data, at, times[i], 8)
        store(data, at + _DIGEST_AT, digests[i], 8)
        store(data, at + _NAME_SIZE_AT, len(name), 2)
        store(data, at + _RELATIONS_SIZE_AT, len(related), 4)
        store(data, at + _FORWARDED_AT, ever_forwarded[i], 1)
        copy(name, data[at + _HEAD_BYTES :])
        copy(related, data[at + _HEAD_BYTES + len(name) :])
        copy(record, data[at + size - len(record) :])
        offsets[i + 1] = at + size
    return data[: offsets[-1]], offsets


@kernel
def _unpack(entries: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray, Rows]:
    """Whether each was kept, its time, where its payload starts, and the records, as `_pack` takes them."""
    data, offsets = entries
    count = len(offsets) - 1
    kept, times, payloads = np.empty(count, np.bool_), np.empty(count, np.int64), np.empty(count, np.int64)
    records, ends = np.empty(len(data), np.uint8), np.zeros(count + 1, np.int64)
    for i in range(count):
        _, kept[i], key_count = read_head(data, offsets[i])
        payloads[i] = at = offsets[i] + entry_size(key_count, 0)
        times[i] = load(data, at, 8)
        start = at + _HEAD_BYTES + load(data, at + _NAME_SIZE_AT, 2) + load(data, at + _RELATIONS_SIZE_AT, 4)
        copy(data[start : offsets[i + 1]], records[4 * ends[i] :])
        ends[i + 1] = ends[i] + (offsets[i + 1] - start) // 4
    return kept, times, payloads, (records[: 4 * ends[-1]], ends)
