"""The feeds that `stream-lsh watch` serves, and the OPML file that lists them."""

import re
from functools import partial
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from stream_lsh.feeds.directory import Listing, NoSuchFeed
from stream_lsh.feeds.selection import MOST_ENTRIES, FeedQuery
from stream_lsh.feeds.source import FeedSource
from stream_lsh.http.messages import HttpError, Request, Response
from stream_lsh.http.route import Route

_ATOM = "application/atom+xml"
_OPML = "text/x-opml"
_BASE = re.compile(r"https?://[\w.:\[\]-]+(?:/[\w.~%-]+)*/", re.ASCII)


class _DroppedParameters(msgspec.Struct, forbid_unknown_fields=True):
    folder: Annotated[str | None, Meta(description="Only the feeds in this folder of the OPML file.")] = None
    source: Annotated[str | None, Meta(description="Only this feed, by its name in the OPML file or its key.")] = None
    limit: Annotated[int, Meta(ge=1, le=MOST_ENTRIES, description="Exactly the latest so many entries.")] | None = None


class _FeedParameters(_DroppedParameters, forbid_unknown_fields=True):
    per: Annotated[Literal["item", "story"], Meta(description="With story, one item a story.")] = "item"


class _ListParameters(msgspec.Struct, forbid_unknown_fields=True):
    per: Annotated[Listing | None, Meta(description="Only the feeds of the sources, or those of the folders.")] = None


def feed_routes(feeds: FeedSource) -> list[Route]:
    return [
        Route(
            "GET",
            "/feed.xml",
            lambda request: _feed(feeds, request, one_a_story=request.parameters.per == "story"),
            summary="The items that are no duplicates, as an Atom feed.",
            parameters=_FeedParameters,
            content_type=_ATOM,
        ),
        Route(
            "GET",
            "/dropped.xml",
            lambda request: _feed(feeds, request, dropped=True),
            summary="The items that were dropped, with the reasons, as an Atom feed.",
            parameters=_DroppedParameters,
            content_type=_ATOM,
        ),
        Route(
            "GET",
            "/feeds.opml",
            partial(_opml, feeds),
            summary="The addresses of the feeds, for a feed reader to import.",
            parameters=_ListParameters,
            content_type=_OPML,
        ),
    ]


def _feed(feeds: FeedSource, request: Request, *, one_a_story: bool = False, dropped: bool = False) -> Response:
    given = request.parameters
    query = FeedQuery(
        folder=given.folder, source=given.source, one_a_story=one_a_story, dropped=dropped, limit=given.limit
    )
    try:
        built = feeds.publisher.feed(query)
    except NoSuchFeed as error:
        raise HttpError(404, str(error)) from None
    headers = {"ETag": built.etag, "Cache-Control": "private, no-cache", "Content-Security-Policy": "sandbox"}
    return Response(built.body, f"{_ATOM}; charset=utf-8", headers=headers)


def _opml(feeds: FeedSource, request: Request) -> Response:
    body = feeds.directory.opml(_base_of(request), request.parameters.per)
    headers = {"Content-Disposition": 'attachment; filename="stream-lsh.opml"'}
    return Response(body, f"{_OPML}; charset=utf-8", headers=headers)


def _base_of(request: Request) -> str:
    """The address by which the client reached this server, perhaps through a proxy."""

    def forwarded(name: str) -> str:
        return request.headers.get(f"X-Forwarded-{name}", "").partition(",")[0].strip()

    host = forwarded("Host") or request.headers.get("Host", "")
    base = f"{forwarded('Proto') or 'http'}://{host}{forwarded('Prefix').rstrip('/')}/"
    if not _BASE.fullmatch(base):
        raise HttpError(400, "The Host and X-Forwarded headers make no address. Send Host as HOST or HOST:PORT.")
    return base
