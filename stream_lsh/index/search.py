"""From keys to entries, across all segments, with as few reads as can be."""

import numpy as np

from stream_lsh.index.blocks import read_entries
from stream_lsh.index.entries import NO_ENTRIES, Entries
from stream_lsh.index.pages import Pages
from stream_lsh.index.postings import distinct, places_of
from stream_lsh.index.segment import Segment
from stream_lsh.index.store import Store
from stream_lsh.ragged import Ragged


def search(store: Store, segments: list[Segment], keys: Ragged, depth: int) -> Entries:
    """A near copy shares many keys with its original, and each is on another page.

    So read one page for each row of `keys` first. The entries found there carry their keys, and a key that one of
    them has, and that the filter says no other entry has, needs no read.
    """
    places, deferred = [], []
    for segment in segments:
        tried = keys.data
        if isinstance(segment.postings, Pages):
            likely = segment.postings.likely(keys.data)
            if not len(likely):
                continue
            leads = np.diff(np.searchsorted(keys.offsets, likely, side="right"), prepend=-1) > 0
            tried = distinct(keys.data[likely[leads]])
            if not leads.all():
                deferred.append((segment, segment.postings, distinct(keys.data[likely[~leads]]), tried))
        places.append((segment, segment.postings.find(tried, depth, segment.live)))
    found = _read(store, places)
    if not deferred:
        return found

    places, seqs, found_keys = [], found.seqs, found.keys
    for segment, pages, waiting, tried in deferred:
        start, end = found_keys.offsets[np.searchsorted(seqs, [segment.first_seq, segment.seqs[-1] + 1])]
        unexplained = ~_among(waiting, np.sort(found_keys.data[start:end]))
        unexplained[pages.likely_shared(waiting)] = True
        if len(needed := waiting[unexplained & ~_among(waiting, tried)]):
            places.append((segment, pages.find(needed, depth, segment.live)))
    return Entries.merge([found, _read(store, places, besides=seqs)])


def _read(store: Store, postings: list[tuple[Segment, np.ndarray]], besides: np.ndarray | None = None) -> Entries:
    all_seqs, blocks = [], []
    for segment, found in postings:
        seqs = segment.seqs[distinct(places_of(found))]
        if besides is not None:
            seqs = seqs[~_among(seqs, besides)]
        if len(seqs):
            all_seqs.append(seqs)
            blocks.append(segment.blocks_of(seqs))
    return read_entries(store, np.concatenate(blocks), np.concatenate(all_seqs)) if blocks else NO_ENTRIES


def _among(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    if not len(ordered):
        return np.zeros(len(values), np.bool_)
    return ordered[np.searchsorted(ordered, values) % len(ordered)] == values
