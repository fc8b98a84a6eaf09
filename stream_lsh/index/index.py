"""The index of one state folder: `find` entries by key, and `apply` a change."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np

from stream_lsh.errors import StateError
from stream_lsh.index import forks
from stream_lsh.index.archived import JOURNAL, FolderArchive, pin_archive
from stream_lsh.index.blocks import scan_blocks
from stream_lsh.index.change import Change
from stream_lsh.index.compaction import Compaction
from stream_lsh.index.entries import Entries
from stream_lsh.index.header import Header
from stream_lsh.index.metadata import MetadataStore
from stream_lsh.index.progress import Progress
from stream_lsh.index.segments import Segments
from stream_lsh.index.store import Store, Writes
from stream_lsh.index.temporary import TemporaryStore
from stream_lsh.kernels.ragged import Ragged

MIN_SEGMENT_ENTRIES = 1024
_SEGMENTS_PER_WINDOW = 4
_HEADER = b"header"


def read_header(folder: Path) -> Header | None:
    """What the index in a folder was built with, or None if there is none yet."""
    if not Store.exists(folder):
        return None
    for glance in (True, False):  # format 1 may have its header only in the log
        with closing(Store(folder, read_only=True, glance=glance)) as store:
            if (data := store.get("default", _HEADER)) is not None:
                return Header.decode(data, str(folder))
    return None


class Index:
    """Use it from one thread. Sealing segments and compaction happen on another, beside the stream.

    Without `header`, it is a read-only snapshot with whatever settings it was built with. A temporary one can be
    opened again only after `flush`.
    """

    def __init__(self, folder: Path, header: Header | None = None, *, is_temporary: bool = False) -> None:
        self.folder = folder
        self._read_only = header is None
        pinned = pin_archive(folder) if self._read_only else None
        self._store = TemporaryStore(folder) if is_temporary else Store(folder, read_only=self._read_only)
        self._torn = False
        self._is_synced = False
        self.expired = 0
        """Entries that have expired since it was opened."""
        with ExitStack() as opened:
            opened.callback(self._close_store)
            self.header = self._check_header(header)
            self.progress = Progress.read(self._store)
            self.metadata = MetadataStore(self._store)
            self.archive = FolderArchive(folder, self._store, read_only=self._read_only, pinned=pinned)
            opened.callback(self.archive.close)
            self._segments = opened.enter_context(closing(Segments(self._store, self.progress)))
            self._compaction = Compaction(self._store, self.progress, self._segments)
            if not self._read_only:
                self._segments.resume_sealing()
            self._opened = opened.pop_all()

    def _check_header(self, given: Header | None) -> Header:
        if (data := self._store.get("default", _HEADER)) is not None:
            stored = Header.decode(data, str(self.folder))
            if given is not None:
                stored.require(given, str(self.folder))
            return stored
        if given is None or next(self._store.scan("blocks", b""), None):
            raise self._store.corrupt("it has no header")
        with self._store.writing() as writes:
            writes.put("default", _HEADER, given.encode())
        if not isinstance(self._store, TemporaryStore):
            self._store.flush("default")
        return given

    def find(self, keys: Ragged, depth: int) -> Entries:
        """For each key, at least its newest `depth` live kept entries and its newest `depth` live duplicates."""
        self._require_untorn()
        return self._segments.find(keys, depth)

    def apply(self, change: Change, changelog_position: bytes | None = None) -> None:
        """Store a change atomically. Removed seqs that are not in this index are another shard's, and are ignored."""
        self._require_untorn()
        self._torn = True  # until disk and memory agree again
        if self._is_time_for_a_segment(change):
            self._segments.begin(change.first_seq)
        progress = self.progress
        with self._store.writing() as writes:
            self.expired += self._segments.write(writes, change)
            self._write_metadata(writes, change.metadata, change.next_seq)
            if change.first_seq > progress.next_seq:
                progress.complete_from = change.first_seq
            progress.next_seq, progress.floor = change.next_seq, change.floor
            progress.changelog_position = changelog_position
            self._segments.write_progress(writes)
        self._is_synced = self.archive.settle()
        self._segments.drop_expired()
        self._advance()
        self._torn = False

    def _write_metadata(self, writes: Writes, metadata: dict[bytes, bytes | None], seq: int) -> None:
        self.metadata.write(writes, self.archive.write(writes, metadata, seq), seq)

    def _advance(self) -> None:
        self.archive.tidy(self.progress)
        self._compaction.advance()

    @property
    def expires_whole(self) -> bool:
        """Whether the window ends all that a change brings, so that its log can be trimmed by age. An archive lasts."""
        return self.header.has_window and not self.archive.is_on

    def _is_time_for_a_segment(self, change: Change) -> bool:
        """Disk is given back a segment at a time, so under a window a segment is a fraction of what is live."""
        newest = self._segments.newest
        span, live_span = change.first_seq - newest.first_seq, change.next_seq - change.floor
        aged = change.floor > 0 and len(newest) >= MIN_SEGMENT_ENTRIES and span * _SEGMENTS_PER_WINDOW >= live_span
        return aged or not newest.has_room(len(change.added), change.added.key_count)

    def write_metadata(self, metadata: dict[bytes, bytes | None]) -> None:
        """Outside any change, and so not for an index that has a changelog."""
        self._require_untorn()
        with self._store.writing() as writes:
            self._write_metadata(writes, metadata, self.progress.next_seq)
        self._is_synced = self.archive.settle()

    def live_entries(self) -> Iterator[Entries]:
        """In order of seq, some megabytes at a time."""
        self._require_untorn()
        floor = self.progress.floor
        for _, entries in scan_blocks(self._store, next(iter(self._segments)).first_seq, self.progress.next_seq):
            if entries := entries.take(np.flatnonzero(entries.seqs >= floor)):
                yield entries

    def seal(self) -> None:
        """End the newest segment early, and wait for its pages."""
        if len(self._segments.newest):
            self._segments.begin(self.progress.next_seq)
            self._segments.collect(wait=True)

    def flush(self) -> None:
        self._store.flush()

    def sync(self) -> None:
        """Make what was applied survive a power cut."""
        if not self._is_synced:
            self._store.sync()

    def tidy(self) -> None:
        """Move a compaction on while no changes come. It does not wait."""
        self._while_torn(self._advance)

    def erase(self) -> None:
        """Block until no file holds anything of an entry that was replaced or deleted, or has expired."""
        self.archive.erase(self.progress.next_seq)
        self._while_torn(self._compaction.run)

    def erase_soon(self) -> None:
        """Like `erase`, but in the course of the next calls of `apply` and `tidy`."""
        self.progress.must_erase_before = self.progress.next_seq
        self._while_torn(self._segments.save_progress)

    def _while_torn(self, work: Callable[[], None]) -> None:
        self._require_untorn()
        self._torn = True
        work()
        self._torn = False

    def _require_untorn(self) -> None:
        forks.refuse_if_forked()
        if self._torn:
            raise StateError(f"A write to {self.folder} was interrupted, or it is closed. Open it again to go on.")

    def require_whole(self) -> None:
        if not self.progress.is_whole:
            raise StateError(
                f"{self.folder} lacks documents that are still live: its restore is unfinished, or the changelog has "
                "lost its oldest records.\nLet the worker finish, use a backup, or start again with another --group."
            )

    def count_live(self) -> int:
        """Safe to call from any thread."""
        return self._segments.live_count

    def live_bytes(self) -> int:
        """The size of the live entries, the metadata and the archive. The first call on a folder reads them all."""
        if self.progress.entry_bytes is None:
            self.progress.entry_bytes = sum(len(entries.packed.data) for entries in self.live_entries())
        return self.progress.entry_bytes + self.metadata.size() + self.archive.size()

    def disk_bytes(self) -> int:
        """Safe to call from any thread."""
        return self._store.disk_bytes() + self.archive.disk_bytes()

    def copy_to(self, folder: Path) -> None:
        """Write a consistent copy of a read-only index to a folder that holds none."""
        if Store.exists(folder):
            raise StateError(f"{folder} already holds an index. Give a new folder.")
        target = Store(folder)
        try:
            self.archive.copy_to(folder)
            self._store.copy_to(target, without=JOURNAL)
        finally:
            target.close()

    def close(self, *, discard: bool = False) -> None:
        """With `discard`, for a temporary folder that is about to be removed, it saves nothing."""
        if forks.is_forked():
            return
        is_whole, self._torn = not self._torn, True
        with self._opened:
            if discard:
                self._segments.close()
                with suppress(StateError):
                    self._store.discard()
            elif is_whole and not self._read_only:
                self.archive.empty_journal()
                self._segments.collect(wait=True)
                self._compaction.finish_if_quick()
                self._segments.save_progress()

    def _close_store(self) -> None:
        with suppress(StateError):  # all that matters is in the log; a failed flush must not hide the first error
            self._store.close()

    def destroy(self) -> None:
        self._torn = True  # so that nothing is finished first
        self.close()
        self._store.destroy()
