"""A posting says that an entry has a key. As a uint64: `key << 21 | kept << 20 | place in the segment`.

Sorted, a bucket's postings stand together: its duplicates, then its kept documents, each from oldest to newest.
"""

import numpy as np

from stream_lsh.kernels import kernel

PLACE_BITS = 20
MAX_PLACES = 1 << PLACE_BITS
PLACE_MASK = np.uint64(MAX_PLACES - 1)
KEPT_SHIFT = np.uint64(PLACE_BITS)
KEY_SHIFT = np.uint64(PLACE_BITS + 1)
_DIGITS = 2**11


@kernel
def distinct(values: np.ndarray) -> np.ndarray:
    """The distinct values, sorted, in the array's own memory. A Shell sort is quick for the few that a batch finds."""
    gap = 1
    while gap < len(values) // 3:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(values)):
            value, at = values[i], i
            while at >= gap and values[at - gap] > value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value
        gap //= 3
    count = 0
    for value in values:
        if not count or values[count - 1] != value:
            values[count] = value
            count += 1
    return values[:count]


@kernel
def sorted_live(postings: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The postings of live places, sorted. They must come in order of place, which a stable sort then keeps.

    A radix sort, 11 bits at a time: the top digit first, so that the other three are sorted in the CPU's cache.
    """
    ordered, count = np.empty(len(postings), np.uint64), 0
    starts = np.zeros(_DIGITS + 1, np.int64)
    for posting in postings:
        starts[np.int64(posting >> np.uint64(53)) + 1] += live[posting & PLACE_MASK]
    for digit in range(_DIGITS):
        count = max(count, starts[digit + 1])
        starts[digit + 1] += starts[digit]
    ends = starts.copy()
    for posting in postings:
        if live[posting & PLACE_MASK]:
            ordered[ends[posting >> np.uint64(53)]] = posting
            ends[posting >> np.uint64(53)] += 1
    first, second = np.empty(count, np.uint64), np.empty(count, np.uint64)
    for digit in range(_DIGITS):
        run = ordered[starts[digit] : starts[digit + 1]]
        if len(run) > 1:
            _deal(run, 20, first, ends)
            _deal(first[: len(run)], 31, second, ends)
            _deal(second[: len(run)], 42, run, ends)
    return ordered[: starts[-1]]


@kernel
def _deal(source: np.ndarray, shift: int, target: np.ndarray, places: np.ndarray) -> None:
    """A counting sort by one digit. `places` is scratch."""
    for digit in range(len(places)):
        places[digit] = 0
    for value in source:
        places[(value >> np.uint64(shift) & np.uint64(_DIGITS - 1)) + np.uint64(1)] += 1
    for digit in range(_DIGITS):
        places[digit + 1] += places[digit]
    for value in source:
        at = value >> np.uint64(shift) & np.uint64(_DIGITS - 1)
        target[places[at]] = value
        places[at] += 1
