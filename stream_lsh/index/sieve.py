"""The first look for a key in the sealed segments: one cache line answers for eight of them.

Memory gives about a hundred million scattered lines a second, so a line for each key and segment would soon be most
of the work. Each segment therefore has a second, coarse Bloom filter, in which a key sets four bits of one word. A
sieve holds eight of those, bit-sliced: a word becomes a line of 64 bytes, and each segment owns one bit of every byte.
The AND of a key's four bytes names the segments whose own filters are worth trying.
"""

from collections.abc import Iterator

import numpy as np

from stream_lsh.index.bloom import aligned_zeros, bits_of, place_of
from stream_lsh.kernels import PREFETCH_AHEAD, kernel, prefetch_once

BITS_PER_KEY = 6
"""About one absent key in fifteen gets through."""
_COLUMNS = 8
_SALT = 2
_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little").view(np.uint64)
"""By a byte: its eight bits, each as the lowest bit of a byte."""


def empty_coarse(keys: int) -> np.ndarray:
    """A coarse filter. Only filters of one size can share a sieve, so sizes go by powers of two."""
    return np.zeros(BITS_PER_KEY * 2 ** (max(keys - 1, 0) // 64).bit_length(), np.uint64)


class _Sieve:
    def __init__(self, lines: int) -> None:
        self.lines = lines
        self.cells = aligned_zeros(8 * lines).view(np.uint8)
        self.columns: dict[int, int] = {}
        """By a segment's name, the bit that it owns."""


class Sieves:
    """The coarse filters of all sealed segments."""

    def __init__(self) -> None:
        self._sieves: list[_Sieve] = []

    def add(self, segment: int, coarse: np.ndarray) -> None:
        roomy = (each for each in self._sieves if each.lines == len(coarse) and len(each.columns) < _COLUMNS)
        if (sieve := next(roomy, None)) is None:
            self._sieves.append(sieve := _Sieve(len(coarse)))
        sieve.columns[segment] = column = min(set(range(_COLUMNS)).difference(sieve.columns.values()))
        _slice_in(coarse.view(np.uint8), column, sieve.cells.view(np.uint64))

    def drop_before(self, segment: int) -> None:
        for sieve in self._sieves:
            sieve.columns = {name: column for name, column in sieve.columns.items() if name >= segment}
        self._sieves = [sieve for sieve in self._sieves if sieve.columns]

    def sift(self, keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each segment's name, and the positions of the keys that it may have."""
        for sieve in self._sieves:
            positions, owners = _sift(sieve.cells, keys)
            for segment, column in sieve.columns.items():
                yield segment, _owned_by(positions, owners, column)


@kernel
def _cell(bits: np.uint64, which: int) -> np.uint64:
    return bits >> np.uint64(40 + 6 * which) & np.uint64(63)


@kernel
def add(coarse: np.ndarray, key: np.uint64) -> None:
    bits, word = bits_of(key, _SALT), np.uint64(0)
    for which in range(4):
        word |= np.uint64(1) << _cell(bits, which)
    coarse[place_of(key, len(coarse))] |= word


@kernel
def _slice_in(coarse: np.ndarray, column: int, words: np.ndarray) -> None:
    """Write a coarse filter, seen as bytes, over one column of the cells, seen as words."""
    others = ~(_SPREAD[255] << np.uint64(column))
    for i in range(len(coarse)):
        words[i] = words[i] & others | _SPREAD[coarse[i]] << np.uint64(column)


@kernel
def _sift(cells: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the keys that get through for any segment, and for each a bit of every such segment."""
    positions, owners = np.empty(len(keys), np.int64), np.empty(len(keys), np.uint8)
    lines, count = len(cells) // 64, np.uint64(0)
    for i in range(len(keys)):
        prefetch_once(cells, place_of(keys[np.uint64(min(i + PREFETCH_AHEAD, len(keys) - 1))], lines) * np.uint64(64))
        line, bits, passed = place_of(keys[i], lines) * np.uint64(64), bits_of(keys[i], _SALT), np.uint64(255)
        for which in range(4):
            passed &= cells[line + _cell(bits, which)]
        positions[count], owners[count] = i, passed
        count += passed + np.uint64(255) >> np.uint64(8)
    return positions[:count], owners[:count]


@kernel
def _owned_by(positions: np.ndarray, owners: np.ndarray, column: int) -> np.ndarray:
    owned, count = np.empty_like(positions), np.uint64(0)
    for i in range(len(positions)):
        owned[count] = positions[i]
        count += np.uint64(owners[i] >> column & 1)
    return owned[:count]
