"""A segment: a run of consecutive entries that is sealed together and expires together."""

from typing import Self

import numpy as np

from stream_lsh.index.blocks import scan_blocks
from stream_lsh.index.entries import Entries
from stream_lsh.index.memory import mapped_zeros
from stream_lsh.index.memtable import Memtable
from stream_lsh.index.pages import Pages
from stream_lsh.index.postings import MAX_PLACES
from stream_lsh.index.sieve import Sieves
from stream_lsh.index.store import Store
from stream_lsh.index.summary import SegmentSummary

MAX_POSTINGS = 2**24
"""Every segment adds to the cost of a look-up, so segments are as large as 256 MB of table allows."""


class Segment:
    """It is named by `first_seq`, and holds the entries from there to the next segment's. A place is a row here."""

    def __init__(self, first_seq: int, expected_postings: int = 2**20) -> None:
        self.first_seq = first_seq
        self.postings: Memtable | Pages = Memtable(expected_postings, MAX_POSTINGS)
        self._count = self._block_count = 0
        # Untouched memory costs nothing, so these start at their full size.
        self._seqs = mapped_zeros(MAX_PLACES, np.int64, is_scattered=False)
        self._live = mapped_zeros(MAX_PLACES, np.bool_)
        self._blocks = mapped_zeros(MAX_PLACES, np.int64, is_scattered=False)

    @classmethod
    def rebuild(cls, store: Store, first_seq: int, end_seq: int, floor: int = 0) -> Self:
        """An open segment, from its blocks, without the entries below `floor`."""
        segment = cls(first_seq)
        for names, entries in scan_blocks(store, first_seq, end_seq):
            kept = entries.take(np.flatnonzero(entries.seqs >= floor)) if names[0] < floor else entries
            segment.add(kept, names[max(np.searchsorted(names, floor, side="right") - 1, 0) :])
        return segment

    @classmethod
    def load(cls, store: Store, sieves: Sieves, first_seq: int) -> Self:
        """A sealed segment, from its summary."""
        summary = SegmentSummary.read(store, first_seq)
        segment = cls(first_seq)
        segment._count, segment._block_count = len(summary.seqs), len(summary.blocks)
        segment._seqs, segment._live, segment._blocks = summary.seqs, summary.live, summary.blocks
        segment.postings = Pages(store, first_seq, summary.firsts, summary.filter)
        sieves.add(first_seq, summary.coarse)
        return segment

    def write_pages(self, store: Store, sieves: Sieves, live: np.ndarray) -> Pages:
        """Seal a segment that takes no more entries. It runs beside the stream, so `live` must be a copy."""
        assert isinstance(self.postings, Memtable)
        pages, coarse = Pages.write(store, self.first_seq, self.postings.postings, live)
        SegmentSummary(self.seqs, live, self.blocks, pages.firsts, pages.filter, coarse).write(store, self.first_seq)
        store.flush("pages")
        sieves.add(self.first_seq, coarse)
        return pages

    def use_pages(self, pages: Pages) -> None:
        self.postings = pages

    def successor(self, first_seq: int) -> "Segment":
        """The stream goes on as it was, so the next segment is likely to be as large."""
        assert isinstance(self.postings, Memtable)
        return Segment(first_seq, self.postings.count)

    def __len__(self) -> int:
        return self._count

    @property
    def seqs(self) -> np.ndarray:
        return self._seqs[: self._count]

    @property
    def blocks(self) -> np.ndarray:
        return self._blocks[: self._block_count]

    @property
    def live(self) -> np.ndarray:
        """False where an entry was removed or has expired."""
        return self._live[: self._count]

    def count_live(self) -> int:
        return int(np.count_nonzero(self.live))

    def count_removed(self, floor: int) -> int:
        """The places that are dead although they have not expired."""
        return self._count - int(np.searchsorted(self.seqs, floor)) - self.count_live()

    def has_room(self, entries: int, postings: int) -> bool:
        assert isinstance(self.postings, Memtable)
        fits = self._count + entries <= MAX_PLACES and self.postings.count + postings <= MAX_POSTINGS
        return fits or not self._count

    def add(self, entries: Entries, blocks: np.ndarray) -> None:
        assert isinstance(self.postings, Memtable)
        self.postings.add(entries, self._count)
        seqs = entries.seqs
        end, block_end = self._count + len(seqs), self._block_count + len(blocks)
        self._seqs[self._count : end], self._live[self._count : end] = seqs, True
        self._blocks[self._block_count : block_end] = blocks
        self._count, self._block_count = end, block_end

    def live_places(self, seqs: np.ndarray) -> np.ndarray:
        """The places of those of `seqs` (sorted) that are here and live."""
        if not self._count:
            return seqs[:0]
        places = np.searchsorted(self.seqs, seqs).clip(max=self._count - 1)
        return places[(self._seqs[places] == seqs) & self._live[places]]

    def expire(self, old_floor: int, floor: int) -> int:
        """Returns how many live entries that ended."""
        start, end = np.searchsorted(self.seqs, [old_floor, floor])
        count = int(np.count_nonzero(self._live[start:end]))
        self._live[start:end] = False
        return count

    def blocks_of(self, seqs: np.ndarray) -> np.ndarray:
        return self.blocks[np.searchsorted(self.blocks, seqs, side="right") - 1]


def count_that_fit(segments: list[Segment]) -> int:
    """How many of these, from the first on, to merge into one. It is at least 1."""
    entries = np.array([segment.count_live() for segment in segments])
    postings = entries * [segment.postings.count / max(len(segment), 1) for segment in segments]
    return max(int(np.count_nonzero((entries.cumsum() <= MAX_PLACES) & (postings.cumsum() <= MAX_POSTINGS))), 1)
