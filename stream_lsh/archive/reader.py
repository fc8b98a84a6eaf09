"""Questions to the archive."""

import sqlite3
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from types import EllipsisType
from typing import Any, Literal, NamedTuple

from stream_lsh.archive.database import first_place
from stream_lsh.archive.records import (
    ArchivedDocument,
    ArchivedStory,
    ArchiveState,
    StoryDocument,
    decode_document,
    decode_state,
    decode_story,
    digest_of,
)
from stream_lsh.archive.words import match_expression, source_token
from stream_lsh.events import Story
from stream_lsh.times import format_time

ANY_SCOPE = ...
MOST_LISTED = 10_000
"""A story's listing is made from this many of its latest documents."""

StoryOrder = Literal["recent", "size", "sources"]
_RANKS = {"size": "count(*) DESC", "sources": "count(DISTINCT d.source) DESC, count(*) DESC"}


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The documents that meet all of the conditions that are given."""

    words: str | None = None
    """Words and "quoted phrases", all of which must be in the title or the start of the text."""
    source: str | None = None
    """Its whole name, in any case."""
    channels: Collection[str] | None = None
    scope: str | EllipsisType | None = ANY_SCOPE
    story: str | None = None
    """A present id, in `scope` if that is given."""
    from_ms: int | None = None
    to_ms: int | None = None
    """The first time that is too late."""
    is_duplicate: bool | None = None
    is_passed_on: bool | None = None
    is_paired: bool | None = None
    """It is a duplicate, or made a pair and was kept all the same."""


class FoundStory(NamedTuple):
    id: str
    scope: str | None
    closed: Story | None
    """None while it is live."""
    documents: int
    sources: int
    """How many of its documents the selection has, leaving `words` aside, and from how many sources."""
    latest: ArchivedDocument
    """The newest of its documents that is selected."""


class ArchiveReader:
    """It sees one moment of the archive. Use it from one thread. A search without a word raises `SettingsError`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute
        version, state = self._run("SELECT version, state FROM progress").fetchone()
        self.version: int = version
        """It changes with each write."""
        self.state: ArchiveState | None = state and decode_state(state)
        self.is_on = state is not None

    def document(self, id: str, scope: str | None = None) -> ArchivedDocument | None:
        row = self._run("SELECT record FROM documents WHERE name = ?", [digest_of(id, scope)]).fetchone()
        return row and decode_document(row[0])

    def documents(self, selection: Selection, limit: int | None = None, offset: int = 0) -> Iterator[ArchivedDocument]:
        """Newest first. They are read as they are taken."""
        clauses, values, place = _clauses(selection)
        query = f"SELECT d.record {clauses} ORDER BY {place} DESC LIMIT ? OFFSET ?"
        rows = self._run(query, [*values, -1 if limit is None else limit, offset])
        return (decode_document(record) for (record,) in rows)

    def count(self, selection: Selection) -> int:
        """It reads all of them."""
        clauses, values, _ = _clauses(selection)
        return self._run(f"SELECT count(*) {clauses}", values).fetchone()[0]

    def copies(self, id: str, scope: str | None = None, limit: int = MOST_LISTED) -> list[ArchivedDocument]:
        """The duplicates of a document, oldest first."""
        query = "SELECT record FROM documents WHERE original = ? ORDER BY place LIMIT ?"
        return [decode_document(record) for (record,) in self._run(query, [digest_of(id, scope), limit])]

    def story(self, id: str, scope: str | None = None) -> ArchivedStory | None:
        """The story that has this id, or that absorbed the one that had it."""
        story = self._story(digest_of(id, scope))
        return self._story(digest_of(story.merged_into, scope)) if story and story.merged_into else story

    def _story(self, name: bytes) -> ArchivedStory | None:
        row = self._run("SELECT record FROM stories WHERE name = ?", [name]).fetchone()
        return row and decode_story(row[0])

    def listing(self, id: str, scope: str | None = None, limit: int | None = None) -> list[StoryDocument]:
        """A story's latest `limit` originals, oldest first. If an original is gone, its first copy stands in for it."""
        story = self.story(id, scope)
        members = list(self.documents(Selection(story=story.id, scope=scope), MOST_LISTED)) if story else []
        clusters: dict[str, list[ArchivedDocument]] = {}
        for each in sorted(members, key=lambda each: (each.duplicate_of is not None, each.time_ms, each.seq)):
            clusters.setdefault(each.duplicate_of or each.id, []).append(each)
        ordered = sorted(clusters.values(), key=lambda cluster: cluster[0].time_ms)
        return [listed(first, copies) for first, *copies in ordered[-(limit or len(ordered)) :]]

    def stories(
        self,
        selection: Selection,
        order: StoryOrder = "recent",
        limit: int = 50,
        offset: int = 0,
        only_live: bool = False,
    ) -> list[FoundStory]:
        """The stories of the selected documents. `recent` reads only as far as it must, and the others read all."""
        more = ["d.story IS NOT NULL"]
        if only_live:
            (earliest_ms,) = self._run("SELECT min(first_ms) FROM stories WHERE is_live").fetchone()
            if earliest_ms is None:
                return []
            if selection.from_ms is None or selection.from_ms < earliest_ms:
                selection = replace(selection, from_ms=earliest_ms)
            more.append("(SELECT is_live FROM stories WHERE name = d.story)")
        clauses, values, place = _clauses(selection, more)
        if order == "recent":
            rows = _first_of_each(self._run(f"SELECT d.story, d.place {clauses} ORDER BY {place} DESC", values))
        else:
            ranked = f"GROUP BY +d.story ORDER BY {_RANKS[order]}, 2 DESC"  # the sign rules out a scan of all stories
            rows = self._run(f"SELECT d.story, max(d.place) {clauses} {ranked}", values)
        return [self._found(name, newest, selection) for name, newest in islice(rows, offset, offset + limit)]

    def _found(self, name: bytes, newest: int, selection: Selection) -> FoundStory:
        latest = decode_document(self._run("SELECT record FROM documents WHERE place = ?", [newest]).fetchone()[0])
        clauses, values, _ = _clauses(replace(selection, words=None, story=latest.story, scope=latest.scope))
        documents, sources = self._run(f"SELECT count(*), count(DISTINCT d.source) {clauses}", values).fetchone()
        story = self._story(name)
        closed = story.closed if story else None
        return FoundStory(latest.story or "", latest.scope, closed, documents, sources, latest)


def listed(document: ArchivedDocument, copies: Collection[ArchivedDocument] = ()) -> StoryDocument:
    return StoryDocument(
        id=document.id,
        headline=document.headline or None,
        url=document.url,
        source=document.source,
        ts=format_time(document.time_ms),
        copies=list(map(listed, copies)),
    )


def _first_of_each(rows: Iterator[tuple[bytes, int]]) -> Iterator[tuple[bytes, int]]:
    seen = set()
    for name, place in rows:
        if name not in seen:
            seen.add(name)
            yield name, place


def _clauses(selection: Selection, more: Collection[str] = ()) -> tuple[str, list[Any], str]:
    """FROM and WHERE, their values, and the column that gives the order of time without a sort."""
    conditions: dict[str, list[Any]] = {condition: [] for condition in ["1", *more]}
    source = None if selection.source is None else source_token(selection.source)
    scope = None if selection.scope is ANY_SCOPE else selection.scope or None
    tables = "documents d INDEXED BY by_story" if selection.story is not None else "documents d"
    place = "d.place"
    if selection.words is not None:
        tables = "search CROSS JOIN documents d ON d.place = search.rowid"
        place = "search.rowid"
        expression = match_expression(selection.words)
        conditions["search MATCH ?"] = [f'{expression} AND source : "{source}"' if source else expression]
    elif source:
        conditions["d.source = ?"] = [source]
    if selection.channels is not None:
        conditions[f"d.channel IN ({','.join('?' * len(selection.channels))})"] = list(selection.channels)
    if selection.scope is not ANY_SCOPE:
        conditions["d.scope IS ?"] = [scope]
    if selection.story is not None:
        conditions["d.story = ?"] = [digest_of(selection.story, scope)]
    if selection.from_ms is not None:
        conditions[f"{place} >= ? AND d.time_ms >= ?"] = [first_place(selection.from_ms), selection.from_ms]
    if selection.to_ms is not None:
        conditions[f"{place} < ? AND d.time_ms < ?"] = [first_place(selection.to_ms + 1000), selection.to_ms]
    if selection.is_duplicate is not None:
        conditions["d.original IS NOT NULL" if selection.is_duplicate else "d.original IS NULL"] = []
    if selection.is_passed_on is not None:
        conditions["d.is_passed_on = ?"] = [selection.is_passed_on]
    if selection.is_paired is not None:
        conditions["d.is_paired" if selection.is_paired else "NOT d.is_paired"] = []
    values = [value for each in conditions.values() for value in each]
    return f"FROM {tables} WHERE {' AND '.join(conditions)}", values, place
