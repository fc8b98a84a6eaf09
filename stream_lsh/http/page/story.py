"""One story with its documents: whole for its own view, or thinned for a small timeline."""

import msgspec
from msgspec.structs import replace

from stream_lsh.archive.reader import ArchiveReader
from stream_lsh.archive.records import StoryDocument
from stream_lsh.events import Story
from stream_lsh.http.messages import HttpError
from stream_lsh.http.page.shown import Json, outlet_names, outlet_of, shown_listed, shown_story
from stream_lsh.service.backend import Backend

_MOST_LISTED = 1000
"""Originals, and copies of each."""
_MOST_DOTS = 80


class StoryName(msgspec.Struct):
    id: str
    scope: str | None = None


def whole_story(backend: Backend, name: StoryName) -> Json:
    story = backend.ask(lambda engine: engine.stories and engine.stories.find(name.id, name.scope))
    with backend.read_archive() as archive:
        if not story and (archived := archive.story(name.id, name.scope)):
            story = archived.closed
        if not story:
            raise HttpError(404, "This story is gone. It has closed and left the archive, or its reports were deleted.")
        listing = archive.listing(story.story, story.scope)
    latest = [replace(each, copies=each.copies[-_MOST_LISTED:]) for each in listing[-_MOST_LISTED:]]
    return _with_documents(story, listing, latest)


def outlined_story(archive: ArchiveReader, story: Story) -> Json:
    """With documents from evenly over the story, its first and its last among them."""
    listing = archive.listing(story.story, story.scope)
    count = min(len(listing), _MOST_DOTS)
    chosen = (listing[step * (len(listing) - 1) // max(1, count - 1)] for step in range(count))
    thinned = [replace(each, copies=each.copies[: _MOST_DOTS // count + 1]) for each in chosen]
    return _with_documents(story, listing, thinned)


def _with_documents(story: Story, listing: list[StoryDocument], chosen: list[StoryDocument]) -> Json:
    names = outlet_names(outlet_of(each) for original in listing for each in (original, *original.copies))
    shown = shown_story(story, names.values()) | {"documents": [shown_listed(each, names) for each in chosen]}
    return shown | {"sources": len(names)} if listing else shown
