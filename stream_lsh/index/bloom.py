"""A split-block Bloom filter: a key sets one bit in each of the eight words of one cache line.

Putze, Sanders and Singler, Cache-, Hash- and Space-Efficient Bloom Filters, 2007.
"""

import numpy as np

from stream_lsh.index.entries import KEY_BITS
from stream_lsh.kernels import GOLDEN, PREFETCH_AHEAD, kernel, prefetch

BITS_PER_KEY = 20
"""A false alarm costs a page read, which is as much as two thousand filter probes."""
_LINE = 8


def empty_filter(words: int) -> np.ndarray:
    """uint64 zeros that start on a cache line."""
    spare = np.zeros(words + _LINE, np.uint64)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + words]


def filter_words(keys: int) -> int:
    return _LINE * (keys * BITS_PER_KEY // 512 + 1)


@kernel
def _line(key: np.uint64, words: int) -> np.uint64:
    """It rises with the key, so sorted keys fill the filter from one end to the other."""
    return ((key >> np.uint64(KEY_BITS - 32)) * np.uint64(words // _LINE) >> np.uint64(32)) * np.uint64(_LINE)


@kernel
def _bits(key: np.uint64, salt: int) -> np.uint64:
    """Eight 6-bit numbers, in the top 48 bits."""
    spread = (key ^ np.uint64(salt) << np.uint64(KEY_BITS)) * GOLDEN
    return (spread ^ spread >> np.uint64(32)) * GOLDEN


@kernel
def add(words: np.ndarray, key: np.uint64, salt: int) -> None:
    """Each `salt` makes another set in the same filter."""
    line, bits = _line(key, len(words)), _bits(key, salt)
    for i in range(_LINE):
        words[line + np.uint64(i)] |= np.uint64(1) << (bits >> np.uint64(16 + 6 * i) & np.uint64(63))


@kernel
def _has(words: np.ndarray, line: np.uint64, bits: np.uint64, first: int) -> np.uint64:
    """Whether four of the words have their bit."""
    found = np.uint64(1)
    for i in range(first, first + 4):
        found &= words[line + np.uint64(i)] >> (bits >> np.uint64(16 + 6 * i) & np.uint64(63))
    return found


@kernel
def positives(words: np.ndarray, keys: np.ndarray, salt: int) -> np.ndarray:
    """The positions of the keys that may be in the filter."""
    found, count = np.empty(len(keys), np.int64), 0
    for i in range(len(keys)):
        prefetch(words, _line(keys[np.uint64(min(i + 2 * PREFETCH_AHEAD, len(keys) - 1))], len(words)))
        line, bits = _line(keys[i], len(words)), _bits(keys[i], salt)
        if _has(words, line, bits, 0) and _has(words, line, bits, 4):
            found[count] = i
            count += 1
    return found[:count]
