"""The postings of a segment that is still open: a chained hash table in numpy arrays."""

import numpy as np

from stream_lsh.index.entries import Entries, read_head, read_key
from stream_lsh.index.memory import mapped_zeros
from stream_lsh.index.postings import KEPT_SHIFT, KEY_SHIFT, PLACE_MASK, distinct
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import PREFETCH_AHEAD, doubled, prefetch
from stream_lsh.kernels.ragged import Rows

_POSTINGS_PER_SLOT = 4


class Memtable:
    """A slot is two uint64: a tiny Bloom filter of its keys, and the heads of two chains, newest first.

    The filter answers most look-ups in one cache miss. Kept documents have their own chain, so that a flood of
    duplicates cannot bury them. Links are 1 + a position in `postings`, and 0 ends a chain.
    """

    def __init__(self, expected: int, limit: int) -> None:
        """Growing links every posting again, so it starts with room for those `expected`, and grows fourfold."""
        self.count, self._limit = 0, limit
        self._allocate(expected)

    @property
    def postings(self) -> np.ndarray:
        return self._postings[: self.count]

    def add(self, entries: Entries, first_place: int) -> None:
        start, end = self.count, self.count + entries.key_count
        unlinked = start
        if end > len(self._postings):
            earlier, unlinked = self.postings, 0
            self._allocate(max(min(4 * len(self._postings), self._limit), end))
            self._postings[:start] = earlier
        _add(entries.packed.rows, first_place, start, unlinked, self._postings, self._links, self._slots, self._halves)
        self.count = end

    def find(self, keys: np.ndarray, depth: int, live: np.ndarray) -> np.ndarray:
        """For each key, the postings of its newest `depth` live kept entries and as many live duplicates."""
        if not len(likely := _likely(keys, self._slots)):
            return likely
        return _walk(likely, depth, live, self._postings, self._links, self._halves)

    def _allocate(self, postings: int) -> None:
        """Start an empty table with room for so many."""
        capacity = 2 ** max(postings - 1, 63).bit_length()
        self._postings, self._links = mapped_zeros(capacity, np.uint64), mapped_zeros(capacity, np.uint32)
        self._slots = mapped_zeros(2 * capacity // _POSTINGS_PER_SLOT, np.uint64)
        self._halves = self._slots.view(np.uint32)
        """The slots as uint32, in which a slot's heads are its third and fourth."""


@kernel
def _add(
    entries: Rows,
    first_place: int,
    count: int,
    unlinked: int,
    postings: np.ndarray,
    links: np.ndarray,
    slots: np.ndarray,
    halves: np.ndarray,
) -> None:
    """Write the entries' postings after the `count` that are there, and link all from `unlinked` on."""
    data, offsets = entries
    for i in range(len(offsets) - 1):
        _, kept, key_count = read_head(data, offsets[i])
        low = np.uint64(kept) << KEPT_SHIFT | np.uint64(first_place + i)
        for j in range(key_count):
            postings[np.uint64(count + j)] = read_key(data, offsets[i], j) << KEY_SHIFT | low
        count += key_count
    _link(postings[:count], unlinked, links, slots, halves)


@kernel
def _slot(key: np.uint64, words: int) -> np.uint64:
    """The first of the two words of the key's slot, in a table of so many words."""
    return key + key & np.uint64(words - 1)


@kernel
def _tag(key: np.uint64) -> np.uint64:
    """The three bits that the key sets in its slot's filter."""
    one, mask = np.uint64(1), np.uint64(63)
    return one << (key >> np.uint64(25) & mask) | one << (key >> np.uint64(31) & mask) | one << (key >> np.uint64(37))


@kernel
def _link(postings: np.ndarray, start: int, links: np.ndarray, slots: np.ndarray, halves: np.ndarray) -> None:
    """Put each posting from `start` on at the head of its chain."""
    for i in range(start, len(postings)):
        prefetch(slots, _slot(postings[min(i + PREFETCH_AHEAD, len(postings) - 1)] >> KEY_SHIFT, len(slots)))
        key = postings[i] >> KEY_SHIFT
        slot = _slot(key, len(slots))
        head = slot + slot + np.uint64(2) + (postings[i] >> KEPT_SHIFT & np.uint64(1))
        slots[slot] |= _tag(key)
        links[i] = halves[head]
        halves[head] = i + 1


@kernel
def _likely(keys: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Those of the uint64 `keys` that pass their slots' filters."""
    likely, count = np.empty(len(keys), np.uint64), 0
    for i in range(len(keys)):
        prefetch(slots, _slot(keys[min(i + PREFETCH_AHEAD, len(keys) - 1)], len(slots)))
        tag = _tag(keys[i])
        likely[count] = keys[i]
        count += slots[_slot(keys[i], len(slots))] & tag == tag
    return likely[:count]


@kernel
def _walk(
    keys: np.ndarray, depth: int, live: np.ndarray, postings: np.ndarray, links: np.ndarray, halves: np.ndarray
) -> np.ndarray:
    """Dead postings are unlinked on the way, so that a document edited a million times slows nothing."""
    found, total = np.empty(2 * len(keys), np.uint64), 0
    for key in distinct(keys):
        for kept in range(2):
            head = 2 * np.int64(_slot(key, len(halves) // 2)) + 2 + kept
            before, at, count = -1, np.int64(halves[head]) - 1, 0
            while at >= 0 and count < depth:
                matches = postings[at] >> KEY_SHIFT == key
                if not matches or live[postings[at] & PLACE_MASK]:
                    before = int(at)
                    if matches:
                        if total == len(found):
                            found = doubled(found)
                        found[total] = postings[at]
                        total, count = total + 1, count + 1
                elif before < 0:
                    halves[head] = links[at]
                else:
                    links[before] = links[at]
                at = np.int64(links[at]) - 1
    return found[:total]
