"""A run's messages in a temporary database, since which of them the page shows is known only at the end."""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from stream_lsh.documents import Document, texts_of
from stream_lsh.engine.outcome import VERDICT_STATUSES, MessageStatus, Outcome
from stream_lsh.engine.sketch import APPEND
from stream_lsh.events import Duplicate, Story
from stream_lsh.times import NO_TIME, format_time

_MOST_SOURCE = 100
_MOST_IN_A_HEADLINE = 1000
_AFTER_ALL = 2**62

_TABLES = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE messages (seq INTEGER PRIMARY KEY, scope, id, status, appends, ms, original, story);
    CREATE TABLE texts (seq INTEGER PRIMARY KEY, text, source, record);
    CREATE TABLE reasons (seq, duplicate_of, reason, score, PRIMARY KEY (seq, duplicate_of)) WITHOUT ROWID;
    CREATE TABLE merges (scope, story, merged_into);
    CREATE TABLE splits (scope, id, story, before);
    CREATE TABLE start (seq);
"""
_WITH_VERDICT = ", ".join(f"{status:d}" for status in VERDICT_STATUSES)
_COMPARED = f"{MessageStatus.UNIQUE:d}, {MessageStatus.DUPLICATE:d}"
_SETTLE = f"""
    CREATE INDEX by_name ON messages (id, scope);
    CREATE INDEX by_target ON merges (merged_into, scope);
    CREATE TABLE latest AS SELECT max(seq) AS seq, scope, id, status, ms, original, story
        FROM messages WHERE status IN ({_WITH_VERDICT}) AND seq >= (SELECT seq FROM start) GROUP BY id, scope;
    CREATE INDEX by_mover ON splits (id, scope);
    UPDATE latest SET story = coalesce((SELECT story FROM splits
        WHERE id = latest.id AND scope IS latest.scope AND before > latest.seq ORDER BY rowid DESC LIMIT 1), story);
    CREATE INDEX by_original ON latest (original, scope) WHERE original IS NOT NULL;
    CREATE INDEX by_story ON latest (story, scope) WHERE story IS NOT NULL;
"""
_BEFORE = "WHERE id = :id AND scope IS :scope AND seq < :seq ORDER BY seq DESC LIMIT 1"
_REVISE = (
    f"""INSERT OR REPLACE INTO messages VALUES (:seq, :scope, :id, :status, 1,
        coalesce((SELECT ms FROM messages {_BEFORE}), {NO_TIME}), :duplicate_of, :story)""",
    f"""INSERT OR REPLACE INTO texts VALUES
        (:seq, x'', coalesce((SELECT source FROM messages JOIN texts USING (seq) {_BEFORE}), x''),
        (SELECT record FROM messages JOIN texts USING (seq) {_BEFORE}))""",
)
"""A new verdict on a stored document is kept as an append of nothing, with the document's time, source and record."""
_IN_STORY = f"""
    WITH RECURSIVE names (story) AS (
        SELECT :story UNION SELECT merges.story FROM merges JOIN names ON merged_into = names.story AND scope IS :scope
    ), members AS (
        SELECT * FROM latest WHERE story IN names AND scope IS :scope AND status IN ({_COMPARED})
    )
"""


@dataclass(frozen=True)
class DocumentText:
    id: str
    scope: str | None
    text: str


@dataclass(frozen=True)
class Member:
    """A document of a cluster or a story."""

    id: str
    text: str
    source: str
    ts: str | None


@dataclass(frozen=True)
class Cluster:
    id: str
    scope: str | None
    size: int
    duplicates: list[Member]
    """The first few."""


class Spool:
    """`add` every batch, `settle`, and then ask. Methods raise `sqlite3.Error` if the temporary folder fills.

    Under `--against`, the reference collection comes first, and its ids have nothing to do with the input's.
    """

    def __init__(self, *, has_reference: bool) -> None:
        self._has_reference = has_reference
        self._start = _AFTER_ALL  # the seq of the input's first message
        self._database = sqlite3.connect("")  # a file that has no name, and so cannot be left behind
        self._database.executescript(_TABLES)

    def add(self, outcome: Outcome, *, is_reference: bool, with_records: bool) -> None:
        batch, seqs = outcome.batch, outcome.seqs.tolist()
        if not is_reference:
            self._start = min(self._start, outcome.change.first_seq)
        columns = (
            *(seqs, batch.scopes, batch.ids, outcome.statuses.tolist(), (batch.ops == APPEND).tolist()),
            *(batch.times.tolist(), map(outcome.originals.get, range(len(batch)))),
            outcome.stories or [None] * len(batch),
        )
        texts = (
            (text or _spelt_out(document)).encode(errors="replace")
            for text, document in zip(texts_of(batch.documents), batch.documents, strict=True)
        )
        sources = ((document.source or "")[:_MOST_SOURCE].encode(errors="replace") for document in batch.documents)
        records = (batch.records[position].tobytes() if with_records else None for position in range(len(batch)))
        reasons = (
            (seqs[position], pair.duplicate_of, pair.reason, pair.similarity)
            for position, pair in zip(outcome.pair_positions, outcome.pairs, strict=True)
            if isinstance(pair, Duplicate) and pair.reason and not is_reference
        )
        merges = [(each.scope, each.story, each.merged_into) for each in outcome.story_events if each.merged_into]
        splits = [
            (each.scope, id, each.story, outcome.change.next_seq)
            for each in outcome.story_events
            if each.split_from
            for id in each.documents or ()
        ]
        with self._database as database:
            database.executemany("INSERT INTO splits VALUES (?, ?, ?, ?)", splits)
            database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?)", zip(*columns, strict=True))
            database.executemany(
                "INSERT INTO texts VALUES (?, ?, ?, ?)", zip(seqs, texts, sources, records, strict=True)
            )
            database.executemany("INSERT INTO reasons VALUES (?, ?, ?, ?)", reasons)
            database.executemany("INSERT INTO merges VALUES (?, ?, ?)", merges)
            for _, seq, verdict in outcome.revised:
                revision = {
                    "seq": seq,
                    **structs.asdict(verdict),
                    "status": MessageStatus[verdict.status.upper()].value,
                }
                for statement in _REVISE:
                    database.execute(statement, revision)

    def settle(self) -> None:
        self._database.execute("INSERT INTO start VALUES (?)", [self._start])
        self._database.executescript(_SETTLE)

    @property
    def _originals_end(self) -> int:
        """The seq before which a `duplicate_of` is looked for."""
        return self._start if self._has_reference else _AFTER_ALL

    def version(self, seq: int) -> DocumentText:
        """The document as it stood after this message: its appends are put together."""
        id, scope = self._database.execute("SELECT id, scope FROM messages WHERE seq = ?", [seq]).fetchone()
        ours = f"id = :id AND scope IS :scope AND seq BETWEEN :first AND :seq AND status != {MessageStatus.REJECTED:d}"
        start = f"SELECT coalesce(max(seq), 0) FROM messages WHERE {ours} AND NOT appends"
        query = f"SELECT text FROM messages JOIN texts USING (seq) WHERE {ours} AND seq >= ({start}) ORDER BY seq"
        given = {"id": id, "scope": scope, "first": 0 if seq < self._start else self._start, "seq": seq}
        return DocumentText(id, scope, "".join(piece.decode() for (piece,) in self._database.execute(query, given)))

    def record(self, seq: int) -> tuple[np.ndarray, int]:
        """A version's record, if it was added `with_records`, and its time. An append may have none."""
        query = "SELECT record, ms FROM messages JOIN texts USING (seq) WHERE seq = ?"
        record, ms = self._database.execute(query, [seq]).fetchone()
        return np.frombuffer(record or b"", np.uint32), ms

    def text_of(self, id: str, scope: str | None) -> str:
        """The start of a kept document's last version that had content, or nothing if it is from an earlier run."""
        query = f"SELECT max(seq) FROM messages WHERE id = ? AND scope IS ? AND seq < ? AND status IN ({_COMPARED})"
        (seq,) = self._database.execute(query, [id, scope, self._originals_end]).fetchone()
        return "" if seq is None else _start_of(self.version(seq).text)

    def largest_clusters(self, count: int, members: int) -> list[Cluster]:
        """As the run left them: a document that was edited away or deleted is in none."""
        largest = """SELECT original, scope, count(*) FROM latest WHERE original IS NOT NULL
            GROUP BY original, scope ORDER BY count(*) DESC, min(seq) LIMIT ?"""
        first = "SELECT seq, ms FROM latest WHERE original = ? AND scope IS ? ORDER BY seq LIMIT ?"
        return [
            Cluster(id, scope, 1 + size, self._members(self._database.execute(first, [id, scope, members])))
            for id, scope, size in self._database.execute(largest, [count]).fetchall()
        ]

    def kept_in(self, story: Story, count: int) -> list[Member]:
        """The story's first documents that are no duplicates."""
        query = f"{_IN_STORY} SELECT seq, ms FROM members WHERE original IS NULL ORDER BY seq LIMIT :count"
        return self._members(
            self._database.execute(query, {"story": story.story, "scope": story.scope, "count": count})
        )

    def _members(self, rows: sqlite3.Cursor) -> list[Member]:
        members = []
        for seq, ms in rows.fetchall():
            version = self.version(seq)
            (source,) = self._database.execute("SELECT source FROM texts WHERE seq = ?", [seq]).fetchone()
            members.append(Member(version.id, _start_of(version.text), source.decode(), format_time(ms)))
        return members

    def reasons(self) -> list[tuple[str, int]]:
        """How many pairs had each, the commonest first."""
        return self._database.execute("SELECT reason, count(*) FROM reasons GROUP BY 1 ORDER BY 2 DESC, 1").fetchall()

    def pairs_with(self, reason: str, count: int) -> list[tuple[int, int, float]]:
        """The earlier seq, the later seq and the score of a few pairs, from evenly over the reason's scores."""
        query = f"""WITH pairs AS (
            SELECT (SELECT max(seq) FROM messages WHERE id = duplicate_of AND scope IS later.scope
                    AND seq < min(later.seq, ?) AND status != {MessageStatus.REJECTED:d}) AS earlier, seq, score
            FROM reasons JOIN messages AS later USING (seq) WHERE reason = ?
        ), parts AS (SELECT *, ntile(?) OVER (ORDER BY score, seq, earlier) AS part FROM pairs WHERE earlier NOT NULL)
        SELECT earlier, seq, min(score) FROM parts GROUP BY part"""
        return self._database.execute(query, [self._originals_end, reason, count]).fetchall()

    def has_times(self) -> bool:
        query = f"SELECT min(ms) < max(ms) FROM latest WHERE ms != {NO_TIME}"
        return bool(self._database.execute(query).fetchone()[0])

    def span(self, stories: Sequence[Story], axis: str) -> tuple[int, int]:
        """The least and the greatest `axis`, `ms` or `seq`, of the stories' documents."""
        query = f"{_IN_STORY} SELECT min({axis}), max({axis}) FROM members WHERE {axis} != {NO_TIME}"
        rows = [self._database.execute(query, {"story": each.story, "scope": each.scope}) for each in stories]
        ends = [end for row in rows for end in row.fetchone() if end is not None]
        return min(ends, default=0), max(ends, default=0)

    def arrivals(self, story: Story, axis: str, start: int, step: float) -> list[tuple[float, int]]:
        """How many of a story's documents fall in each step of the axis, and their mean place on it."""
        query = f"""{_IN_STORY} SELECT avg({axis}), count(*) FROM members WHERE {axis} != {NO_TIME}
            GROUP BY CAST(({axis} - :start) / :step AS INTEGER)"""
        given = {"story": story.story, "scope": story.scope, "start": start, "step": step}
        return self._database.execute(query, given).fetchall()

    def close(self) -> None:
        self._database.close()


def _start_of(text: str) -> str:
    return text.lstrip()[:_MOST_IN_A_HEADLINE]


def _spelt_out(document: Document) -> str:
    if document.vector is not None:
        return " ".join(f"{number:.3g}" for number in document.vector[:24]) + " …" * (len(document.vector) > 24)
    if document.items is not None:
        return " ".join(map(str, document.items))
    bits = document.bits or ""
    return " ".join(bits[start : start + 2] for start in range(0, len(bits), 2))
