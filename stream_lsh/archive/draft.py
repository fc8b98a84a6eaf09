"""One batch's changes to the archive, before they are committed."""

import sqlite3
import time
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from stream_lsh.archive import records
from stream_lsh.archive.database import among
from stream_lsh.archive.records import ArchivedDocument, ArchivedStory, ArchiveState, Changes, digest_of


class Draft:
    """It reads as the archive will once `changes` are applied, and writes nothing itself."""

    def __init__(self, connection: sqlite3.Connection, state: ArchiveState) -> None:
        self.state = state
        self._connection = connection
        self._stored: dict[bytes, ArchivedDocument | None] = {}
        self._documents: dict[bytes, ArchivedDocument | None] = {}
        self._stored_stories: dict[bytes, ArchivedStory | None] = {}
        self._stories: dict[bytes, ArchivedStory | None] = {}
        self._joined: dict[bytes, dict[bytes, None]] = {}
        """By story, the documents that were put in it here. They may have left it since."""

    def load(self, names: Iterable[tuple[str, str | None]]) -> None:
        """Read these documents at once, by id and scope, which is quicker than one by one."""
        missing = list({digest_of(*name) for name in names} - self._stored.keys())
        self._stored |= dict.fromkeys(missing)
        rows = among(self._connection, "SELECT name, record FROM documents WHERE name IN ({})", missing)
        self._stored |= {name: records.decode_document(record) for name, record in rows}

    def stored(self, id: str, scope: str | None = None) -> ArchivedDocument | None:
        """As it was before the batch."""
        name = digest_of(id, scope)
        if name not in self._stored:
            self.load([(id, scope)])
        return self._stored[name]

    def document(self, id: str, scope: str | None = None) -> ArchivedDocument | None:
        name = digest_of(id, scope)
        return self._documents[name] if name in self._documents else self.stored(id, scope)

    def put(self, document: ArchivedDocument) -> None:
        """Without `heard_ms`, its span counts from now."""
        if document.heard_ms is None:
            document = replace(document, heard_ms=round(1000 * time.time()))
        name = digest_of(document.id, document.scope)
        self._documents[name] = document
        if document.story is not None:
            self._joined.setdefault(digest_of(document.story, document.scope), {})[name] = None

    def remove(self, id: str, scope: str | None = None) -> None:
        self._documents[digest_of(id, scope)] = None

    def heard_before(self, time_ms: int, limit: int) -> list[ArchivedDocument]:
        """The oldest documents that the batch has not changed."""
        query = "SELECT name, record FROM documents WHERE heard_ms < ? ORDER BY heard_ms LIMIT ?"
        rows = self._connection.execute(query, (time_ms, limit))
        return [records.decode_document(record) for name, record in rows if name not in self._documents]

    def members(self, story: ArchivedStory) -> Iterator[ArchivedDocument]:
        """Take all that are wanted before changing any."""
        story_name = digest_of(story.id, story.scope)
        for name, record in self._connection.execute(
            "SELECT name, record FROM documents WHERE story = ?", [story_name]
        ):
            if name not in self._documents:
                yield records.decode_document(record)
        yield from self._joiners(story)

    def count_members(self, story: ArchivedStory) -> int:
        query = "SELECT name FROM documents WHERE story = ?"
        stored = self._connection.execute(query, [digest_of(story.id, story.scope)])
        return sum(name not in self._documents for (name,) in stored) + len(list(self._joiners(story)))

    def _joiners(self, story: ArchivedStory) -> Iterator[ArchivedDocument]:
        for name in self._joined.get(digest_of(story.id, story.scope), ()):
            if (document := self._documents[name]) and document.story == story.id:
                yield document

    def load_stories(self, names: Iterable[tuple[str, str | None]]) -> None:
        missing = list({digest_of(*name) for name in names} - self._stored_stories.keys())
        self._stored_stories |= dict.fromkeys(missing)
        rows = among(self._connection, "SELECT name, record FROM stories WHERE name IN ({})", missing)
        self._stored_stories |= {name: records.decode_story(record) for name, record in rows}

    def story(self, id: str, scope: str | None) -> ArchivedStory | None:
        """The row with this id, which may be that of a story that was merged."""
        name = digest_of(id, scope)
        if name not in self._stored_stories:
            self.load_stories([(id, scope)])
        return self._stories.get(name, self._stored_stories[name])

    def put_story(self, story: ArchivedStory) -> None:
        self._stories[digest_of(story.id, story.scope)] = story

    def remove_story(self, id: str, scope: str | None) -> None:
        self._stories[digest_of(id, scope)] = None

    def changes(self) -> Changes:
        return _encoded(records.STORIES, self._stories, self._stored_stories) | _encoded(
            records.DOCUMENTS, self._documents, self._stored
        )


def _encoded(prefix: bytes, rows: dict, stored: dict) -> Changes:
    changed = ((name, row) for name, row in rows.items() if name not in stored or row != stored[name])
    return {prefix + name: row and records.encode(row) for name, row in changed}
