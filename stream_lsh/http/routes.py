"""What a worker, and `stream-lsh watch`, answer over HTTP."""

from collections.abc import Callable
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote

import msgspec
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, generate_latest
from xxhash import xxh3_64_hexdigest

from stream_lsh.documents import Document
from stream_lsh.engine.engine import Engine
from stream_lsh.errors import DocumentError, SettingsError, Unavailable
from stream_lsh.formats.json.decoding import parse_json
from stream_lsh.formats.records.fields import CONTENT_FIELDS, listing, to_document
from stream_lsh.formats.records.layout import Layout
from stream_lsh.http.access import Access
from stream_lsh.http.overview import Json, Overview, described, with_documents
from stream_lsh.http.server import HttpError, Request, Response, Server, json_response
from stream_lsh.monitoring.catalogue import PREFIX
from stream_lsh.page.file import page_file
from stream_lsh.service.backend import Backend, FeedBackend

MAX_K, MAX_BUDGET, MAX_STORIES, MAX_STORY_DOCUMENTS, MAX_FEED_ITEMS = 1000, 10_000, 1000, 1000, 10_000
FEED_ITEMS = 2000
_PAGE_MATCHES = 8
_STORY_PREFIX = "/v1/stories/"
_NO_STORIES = "This worker keeps no stories. They need --stories."


class _Route(NamedTuple):
    method: str
    answer: Callable[[Request], Response]
    is_open: bool = False
    """It shows no id or text, so anyone may ask."""


class Routes:
    def __init__(self, worker: Backend, server: Server, token: str | None, feeds: FeedBackend | None = None) -> None:
        self._worker, self._access, self._overview = worker, Access(server, token), Overview(worker, feeds)
        self._registry = CollectorRegistry()
        self._registry.register(worker.metrics)
        ProcessCollector(namespace="stream_lsh", registry=self._registry)
        page = page_file(has_feed=feeds is not None)
        self._routes = {
            "/": _Route("GET", lambda _: Response(page.html, "text/html; charset=utf-8", headers=page.headers)),
            "/metrics": _Route("GET", self._metrics, is_open=True),
            "/healthz": _Route("GET", self._health, is_open=True),
            "/readyz": _Route("GET", self._readiness, is_open=True),
            "/v1/query": _Route("POST", self._query),
            "/v1/stories": _Route("GET", self._stories),
            _STORY_PREFIX + "{id}": _Route("GET", self._story),
            "/page/overview": _Route("GET", lambda _: self._overview.response()),
            "/page/matches": _Route("POST", self._described_matches),
        }
        if feeds:
            self._routes["/feed.xml"] = _Route("GET", lambda request: _feed(worker, feeds, request))
            failing = Gauge(PREFIX + "failing_feeds", "Feeds whose last poll failed.", registry=self._registry)
            failing.set_function(lambda: len(feeds.failures()))

    @property
    def offers_queries(self) -> bool:
        return self._access.admits_anyone

    def require_readers(self) -> None:
        """For a command whose whole purpose is the page."""
        if not self.offers_queries:
            raise SettingsError("Nobody could read the page on this --http. Beyond loopback, set STREAM_LSH_TOKEN.")

    def respond(self, request: Request) -> Response:
        """Raises `HttpError`."""
        route = self._routes.get(_STORY_PREFIX + "{id}" if request.path.startswith(_STORY_PREFIX) else request.path)
        if route is None:
            listed = (path for path in self._routes if not path.startswith("/page/"))
            raise HttpError(404, f"There is no such route. Choose from {', '.join(listed)}.")
        if not route.is_open:
            self._access.require(request)
        if request.method != route.method:
            raise HttpError(405, f"Use {route.method} for {request.path}.", {"Allow": route.method})
        try:
            return route.answer(request)
        except (DocumentError, SettingsError) as error:
            raise HttpError(400, str(error)) from None
        except Unavailable as error:
            raise HttpError(503, str(error), {"Retry-After": "1"}) from None

    def _metrics(self, _request: Request) -> Response:
        return Response(generate_latest(self._registry), "text/plain; version=0.0.4; charset=utf-8")

    def _health(self, _request: Request) -> Response:
        return _health_response(self._worker.is_healthy(), "The work is stuck.")

    def _readiness(self, _request: Request) -> Response:
        return _health_response(self._worker.is_ready(), "The index is restoring, or the worker stopping.")

    def _query(self, request: Request) -> Response:
        record = _query_record(request)
        if record.get("budget") is None:
            k = _whole_number("k", 10 if record.get("k") is None else record["k"], MAX_K)
            return json_response(
                {"matches": self._worker.ask(lambda engine: engine.best_matches(_document(record, engine), k))}
            )
        if record.get("k") is not None:
            raise HttpError(400, "Give k for the best matches, or budget for the first, and not both.")
        budget = _whole_number("budget", record["budget"], MAX_BUDGET)
        match = self._worker.ask(lambda engine: engine.first_match(_document(record, engine), budget))
        return json_response({"matches": [match] if match else []})

    def _described_matches(self, request: Request) -> Response:
        record, matches = _query_record(request), []
        for match in self._worker.ask(lambda engine: engine.best_matches(_document(record, engine), _PAGE_MATCHES)):
            excerpt = self._worker.latest.find((record.get("scope") or None, match.id))
            matches.append(msgspec.to_builtins(match) | (described(excerpt) if excerpt else {}))
        return json_response({"matches": matches})

    def _stories(self, request: Request) -> Response:
        given = dict(parse_qsl(request.query))
        order: Any = given.pop("order", "size")
        limit = _take_limit(given, 50, MAX_STORIES)
        if given or order not in ("size", "growth"):
            raise HttpError(400, "The parameters are order=size or order=growth, and limit=N.")
        stories = self._worker.ask(lambda engine: engine.stories.live(order, limit) if engine.stories else None)
        if stories is None:
            raise HttpError(404, _NO_STORIES)
        return json_response({"stories": stories})

    def _story(self, request: Request) -> Response:
        id, given = unquote(request.path.removeprefix(_STORY_PREFIX)), dict(parse_qsl(request.query))
        scope, limit = given.pop("scope", None), _take_limit(given, MAX_STORY_DOCUMENTS, MAX_STORY_DOCUMENTS)
        if given:
            raise HttpError(400, "The parameters are scope=SCOPE and limit=N. Percent-encode the story's id.")

        def find(engine: Engine) -> Json | str:
            """The story, or why there is none."""
            if engine.stories is None:
                return _NO_STORIES
            if story := engine.stories.find(id, scope):
                return with_documents(story, engine.stories.documents(story.story, scope, limit))
            return "No live story has this id in this scope. It may have closed."

        if isinstance(found := self._worker.ask(find), str):
            raise HttpError(404, found)
        return json_response(found)


def _feed(backend: Backend, feeds: FeedBackend, request: Request) -> Response:
    given = dict(parse_qsl(request.query))
    per, limit = given.pop("per", "item"), _take_limit(given, FEED_ITEMS, MAX_FEED_ITEMS)
    if given or per not in ("item", "story"):
        raise HttpError(400, "The parameters are per=story, for one item a story, and limit=N.")
    body = feeds.atom(backend, per == "story", limit)
    headers = {"ETag": f'"{xxh3_64_hexdigest(body)}"', "Cache-Control": "private, no-cache"}
    status = HTTPStatus.NOT_MODIFIED if headers["ETag"] in request.headers.get("If-None-Match", "") else HTTPStatus.OK
    return Response(body, "application/atom+xml; charset=utf-8", status, headers)


def _query_record(request: Request) -> dict[str, Any]:
    """The reader's own errors would advise flags, which are no help here."""
    try:
        record = parse_json(request.read_body())
    except DocumentError as error:
        raise HttpError(400, str(error).partition(";")[0].replace("the record", "The body") + ".") from None
    if not (isinstance(record, dict) and record.keys() & CONTENT_FIELDS):
        raise HttpError(400, f'Send an object with {listing(CONTENT_FIELDS, "or")}, such as {{"text": "…", "k": 5}}.')
    return record


def _document(record: dict[str, Any], engine: Engine) -> Document:
    """Read as the index's own documents were."""
    return to_document(record | {"op": "upsert"}, Layout().for_rules(engine.pipeline.settings.active_rules))


def _take_limit(parameters: dict[str, str], default: int, most: int) -> int:
    digits = parameters.pop("limit", str(default))
    return _whole_number("limit", int(digits) if digits.isdecimal() and len(digits) < 9 else None, most)


def _whole_number(name: str, value: object, most: int) -> int:
    if type(value) is not int or not 1 <= value <= most:
        raise HttpError(400, f"{name} will not do. Give a whole number from 1 to {most:,}.")
    return value


def _health_response(passes: bool, why_not: str) -> Response:
    if not passes:
        raise HttpError(503, why_not)
    return Response(b"ok\n", "text/plain; charset=utf-8")
