"""From texts to shingle hashes, in a way that can be taken up again when more text is appended.

The shingles at a text's end are provisional: its last word may go on, and its last letter may gain an accent. The
others are settled. The seam is the little that must be kept to go on from there, as uint32:

    sizes       history length | open cluster's length << 8 | last kind << 16 | "has a full shingle" << 24
    carry       2 words: the hash so far of the open token
    history     2 words for each of the last K - 1 units
    cluster     the code points of the open cluster
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import msgspec
import numpy as np

from stream_lsh.documents import encode_all
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import GOLDEN, copy, mix
from stream_lsh.kernels.ragged import Ragged, longest_row, side_by_side
from stream_lsh.kernels.simd import BLOCK
from stream_lsh.rules import Rules
from stream_lsh.text.folding import CLUSTER_ROOM, SYMBOLS_PER_BYTE, fold_text
from stream_lsh.text.tokens import characters, words
from stream_lsh.text.unicode import SEPARATOR, Tables, tables

_SEAM_HEAD = 3
START = np.zeros(_SEAM_HEAD, np.uint32)
"""The seam of a text that has not begun."""


class Shingles(msgspec.Struct, frozen=True, eq=False, gc=False):
    hashes: Ragged
    """uint64, in the order of the text, with repeats."""
    settled: np.ndarray
    """int64: how many of each row's hashes no append can change. They come first."""
    seams: Ragged


@dataclass(frozen=True, slots=True)
class Shingler:
    by_word: bool
    size: int
    rules: Rules

    @classmethod
    def of(cls, setting: str, rules: Rules) -> Self:
        unit, size = setting.split(":")
        return cls(unit == "word", int(size), rules)

    def shingle(self, texts: Sequence[str], seam: np.ndarray = START) -> Shingles:
        """The shingles of each text. After a `seam`, only those that the text before it had not settled."""
        return self.shingle_encoded(Ragged.of_bytes(encode_all(texts)), seam)

    def shingle_encoded(self, encoded: Ragged, seam: np.ndarray = START) -> Shingles:
        if cluster_size := seam.item(0) >> 8 & 0xFF:
            open_cluster = "".join(map(chr, seam[seam_length(seam) - cluster_size : seam_length(seam)]))
            encoded = side_by_side([Ragged.of_bytes(encode_all([open_cluster]) * len(encoded)), encoded])
        hashes, offsets, settled, seams, seam_offsets = _shingle_all(
            encoded.data, encoded.offsets, seam, self.by_word, self.size, tables(self.rules, False)
        )
        return Shingles(Ragged(hashes, offsets), settled, Ragged(seams, seam_offsets))


def seam_length(words: np.ndarray) -> int:
    """How many of `words` belong to the seam that they start with."""
    return _SEAM_HEAD + 2 * int(words[0] & 0xFF) + int(words[0] >> 8 & 0xFF)


def seam_lengths(rows: Ragged) -> np.ndarray:
    """`seam_length` of each row. None is blank."""
    sizes = rows.data[rows.offsets[:-1]].astype(np.int64)
    return _SEAM_HEAD + 2 * (sizes & 0xFF) + (sizes >> 8 & 0xFF)


@kernel
def _shingle_all(
    data: np.ndarray, offsets: np.ndarray, seam: np.ndarray, by_word: bool, size: int, unicode: Tables
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each text passes through scratch arrays that stay in the CPU's cache. Returns the columns of `Shingles`."""
    texts = len(offsets) - 1
    symbols = np.empty(SYMBOLS_PER_BYTE * longest_row(offsets) + BLOCK, np.uint32)
    units = np.empty(0, np.uint64)
    cluster = np.empty(CLUSTER_ROOM, np.uint32)
    hashes, ends = np.empty(len(data) // 3 + texts, np.uint64), np.zeros(texts + 1, np.int64)
    seams = np.empty(texts * (_SEAM_HEAD + 2 * size + CLUSTER_ROOM), np.uint32)
    seam_ends, settled = np.zeros(texts + 1, np.int64), np.empty(texts, np.int64)
    for i in range(texts):
        closed, total, cluster_size = fold_text(data[offsets[i] : offsets[i + 1]], unicode, symbols, cluster)
        if len(units) <= 2 * total + size + BLOCK:
            units = np.empty(2 * total + size + BLOCK + 1, np.uint64)
        count, carry, kind, had_shingle = _resume(seam, units)
        count, carry, kind = _add_units(symbols, closed, by_word, carry, kind, units, count)
        settled[i] = max(count - size + 1, 0)
        had_shingle |= count >= size
        history = units[settled[i] : count]
        written = _suspend(history, carry, kind, had_shingle, cluster[:cluster_size], seams[seam_ends[i] :])
        seam_ends[i + 1] = seam_ends[i] + written

        count, carry, kind = _add_units(symbols[closed:], total - closed, by_word, carry, kind, units, count)
        if by_word and kind != SEPARATOR:
            units[count] = carry
            count += 1
        width = size if had_shingle else min(size, count)  # a text shorter than a shingle is one shingle
        ends[i + 1] = ends[i] + (count - width + 1 if width else 0)
        if ends[i + 1] > len(hashes):
            larger = np.empty(2 * ends[i + 1], np.uint64)
            copy(hashes[: ends[i]], larger)
            hashes = larger
        _hash_runs(units, width, hashes[ends[i] : ends[i + 1]])
    return hashes[: ends[-1]], ends, settled, seams[: seam_ends[-1]], seam_ends


@kernel
def _add_units(
    symbols: np.ndarray, length: int, by_word: bool, carry: np.uint64, kind: np.int64, units: np.ndarray, count: int
) -> tuple[int, np.uint64, np.int64]:
    """Write the words or characters of `symbols[:length]` after `count` uint64 units. Returns the new state."""
    if by_word:
        added, carry, kind = words(symbols, length, carry, kind, units[count:])
    else:
        added, carry, kind = characters(symbols[:length], carry, kind, units[count:])
    return count + added, carry, kind


@kernel
def _hash_runs(units: np.ndarray, width: int, hashes: np.ndarray) -> None:
    """`hashes[i]` from `units[i:i + width]`, a pass for each place in the shingle so that every pass vectorises."""
    for i in range(len(hashes)):
        hashes[i] = GOLDEN
    for place in range(width):
        shifted = units[place:]
        for i in range(len(hashes)):
            hashes[i] = mix(hashes[i] + shifted[i])


@kernel
def _resume(seam: np.ndarray, units: np.ndarray) -> tuple[int, np.uint64, np.int64, bool]:
    """Load a seam's history into `units`. Returns its length, the carry, the kind and "has a full shingle"."""
    sizes = np.int64(seam[0])
    for i in range(sizes & 0xFF):
        units[i] = _joined(seam, _SEAM_HEAD + 2 * i)
    return int(sizes & 0xFF), _joined(seam, 1), sizes >> 16 & 0xFF, bool(sizes >> 24)


@kernel
def _joined(halves: np.ndarray, at: int) -> np.uint64:
    """The uint64 that two uint32 hold, low half first."""
    return np.uint64(halves[at]) | np.uint64(halves[at + 1]) << np.uint64(32)


@kernel
def _suspend(
    history: np.ndarray, carry: np.uint64, kind: np.int64, had_shingle: bool, cluster: np.ndarray, seam: np.ndarray
) -> int:
    """Write a seam to uint32 `seam`, and return its length."""
    seam[0] = len(history) | len(cluster) << 8 | kind << 16 | np.int64(had_shingle) << 24
    seam[1], seam[2] = carry, carry >> np.uint64(32)
    at = _SEAM_HEAD
    for unit in history:
        seam[at], seam[at + 1] = unit, unit >> np.uint64(32)
        at += 2
    copy(cluster, seam[at:])
    return at + len(cluster)
