"""A bag of shingles, which counts repeats, as a record. As uint32:

    head         members, provisional shingles, ceiling
    members      three columns in the order of the hashes: high halves, low halves, counts
    provisional  2 words for each shingle that an append could change. The counts include them.
    trailer      the measure's own

A bag with more than `MAX_MEMBERS` settled members keeps those whose high halves are up to its ceiling.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy, first_at_least
from stream_lsh.kernels.ragged import Ragged, gather, offsets_of, side_by_side
from stream_lsh.measures.sets import MAX_MEMBERS, NO_CEILING
from stream_lsh.text.shingles import Shingles

_HEAD = 3
_HALF = np.uint64(32)


class Bags(NamedTuple):
    hashes: Ragged
    """uint64, distinct and sorted in each row."""
    counts: np.ndarray
    """int64, beside `hashes.data`."""
    ceilings: np.ndarray


EMPTY = Bags(Ragged.blank(1, np.uint64), np.empty(0, np.int64), np.array([NO_CEILING]))


def count(hashes: Ragged) -> Bags:
    """A whole bag for each row of uint64 hashes with repeats."""
    ordered = Ragged(hashes.data.copy(), hashes.offsets)
    for i in range(len(ordered)):
        ordered[i].sort()
    is_first = np.ones(len(ordered.data) + 1, np.bool_)
    is_first[1:-1] = ordered.data[1:] != ordered.data[:-1]
    is_first[ordered.offsets] = True
    firsts = np.flatnonzero(is_first)
    distinct = Ragged(ordered.data[firsts[:-1]], np.searchsorted(firsts, ordered.offsets))
    return Bags(distinct, np.diff(firsts), np.full(len(hashes), NO_CEILING))


def add(bag: Bags, hashes: np.ndarray, times: int = 1) -> Bags:
    """One bag, with each of the hashes that is under its ceiling counted `times` more."""
    more = np.sort(hashes[hashes >> _HALF <= bag.ceilings[0]])
    joined, counts = _add(bag.hashes.data, bag.counts, more, times)
    return Bags(Ragged.of_matrix(joined[None]), counts, bag.ceilings)


def sample(bag: Bags) -> Bags:
    """One bag, cut to its least `MAX_MEMBERS` hashes. It is the same however the hashes came in pieces."""
    if len(bag.counts) <= MAX_MEMBERS:
        return bag
    highs = bag.hashes.data >> _HALF
    ceiling = int(highs[MAX_MEMBERS - 1])
    kept = highs <= ceiling
    return Bags(Ragged.of([bag.hashes.data[kept]], np.uint64), bag.counts[kept], np.array([ceiling]))


def replace(bags: Bags, rows: np.ndarray, others: Sequence[Bags]) -> Bags:
    """A copy in which each of the given rows is one of the other bags."""
    counts = Ragged(bags.counts, bags.hashes.offsets).replace(rows, Ragged.of([bag.counts for bag in others], np.int64))
    ceilings = bags.ceilings.copy()
    ceilings[rows] = [bag.ceilings[0] for bag in others]
    return Bags(bags.hashes.replace(rows, Ragged.concatenate([bag.hashes for bag in others])), counts.data, ceilings)


def counts_in(bag: Bags, hashes: np.ndarray) -> np.ndarray:
    """How often one bag holds each of the hashes."""
    if not len(bag.counts):
        return np.zeros(len(hashes), np.int64)
    places = np.searchsorted(bag.hashes.data, hashes) % len(bag.counts)
    return bag.counts[places] * (bag.hashes.data[places] == hashes)


def provisional_of(shingles: Shingles) -> Ragged:
    return gather(shingles.hashes.data, shingles.hashes.offsets[:-1] + shingles.settled, shingles.hashes.offsets[1:])


def pack(bags: Bags, provisional: Ragged, trailers: Ragged) -> Ragged:
    head = np.stack([bags.hashes.lengths, provisional.lengths, bags.ceilings], axis=1).astype(np.uint32)
    columns = (bags.hashes.data >> _HALF, bags.hashes.data, np.minimum(bags.counts, NO_CEILING))
    members = [Ragged(column.astype(np.uint32), bags.hashes.offsets) for column in columns]
    return side_by_side([Ragged.of_matrix(head), *members, provisional.view(np.uint32), trailers])


def unpack(record: np.ndarray) -> tuple[Bags, np.ndarray]:
    """The bag of the settled shingles, and the trailer."""
    size, provisional_size, ceiling = map(int, record[:_HEAD])
    sizes = [_HEAD, size, size, size, 2 * provisional_size]
    _, highs, lows, counts, provisional, trailer = np.split(record, offsets_of(sizes)[1:])
    hashes = Ragged.of([highs.astype(np.uint64) << _HALF | lows], np.uint64)
    bag = Bags(hashes, counts.astype(np.int64), np.array([ceiling]))
    return add(bag, provisional.copy().view(np.uint64), times=-1), trailer


def whole_of(records: Ragged) -> Bags:
    """The bags that the records hold, with their provisional shingles."""
    starts, sizes = records.offsets[:-1] + _HEAD, records.data[records.offsets[:-1]].astype(np.int64)
    highs, lows, counts = (gather(records.data, starts + i * sizes, starts + (i + 1) * sizes) for i in range(3))
    hashes = Ragged(highs.data.astype(np.uint64) << _HALF | lows.data, highs.offsets)
    return Bags(hashes, counts.data.astype(np.int64), records.data[starts - 1].astype(np.int64))


def trailers_of(records: Ragged) -> Ragged:
    sizes, provisional_sizes = (records.data[records.offsets[:-1] + i].astype(np.int64) for i in range(2))
    return gather(records.data, records.offsets[:-1] + _HEAD + 3 * sizes + 2 * provisional_sizes, records.offsets[1:])


def ceilings_of(records: Ragged, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The ceiling that each pair is compared under."""
    return np.minimum(records.data[records.offsets[left] + 2], records.data[records.offsets[right] + 2])


@kernel
def _add(hashes: np.ndarray, counts: np.ndarray, more: np.ndarray, times: int) -> tuple[np.ndarray, np.ndarray]:
    """Merge sorted uint64 `more` into a bag's sorted `hashes` and int64 `counts`. A member that has none left goes."""
    joined, totals = np.empty(len(hashes) + len(more), np.uint64), np.empty(len(hashes) + len(more), np.int64)
    taken = count = at = 0
    while at < len(more):
        member, total = more[at], 0
        while at < len(more) and more[at] == member:
            total, at = total + times, at + 1
        place = first_at_least(hashes, member)
        copy(hashes[taken:place], joined[count:])
        copy(counts[taken:place], totals[count:])
        count, taken = count + place - taken, place
        if place < len(hashes) and hashes[place] == member:
            total, taken = total + counts[place], place + 1
        joined[count], totals[count] = member, total
        count += total > 0
    copy(hashes[taken:], joined[count:])
    copy(counts[taken:], totals[count:])
    count += len(hashes) - taken
    return joined[:count], totals[:count]


@kernel
def members(record: np.ndarray, ceiling: np.uint32) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three columns, up to a ceiling."""
    size = kept = np.int64(record[0])
    while kept and record[_HEAD + kept - 1] > ceiling:
        kept -= 1
    return record[_HEAD:][:kept], record[_HEAD + size :][:kept], record[_HEAD + 2 * size :][:kept]


@kernel
def trailer_of(record: np.ndarray) -> np.ndarray:
    """uint32: the measure's own part of a record."""
    return record[_HEAD + 3 * np.int64(record[0]) + 2 * np.int64(record[1]) :]


@kernel
def hash_at(highs: np.ndarray, lows: np.ndarray, at: int) -> np.uint64:
    """One member's whole hash, from the two uint32 columns."""
    return np.uint64(highs[at]) << _HALF | np.uint64(lows[at])
