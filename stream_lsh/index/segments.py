"""An index's segments, oldest first, and the thread that seals them and gives back their disk."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stream_lsh.index.blocks import block_key, remove_entries, remove_expired, write_blocks
from stream_lsh.index.change import Change
from stream_lsh.index.entries import Entries
from stream_lsh.index.pages import Pages, page_key
from stream_lsh.index.progress import Progress
from stream_lsh.index.search import search
from stream_lsh.index.segment import Segment
from stream_lsh.index.sieve import Sieves
from stream_lsh.index.store import Store, Writes
from stream_lsh.kernels.ragged import Ragged

_REMOVED = b"removed/"


class _Task(NamedTuple):
    future: Future
    then: Callable[[Any], None] | None
    holds_table: bool


class Segments:
    """The last one takes new entries. Use it from one thread, on which `collect` also finishes the background work."""

    def __init__(self, store: Store, progress: Progress) -> None:
        self._store, self._progress = store, progress
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="index")
        self._tasks: list[_Task] = []
        self._sieves = Sieves()
        self._all = [
            Segment.load(store, self._sieves, first) if sealed else Segment.rebuild(store, first, end)
            for (first, sealed), (end, _) in pairwise([*progress.segments, (progress.next_seq, False)])
        ]
        lists = store.scan("default", _REMOVED, _REMOVED + b"\xff")
        for segment, places in self._places_of(np.sort(np.frombuffer(b"".join(each for _, each in lists), np.int64))):
            segment.live[places] = False
        for segment in self._all:
            segment.expire(0, progress.floor)
        self.live_count = sum(segment.count_live() for segment in self._all)

    def __iter__(self) -> Iterator[Segment]:
        return iter(self._all)

    @property
    def newest(self) -> Segment:
        return self._all[-1]

    def find(self, keys: Ragged, depth: int) -> Entries:
        return search(self._store, self._all, self._sieves, keys, depth)

    def write(self, writes: Writes, change: Change) -> int:
        """Take a change's entries in and out. Returns how many have expired by it."""
        progress, growth = self._progress, len(change.added.packed.data)
        for segment, places in self._places_of(change.removed):
            growth -= self._remove(writes, segment, places, change.first_seq)
        self.newest.add(change.added, write_blocks(writes, change.added))
        self.live_count += len(change.added)
        expired = 0
        if change.floor > progress.floor:
            expired = sum(segment.expire(progress.floor, change.floor) for segment in self._all)
        if progress.entry_bytes is not None:
            size = max(progress.entry_bytes + growth, 0)
            progress.entry_bytes = size * (self.live_count - expired) // max(self.live_count, 1)
        self.live_count -= expired
        return expired

    def _remove(self, writes: Writes, segment: Segment, places: np.ndarray, at_seq: int) -> int:
        """Returns how many bytes that took out."""
        seqs = segment.seqs[places]
        segment.live[places] = False
        self.live_count -= len(seqs)
        self._progress.removed += len(seqs)
        if segment is not self.newest:  # the newest is rebuilt from its blocks, which say so themselves
            writes.put("default", _REMOVED + block_key(segment.first_seq) + block_key(at_seq), seqs.tobytes())
        return remove_entries(self._store, writes, segment.blocks_of(seqs), seqs)

    def _places_of(self, seqs: np.ndarray) -> list[tuple[Segment, np.ndarray]]:
        if not len(seqs):
            return []
        shares = np.split(seqs, np.searchsorted(seqs, [segment.first_seq for segment in self._all[1:]]))
        found = ((segment, segment.live_places(share)) for segment, share in zip(self._all, shares, strict=True))
        return [(segment, places) for segment, places in found if len(places)]

    def write_progress(self, writes: Writes) -> None:
        self._progress.segments = [(each.first_seq, isinstance(each.postings, Pages)) for each in self._all]
        self._progress.write(writes)

    def save_progress(self) -> None:
        with self._store.writing() as writes:
            self.write_progress(writes)

    def begin(self, first_seq: int) -> None:
        """End the newest segment, and start the next."""
        self.collect(wait=any(task.holds_table for task in self._tasks))  # tables must not pile up in memory
        ended = self.newest
        self._all.append(ended.successor(first_seq))
        self._seal(ended)

    def resume_sealing(self) -> None:
        """Seal again those whose sealing a crash cut short."""
        for segment in self._all[:-1]:
            if not isinstance(segment.postings, Pages):
                self._seal(segment)

    def _seal(self, segment: Segment) -> None:
        """Its table answers until its pages are written."""
        live = segment.live.copy()
        self.submit(lambda: segment.write_pages(self._store, self._sieves, live), segment.use_pages, holds_table=True)

    def drop_expired(self) -> None:
        """Drop the segments that lie wholly below the floor."""
        if len(self._all) > 1 and self._all[1].first_seq <= self._progress.floor:
            del self._all[: sum(each.first_seq <= self._progress.floor for each in self._all[1:])]
            self.save_progress()
            first_seq = self._all[0].first_seq
            self.submit(lambda: self._reclaim(first_seq))

    def _reclaim(self, first_seq: int) -> None:
        """Each range starts at the beginning, so the next call makes up for one that a crash cut short."""
        self._sieves.drop(0, first_seq)
        with self._store.writing() as writes:
            writes.delete_range("blocks", b"", block_key(first_seq))
            _delete_postings(writes, 0, first_seq)
        self._store.flush()
        self._store.compact("blocks", None, block_key(first_seq))
        self._store.compact("pages", None, page_key(first_seq, 0))

    def replace(self, run: list[Segment], merged: Segment, end_seq: int) -> None:
        """Put `merged`, which was rebuilt from the blocks of a run of segments, in their place.

        On the disk it is then a segment that is not sealed yet, so a crash at any moment leaves a whole index.
        """
        start = self._all.index(run[0])
        merged.live[:] = False
        merged.live[np.searchsorted(merged.seqs, np.concatenate([each.seqs[each.live] for each in run]))] = True
        self._all[start : start + len(run)] = [merged]
        with self._store.writing() as writes:
            if not start:
                remove_expired(self._store, writes, run[0].blocks, self._progress.floor)
            _delete_postings(writes, merged.first_seq, end_seq)
            self.write_progress(writes)
        self.submit(lambda: self._sieves.drop(merged.first_seq, end_seq))
        self._seal(merged)

    @property
    def is_busy(self) -> bool:
        return bool(self._tasks)

    def submit(
        self, work: Callable[[], Any], then: Callable[[Any], None] | None = None, *, holds_table: bool = False
    ) -> None:
        """Do `work` in the background, after all that was submitted before. `collect` gives its result to `then`."""
        self._store.share()
        self._tasks.append(_Task(self._thread.submit(work), then, holds_table))

    def collect(self, *, wait: bool = False) -> None:
        while self._tasks and (wait or self._tasks[0].future.done()):
            future, then, _ = self._tasks.pop(0)
            result = future.result()
            if then:
                then(result)

    def close(self) -> None:
        """It blocks until the work in hand is over."""
        self._thread.shutdown(cancel_futures=True)
        self._tasks.clear()


def _delete_postings(writes: Writes, first_seq: int, end_seq: int) -> None:
    """The pages and the lists of removed entries of the segments that start in this range."""
    writes.delete_range("pages", page_key(first_seq, 0), page_key(end_seq, 0))
    writes.delete_range("default", _REMOVED + block_key(first_seq), _REMOVED + block_key(end_seq))
