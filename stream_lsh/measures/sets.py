"""A set of shingles as a record, and the exact overlap of two. As uint32:

    counts      members | settled members << 16
    ceiling     members above it were left out; `NO_CEILING` if the set is whole
    members     the low half of each distinct hash, settled ones first
    high halves for a small set only
    trailer     the measure's own

Half a hash is enough to score large sets, where a chance collision moves the score by one member. Among millions of
one-shingle texts it would make false pairs, so small sets keep both halves.
"""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy
from stream_lsh.kernels.ragged import Ragged, Rows, gather, longest_row, row_of

MAX_MEMBERS = 16_384
"""A larger set keeps its smallest hashes: a uniform sample that two sets can be compared on."""
NO_CEILING = 0xFFFFFFFF
_SMALL = 32
_HEAD = 2
_SPARSE = 512
"""A table for this many members is so empty with a few that nearly every miss is settled by one look."""


class Unpacked(NamedTuple):
    settled: np.ndarray
    """uint64 hashes. A large set has no high halves, so its are uint32."""
    ceiling: int
    trailer: np.ndarray


NOTHING = Unpacked(np.empty(0, np.uint64), NO_CEILING, np.empty(0, np.uint32))


class Overlaps(NamedTuple):
    shared: np.ndarray
    left_size: np.ndarray
    right_size: np.ndarray
    exact: np.ndarray
    """False where a set is a sample. The counts are then of the members below the lower ceiling."""


def pack(hashes: Ragged, settled: np.ndarray, ceilings: np.ndarray, trailers: Ragged) -> Ragged:
    """Records from uint64 hashes with repeats. No row may have more than `MAX_MEMBERS` settled hashes."""
    return Ragged(*_pack(hashes.rows, settled, ceilings, trailers.rows))


def unpack(record: np.ndarray) -> Unpacked:
    count, settled = int(record[0] & 0xFFFF), int(record[0] >> 16)
    hashes, end = record[_HEAD : _HEAD + settled], _HEAD + count
    if settled <= _SMALL:
        hashes = hashes | record[end : end + settled].astype(np.uint64) << np.uint64(32)
        end += count
    return Unpacked(hashes, int(record[1]), record[end:])


def sample(hashes: np.ndarray, ceiling: int) -> tuple[np.ndarray, int]:
    """At most `MAX_MEMBERS` of the hashes, and the new ceiling. It is the same however the hashes came in pieces."""
    if ceiling != NO_CEILING:
        hashes = hashes[hashes.astype(np.uint32) <= ceiling]
    if len(hashes) <= MAX_MEMBERS:
        return hashes, ceiling
    swapped = np.sort(hashes << np.uint64(32) | hashes >> np.uint64(32))
    lows = swapped >> np.uint64(32)
    swapped = swapped[np.append(True, lows[1:] != lows[:-1])]
    if len(swapped) > MAX_MEMBERS:
        swapped = swapped[:MAX_MEMBERS]
        ceiling = int(swapped[-1] >> np.uint64(32))
    return swapped << np.uint64(32) | swapped >> np.uint64(32), ceiling


def grow(earlier: Unpacked, settled: np.ndarray, provisional: np.ndarray, trailer: np.ndarray) -> Ragged:
    """One record, of any size: the earlier settled members and these uint64 hashes."""
    if len(earlier.settled) > _SMALL:
        return _grow_large(earlier, settled, provisional, trailer)
    kept, ceiling = sample(np.concatenate([earlier.settled, settled]), earlier.ceiling)
    hashes = Ragged.of([np.concatenate([kept, provisional])], np.uint64)
    return pack(hashes, np.array([len(kept)]), np.array([ceiling]), Ragged.of([trailer], np.uint32))


def _grow_large(earlier: Unpacked, settled: np.ndarray, provisional: np.ndarray, trailer: np.ndarray) -> Ragged:
    """Only the new hashes go into a table. The earlier members are passed by it, and copied."""
    settled, ceiling = sample(settled, earlier.ceiling)
    lows = np.concatenate([earlier.settled, _unseen(settled, earlier.settled)])
    if len(earlier.settled) + len(settled) > MAX_MEMBERS:
        lows.sort(kind="stable")  # a merge, since from the first time on all but the last few are in order
        if len(lows) > MAX_MEMBERS:
            lows = lows[:MAX_MEMBERS]
            ceiling = int(lows[-1])
    last = _unseen(provisional, lows)
    head = np.array([len(lows) + len(last) | len(lows) << 16, ceiling], np.uint32)
    return Ragged.of_matrix(np.concatenate([head, lows, last, trailer])[None])


def sizes(records: Ragged, rows: np.ndarray) -> np.ndarray:
    """int64: how many members each of these records has, estimated where it holds a sample."""
    starts = records.offsets[rows]
    return (records.data[starts] & 0xFFFF).astype(np.int64) * NO_CEILING // records.data[starts + 1]


def members_of(records: Ragged) -> Ragged:
    """uint64: each record's members, without their high halves."""
    starts = records.offsets[:-1]
    lows = gather(records.data, starts + _HEAD, starts + _HEAD + (records.data[starts] & 0xFFFF))
    return Ragged(lows.data.astype(np.uint64), lows.offsets)


def trailers_of(records: Ragged) -> Ragged:
    counts = records.data[starts := records.offsets[:-1]]
    words_a_member = np.where(counts >> 16 <= _SMALL, 2, 1)
    return gather(records.data, starts + _HEAD + words_a_member * (counts & 0xFFFF), records.offsets[1:])


def overlaps(records: Ragged, left: np.ndarray, right: np.ndarray) -> Overlaps:
    return Overlaps(*_overlaps(records.data, records.offsets, left, right))


@kernel
def members(record: np.ndarray) -> np.ndarray:
    """uint32: the low halves, distinct."""
    return record[_HEAD : _HEAD + (record[0] & 0xFFFF)]


@kernel
def size_of(record: np.ndarray) -> int:
    """How many members the set has, estimated where the record holds a sample."""
    return int(np.int64(record[0] & 0xFFFF) * NO_CEILING // np.int64(record[1]))


@kernel
def _table_size(count: int) -> int:
    """A power of two that leaves a table sparse: a collision costs a mispredicted branch."""
    size = 64
    while size < 16 * count and size < 2**16:
        size *= 2
    return size


@kernel
def _slot(table: np.ndarray, lows: np.ndarray, low: np.uint32) -> np.uint64:
    """Where `low` is, or belongs, in an open-addressed table that holds 1 + positions in `lows`."""
    mask = np.uint64(len(table) - 1)
    slot = np.uint64(low) & mask
    while table[slot] and lows[table[slot] - np.uint64(1)] != low:
        slot = slot + np.uint64(1) & mask
    return slot


@kernel
def _clear(table: np.ndarray, count: int) -> int:
    """Zero as much of a scratch table as `count` members need, and return how much that is."""
    size = _table_size(count)
    for i in range(size):
        table[i] = 0
    return size


@kernel
def _add_distinct(hashes: np.ndarray, table: np.ndarray, lows: np.ndarray, highs: np.ndarray, count: int) -> int:
    """Add the halves of the hashes whose low halves are new to the `count` that are there. Returns the new count."""
    mask, end = np.uint64(len(table) - 1), np.uint64(count)
    for i in range(len(hashes)):
        whole = hashes[i]
        slot = whole & mask
        if table[slot]:  # seldom, so the common path is short
            slot = _slot(table, lows, np.uint32(whole))
            if table[slot]:
                continue
        lows[end], highs[end] = whole, whole >> np.uint64(32)
        end += np.uint64(1)
        table[slot] = end
    return int(np.int64(end))


@kernel
def _unseen(hashes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """uint32: the distinct low halves of uint64 `hashes`, in order, but for those among the uint32 `known`."""
    table = np.zeros(_table_size(max(len(hashes), _SPARSE)), np.uint16)
    lows, is_known = np.empty(len(hashes), np.uint32), np.zeros(len(hashes) + 1, np.bool_)
    count = _add_distinct(hashes, table, lows, np.empty(len(hashes), np.uint32), 0)
    mask = np.uint64(len(table) - 1)
    for low in known:
        if table[np.uint64(low) & mask]:
            is_known[table[_slot(table, lows, low)]] = True
    kept = 0
    for i in range(count):
        lows[kept] = lows[i]
        kept += not is_known[i + 1]
    return lows[:kept]


@kernel
def room_to_pack(hashes: Rows, trailers: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """uint32 room for the records of all these rows, and the `table` and `highs` that `pack_one` needs for any."""
    longest = longest_row(hashes[1])
    records = np.empty(2 * len(hashes[0]) + _HEAD * len(hashes[1]) + len(trailers[0]), np.uint32)
    return records, np.empty(_table_size(longest), np.uint16), np.empty(longest, np.uint32)


@kernel
def pack_one(
    hashes: np.ndarray,
    settled: int,
    ceiling: int,
    trailer: np.ndarray,
    record: np.ndarray,
    table: np.ndarray,
    highs: np.ndarray,
) -> int:
    """Write the record of uint64 hashes, and return its length."""
    table, lows = table[: _clear(table, len(hashes))], record[_HEAD:]
    distinct_settled = _add_distinct(hashes[:settled], table, lows, highs, 0)
    count = _add_distinct(hashes[settled:], table, lows, highs, distinct_settled)
    record[0], record[1] = count | distinct_settled << 16, ceiling
    end = _HEAD + count
    if distinct_settled <= _SMALL:
        copy(highs[:count], record[end:])
        end += count
    copy(trailer, record[end:])
    return end + len(trailer)


@kernel
def _pack(hashes: Rows, settled: np.ndarray, ceilings: np.ndarray, trailers: Rows) -> Rows:
    records, table, highs = room_to_pack(hashes, trailers)
    ends = np.zeros(len(settled) + 1, np.int64)
    for i in range(len(settled)):
        row, trailer = row_of(hashes, i), row_of(trailers, i)
        ends[i + 1] = ends[i] + pack_one(row, settled[i], ceilings[i], trailer, records[ends[i] :], table, highs)
    return records[: ends[-1]], ends


@kernel
def _overlaps(
    records: np.ndarray, offsets: np.ndarray, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The left set goes into a hash table once for its run of pairs, and each right set is looked up in it."""
    counts, exact = np.empty((3, len(left)), np.int64), np.empty(len(left), np.bool_)
    table = scratch = np.empty(_table_size(MAX_MEMBERS), np.uint16)
    for i in range(len(left)):
        a, b = records[offsets[left[i]] :], records[offsets[right[i]] :]
        ours, theirs = members(a), members(b)
        if i == 0 or left[i] != left[i - 1]:
            table = scratch[: _clear(scratch, len(ours))]
            for j in range(len(ours)):
                table[_slot(table, ours, ours[j])] = j + 1
        ceiling, both_small = min(a[1], b[1]), a[0] >> 16 <= _SMALL and b[0] >> 16 <= _SMALL
        shared = 0
        for j in range(len(theirs)):
            found = np.int64(table[_slot(table, ours, theirs[j])])
            if both_small and found and a[_HEAD + len(ours) + found - 1] != b[_HEAD + len(theirs) + j]:
                continue
            shared += (found != 0) & (theirs[j] <= ceiling)
        counts[0, i], counts[1, i], counts[2, i] = shared, _count_up_to(ours, ceiling), _count_up_to(theirs, ceiling)
        exact[i] = ceiling == NO_CEILING
    return counts[0], counts[1], counts[2], exact


@kernel
def _count_up_to(lows: np.ndarray, ceiling: np.uint32) -> int:
    """How many of the uint32 `lows` are at most `ceiling`."""
    count = 0
    for i in range(len(lows)):
        count += lows[i] <= ceiling
    return count
