"""The page, and a route for each of its views."""

from dataclasses import replace

from stream_lsh.http.messages import HttpError, Request, Response, json_response
from stream_lsh.http.page import lists
from stream_lsh.http.page.checking import check
from stream_lsh.http.page.overview import Overview
from stream_lsh.http.page.story import StoryName, whole_story
from stream_lsh.http.query import query_record
from stream_lsh.http.route import Route
from stream_lsh.page.file import page_file
from stream_lsh.service.backend import Backend, FeedBackend


def page_routes(backend: Backend, feeds: FeedBackend | None) -> list[Route]:
    page = page_file(has_feed=feeds is not None)
    html = Response(page.html, "text/html; charset=utf-8", headers=page.headers)
    overview = Overview(backend, feeds)

    def front(request: Request) -> Response:
        """All readers share the body, so what differs between them is in a header."""
        return replace(overview.response(), headers={"X-May-Write": str(request.may_write).lower()})

    def list_route(path: str, rows: lists.Lister) -> Route:
        return Route("GET", path, lambda asked: json_response(rows(backend, asked.parameters)), parameters=lists.Filter)

    def story(request: Request) -> Response:
        return json_response(whole_story(backend, request.parameters))

    def feed_list(_request: Request) -> Response:
        if feeds is None:
            raise HttpError(404, "Only `stream-lsh watch` follows feeds.")
        return json_response({"offers": feeds.offers(), "feeds": feeds.health()})

    return [
        Route("GET", "/", lambda _: html, summary="The live page.", content_type=html.content_type),
        Route("GET", "/page/overview", front),
        list_route("/page/stories", lists.stories),
        list_route("/page/documents", lists.documents),
        list_route("/page/pairs", lists.pairs),
        Route("GET", "/page/story", story, parameters=StoryName),
        Route("GET", "/page/feeds", feed_list),
        Route("POST", "/page/check", lambda request: json_response(check(backend, query_record(request)))),
    ]
