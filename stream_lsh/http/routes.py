"""All that `worker`, `watch` and `serve` answer over HTTP. Each module beside this one gives a list of routes."""

import asyncio
from collections.abc import Sequence
from functools import cached_property

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, disable_created_metrics, generate_latest

from stream_lsh.errors import SettingsError
from stream_lsh.http.access import Access
from stream_lsh.http.documents import document_routes
from stream_lsh.http.messages import HttpError, Request, Response, json_response
from stream_lsh.http.openapi import describe
from stream_lsh.http.page.routes import page_routes
from stream_lsh.http.query import query_routes
from stream_lsh.http.route import Route
from stream_lsh.http.router import PAGE_PREFIX, Router
from stream_lsh.http.server import Server
from stream_lsh.http.stories import story_routes
from stream_lsh.monitoring.catalogue import PREFIX
from stream_lsh.service.backend import Backend, FeedBackend

_TEXT = "text/plain; charset=utf-8"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"


class Routes:
    """Give `respond` to `Server.serving`. `more` are the routes that only one command has."""

    def __init__(
        self,
        backend: Backend,
        server: Server,
        token: str | None,
        feeds: FeedBackend | None = None,
        *,
        write_token: str | None = None,
        more: Sequence[Route] = (),
    ) -> None:
        self._backend = backend
        self._access = Access(server, token, write_token, trusts_loopback=backend.is_local)
        self._registry = CollectorRegistry()
        self._registry.register(backend.metrics)
        ProcessCollector(namespace="stream_lsh", registry=self._registry)
        disable_created_metrics()
        routes = [
            *page_routes(backend, feeds),
            *document_routes(backend),
            *query_routes(backend),
            *story_routes(backend),
            *more,
        ]
        if feeds:
            failing = Gauge(PREFIX + "failing_feeds", "Feeds whose last poll failed.", registry=self._registry)
            failing.set_function(lambda: len(feeds.failures()))
        self._routes = routes + self._open_routes()
        self.respond = Router(self._routes, self._access, self._registry).respond

    @property
    def offers_queries(self) -> bool:
        return self._access.admits_anyone

    def require_readers(self) -> None:
        """For a command whose whole purpose is what it serves."""
        if not self.offers_queries:
            raise SettingsError("Nobody could read the page on this --http. Beyond loopback, set STREAM_LSH_TOKEN.")

    def _open_routes(self) -> list[Route]:
        """None needs a thread of the pool, so they answer however busy that is."""
        return [
            Route("GET", path, answer, summary=summary, access="open", content_type=content_type)
            for path, answer, content_type, summary in [
                ("/metrics", self._metrics, _METRICS, "The metrics, in Prometheus's text format."),
                ("/healthz", self._health, _TEXT, "Whether the work goes on."),
                ("/readyz", self._readiness, _TEXT, "Whether the index is restored."),
                ("/openapi.json", self._description, "application/json", "This description."),
            ]
        ]

    async def _metrics(self, _request: Request) -> Response:
        return Response(await asyncio.to_thread(generate_latest, self._registry), _METRICS)

    async def _health(self, _request: Request) -> Response:
        return _health_response(self._backend.is_healthy(), "The work is stuck.")

    async def _readiness(self, _request: Request) -> Response:
        return _health_response(self._backend.is_ready(), "The index is restoring, or the worker stopping.")

    async def _description(self, _request: Request) -> Response:
        return self._described

    @cached_property
    def _described(self) -> Response:
        return json_response(describe([route for route in self._routes if not route.path.startswith(PAGE_PREFIX)]))


def _health_response(passes: bool, why_not: str) -> Response:
    if not passes:
        raise HttpError(503, why_not)
    return Response(b"ok\n", _TEXT)
