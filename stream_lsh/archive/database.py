"""The archive's file, and its one writer. Readers on other threads open it themselves, and never wait for it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stream_lsh.archive import records
from stream_lsh.archive.records import ArchivedDocument, Changes, digest_of
from stream_lsh.archive.words import SEARCHED_TEXT, TOKENIZER, searchable, source_token
from stream_lsh.errors import StateError

FILE = "archive.sqlite"
FORMAT = 1
_PLACE_BITS = 24
_CHUNK_BYTES = 2**22
_ROWS_A_STATEMENT = 500
"""FTS5 writes a segment for each statement, and must merge those later."""
_CACHED_STATEMENTS = 32
"""Each number of rows makes another statement, and the longest take most of a megabyte."""
_CACHE_KB = 32_000
"""Enough for the index pages that one batch changes, so that none is written twice."""
_MERGED_PAGES = 200
"""One step of erasing, which takes some milliseconds."""

# A row's `record` is the whole of it. The other columns are taken from that, to select by.
_SCHEMA = f"""
CREATE TABLE progress (version INTEGER, bytes INTEGER, erased_before INTEGER, state BLOB);
INSERT INTO progress VALUES (0, 0, 0, NULL);

CREATE TABLE documents (
    place INTEGER PRIMARY KEY, name BLOB UNIQUE, scope TEXT, story BLOB, original BLOB, source TEXT, channel TEXT,
    time_ms INTEGER, heard_ms INTEGER, is_passed_on INTEGER, is_paired INTEGER, record BLOB
);
CREATE INDEX by_story ON documents (story) WHERE story IS NOT NULL;
CREATE INDEX by_original ON documents (original) WHERE original IS NOT NULL;
CREATE INDEX duplicates ON documents (place) WHERE original IS NOT NULL;
CREATE INDEX paired ON documents (place) WHERE is_paired;
CREATE INDEX by_source ON documents (source) WHERE source IS NOT NULL;
CREATE INDEX by_channel ON documents (channel) WHERE channel IS NOT NULL;
CREATE INDEX by_age ON documents (heard_ms);
CREATE VIRTUAL TABLE search USING fts5 (words, source, tokenize = "{TOKENIZER}", columnsize = 0);

CREATE TABLE stories (name BLOB PRIMARY KEY, is_live INTEGER, first_ms INTEGER, record BLOB) WITHOUT ROWID;
CREATE INDEX live_stories ON stories (first_ms) WHERE is_live;
PRAGMA user_version = {FORMAT};
"""


def first_place(time_ms: int) -> int:
    """A document's row number is its second and then its seq. So a search reads the newest first, and can stop."""
    return time_ms // 1000 << _PLACE_BITS


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
            raise StateError(f"The disk of {path} is full. Free space or grow the volume, and start again.") from None
        raise StateError(
            f"Cannot use {path}: {error}.\nIf the file is damaged, use a backup, or move the whole folder away: a "
            "worker restores it from the changelog."
        ) from None


def open_snapshot(path: Path | None) -> sqlite3.Connection:
    """A connection that sees the archive as it is now, until it is closed. Without a file, that is an empty one."""
    if path is None:
        connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        connection.executescript(_SCHEMA)
        return connection
    # A reader must make files beside the database, unless it knows that nobody writes.
    is_frozen = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    address = f"{path.as_uri()}?{'immutable=1' if is_frozen else 'mode=ro'}"
    connection = sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)
    connection.execute("BEGIN")
    _require_format(connection, path)
    return connection


def all_rows(snapshot: sqlite3.Connection) -> Iterator[Changes]:
    """The changes that make an empty archive into this one, some megabytes at a time."""
    queries = {
        records.STATE: "SELECT x'', state FROM progress WHERE state IS NOT NULL",
        records.STORIES: "SELECT name, record FROM stories",
        records.DOCUMENTS: "SELECT name, record FROM documents",
    }
    chunk: Changes = {}
    size = 0
    for prefix, query in queries.items():
        for name, record in snapshot.execute(query):
            chunk[prefix + name] = record
            size += len(record)
            if size >= _CHUNK_BYTES:
                yield chunk
                chunk = {}
                size = 0
    if chunk:
        yield chunk


def remove_database(path: Path) -> None:
    for suffix in ("-wal", "-shm", ""):
        Path(f"{path}{suffix}").unlink(missing_ok=True)


class Database:
    """Use it from one thread. A write survives a kill at once, and a power cut after `sync`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with explained(path):
            self.connection = sqlite3.connect(
                path, isolation_level=None, check_same_thread=False, cached_statements=_CACHED_STATEMENTS
            )
            self._run = self.connection.execute
            for setting in ("journal_mode = WAL", "synchronous = NORMAL", "secure_delete = ON"):
                self._run(f"PRAGMA {setting}")
            self._run(f"PRAGMA cache_size = -{_CACHE_KB}")
            if not _require_format(self.connection, path):
                self.connection.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
            self._run("PRAGMA busy_timeout = 0")  # the stream never waits for a reader
            version, size, erased_before, state = self._run("SELECT * FROM progress").fetchone()
        self.version: int = version
        """The number of the last change."""
        self.size: int = size
        """The bytes of all records."""
        self.erased_before: int = erased_before
        self.state: bytes | None = state

    def apply(self, changes: Changes, version: int) -> None:
        with explained(self.path), self.connection:
            self._run("BEGIN")
            if records.CLEAR in changes:
                for table in ("documents", "search", "stories"):
                    self._run(f"DELETE FROM {table}")
                self.size = 0
                self.state = None
            self.state = changes.get(records.STATE, self.state)
            self._write_stories(_under(records.STORIES, changes))
            self._write_documents(_under(records.DOCUMENTS, changes))
            self._run("UPDATE progress SET version = ?, bytes = ?, state = ?", (version, self.size, self.state))
        self.version = version

    def _write_stories(self, changes: Changes) -> None:
        for (size,) in self._among("DELETE FROM stories WHERE name IN ({}) RETURNING length(record)", list(changes)):
            self.size -= size
        rows = []
        for name, record in changes.items():
            if record is not None:
                story = records.decode_story(record)
                rows.append((name, story.closed is None and story.merged_into is None, story.first_ms, record))
                self.size += len(record)
        self._insert("stories", rows)

    def _write_documents(self, changes: Changes) -> None:
        gone = self._among("DELETE FROM documents WHERE name IN ({}) RETURNING place, length(record)", list(changes))
        self._among("DELETE FROM search WHERE rowid IN ({})", [place for place, _ in gone])
        self.size += sum(map(len, filter(None, changes.values()))) - sum(size for _, size in gone)
        documents = {name: records.decode_document(record) for name, record in changes.items() if record is not None}
        rows = []
        texts = []
        for place, name in sorted(self._places(documents).items()):  # FTS5 starts a segment where the order breaks
            each = documents[name]
            story = each.story and digest_of(each.story, each.scope)
            original = None if each.duplicate_of is None else digest_of(each.duplicate_of, each.scope)
            source = source_token(each.source) if each.source else None
            columns = each.scope, story, original, source, each.channel, each.time_ms, each.heard_ms, each.is_passed_on
            rows.append((place, name, *columns, bool(original or each.pair), changes[name]))
            texts.append((place, searchable(f"{each.title}\n{each.text[:SEARCHED_TEXT]}"), source))
        self._insert("documents", rows)
        self._insert("search (rowid, words, source)", texts)

    def _places(self, documents: dict[bytes, ArchivedDocument]) -> dict[int, bytes]:
        """A free row number for each. Two collide only if they have one second, and seqs that end alike."""
        wanted = {name: first_place(each.time_ms) + each.seq % 2**_PLACE_BITS for name, each in documents.items()}
        query = "SELECT place FROM documents WHERE place IN ({})"
        taken = {place for (place,) in self._among(query, list(wanted.values()))}
        places: dict[int, bytes] = {}
        for name, place in wanted.items():
            first = first_place(documents[name].time_ms)
            is_taken = place in taken or place in places
            while is_taken:
                place = first + (place + 1) % 2**_PLACE_BITS
                is_taken = place in places or bool(self._among(query, [place]))
            places[place] = name
        return places

    def _among(self, statement: str, values: list) -> list[tuple]:
        return among(self.connection, statement, values)

    def _insert(self, table: str, rows: list[tuple]) -> None:
        """Many rows a statement, because each statement gives up the GIL and must wait to get it back."""
        for start in range(0, len(rows), _ROWS_A_STATEMENT):
            part = rows[start : start + _ROWS_A_STATEMENT]
            marks = ",".join([f"({','.join('?' * len(part[0]))})"] * len(part))
            self._run(f"INSERT INTO {table} VALUES {marks}", [value for row in part for value in row])

    def sync(self) -> None:
        with explained(self.path):
            self._run("PRAGMA synchronous = FULL")
            self._run(f"PRAGMA user_version = {FORMAT}")  # any write, whose commit then syncs the whole log
            self._run("PRAGMA synchronous = NORMAL")

    def erase(self, before: int) -> bool:
        """Leave nothing that was deleted in the files. Returns False if a reader keeps the log from being emptied.

        A deleted row is overwritten at once. Its words stay until the search index is merged, and its page in the log.
        """
        with explained(self.path):
            self._run("INSERT INTO search (search) VALUES ('optimize')")
            return self._empty_log(before)

    def erase_some(self, before: int, *, starts: bool) -> None:
        """A short step of `erase`. The one that `starts` begins a merge of the whole index, and the others go on."""
        with explained(self.path):
            changed = self.connection.total_changes
            pages = -_MERGED_PAGES if starts else _MERGED_PAGES
            self._run("INSERT INTO search (search, rank) VALUES ('merge', ?)", [pages])
            if self.connection.total_changes - changed < 2:  # as FTS5 says that nothing was left to merge
                self._empty_log(before)

    def _empty_log(self, erased_before: int) -> bool:
        is_busy, _, _ = self._run("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        if not is_busy:
            self.erased_before = erased_before
            self._run("UPDATE progress SET erased_before = ?", [erased_before])
        return not is_busy

    def close(self) -> None:
        self.connection.close()


def among(connection: sqlite3.Connection, statement: str, values: list) -> list[tuple]:
    """The rows of a statement whose `{}` stands for a list of values, however long that is."""
    parts = (values[start : start + _ROWS_A_STATEMENT] for start in range(0, len(values), _ROWS_A_STATEMENT))
    return [row for part in parts for row in connection.execute(statement.format(",".join("?" * len(part))), part)]


def _under(prefix: bytes, changes: Changes) -> Changes:
    return {key.removeprefix(prefix): value for key, value in changes.items() if key.startswith(prefix)}


def _require_format(connection: sqlite3.Connection, path: Path) -> int:
    """The file's format, or 0 for a new file."""
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > FORMAT:
        raise StateError(f"{path} has format {found}, and this version reads up to {FORMAT}. Upgrade stream-lsh.")
    return found
