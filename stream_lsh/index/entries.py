"""An entry: one stored version of a document, with the keys that find it.

Blocks on disk, the changelog and the shards' answers all hold entries packed end to end, little-endian:

    6 bytes     seq: the ordinal, in the whole stream, of the message that made this version
    1 byte      1 if the document was kept
    4 bytes     how many keys
    4 bytes     the payload's length
    6 bytes     for each key
    payload     the engine's own
"""

from collections.abc import Iterable
from functools import reduce
from typing import Self

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy, load, store
from stream_lsh.kernels.ragged import Ragged, Rows, append_rows, gather, row_of

KEY_BITS = 43
"""So that a key, the kept bit and a 20-bit place in a segment make one uint64 posting."""
_SEQ_BYTES, _COUNT_BYTES, _KEY = 6, 4, 6
_KEPT_AT, _KEY_COUNT_AT, _LENGTH_AT, _HEAD = 6, 7, 11, 15


class Entries:
    """Packed entries in order of seq, a row each."""

    __slots__ = ("_survey", "packed")

    def __init__(self, packed: Ragged, survey: tuple[np.ndarray, int] | None = None) -> None:
        """`survey` is their `seqs` and `key_count`, for a caller who knows them."""
        self.packed, self._survey = packed, survey

    @classmethod
    def build(cls, seqs: np.ndarray, kept: np.ndarray, keys: Ragged, parts: Iterable[Ragged]) -> Self:
        """An entry's payload is its row of each of `parts` (uint8) in turn."""
        parts = list(parts)
        payload_offsets = reduce(np.add, [part.offsets for part in parts])
        data, offsets, places = _with_heads(seqs, kept, keys.rows, payload_offsets)
        for part in parts:
            append_rows(part.data, part.offsets, 1, data, places)
        return cls(Ragged(data, offsets))

    @classmethod
    def parse(cls, *chunks: bytes | memoryview) -> Self:
        data = np.frombuffer(bytearray().join(chunks), np.uint8)
        offsets = _walk(data)
        if offsets[-1] != len(data):
            raise ValueError("the entries are cut short")
        return cls(Ragged(data, offsets))

    @classmethod
    def pick(cls, chunks: Iterable[bytes], seqs: np.ndarray) -> Self:
        """The entries with these seqs (sorted), up to the first that is not there."""
        return cls(Ragged(*_pick(np.frombuffer(bytearray().join(chunks), np.uint8), seqs)))

    @classmethod
    def merge(cls, parts: Iterable["Entries"]) -> "Entries":
        """Every distinct entry of `parts`, in order."""
        filled = [part for part in parts if len(part)]
        if len(filled) <= 1:
            return filled[0] if filled else NO_ENTRIES
        joined = cls(Ragged.concatenate([part.packed for part in filled]))
        return joined.take(np.unique(joined.seqs, return_index=True)[1])

    def __len__(self) -> int:
        return len(self.packed.offsets) - 1

    def take(self, rows: np.ndarray) -> "Entries":
        return Entries(self.packed.take(rows))

    @property
    def seqs(self) -> np.ndarray:
        return self._surveyed()[0]

    @property
    def key_count(self) -> int:
        return self._surveyed()[1]

    def _surveyed(self) -> tuple[np.ndarray, int]:
        if self._survey is None:
            self._survey = _survey(self.packed.data, self.packed.offsets)
        return self._survey

    @property
    def keys(self) -> Ragged:
        return Ragged(*_read_keys(self.packed.data, self.packed.offsets))

    @property
    def payloads(self) -> Ragged:
        starts = self.packed.offsets[:-1] + _HEAD + _KEY * self.keys.lengths
        return gather(self.packed.data, starts, self.packed.offsets[1:])


NO_ENTRIES = Entries(Ragged.blank(0, np.uint8))


@kernel
def entry_size(key_count: int, payload_size: int) -> int:
    return _HEAD + _KEY * key_count + payload_size


@kernel
def write_head(data: np.ndarray, at: int, seq: int, kept: bool, key_count: int, payload_size: int) -> int:
    """Begin an entry at `at` in uint8 `data`. Returns where its keys belong."""
    store(data, at, seq, _SEQ_BYTES)
    store(data, at + _KEPT_AT, kept, 1)
    store(data, at + _KEY_COUNT_AT, key_count, _COUNT_BYTES)
    store(data, at + _LENGTH_AT, payload_size, _COUNT_BYTES)
    return at + _HEAD


@kernel
def write_keys(data: np.ndarray, at: int, keys: np.ndarray) -> int:
    """Returns where they end."""
    for i in range(len(keys)):
        store(data, at + _KEY * i, keys[i], _KEY)
    return at + _KEY * len(keys)


@kernel
def read_head(data: np.ndarray, at: int) -> tuple[int, bool, int]:
    """The seq of the entry that starts at `at`, whether it was kept, and how many keys it has."""
    return load(data, at, _SEQ_BYTES), load(data, at + _KEPT_AT, 1) != 0, load(data, at + _KEY_COUNT_AT, _COUNT_BYTES)


@kernel
def read_key(data: np.ndarray, at: int, number: int) -> np.uint64:
    """One key of the entry that starts at `at`."""
    return np.uint64(load(data, at + _HEAD + _KEY * number, _KEY))


@kernel
def _with_heads(
    seqs: np.ndarray, kept: np.ndarray, keys: Rows, payload_offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Entries as uint8 with all but their payloads, int64[entries + 1] offsets, and where each payload belongs."""
    offsets, places = np.zeros(len(seqs) + 1, np.int64), np.empty(len(seqs), np.int64)
    data = np.empty(_HEAD * len(seqs) + _KEY * len(keys[0]) + payload_offsets[-1], np.uint8)
    for i in range(len(seqs)):
        own, payload_size = row_of(keys, i), payload_offsets[i + 1] - payload_offsets[i]
        places[i] = write_keys(data, write_head(data, offsets[i], seqs[i], kept[i], len(own), payload_size), own)
        offsets[i + 1] = places[i] + payload_size
    return data, offsets, places


@kernel
def _survey(data: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, int]:
    """The entries' seqs as int64, and how many keys they have together."""
    seqs, total = np.empty(len(offsets) - 1, np.int64), 0
    for i in range(len(seqs)):
        seqs[i], _, key_count = read_head(data, offsets[i])
        total += key_count
    return seqs, total


@kernel
def _size(data: np.ndarray, at: int) -> int:
    """The bytes of the entry that starts at `at`."""
    return entry_size(load(data, at + _KEY_COUNT_AT, _COUNT_BYTES), load(data, at + _LENGTH_AT, _COUNT_BYTES))


@kernel
def _pick(data: np.ndarray, seqs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The data and offsets of the entries with these sorted `seqs`, up to the first that is missing."""
    picked, offsets = np.empty(len(data), np.uint8), np.zeros(len(seqs) + 1, np.int64)
    count = at = 0
    while count < len(seqs) and at + _HEAD <= len(data) and at + _size(data, at) <= len(data):
        size = _size(data, at)
        if load(data, at, _SEQ_BYTES) == seqs[count]:
            copy(data[at : at + size], picked[offsets[count] :])
            offsets[count + 1] = offsets[count] + size
            count += 1
        at += size
    return picked[: offsets[count]], offsets[: count + 1]


@kernel
def _walk(data: np.ndarray) -> np.ndarray:
    """int64[entries + 1]: where each entry of uint8 `data` starts, and where the last one ends."""
    offsets = np.empty(len(data) // _HEAD + 1, np.int64)
    offsets[0] = count = at = 0
    while at + _HEAD <= len(data):
        at += _size(data, at)
        count += 1
        offsets[count] = at
    return offsets[: count + 1]


@kernel
def _read_keys(data: np.ndarray, offsets: np.ndarray) -> Rows:
    """The entries' keys as uint64."""
    ends = np.zeros(len(offsets), np.int64)
    for i in range(len(offsets) - 1):
        ends[i + 1] = ends[i] + load(data, offsets[i] + _KEY_COUNT_AT, _COUNT_BYTES)
    keys = np.empty(ends[-1], np.uint64)
    for i in range(len(offsets) - 1):
        for j in range(ends[i + 1] - ends[i]):
            keys[ends[i] + j] = read_key(data, offsets[i], j)
    return keys, ends
