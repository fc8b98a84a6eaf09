"""The archive of a state folder, kept in step with its index.

A change's metadata under `archive/` goes to SQLite, and so takes no memory. Two databases cannot share a write. So
those values first go into a journal in RocksDB, in the change's own write, and a start applies what SQLite lacks.
"""

import sqlite3
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import msgspec

from stream_lsh.archive import records
from stream_lsh.archive.database import FILE, Database, all_rows, explained, open_snapshot, remove_database
from stream_lsh.archive.draft import Draft
from stream_lsh.archive.reader import ArchiveReader
from stream_lsh.archive.records import Changes
from stream_lsh.errors import StateError, Unavailable
from stream_lsh.index.progress import Progress
from stream_lsh.index.store import Store, Writes

JOURNAL_S = 30.0
"""How long a change stays in the journal. A backup has that long between opening the archive and the index."""
READ_PATIENCE_S = 20.0
JOURNAL = b"journal/"
_VERSION = b"archive-version"
_STEPS_A_CHECK = 100_000


class _Entry(NamedTuple):
    version: int
    next_seq: int
    written_at: float


def pin_archive(folder: Path) -> sqlite3.Connection | None:
    """For a snapshot of a folder. Call it before the index is opened, whose journal then has all that is newer."""
    path = folder.resolve() / FILE
    with explained(path):
        return open_snapshot(path) if path.exists() else None


class FolderArchive:
    """`reading` is for any thread, and all else for the index's. The file is made when the first row comes."""

    def __init__(self, folder: Path, store: Store, *, read_only: bool, pinned: sqlite3.Connection | None) -> None:
        self._path = folder.resolve() / FILE
        self._store = store
        self._read_only = read_only
        self._pinned = pinned
        self._version = int.from_bytes(store.get("default", _VERSION) or b"")
        self._database: Database | None = None
        self._journal = deque[_Entry]()
        self._unapplied: Changes = {}
        self._erasing_before = 0
        self._is_closed = False
        if not read_only:
            self._recover()

    def _recover(self) -> None:
        if not self._version:
            remove_database(self._path)  # it is left from an index that was destroyed
            return
        self._database = database = Database(self._path)
        for version, changes in self._newer_than(database.version):
            database.apply(changes, version)
        self._version = database.version
        self._journal.append(_Entry(self._version, 0, time.monotonic()))

    def _newer_than(self, version: int) -> Iterator[tuple[int, Changes]]:
        for newer in range(version + 1, self._version + 1):
            if (data := self._store.get("default", _journal_key(newer))) is None:
                remedy = "Try again." if self._read_only else "Use a backup, or let a worker restore an empty folder."
                raise StateError(f"{self._path} is missing, or older than the index beside it. {remedy}")
            yield newer, msgspec.msgpack.decode(data, type=Changes)

    @property
    def state(self) -> records.ArchiveState | None:
        data = self._database and self._database.state
        return records.decode_state(data) if data else None

    @property
    def is_on(self) -> bool:
        return self._database is not None and self._database.state is not None

    def size(self) -> int:
        """The bytes of all records."""
        return self._database.size if self._database else 0

    def disk_bytes(self) -> int:
        """Safe to call from any thread."""
        try:
            return self._path.stat().st_size if self._database or self._pinned else 0
        except FileNotFoundError:
            return 0

    @contextmanager
    def drafting(self) -> Iterator[Draft]:
        """Only while it is on."""
        state = self.state
        assert self._database and state
        with explained(self._path):
            yield Draft(self._database.connection, state)

    @contextmanager
    def reading(self) -> Iterator[ArchiveReader]:
        """One moment of the archive, which is empty if it is off. Raises `Unavailable`."""
        if self._is_closed:
            raise Unavailable("The archive is being restored, or stream-lsh is stopping. Try again.")
        deadline = time.monotonic() + READ_PATIENCE_S
        try:
            with closing(open_snapshot(self._path if self._database else None)) as connection:
                connection.set_progress_handler(lambda: time.monotonic() > deadline, _STEPS_A_CHECK)
                yield ArchiveReader(connection)
        except sqlite3.OperationalError as error:
            if time.monotonic() > deadline:
                raise Unavailable(f"The search took over {READ_PATIENCE_S:g} s. Give a shorter span of time.") from None
            raise Unavailable(f"The archive cannot be read now: {error}. Try again.") from None

    def write(self, writes: Writes, metadata: Changes, next_seq: int) -> Changes:
        """Journal the archive's share of a change, and return the rest. Call `settle` once `writes` are applied."""
        self._unapplied = {key: value for key, value in metadata.items() if key.startswith(records.PREFIX)}
        if not self._unapplied:
            return metadata
        self._version += 1
        writes.put("default", _journal_key(self._version), msgspec.msgpack.encode(self._unapplied))
        writes.put("default", _VERSION, self._version.to_bytes(8))
        self._journal.append(_Entry(self._version, next_seq, time.monotonic()))
        return {key: value for key, value in metadata.items() if key not in self._unapplied}

    def settle(self) -> bool:
        """Returns whether it synced the index, as it must lest a power cut leave the archive ahead."""
        if not self._unapplied:
            return False
        self._store.sync()
        database = self._database or Database(self._path)
        database.apply(self._unapplied, self._version)
        self._database = database
        self._unapplied = {}
        return True

    def tidy(self, progress: Progress) -> None:
        """Shorten the journal, and erase along with the index. Call it before each step of a compaction."""
        if self._database is None:
            return
        erased_before = max(progress.erased_before, progress.must_erase_before, *(progress.compacting or ()))
        is_erasing = erased_before > self._database.erased_before
        if self._journal:
            oldest = self._journal[0]
            if is_erasing and oldest.next_seq <= erased_before:
                self.empty_journal()
            elif oldest.written_at < time.monotonic() - 2 * JOURNAL_S:
                self._shorten_journal(time.monotonic() - JOURNAL_S)
        if is_erasing:
            self._database.erase_some(erased_before, starts=erased_before != self._erasing_before)
            self._erasing_before = erased_before

    def empty_journal(self) -> None:
        if self._journal:
            self._shorten_journal(time.monotonic())

    def _shorten_journal(self, until: float) -> None:
        assert self._database
        self._database.sync()
        version = 0
        while self._journal and self._journal[0].written_at <= until:
            version = self._journal.popleft().version
        with self._store.writing() as writes:
            writes.delete_range("default", JOURNAL, _journal_key(version + 1))

    def erase(self, next_seq: int) -> None:
        """Block until the file holds nothing that was deleted. The index must then purge the journal."""
        if self._database is None:
            return
        self.empty_journal()
        if not self._database.erase(next_seq):
            raise StateError(f"Another process reads {self._path}, so it cannot be erased. Try again.")

    def rows(self) -> "ArchiveRows":
        """The archive as it is now. It may change while they are read, on any thread."""
        if not self._read_only:
            return ArchiveRows(open_snapshot(self._path) if self._database else None, [])
        pinned_version = ArchiveReader(self._pinned).version if self._pinned else 0
        return ArchiveRows(self._pinned, [changes for _, changes in self._newer_than(pinned_version)])

    def copy_to(self, folder: Path) -> None:
        """Before the index is copied there, without its journal."""
        if self._version:
            with closing(Database(folder / FILE)) as database:
                for changes in chain([Changes()], self.rows()):
                    database.apply(changes, self._version)
                database.erase(0)

    def close(self) -> None:
        """Readers then get `Unavailable`."""
        self._is_closed = True
        if self._database:
            self._database.close()
        if self._pinned:
            self._pinned.close()


class ArchiveRows:
    """The changes that make an empty archive into a given one, some megabytes at a time."""

    def __init__(self, snapshot: sqlite3.Connection | None, newer: list[Changes]) -> None:
        self._snapshot = snapshot
        self._newer = newer

    def __iter__(self) -> Iterator[Changes]:
        if self._snapshot:
            yield from all_rows(self._snapshot)
        yield from self._newer


def _journal_key(version: int) -> bytes:
    return JOURNAL + version.to_bytes(8)
