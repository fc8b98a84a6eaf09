"""`/v1/stories`. The engine describes the live stories. The archive finds them by their documents, and has the rest."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from stream_lsh.archive.reader import ANY_SCOPE, FoundStory, Selection, listed
from stream_lsh.archive.records import StoryDocument
from stream_lsh.archive.words import MOST_QUERY
from stream_lsh.engine.engine import Engine
from stream_lsh.engine.stories import StoryStep
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.events import Story
from stream_lsh.http.messages import HttpError, Request, Response, json_response
from stream_lsh.http.route import Route
from stream_lsh.service.backend import Answer, Backend
from stream_lsh.times import time_ms

MAX_STORIES = 1000
MAX_STORY_DOCUMENTS = 1000
MAX_OFFSET = 100_000
_DAY = re.compile(r"\d{4}-?\d\d-?\d\d")
_DAY_MS = 86_400_000
_LOST_PLUS = re.compile(r"(?<=T\d\d:\d\d)([:.\d]*) (?=\d\d:?\d\d$)")
"""A zone's plus sign that was not percent-encoded arrives as a space."""

_Words = Annotated[str, Meta(description='Words and "phrases" that one document must have.', max_length=MOST_QUERY)]
_Source = Annotated[str, Meta(description="The whole name of that document's source.")]
_Time = Annotated[str, Meta(description="A bound on its time: a time, or a whole day in UTC.", examples=["2026-03-02"])]
_Offset = Annotated[int, Meta(description="How many stories to pass over.", ge=0, le=MAX_OFFSET)]


class Search(msgspec.Struct, kw_only=True):
    q: _Words | None = None
    source: _Source | None = None
    start: _Time | None = msgspec.field(name="from", default=None)
    to: _Time | None = None
    scope: str | None = None
    order: Literal["size", "growth", "recent", "sources"] | None = None
    limit: Annotated[int, Meta(ge=1, le=MAX_STORIES)] = 50
    offset: _Offset | None = None

    @property
    def needs_archive(self) -> bool:
        return any((self.q, self.source, self.start, self.to, self.scope)) or self.order in ("recent", "sources")


class OneStory(msgspec.Struct):
    scope: str | None = None
    limit: Annotated[int, Meta(description="The most originals.", ge=1, le=MAX_STORY_DOCUMENTS)] = MAX_STORY_DOCUMENTS


class ListedStory(Story, tag="story", kw_only=True, frozen=True):
    match: StoryDocument | None = None
    """In a search, its newest document that was found."""


class StoryList(msgspec.Struct):
    """`next` is the offset of the next page, or null on the last. Only a search, or a request with `offset`, has it."""

    stories: list[ListedStory]
    next: int | msgspec.UnsetType | None = msgspec.UNSET


class WholeStory(Story, tag="story", kw_only=True, frozen=True):
    documents: list[StoryDocument] | None  # type: ignore[assignment]


def story_routes(backend: Backend) -> list[Route]:
    return [
        Route(
            "GET",
            "/v1/stories",
            lambda request: json_response(_list(backend, request.parameters)),
            summary="List or search the live stories, and with dates the closed ones too.",
            parameters=Search,
            result=StoryList,
        ),
        Route(
            "GET",
            "/v1/stories/{id}",
            lambda request: _one(backend, request),
            summary="One story, with its documents.",
            parameters=OneStory,
            result=WholeStory,
        ),
    ]


def _list(backend: Backend, search: Search) -> StoryList:
    offset = search.offset or 0
    end = offset + search.limit
    if search.needs_archive:
        found = _search(backend, search)
        described = describe_found(backend, found[: search.limit])
        stories = [ListedStory(**_fields(story), match=listed(each.latest)) for each, story in described]
        return StoryList(stories, end if len(found) > search.limit else None)
    order: Any = search.order or "size"
    live = _ask_stories(backend, lambda stories: stories.live(order, end + 1))
    stories = [ListedStory(**_fields(story)) for story in live[offset:end]]
    return StoryList(stories) if search.offset is None else StoryList(stories, end if len(live) > end else None)


def _search(backend: Backend, search: Search) -> list[FoundStory]:
    """One more than the limit, if there are more."""
    if search.order == "growth":
        raise SettingsError("A search has no order=growth. Give recent, size or sources.")
    selection = Selection(
        words=search.q,
        source=search.source,
        scope=search.scope or ANY_SCOPE,
        from_ms=None if search.start is None else _time_ms("from", search.start),
        to_ms=None if search.to is None else _time_ms("to", search.to) + (_DAY_MS if _DAY.fullmatch(search.to) else 1),
    )
    with backend.read_archive() as archive:
        if not archive.is_on:
            raise HttpError(404, "There is no archive to search. It needs --stories and --archive, such as 90d.")
        only_live = search.start is None and search.to is None
        return archive.stories(selection, search.order or "recent", search.limit + 1, search.offset or 0, only_live)


def describe_found(backend: Backend, found: list[FoundStory]) -> list[tuple[FoundStory, Story]]:
    """With each, the story as it closed or as it is now. One that has just been merged or emptied is left out."""
    stories = _ask_stories(backend, lambda live: [each.closed or live.find(each.id, each.scope) for each in found])
    if not all(stories):  # they have closed since they were found
        with backend.read_archive() as archive:
            rows = (archive.story(each.id, each.scope) for each in found)
            stories = [story or (row.closed if row else None) for story, row in zip(stories, rows, strict=True)]
    return [(each, story) for each, story in zip(found, stories, strict=True) if story and story.story == each.id]


def _one(backend: Backend, request: Request) -> Response:
    id = request.path_values["id"]
    scope = request.parameters.scope
    story = _ask_stories(backend, lambda stories: stories.find(id, scope))
    with backend.read_archive() as archive:
        if story is None and (archived := archive.story(id, scope)):
            story = archived.closed
        if story is None:
            raise HttpError(404, "No story has this id in this scope. It may have closed, and not be in an --archive.")
        documents = archive.listing(story.story, scope, request.parameters.limit) if archive.is_on else None
    fields = _fields(story)
    fields["documents"] = documents
    return json_response(WholeStory(**fields))


def _ask_stories(backend: Backend, question: Callable[[StoryStep], Answer]) -> Answer:
    def answer(engine: Engine) -> list[Answer]:
        return [question(engine.stories)] if engine.stories else []

    if not (answers := backend.ask(answer)):
        raise HttpError(404, "This worker keeps no stories. They need --stories.")
    return answers[0]


def _fields(story: Story) -> dict[str, Any]:
    return msgspec.structs.asdict(story)


def _time_ms(name: str, value: str) -> int:
    try:
        return time_ms(_LOST_PLUS.sub(r"\1+", value))
    except DocumentError:
        raise SettingsError(f"{name} will not do. Give a day or a time, such as 2026-03-02T12:00:00Z.") from None
