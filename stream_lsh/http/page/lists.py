"""The page's long lists, a page at a time: stories, documents and pairs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from stream_lsh.archive.reader import ArchiveReader, FoundStory, Selection, StoryOrder
from stream_lsh.archive.words import MOST_QUERY, folded
from stream_lsh.events import Story
from stream_lsh.http.page.pairs import archived_pair, bare_pair
from stream_lsh.http.page.shown import Json, outlet_of, shown_document, shown_story
from stream_lsh.http.stories import MAX_OFFSET, describe_found
from stream_lsh.service.backend import Backend

ROWS = 25
MOST_SEARCHED = 2000
"""Live stories, where there is no archive. The engine must describe each, and the stream waits for it."""

_Time = Annotated[int, Meta(ge=-(10**14), le=3 * 10**14)]
"""A little more than the years 1 to 9999, which a document can have."""


class Filter(msgspec.Struct, kw_only=True):
    q: Annotated[str, Meta(max_length=MOST_QUERY)] | None = None
    source: str | None = None
    from_ms: _Time | None = None
    to_ms: _Time | None = None
    order: StoryOrder = "recent"
    fate: Literal["dropped", "kept"] = "dropped"
    page: Annotated[int, Meta(ge=1, le=MAX_OFFSET // ROWS)] = 1

    @property
    def selection(self) -> Selection:
        return Selection(words=self.q, source=self.source, from_ms=self.from_ms, to_ms=self.to_ms)

    @property
    def offset(self) -> int:
        return (self.page - 1) * ROWS


Lister = Callable[[Backend, Filter], Json]


def stories(backend: Backend, wanted: Filter) -> Json:
    with backend.read_archive() as archive:
        found = archive.stories(wanted.selection, wanted.order, ROWS + 1, wanted.offset)
        end_ms = _end_ms(archive)
    if not archive.is_on:
        return _live_stories(backend, wanted)
    rows = [_found_story(each, story) for each, story in describe_found(backend, found[:ROWS])]
    return _page(rows, found, end_ms)


def documents(backend: Backend, wanted: Filter) -> Json:
    """For an index without stories."""
    with backend.read_archive() as archive:
        found = list(archive.documents(replace(wanted.selection, is_duplicate=False), ROWS + 1, wanted.offset))
        return _page(list(map(shown_document, found[:ROWS])), found, _end_ms(archive))


def pairs(backend: Backend, wanted: Filter) -> Json:
    with backend.read_archive() as archive:
        if not archive.is_on:
            events = [pair for pair in backend.latest.pairs() if (pair.cluster == pair.id) == (wanted.fate == "kept")]
            rest = events[wanted.offset :]
            return _page(list(map(bare_pair, rest[:ROWS])), rest)
        if wanted.fate == "kept":
            selection = replace(wanted.selection, is_paired=True, is_passed_on=True)
        else:
            selection = replace(wanted.selection, is_duplicate=True, is_passed_on=False)
        found = list(archive.documents(selection, ROWS + 1, wanted.offset))
        return _page([archived_pair(archive, each) for each in found[:ROWS]], found, _end_ms(archive))


def _page(rows: list[Json], found: Sequence[object], end_ms: int | None = None) -> Json:
    """`found` goes on past the rows if there are more."""
    return {"rows": rows, "has_more": len(found) > ROWS, "end_ms": end_ms}


def _end_ms(archive: ArchiveReader) -> int | None:
    """Later pages ask only for what is earlier than this, so that new documents do not shift their rows."""
    newest = next(archive.documents(Selection(), 1), None)
    return (newest.time_ms // 1000 + 1) * 1000 if newest else None  # the archive's order is by whole seconds


def _found_story(found: FoundStory, story: Story) -> Json:
    counts = {"selected": found.documents, "sources": found.sources, "latest": shown_document(found.latest)}
    return shown_story(story, [outlet_of(found.latest)]) | counts


def _live_stories(backend: Backend, wanted: Filter) -> Json:
    """All that the engine knows of a story's words is its title and its terms."""
    order: Literal["growth", "size"] = "growth" if wanted.order == "recent" else "size"
    count = MOST_SEARCHED if wanted.q else wanted.offset + ROWS + 1
    live = backend.ask(lambda engine: engine.stories.live(order, count) if engine.stories else [])
    words = folded(wanted.q or "").replace('"', " ").split()
    texts = (folded(" ".join([story.title or "", *story.terms])) for story in live)
    found = [story for story, text in zip(live, texts, strict=True) if all(word in text for word in words)]
    rest = found[wanted.offset :]
    is_partial = bool(words) and len(live) == MOST_SEARCHED
    return _page(list(map(shown_story, rest[:ROWS])), rest) | {"searched": MOST_SEARCHED if is_partial else None}
