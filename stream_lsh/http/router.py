"""The way of a request: find its route, check its access, read its parameters and body, answer, and count."""

import asyncio
import inspect
import logging
import re
import time
from collections import defaultdict
from collections.abc import Awaitable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http import HTTPStatus
from typing import Any, cast
from urllib.parse import parse_qsl, unquote

import msgspec
from prometheus_client import CollectorRegistry, Counter, Histogram

from stream_lsh.errors import DocumentError, SettingsError, Unavailable
from stream_lsh.http.access import Access
from stream_lsh.http.messages import HttpError, Request, Response
from stream_lsh.http.route import Route
from stream_lsh.http.server import ReadBody
from stream_lsh.monitoring.catalogue import HTTP_REQUESTS, HTTP_SECONDS, PREFIX
from stream_lsh.service.queries import MAX_WAITING
from stream_lsh.service.submissions import Overloaded

log = logging.getLogger(__name__)
MAX_IN_HAND = 256
"""Requests that have a thread of the pool, or wait for one."""
PAGE_PREFIX = "/page/"
"""Such routes are the page's own, and are not advertised."""
RETRY_SOON = {"Retry-After": "1"}
_UNKNOWN = "unknown"
"""The one label of all paths that are no route."""


class Router:
    def __init__(self, routes: Iterable[Route], access: Access, registry: CollectorRegistry) -> None:
        self._access = access
        self._by_path: dict[str, dict[str, Route]] = defaultdict(dict)
        for route in routes:
            self._by_path[route.path][route.method] = route
        self._patterns = {path: _pattern(path) for path in self._by_path if "{" in path}
        self._pool = ThreadPoolExecutor(MAX_WAITING, "route")
        self._in_hand = 0
        self._requests = Counter(
            PREFIX + HTTP_REQUESTS.name, HTTP_REQUESTS.help, ["route", "status"], registry=registry
        )
        self._seconds = Histogram(
            PREFIX + HTTP_SECONDS.name, HTTP_SECONDS.help, ["route"], buckets=HTTP_SECONDS.bounds, registry=registry
        )

    async def respond(self, request: Request, read_body: ReadBody) -> Response:
        started = time.perf_counter()
        path = self._match(request)
        try:
            route = self._route(path, request)
            request.parameters = route.parameters and _parameters(request.query, route.parameters)
            if route.method == "POST":
                request.body = await read_body()
            response = _unless_unchanged(await self._answer(route, request), request)
        except Exception as error:
            response = _refusal(error).response
        self._requests.labels(path, int(response.status)).inc()
        self._seconds.labels(path).observe(time.perf_counter() - started)
        return response

    def _match(self, request: Request) -> str:
        if request.path in self._by_path and request.path not in self._patterns:
            return request.path
        for path, pattern in self._patterns.items():
            if match := pattern.fullmatch(request.path):
                request.path_values = {name: unquote(value) for name, value in match.groupdict().items()}
                return path
        return _UNKNOWN

    def _route(self, path: str, request: Request) -> Route:
        if path == _UNKNOWN:
            listed = (path for path in self._by_path if not path.startswith(PAGE_PREFIX))
            raise HttpError(404, f"There is no such route. Choose from {', '.join(listed)}.")
        routes = self._by_path[path]
        route = routes.get(request.method) or next(iter(routes.values()))
        refusal = None
        if route.access != "open":
            self._access.require_reader(request)
            refusal = self._access.refusal_to_write(request)
            request.may_write = refusal is None
        if request.method != route.method:
            raise HttpError(405, f"Use {' or '.join(routes)} for {path}.", {"Allow": ", ".join(routes)})
        if refusal and route.access == "write":
            raise refusal
        return route

    async def _answer(self, route: Route, request: Request) -> Response:
        if inspect.iscoroutinefunction(route.answer):
            return await cast(Awaitable[Response], route.answer(request))
        if self._in_hand >= MAX_IN_HAND:
            raise Unavailable("Too many requests are waiting. Try again in a moment.")
        self._in_hand += 1
        try:
            return cast(Response, await asyncio.wrap_future(self._pool.submit(route.answer, request)))
        finally:
            self._in_hand -= 1


def _pattern(path: str) -> re.Pattern[str]:
    return re.compile(re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>.*)", re.escape(path)))


def _parameters(query: str, kind: type[msgspec.Struct]) -> Any:
    """One that is left empty, as a form leaves it, counts as not given."""
    given = dict(parse_qsl(query))
    names = kind.__struct_encode_fields__
    try:
        if given.keys() <= set(names):
            return msgspec.convert(given, kind, strict=False)
        problem = "There is no such parameter"
    except msgspec.ValidationError as error:
        expected, _, name = str(error).rpartition(" - at `$.")
        problem = f"{name.rstrip('`')} will not do: {expected[:200]}" if expected else str(error)
    raise HttpError(400, f"{problem}. The parameters are {', '.join(names)}. Percent-encode ids and values.")


def _unless_unchanged(response: Response, request: Request) -> Response:
    tag = response.headers.get("ETag")
    if tag and response.status == HTTPStatus.OK and tag in request.headers.get("If-None-Match", ""):
        return replace(response, body=b"", status=HTTPStatus.NOT_MODIFIED)
    return response


def _refusal(error: Exception) -> HttpError:
    if isinstance(error, HttpError):
        return error
    if isinstance(error, DocumentError | SettingsError):
        return HttpError(400, str(error))
    if isinstance(error, Unavailable):
        return HttpError(429 if isinstance(error, Overloaded) else 503, str(error), RETRY_SOON)
    log.error("An HTTP request failed.", exc_info=error)
    return HttpError(500, "The server failed to answer. Its log says why.")
