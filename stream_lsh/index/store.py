"""RocksDB, with its failures put into words. No other module imports rocksdict."""

import logging
import os
import shutil
import threading
import time
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, Self

import rocksdict

from stream_lsh.errors import StateError
from stream_lsh.index import forks
from stream_lsh.index.views import View, manifests, remove_views
from stream_lsh.index.wal import mend_logs
from stream_lsh.runtime import open_files

log = logging.getLogger(__name__)
Family = Literal["default", "blocks", "pages"]
"""Blocks and pages are each written in key order. Apart, their files do not overlap, and need not be rewritten."""
_FAMILIES: tuple[Family, ...] = ("default", "blocks", "pages")
_MB = 2**20
WRITE_BUFFER_BYTES = 32 * _MB
_REBUILD = "Move the folder away and start again: a worker restores it from the changelog. Or use a backup."
_SNAPSHOT_TRIES = 50
_DOOMED = "rocksdb.old"

_writers = weakref.WeakValueDictionary[tuple[int, int], "Store"]()
"""By their folder's device and inode. Within one process, RocksDB's own lock only compares the paths' spelling."""
_writers_lock = threading.Lock()


class Writes:
    """Writes that are applied together or not at all, as its `with` block ends."""

    def __init__(self, store: "Store", options: rocksdict.WriteOptions) -> None:
        self._store, self._handles, self._options = store, store._handles, options
        self.batch = rocksdict.WriteBatch(True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            try:
                self._store._database.write(self.batch, self._options)
            except Exception as error:
                raise self._store._explain(str(error)) from None

    def put(self, family: Family, key: bytes, value: bytes) -> None:
        self.batch.put(key, value, self._handles[family])

    def put_all(self, family: Family, pairs: Iterable[tuple[bytes, bytes | memoryview]]) -> None:
        """What a view shows must not change afterwards."""
        put, handle = self.batch.put, self._handles[family]
        for key, value in pairs:
            put(key, value.tobytes() if type(value) is memoryview else value, handle)

    def delete(self, family: Family, key: bytes) -> None:
        self.batch.delete(key, self._handles[family])

    def delete_range(self, family: Family, start: bytes, end: bytes) -> None:
        self.batch.delete_range(start, end, self._handles[family])


class Store:
    """A database in `folder/rocksdb`. Read-only, it is a snapshot, and can be opened while a worker writes."""

    def __init__(self, folder: Path, *, read_only: bool = False, glance: bool = False, logged: bool = True) -> None:
        """A `glance` is read-only and takes no time at any size: it sees only what the default family has flushed.

        A store that is not `logged` writes nearly twice as fast. It is whole after `close`, but not after a crash.
        """
        forks.guard(self)
        self.folder, self._logged = folder, logged
        self._path = folder.resolve() / "rocksdb"
        self._names = _FAMILIES[:1] if glance else _FAMILIES
        self._view: View | None = None
        self._is_open = False
        self._with_log, self._without_log = rocksdict.WriteOptions(), rocksdict.WriteOptions()
        self._without_log.disable_wal = True  # type: ignore[method-assign, assignment]
        with self._explained():
            if not self.exists(folder) and any(self._path.glob("*.sst")):
                raise self.corrupt("its CURRENT file is missing")
            self._database = self._open_snapshot(glance) if read_only or glance else self._open_to_write()
            self._families = {name: self._database.get_column_family(name) for name in self._names}
            self._handles = {name: self._database.get_column_family_handle(name) for name in self._names}

    @staticmethod
    def exists(folder: Path) -> bool:
        return os.path.exists(folder / "rocksdb" / "CURRENT")

    def _open_to_write(self) -> rocksdict.Rdict:
        self._path.mkdir(parents=True, exist_ok=True)
        status = self._path.stat()
        with _writers_lock:
            if (other := _writers.get(identity := (status.st_dev, status.st_ino))) and other._is_open:
                raise StateError(
                    f"{self.folder} is in use by another process or Deduplicator: this process has it open as "
                    f"{other.folder}. Close that one first, or give another folder."
                )
            database = self._open(self._path, rocksdict.AccessType.read_write(), open_files.share_of_an_index())
            _writers[identity], self._is_open = self, True
        return database

    def _open_snapshot(self, glance: bool) -> rocksdict.Rdict:
        """A flush while the view is made would leave a hole in it, and one soon after may take a file. So try again."""
        if not self.exists(self.folder):
            remedy = "Give the folder that was the --state of a worker or of dedup."
            raise StateError(f"{self.folder} holds no index. {remedy}")
        for _ in range(_SNAPSHOT_TRIES):
            before = manifests(self._path)
            with ExitStack() as unless_kept:
                view = View(self._path, lasting=not glance)
                unless_kept.callback(view.remove)
                try:
                    view.fill(with_logs=not glance)
                    if manifests(self._path) == before:
                        most_files = None if view.opens_all or glance else open_files.share_of_an_index()
                        database = self._open(view.path, rocksdict.AccessType.read_only(False), most_files)
                        if most_files:
                            self._view = view
                            unless_kept.pop_all()
                        return database
                except Exception as error:
                    if manifests(self._path) == before:
                        raise self._explain(str(error).replace(str(view.path), str(self._path))) from None
            time.sleep(0.05)
        raise StateError(f"{self.folder} changes too fast to be read. Try again when its worker has caught up.")

    def _open(self, path: Path, access: rocksdict.AccessType, most_files: int | None) -> rocksdict.Rdict:
        """A log that is merely cut short opens in silence. One that a power cut left garbled opens with a warning."""

        def attempt(recovery: rocksdict.DBRecoveryMode) -> rocksdict.Rdict:
            families = {str(name): _options(name, recovery, most_files) for name in self._names}
            return rocksdict.Rdict(str(path), _options("default", recovery, most_files), families, access)

        mend_logs(path)
        try:
            return attempt(rocksdict.DBRecoveryMode.tolerate_corrupted_tail_records())
        except Exception as error:
            if "Corruption" not in str(error):
                raise
        database = attempt(rocksdict.DBRecoveryMode.point_in_time())
        log.warning(
            "The log of %s is damaged, as it can be after a power cut. The index is whole up to the last batch before "
            "the damage. A worker restores the later ones from its changelog; otherwise give those documents again.",
            self.folder,
        )
        return database

    def share(self) -> None:
        """Call it before another thread uses the store."""

    def get(self, family: Family, key: bytes) -> bytes | None:
        with self._explained():
            return self._families[family].get(key)

    def get_all(self, family: Family, keys: list[bytes]) -> list[bytes]:
        """Values that must be there. It releases the GIL."""
        try:
            values = self._families[family].get(keys) if keys else []  # type: ignore[arg-type]
        except Exception as error:  # entering `_explained` would take as long as the read
            raise self._explain(str(error)) from None
        return self._all_there(family, values)

    def _all_there(self, family: Family, values: Any) -> list[bytes]:
        if values is None or None in values:
            raise self.corrupt(f"some of its {family} are missing")
        return values

    def scan(self, family: Family, start: bytes, end: bytes | None = None) -> Iterator[tuple[bytes, bytes]]:
        """Not `items()`, which stops silently at a corrupt block."""
        with self._explained():
            cursor = self._families[family].iter()
            try:
                cursor.seek(start)
                while cursor.valid() and (end is None or cursor.key() < end):
                    yield cursor.key(), cursor.value()
                    cursor.next()
                cursor.status()
            finally:
                del cursor  # a traceback that kept it would keep the folder locked

    def writing(self, *, logged: bool = True) -> Writes:
        """Writes that are not `logged` survive a crash only after a flush."""
        return Writes(self, self._with_log if logged and self._logged else self._without_log)

    def sync(self) -> None:
        """Make what was written survive a power cut."""
        with self._explained():
            self._database.flush_wal(True)

    def flush(self, *families: Family) -> None:
        with self._explained():
            for family in families or self._names:
                self._families[family].flush()

    def compact(self, family: Family, start: bytes | None, end: bytes | None, *, rewrites_all: bool = False) -> None:
        """Give back the disk of what was deleted in a range, and flushed. It blocks, and releases the GIL.

        Only with `rewrites_all` is every file of the range sure to be written again.
        """
        options = rocksdict.CompactOptions()
        options.set_exclusive_manual_compaction(False)
        if rewrites_all:
            options.set_bottommost_level_compaction(rocksdict.BottommostLevelCompaction.force_optimized())
        with self._explained():
            self._families[family].compact_range(start, end, options)

    def purge(self) -> None:
        """Clear the other places that hold deleted data: the log, the default family, and what a crash left over."""
        self.flush()
        self.compact("default", None, None, rewrites_all=True)
        remove_views(self._path)
        shutil.rmtree(self._path.with_name(_DOOMED), ignore_errors=True)

    def copy_to(self, target: "Store", *, without: bytes) -> None:
        """The default family goes last: it holds the header, so a copy that is cut short does not open.

        Its keys that start with `without` are left out.
        """
        for family in reversed(_FAMILIES):
            pairs = self.scan(family, b"")
            if family == "default":
                pairs = (pair for pair in pairs if not pair[0].startswith(without))
            while chunk := list(_up_to(pairs, 4 * _MB if family != "default" else 2**62)):
                with target.writing(logged=False) as writes:
                    writes.put_all(family, chunk)
            target.flush(family)

    def disk_bytes(self) -> int:
        total = 0
        for file in self._path.glob("*"):
            with suppress(FileNotFoundError):
                total += file.stat().st_size
        return total

    def discard(self) -> None:
        """Ruin a database that is about to be removed, so that `close` has nothing to flush."""
        with self._explained():
            for name in self._families.keys() - {"default"}:
                self._database.drop_column_family(name)

    def close(self) -> None:
        """The lock is held while any handle lives."""
        self._families.clear()
        self._handles.clear()
        self._is_open = False
        if self._view:
            self._view.remove()
        with self._explained():
            self._database.close()

    def destroy(self) -> None:
        """After `close`. Renamed first, so that a crash cannot leave half of a database to be opened."""
        doomed = self._path.with_name(_DOOMED)
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(self._path.rename(doomed))

    def corrupt(self, detail: str) -> StateError:
        return StateError(f"The index in {self.folder} is corrupt: {detail}.\n{_REBUILD}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except StateError:
            raise
        except Exception as error:  # rocksdict raises nothing more specific
            raise self._explain(str(error)) from None

    def _explain(self, cause: str) -> StateError:
        if "/LOCK" in cause and ("lock file" in cause or "lock hold" in cause):
            return StateError(f"{self.folder} is in use by another process. Stop that one, or give another --state.")
        if any(sign in cause for sign in ("No space left", "quota exceeded", "File too large")):
            return StateError(
                f"The disk of {self.folder} is full ({cause}).\n"
                "Free space or grow the volume, and start again; the index is whole up to its last batch."
            )
        if "Too many open files" in cause:
            return StateError(f"Cannot use {self.folder}: {cause}.\nRaise the limit (`ulimit -n`), and start again.")
        if self._view and "No such file" in cause:
            return StateError(
                f"A file of {self.folder} went away while it was read, as files do when a worker holds the folder.\n"
                "Raise the limit on open files (`ulimit -n`) so that all can be held open, and try again."
            )
        if "Corruption" in cause or ("No such file" in cause and self.exists(self.folder)):
            return self.corrupt(cause)
        return StateError(f"Cannot use {self.folder}: {cause}.\nCheck that it is a folder that this user can write to.")


def _options(family: Family, recovery: rocksdict.DBRecoveryMode, most_files: int | None) -> rocksdict.Options:
    options = rocksdict.Options(raw_mode=True)  # the other mode unpickles what it reads
    options.create_if_missing(True)
    options.create_missing_column_families(True)
    options.set_wal_recovery_mode(recovery)
    options.set_max_total_wal_size(256 * _MB)
    options.set_keep_log_file_num(2)
    options.set_max_log_file_size(_MB)
    options.set_max_manifest_file_size(4 * _MB)  # it grows with each flush, by default to a gigabyte
    options.set_write_buffer_size(WRITE_BUFFER_BYTES // (2 if family == "pages" else 1))  # those come as memory peaks
    options.set_max_open_files(most_files or -1)
    options.set_table_cache_num_shard_bits(0)  # each of its shards would round that limit up
    options.set_compression_type(rocksdict.DBCompressionType.none())  # hashes do not compress
    table = rocksdict.BlockBasedOptions()
    if family != "default":
        table.set_block_size(1024)  # one value a block, so that a read brings in nothing else
        table.set_index_block_restart_interval(16)  # a file's index stays in memory, and this makes it small
        table.disable_cache()  # reads are scattered, and the system's page cache has what is read again
    options.set_block_based_table_factory(table)
    return options


def _up_to(pairs: Iterator[tuple[bytes, bytes]], size: int) -> Iterator[tuple[bytes, bytes]]:
    for key, value in pairs:
        yield key, value
        if (size := size - len(value)) <= 0:
            return
