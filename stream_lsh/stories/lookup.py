"""Small kernels: finding a term in a short array, picking its greatest values, and counting bits."""

import numpy as np

from stream_lsh.kernels.compiling import kernel

PLACES = 1024
"""The size of a lookup table. It must stay well above the number of terms in a document."""


@kernel
def place_of(term: np.uint32, places: np.ndarray, terms: np.ndarray) -> np.uint64:
    """Where `term` is, or would go, in the hash table int16[PLACES]. A place holds 1 + an index of `terms`, or 0."""
    place = np.uint64(term & (PLACES - 1))
    while places[place] and terms[np.uint64(places[place] - 1)] != term:
        place = place + np.uint64(1) & np.uint64(PLACES - 1)
    return place


@kernel
def places_of(terms: np.ndarray) -> np.ndarray:
    """The hash table of distinct uint32 `terms`."""
    places = np.zeros(PLACES, np.int16)
    for i in range(len(terms)):
        places[place_of(terms[i], places, terms)] = i + 1
    return places


@kernel
def greatest(values: np.ndarray, count: int | np.int64) -> np.ndarray:
    """The indices of the `count` greatest float64 `values`, greatest first. Of equal values the earlier wins.

    Give a constant `count` as `np.int64(count)`, or numba compiles this once more for that literal.
    """
    count = min(int(count), len(values))
    order, kept = np.empty(count + 1, np.int64), np.empty(count + 1, np.float64)
    for i in range(len(values)):
        at, value = min(i, count), values[i]
        while at and kept[at - 1] < value:
            order[at], kept[at] = order[at - 1], kept[at - 1]
            at -= 1
        order[at], kept[at] = i, value
    return order[:count]


@kernel
def count_bits(word: np.uint64) -> int:
    """How many are set."""
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count
