"""From UTF-8 to symbols: drop invisible characters, apply NFKC (UAX #15) and fold case and spelling, in one pass."""

from collections.abc import Sequence

import numpy as np

from stream_lsh.documents import encode_all
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import first_at_least
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.kernels.simd import BLOCK, bits_of, trailing_zeros
from stream_lsh.rules import Rules
from stream_lsh.text.spelling import DOT_ABOVE
from stream_lsh.text.unicode import (
    DROPPED,
    JOINER,
    KIND_SHIFT,
    POINT_MASK,
    ROLE_SHIFT,
    SIMPLE_STARTER,
    Tables,
    tables,
)

MAX_CLUSTER = 32
"""A longer run of combining marks is normalised in pieces, as in UAX #15's stream-safe format, to stay linear."""
CLUSTER_ROOM = MAX_CLUSTER + 1
MAX_DECOMPOSITION = 18
_SMALL_I = ord("i")
SYMBOLS_PER_BYTE = 6
"""The worst expansion: U+FDFA takes 3 bytes and folds to 18 symbols."""


def fold(texts: Sequence[str], rules: Rules, *, cased: bool = False) -> Ragged:
    """uint32 symbols for each text. `text.unicode` says what a symbol is."""
    encoded = Ragged.of_bytes(encode_all(texts))
    symbols, offsets = _fold_all(encoded.data, encoded.offsets, tables(rules, cased))
    return Ragged(symbols, offsets)


@kernel
def _fold_all(data: np.ndarray, offsets: np.ndarray, unicode: Tables) -> tuple[np.ndarray, np.ndarray]:
    """The uint32 symbols of each row of UTF-8, and int64[rows + 1] offsets into them."""
    symbols = np.empty(SYMBOLS_PER_BYTE * len(data), np.uint32)
    ends = np.zeros(len(offsets), np.int64)
    cluster = np.empty(CLUSTER_ROOM, np.uint32)
    for i in range(len(offsets) - 1):
        _, count, _ = fold_text(data[offsets[i] : offsets[i + 1]], unicode, symbols[ends[i] :], cluster)
        ends[i + 1] = ends[i] + count
    return symbols[: ends[-1]], ends


@kernel
def fold_text(data: np.ndarray, unicode: Tables, symbols: np.ndarray, cluster: np.ndarray) -> tuple[int, int, int]:
    """Fold uint8 `data` into `symbols`. Returns how many are settled, how many there are, and the open cluster's size.

    The last cluster is open: an appended accent could still change it. Its code points are left in `cluster`.
    """
    entries = unicode.entries
    count = size = at = 0
    while at < len(data):
        point, at = decode_point(data, at)
        if 0xDC00 <= point < 0xE000 and size and 0xD800 <= cluster[size - 1] < 0xDC00:  # a pair that an append cut
            size -= 1
            point = 0x10000 + ((int(np.int64(cluster[size])) - 0xD800) << 10) + (point - 0xDC00)
        role = entries[point] >> ROLE_SHIFT
        if role == DROPPED:
            continue
        is_half = 0xD800 <= point < 0xDC00  # what it is depends on its other half, so it closes nothing yet
        if size == CLUSTER_ROOM if is_half else role != JOINER or size >= MAX_CLUSTER:
            if size == 1 and entries[cluster[0]] >> ROLE_SHIFT == SIMPLE_STARTER:
                symbols[count] = entries[cluster[0]]
                count += 1
            elif size:
                count += _fold_cluster(cluster[:size], unicode, symbols[count:])
            size = 0
        if point < 0x80 and at < len(data) and data[at] < 0x80:
            run = _fold_ascii(data[at - 1 :], symbols[count:], unicode.capital)
            count += run
            at += run
            point = int(np.int64(data[at - 1]))
        elif role == SIMPLE_STARTER and not is_half:
            point, at, count = _fold_simple(data, at, point, entries, symbols, count)
        cluster[size] = point
        size += 1
    if size == 1 and entries[cluster[0]] >> ROLE_SHIFT == SIMPLE_STARTER:
        symbols[count] = entries[cluster[0]]
        return count, count + 1, size
    return count, count + _fold_cluster(cluster[:size], unicode, symbols[count:]), size


@kernel
def decode_point(data: np.ndarray, at: int) -> tuple[int, int]:
    """The code point at `at` in well-formed UTF-8, and where the next one starts."""
    lead = np.int64(data[at])
    if lead < 0x80:
        return int(lead), at + 1
    if lead < 0xE0:
        return (lead & 0x1F) << 6 | data[at + 1] & 0x3F, at + 2
    rest = np.int64(data[at + 1] & 0x3F) << 6 | data[at + 2] & 0x3F
    if lead < 0xF0:
        return (lead & 0x0F) << 12 | rest, at + 3
    return (lead & 0x07) << 18 | rest << 6 | data[at + 3] & 0x3F, at + 4


@kernel
def _fold_ascii(data: np.ndarray, symbols: np.ndarray, capital: np.uint32) -> int:
    """Fold the ASCII that `data` starts with, but for its last character, which an accent may follow."""
    if len(data) < BLOCK:
        end = 0
        while end < len(data) and data[end] < 0x80:
            symbols[end] = _ascii_symbol(data[end], capital)
            end += 1
        return end - 1
    for step in range(0, len(data), BLOCK):
        start = min(step, len(data) - BLOCK)
        block, folded = data[start:], symbols[start:]
        for i in range(BLOCK):  # whatever it holds, since a loop of a fixed length has no branch to mispredict
            folded[i] = _ascii_symbol(block[i], capital)
        others = bits_of(data, start, 0x80)
        if others:
            return start + int(np.int64(trailing_zeros(others))) - 1
    return len(data) - 1


@kernel
def _ascii_symbol(byte: np.uint8, capital: np.uint32) -> np.uint32:
    """By arithmetic instead of the table, so that it vectorises."""
    lower = np.uint8(byte | 0x20)
    in_token = (np.uint8(lower - 0x61) < 26) | (np.uint8(byte - 0x30) < 10)
    case = capital if np.uint8(byte - 0x41) < 26 else np.uint32(0)
    return np.uint32(lower | 1 << KIND_SHIFT | case) if in_token else np.uint32(0)


@kernel
def _fold_simple(
    data: np.ndarray, at: int, point: int, entries: np.ndarray, symbols: np.ndarray, count: int
) -> tuple[int, int, int]:
    """Most of any script needs one look-up a character. Returns the run's last point, still open, `at` and `count`."""
    while at + 3 < len(data) and (data[at] | data[at + 1] | data[at + 2] | data[at + 3]) >= 0x80:
        following, after = decode_point(data, at)
        if entries[following] >> ROLE_SHIFT != SIMPLE_STARTER or 0xD800 <= following < 0xE000:
            break
        symbols[count] = entries[point]
        point, at, count = following, after, count + 1
    return point, at, count


@kernel
def _fold_cluster(cluster: np.ndarray, unicode: Tables, symbols: np.ndarray) -> int:
    """Decompose, order, compose and fold one cluster into `symbols`. Returns how many it wrote."""
    points = np.empty(len(cluster) * MAX_DECOMPOSITION, np.uint32)
    size = 0
    for point in cluster:
        size += _expand(point, unicode.decomposed, points[size:])
    _order_marks(points[:size], unicode.combining)
    count = 0
    for point in points[: _compose(points[:size], unicode)]:
        count += _expand(point, unicode.folded, symbols[count:])
    if len(unicode.spelling):
        count = _respell(symbols[:count], unicode.spelling)
    for i in range(count):
        kind = np.uint32(unicode.kinds[symbols[i]])
        symbols[i] = symbols[i] | kind << KIND_SHIFT if kind else 0
    return count


@kernel
def _respell(points: np.ndarray, spelling: np.ndarray) -> int:
    """Fold the spelling variants in one cluster's uint32 points, in place. Returns the new length."""
    size = 0
    for point in points:
        usual = spelling[point] if point < len(spelling) else point
        if (usual or not point) and not (point == DOT_ABOVE and size and points[size - 1] == _SMALL_I):
            points[size] = usual
            size += 1
    return size


@kernel
def _expand(point: np.uint32, mapping: np.ndarray, parts: np.ndarray) -> int:
    """Write what a mapping of `Tables` makes of a point, or else the point, to `parts`. Returns how many."""
    first = first_at_least(mapping, np.int64(point) << 32)
    parts[0] = point
    count = 0
    while first + count < len(mapping) and mapping[first + count] >> 32 == point:
        parts[count] = mapping[first + count] & POINT_MASK
        count += 1
    return max(count, 1)


@kernel
def _order_marks(points: np.ndarray, combining: np.ndarray) -> None:
    """Canonical ordering in place: a stable sort of each run of marks by combining class."""
    for i in range(1, len(points)):
        at = i
        while at and 0 < combining[points[at]] < combining[points[at - 1]]:
            points[at - 1], points[at] = points[at], points[at - 1]
            at -= 1


@kernel
def _compose(points: np.ndarray, unicode: Tables) -> int:
    """Canonical composition in place. Returns the new length."""
    size, starter = 0, -1
    for point in points:
        rank = unicode.combining[point]
        if starter >= 0 and (starter == size - 1 or unicode.combining[points[size - 1]] < rank):
            composite = _composite(np.int64(points[starter]), np.int64(point), unicode.composed)
            if composite:
                points[starter] = composite
                continue
        if rank == 0:
            starter = size
        points[size] = point
        size += 1
    return size


@kernel
def _composite(first: np.int64, second: np.int64, composed: np.ndarray) -> int:
    """The character that two make together, or 0."""
    if 0x1100 <= first <= 0x1112 and 0x1161 <= second <= 0x1175:  # Hangul: a lead and a vowel
        return int(0xAC00 + ((first - 0x1100) * 21 + second - 0x1161) * 28)
    if 0xAC00 <= first <= 0xD7A3 and (first - 0xAC00) % 28 == 0 and 0x11A8 <= second <= 0x11C2:  # and a tail
        return int(first + second - 0x11A7)
    pair = first << 21 | second
    at = first_at_least(composed, pair << 21)
    return composed[at] & POINT_MASK if at < len(composed) and composed[at] >> 21 == pair else 0
