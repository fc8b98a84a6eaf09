"""All that the live page shows, as JSON. It is made once for all readers, and seldom, to spare the stream."""

import statistics
import threading
import time
from collections import Counter, deque
from typing import Any

import msgspec
from msgspec.structs import replace

from stream_lsh.archive.records import StoryDocument
from stream_lsh.engine.engine import Engine
from stream_lsh.engine.stories import StoryStep
from stream_lsh.errors import Unavailable
from stream_lsh.events import Story
from stream_lsh.http.messages import Request, Response, json_response
from stream_lsh.http.query import query_document, query_record
from stream_lsh.http.route import Route
from stream_lsh.monitoring.catalogue import PREFIX
from stream_lsh.page.file import page_file
from stream_lsh.service.backend import Backend, FeedBackend
from stream_lsh.service.latest import RATE_SPAN_S, Copy, Excerpt
from stream_lsh.text.differences import Run, differences
from stream_lsh.times import format_time

MOST_TOP, MOST_RISING, MOST_LATEST = 9, 5, 6
SHARE_OF_TIME = 0.01
"""Of one core. An overview that takes 50 ms to make is served for 5 s."""
LEAST_AGE_S, MOST_AGE_S = 1.0, 60.0
_MOST_DOTS = 80
_MOST_MATCHES = 8
_PATIENCE_S = 6.0

Json = dict[str, Any]


def page_routes(backend: Backend, feeds: FeedBackend | None) -> list[Route]:
    page = page_file(has_feed=feeds is not None)
    html = Response(page.html, "text/html; charset=utf-8", headers=page.headers)
    overview = Overview(backend, feeds)
    return [
        Route("GET", "/", lambda _: html, summary="The live page.", content_type=html.content_type),
        Route("GET", "/page/overview", lambda _: overview.response()),
        Route("POST", "/page/matches", lambda request: _described_matches(backend, request)),
    ]


def _described_matches(backend: Backend, request: Request) -> Response:
    record = query_record(request)
    matches = []
    for match in backend.ask(lambda engine: engine.best_matches(query_document(record, engine), _MOST_MATCHES)):
        excerpt = backend.latest.find((record.get("scope") or None, match.id))
        matches.append(msgspec.to_builtins(match) | (described(excerpt) if excerpt else {}))
    return json_response({"matches": matches})


class Overview:
    def __init__(self, backend: Backend, feeds: FeedBackend | None) -> None:
        self._backend, self._feeds = backend, feeds
        self._lock = threading.Lock()
        self._response, self._stale_at = Response(b""), 0.0
        self._costs_s = deque([0.0, 0.0], maxlen=3)
        self._copies: dict[str, Json] = {}
        """By event id, since marking the differences is most of the work."""

    def response(self) -> Response:
        """Blocks. Raises `Unavailable`."""
        if not self._lock.acquire(timeout=_PATIENCE_S):
            raise Unavailable("The worker is too busy to answer. Try again.")
        try:
            if time.monotonic() >= self._stale_at:
                self._renew()
            return self._response
        finally:
            self._lock.release()

    def _renew(self) -> None:
        stories, stories_s = self._backend.ask(_timed_stories)
        started_s, latest, feeds = time.thread_time(), self._backend.latest, self._feeds
        with self._backend.read_archive() as archive:
            for story in stories["top"] if stories and archive.is_on else ():
                story["documents"] = _thinned(archive.listing(story["story"], story.get("scope")))
        known = self._copies
        self._copies = {each.pair.event_id: known.get(each.pair.event_id) or _copy(each) for each in latest.copies()}
        overview = {
            "status": self._status(),
            "feeds": feeds and {"count": feeds.feed_count, "failures": feeds.failures()},
            "stories": stories,
            "latest": list(map(described, latest.kept(MOST_LATEST))),
            "copies": list(self._copies.values()),
        }
        self._response = json_response(overview)
        self._costs_s.append(stories_s + time.thread_time() - started_s)
        cost_s = statistics.median(self._costs_s)  # loading a kernel, once, should not freeze the page
        self._stale_at = time.monotonic() + min(max(cost_s / SHARE_OF_TIME, LEAST_AGE_S), MOST_AGE_S)

    def _status(self) -> Json:
        totals = Counter[str]()
        for family in self._backend.metrics.collect():
            for sample in family.samples:
                totals[sample.name.removeprefix(PREFIX)] += int(sample.value)
                totals["duplicates"] += int(sample.value) * (sample.labels.get("outcome") == "duplicate")
        return {
            "is_leader": bool(totals["leader"]),
            "per_minute": self._backend.latest.recent_messages() * 60 // RATE_SPAN_S,
            "lag": totals["consumer_lag"],
            "documents": totals["index_documents"],
            "messages": totals["documents_total"],
            "duplicates": totals["duplicates"],
        }


def with_documents(story: Story, documents: list[StoryDocument] | None) -> Json:
    return msgspec.to_builtins(story) | {"documents": documents}


def described(excerpt: Excerpt) -> Json:
    """With the fields of a story's documents."""
    return {
        "id": excerpt.id,
        "scope": excerpt.scope,
        "headline": excerpt.headline,
        "url": excerpt.url,
        "source": excerpt.source,
        "ts": format_time(excerpt.time_ms),
    }


def _timed_stories(engine: Engine) -> tuple[Json | None, float]:
    """The stories, and the processor time that they took the engine's thread."""
    started_s = time.thread_time()
    return _stories(engine.stories) if engine.stories else None, time.thread_time() - started_s


def _stories(stories: StoryStep) -> Json:
    """Where few stories have several documents, the newest of the others fill the page."""
    top = [story for story in stories.live("size", MOST_TOP) if story.size > 1]
    if len(top) < MOST_TOP:
        top += [story for story in stories.live("growth", MOST_TOP) if story.size == 1][: MOST_TOP - len(top)]
    return {
        "top": [with_documents(story, None) for story in top],
        "rising": [msgspec.to_builtins(story) | {"recent": recent} for story, recent in stories.rising(MOST_RISING)],
    }


def _thinned(documents: list[StoryDocument] | None) -> list[StoryDocument] | None:
    """Enough for a small timeline: from evenly over the story, with its first and its last."""
    if not documents:
        return documents
    count = min(len(documents), _MOST_DOTS)
    places = (step * (len(documents) - 1) // max(1, count - 1) for step in range(count))
    return [replace(each, copies=each.copies[: _MOST_DOTS // count + 1]) for each in map(documents.__getitem__, places)]


def _copy(copy: Copy) -> Json:
    pair, excerpts = copy.pair, (copy.earlier, copy.later)
    first, second = texts = [f"{each.title}\n{each.text}".strip() if each else "" for each in excerpts]
    all_runs = differences(first, second) if first and second else [[Run("same", text)] for text in texts]
    earlier, later = (
        described(excerpt) | {"is_cut": excerpt.is_cut, "runs": runs if text else None} if excerpt else {"id": id}
        for id, excerpt, text, runs in zip((pair.duplicate_of, pair.id), excerpts, texts, all_runs, strict=True)
    )
    scores = {"similarity": pair.similarity, "distance": pair.distance}
    return {
        "event_id": pair.event_id,
        "reason": pair.reason or pair.measure,
        "earlier": earlier,
        "later": later,
    } | scores
