"""From keys to entries, across all segments, with as few reads as can be."""

from typing import Any

import numpy as np

from stream_lsh.index.blocks import read_entries
from stream_lsh.index.entries import NO_ENTRIES, Entries
from stream_lsh.index.pages import Pages
from stream_lsh.index.postings import PLACE_MASK, distinct
from stream_lsh.index.segment import Segment
from stream_lsh.index.sieve import Sieves
from stream_lsh.index.store import Store
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import first_at_least
from stream_lsh.kernels.ragged import Ragged

_NO_SEQS = np.empty(0, np.int64)


def search(store: Store, segments: list[Segment], sieves: Sieves, keys: Ragged, depth: int) -> Entries:
    """A near copy shares many keys with its original, and each is on another page.

    So read one page for each row of `keys` first. The entries found there carry their keys, and a key that one of
    them has, and that the filter says no other entry has, needs no read.
    """
    places, deferred, sifted = [], [], dict(sieves.sift(keys.data))
    for segment in segments:
        tried = keys.data
        if isinstance(segment.postings, Pages):
            if not len(likely := segment.postings.likely(keys.data, sifted[segment.first_seq])):
                continue
            tried, waiting = _leads(keys.data, keys.offsets, likely)
            if len(waiting):
                deferred.append((segment, segment.postings, waiting, tried))
        if len(postings := segment.postings.find(tried, depth, segment.live)):
            places.append((segment, postings))
    found = _read(store, places, _NO_SEQS) if places else NO_ENTRIES
    if not deferred:
        return found

    places, seqs, found_keys = [], found.seqs, found.keys
    for segment, pages, waiting, tried in deferred:
        known = seqs, found_keys.data, found_keys.offsets, segment.seqs
        if len(needed := _unexplained(waiting, pages.likely_shared(waiting), tried, *known)):
            places.append((segment, pages.find(needed, depth, segment.live)))
    return Entries.merge([found, _read(store, places, besides=seqs)])


def _read(store: Store, postings: list[tuple[Segment, np.ndarray]], besides: np.ndarray) -> Entries:
    located = [_locate(found, segment.seqs, segment.blocks, besides) for segment, found in postings if len(found)]
    if not located or not any(len(seqs) for _, seqs in located):
        return NO_ENTRIES
    blocks, seqs = located[0] if len(located) == 1 else map(np.concatenate, zip(*located, strict=True))
    return read_entries(store, blocks, seqs)


# These run for every segment and batch on a handful of values, where a few dozen numpy calls would cost more than
# the reads do.


@kernel
def _leads(keys: np.ndarray, offsets: np.ndarray, likely: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the keys at `likely`, each row's first, and the others. Both are sorted and distinct."""
    leads, others = np.empty(len(likely), np.uint64), np.empty(len(likely), np.uint64)
    count = row_end = 0
    for i in range(len(likely)):
        if likely[i] < row_end:
            others[i - count] = keys[likely[i]]
        else:
            leads[count], row_end = keys[likely[i]], offsets[first_at_least(offsets, likely[i] + 1)]
            count += 1
    return distinct(leads[:count]), distinct(others[: len(likely) - count])


@kernel
def _unexplained(
    waiting: np.ndarray,
    shared: np.ndarray,
    tried: np.ndarray,
    seqs: np.ndarray,
    keys: np.ndarray,
    offsets: np.ndarray,
    segment_seqs: np.ndarray,
) -> np.ndarray:
    """The waiting keys that are not tried, and are `shared` or belong to none of the segment's entries found so far."""
    needed = np.ones(len(waiting), np.bool_)
    first, end = first_at_least(seqs, segment_seqs[0]), first_at_least(seqs, segment_seqs[-1] + 1)
    for key in keys[offsets[first] : offsets[end]]:
        at = _place_in(waiting, key)
        if at >= 0:
            needed[at] = False
    for at in shared:
        needed[at] = True
    left, count = np.empty_like(waiting), 0
    for at in range(len(waiting)):
        left[count] = waiting[at]
        count += needed[at] and _place_in(tried, waiting[at]) < 0
    return left[:count]


@kernel
def _locate(
    postings: np.ndarray, seqs: np.ndarray, blocks: np.ndarray, besides: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The blocks and the seqs of the postings' entries, in order."""
    places = np.empty(len(postings), np.uint64)
    for i in range(len(postings)):
        places[i] = postings[i] & PLACE_MASK
    names, wanted, count = np.empty(len(places), np.int64), np.empty(len(places), np.int64), 0
    for place in distinct(places):
        wanted[count], names[count] = seqs[place], blocks[first_at_least(blocks, seqs[place] + 1) - 1]
        count += _place_in(besides, seqs[place]) < 0
    return names[:count], wanted[:count]


@kernel
def _place_in(ordered: np.ndarray, value: Any) -> int:
    """The position of `value` in a sorted array, or -1."""
    at = first_at_least(ordered, value)
    return at if at < len(ordered) and ordered[at] == value else -1
