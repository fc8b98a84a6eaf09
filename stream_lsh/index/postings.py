"""A posting says that an entry has a key. As a uint64: `key << 21 | kept << 20 | place in the segment`.

Sorted, a bucket's postings stand together: its duplicates, then its kept documents, each from oldest to newest.
"""

import numpy as np

PLACE_BITS = 20
MAX_PLACES = 1 << PLACE_BITS
PLACE_MASK = np.uint64(MAX_PLACES - 1)
KEPT_SHIFT = np.uint64(PLACE_BITS)
KEY_SHIFT = np.uint64(PLACE_BITS + 1)


def places_of(postings: np.ndarray) -> np.ndarray:
    return (postings & PLACE_MASK).view(np.int64)


def distinct(values: np.ndarray) -> np.ndarray:
    """`np.unique`, which for integers goes through a hash table and is several times slower than this sort."""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) > 1 else ordered
