"""Which of the archive's documents a feed has."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache

from stream_lsh.archive.reader import ArchiveReader, Selection
from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.feeds.entries import Entry

USUAL_ENTRIES = 2000
MOST_ENTRIES = 10_000
_OLD_MS = 30 * 86_400_000  # before the feed's newest entry
_MOST_OLD = 200
"""A source with more old items than this lists its whole archive."""
_FEW_OLD = 20
"""How many of those the feed takes: about what an ordinary feed lists."""


@dataclass(frozen=True, kw_only=True)
class FeedQuery:
    folder: str | None = None
    source: str | None = None
    one_a_story: bool = False
    dropped: bool = False
    limit: int | None = None
    """Exactly the latest so many. Without it, a feed of several sources is chosen to be fair to each."""


def latest(archive: ArchiveReader, query: FeedQuery, channels: Collection[str] | None) -> Iterator[ArchivedDocument]:
    """Newest first, and without end. `channels` are the keys of the query's feeds, or None for all."""
    selection = _selection(query, channels)
    documents = (each for each in archive.documents(selection) if _is_shown(each, query))
    if query.limit or query.source:
        yield from documents
        return

    @cache
    def lists_its_archive(channel: str, before_ms: int) -> bool:
        return any(archive.documents(replace(selection, channels=[channel], to_ms=before_ms), 1, _MOST_OLD))

    old_before_ms = None
    old = Counter[str]()
    for document in documents:
        if old_before_ms is None:
            old_before_ms = document.time_ms - _OLD_MS
        if document.channel and document.time_ms < old_before_ms:
            old[document.channel] += 1
            if old[document.channel] > _FEW_OLD and lists_its_archive(document.channel, old_before_ms):
                continue
        yield document


def newest_of_each(archive: ArchiveReader, query: FeedQuery, channels: Collection[str]) -> list[ArchivedDocument]:
    """So that a source that seldom posts is not crowded out by those that post all day."""
    if query.limit or query.dropped:
        return []
    each = (archive.documents(_selection(query, [channel]), _FEW_OLD) for channel in channels)
    shown = (next((document for document in documents if _is_shown(document, query)), None) for documents in each)
    return sorted(filter(None, shown), key=lambda document: -document.time_ms)[:USUAL_ENTRIES]


def _selection(query: FeedQuery, channels: Collection[str] | None) -> Selection:
    return Selection(channels=channels, is_passed_on=not query.dropped, is_duplicate=query.dropped or None)


def _is_shown(document: ArchivedDocument, query: FeedQuery) -> bool:
    entry = Entry.of(document)
    return not (entry.is_replaced or (query.one_a_story and entry.repeats_story))
