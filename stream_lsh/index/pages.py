"""The postings of a sealed segment: sorted pages in RocksDB, with a Bloom filter and the page bounds in memory."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stream_lsh.index import bloom
from stream_lsh.index.postings import KEPT_SHIFT, KEY_SHIFT, PLACE_MASK, places_of, sorted_live
from stream_lsh.index.store import Store
from stream_lsh.kernels import kernel
from stream_lsh.ragged import gather

PAGE_POSTINGS = 256
_PRESENT, _SHARED = 0, 1
"""The filter holds every key, and a second time those that more than one entry has."""


def page_key(segment: int, page: int) -> bytes:
    return (segment << 32 | page).to_bytes(12)


@dataclass(frozen=True)
class Pages:
    store: Store
    segment: int
    firsts: np.ndarray
    """uint64: each page's first posting."""
    filter: np.ndarray

    @classmethod
    def write(cls, store: Store, segment: int, postings: np.ndarray, live: np.ndarray) -> Self:
        """Sort the live postings into pages. They are durable after the next flush."""
        postings = sorted_live(postings, live)
        words = bloom.empty_filter(bloom.filter_words(len(postings)))
        _fill(words, postings)
        starts = range(0, len(postings), PAGE_POSTINGS)
        for chunk in range(0, len(starts), 512):  # a write holds the GIL, so keep each short
            with store.writing(logged=False) as writes:
                for page, start in enumerate(starts[chunk : chunk + 512], chunk):
                    writes.put("pages", page_key(segment, page), postings[start : start + PAGE_POSTINGS].tobytes())
        return cls(store, segment, postings[::PAGE_POSTINGS].copy(), words)

    def likely(self, keys: np.ndarray) -> np.ndarray:
        """The positions of the keys that may be here."""
        return bloom.positives(self.filter, keys, _PRESENT)

    def likely_shared(self, keys: np.ndarray) -> np.ndarray:
        """The positions of the keys that may have more than one posting."""
        return bloom.positives(self.filter, keys, _SHARED)

    def find(self, keys: np.ndarray, depth: int, live: np.ndarray) -> np.ndarray:
        """Like `Table.find`, for sorted and distinct keys. It may give more than `depth`."""
        lows = keys << KEY_SHIFT
        highs = lows | np.uint64(2 ** int(KEY_SHIFT) - 1)
        first, last = self._page_of(lows).clip(min=0), self._page_of(highs)
        short = last - first <= 1
        pages = np.union1d(first[short & (last >= 0)], last[short & (last >= 0)])
        found = [self._read(pages.tolist(), lows[short], highs[short], live)]
        for low in lows[~short]:
            found += [self._newest(low | np.uint64(kept) << KEPT_SHIFT, depth, live) for kept in (0, 1)]
        return np.concatenate(found)

    def _newest(self, low: np.uint64, depth: int, live: np.ndarray) -> np.ndarray:
        """Read a crowded bucket from its end, and no further than needed."""
        bounds = np.array([low, low | PLACE_MASK])
        first, last = self._page_of(bounds).clip(min=0).tolist()
        found, step = np.empty(0, np.uint64), depth // PAGE_POSTINGS + 2
        while last >= first and len(found) < depth:
            pages = list(range(max(first, last - step + 1), last + 1))
            found = np.concatenate([self._read(pages, bounds[:1], bounds[1:], live), found])
            last, step = last - step, 2 * step
        return found[-depth:]

    def _page_of(self, postings: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.firsts, postings, side="right") - 1

    def _read(self, pages: list[int], lows: np.ndarray, highs: np.ndarray, live: np.ndarray) -> np.ndarray:
        values = self.store.get_all("pages", [page_key(self.segment, page) for page in pages])
        postings = np.frombuffer(bytearray().join(values), np.uint64)
        found = gather(postings, np.searchsorted(postings, lows), np.searchsorted(postings, highs, side="right")).data
        return found[live[places_of(found)]]


def load_kernels() -> None:
    """Otherwise the first seal, perhaps days into a run, would stall the stream to compile them."""
    postings = sorted_live(np.zeros(1, np.uint64), np.ones(1, np.bool_))
    words = bloom.empty_filter(bloom.filter_words(1))
    _fill(words, postings)
    bloom.positives(words, postings, _PRESENT)


@kernel
def _fill(words: np.ndarray, postings: np.ndarray) -> None:
    for i in range(len(postings)):
        key = postings[i] >> KEY_SHIFT
        bloom.add(words, key, _SHARED if i and postings[i - 1] >> KEY_SHIFT == key else _PRESENT)
