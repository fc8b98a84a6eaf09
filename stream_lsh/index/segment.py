"""A segment: a run of consecutive entries that is sealed together and expires together."""

from typing import Self

import numpy as np

from stream_lsh.index import bloom
from stream_lsh.index.blocks import scan_blocks
from stream_lsh.index.entries import Entries
from stream_lsh.index.pages import Pages, page_key
from stream_lsh.index.postings import MAX_PLACES
from stream_lsh.index.store import Store
from stream_lsh.index.table import Table

MAX_POSTINGS = 2**24
"""Every new key is tried on every segment's filter, so segments are as large as 256 MB of table allows."""
_SUMMARY_PAGE = 2**31
"""What a sealed segment keeps in memory is stored after its pages, from this page number on."""
_CHUNK_WORDS = 2**17


class Segment:
    """It is named by `first_seq`, and holds the entries from there to the next segment's. A place is a row here."""

    def __init__(self, first_seq: int) -> None:
        self.first_seq = first_seq
        self.postings: Table | Pages = Table()
        self._count = self._block_count = 0
        # Untouched memory costs nothing, so these start at their full size.
        self._seqs = np.empty(MAX_PLACES, np.int64)
        self._live = np.empty(MAX_PLACES, np.bool_)
        self._blocks = np.empty(MAX_PLACES, np.int64)

    @classmethod
    def rebuild(cls, store: Store, first_seq: int, end_seq: int) -> Self:
        """An open segment, from its blocks."""
        segment = cls(first_seq)
        for names, entries in scan_blocks(store, first_seq, end_seq):
            segment.add(entries.seqs, entries, names)
        return segment

    @classmethod
    def load(cls, store: Store, first_seq: int) -> Self:
        """A sealed segment, from its summary."""
        chunks = store.scan("pages", page_key(first_seq, _SUMMARY_PAGE), page_key(first_seq + 1, 0))
        words = np.frombuffer(b"".join(value for _, value in chunks), np.int64)
        if len(words) < 4 or len(words) < 4 + words[:4].sum():
            raise store.corrupt("a segment's summary is missing")
        seqs, blocks, firsts, filled, _ = np.split(words[4:], np.cumsum(words[:4]))
        filter_words = bloom.empty_filter(len(filled))
        filter_words[:] = filled.view(np.uint64)
        segment = cls(first_seq)
        segment._count, segment._block_count = len(seqs), len(blocks)
        segment._seqs, segment._live, segment._blocks = np.where(seqs < 0, ~seqs, seqs), seqs >= 0, blocks.copy()
        segment.postings = Pages(store, first_seq, firsts.view(np.uint64).copy(), filter_words)
        return segment

    def write_pages(self, store: Store, live: np.ndarray) -> Pages:
        """Seal a segment that takes no more entries. It runs beside the stream, so `live` must be a copy."""
        assert isinstance(self.postings, Table)
        pages = Pages.write(store, self.first_seq, self.postings.postings, live)
        parts = [np.where(live, self.seqs, ~self.seqs), self.blocks, pages.firsts, pages.filter]
        words = np.concatenate([np.array([len(part) for part in parts]), *(part.view(np.int64) for part in parts)])
        for page, start in enumerate(range(0, len(words), _CHUNK_WORDS), _SUMMARY_PAGE):
            with store.writing(logged=False) as writes:
                writes.put("pages", page_key(self.first_seq, page), words[start : start + _CHUNK_WORDS].tobytes())
        store.flush("pages")
        return pages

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

    def has_room(self, entries: int, postings: int) -> bool:
        assert isinstance(self.postings, Table)
        fits = self._count + entries <= MAX_PLACES and self.postings.count + postings <= MAX_POSTINGS
        return fits or not self._count

    def add(self, seqs: np.ndarray, entries: Entries, blocks: np.ndarray) -> None:
        assert isinstance(self.postings, Table)
        self.postings.add(entries.keys, entries.kept, self._count)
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
