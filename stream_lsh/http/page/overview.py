"""The front page, as JSON. It is made once for all readers, and seldom, to spare the stream."""

import statistics
import threading
import time
from collections import Counter, deque
from typing import NamedTuple

from stream_lsh.archive.reader import ArchiveReader, Selection
from stream_lsh.engine.engine import Engine
from stream_lsh.errors import Unavailable
from stream_lsh.events import Story
from stream_lsh.http.messages import Response, json_response
from stream_lsh.http.page.pairs import archived_pair, bare_pair
from stream_lsh.http.page.ranking import contenders, ranked
from stream_lsh.http.page.shown import Json, shown_document, shown_story
from stream_lsh.http.page.story import outlined_story
from stream_lsh.monitoring.catalogue import PREFIX
from stream_lsh.service.backend import Backend, FeedBackend
from stream_lsh.service.latest import RATE_SPAN_S

MOST_TOP = 9
MOST_RISING = 5
MOST_LATEST = 8
MOST_PAIRS = 6
SHARE_OF_TIME = 0.01
"""Of one core. An overview that takes 50 ms to make is served for 5 s."""
LEAST_AGE_S = 1.0
MOST_AGE_S = 60.0
_PATIENCE_S = 6.0


class _LiveStories(NamedTuple):
    contenders: list[Story]
    rising: list[tuple[Story, int]]
    total: int
    cost_s: float
    """The processor time that these took the engine's thread."""


class Overview:
    def __init__(self, backend: Backend, feeds: FeedBackend | None) -> None:
        self._backend = backend
        self._feeds = feeds
        self._lock = threading.Lock()
        self._response = Response(b"")
        self._stale_at = 0.0
        self._costs_s = deque([0.0, 0.0], maxlen=3)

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
        live = self._backend.ask(_live_stories)
        started_s = time.thread_time()
        feeds = self._feeds
        with self._backend.read_archive() as archive:
            overview = {
                "status": self._status(archive),
                "archive": archive.state and ("texts" if archive.state.span_ms else "headlines"),
                "feeds": feeds and {"count": feeds.feed_count, "failing": len(feeds.failures())},
                "stories": live and _stories(live, archive),
                "latest": list(map(shown_document, archive.documents(Selection(is_duplicate=False), MOST_LATEST))),
                "pairs": self._pairs(archive),
            }
        self._response = json_response(overview)
        self._costs_s.append((live.cost_s if live else 0.0) + time.thread_time() - started_s)
        cost_s = statistics.median(self._costs_s)  # loading a kernel, once, should not freeze the page
        self._stale_at = time.monotonic() + min(max(cost_s / SHARE_OF_TIME, LEAST_AGE_S), MOST_AGE_S)

    def _pairs(self, archive: ArchiveReader) -> list[Json]:
        if not archive.is_on:
            return list(map(bare_pair, self._backend.latest.pairs()[:MOST_PAIRS]))
        return [archived_pair(archive, each) for each in archive.documents(Selection(is_paired=True), MOST_PAIRS)]

    def _status(self, archive: ArchiveReader) -> Json:
        totals = Counter[str]()
        for family in self._backend.metrics.collect():
            for sample in family.samples:
                totals[sample.name.removeprefix(PREFIX)] += int(sample.value)
                totals["duplicates"] += int(sample.value) * (sample.labels.get("outcome") == "duplicate")
        if archive.is_on:  # the metrics count edits too, and begin again at each start
            totals["documents_total"] = archive.count(Selection())
            totals["duplicates"] = archive.count(Selection(is_duplicate=True, is_passed_on=False))
        return {
            "is_leader": bool(totals["leader"]),
            "per_minute": self._backend.latest.recent_messages() * 60 // RATE_SPAN_S,
            "lag": totals["consumer_lag"],
            "indexed": totals["index_documents"],
            "seen": totals["documents_total"],
            "dropped": totals["duplicates"],
        }


def _live_stories(engine: Engine) -> _LiveStories | None:
    if not (stories := engine.stories):
        return None
    started_s = time.thread_time()
    found = contenders(stories), stories.rising(MOST_RISING), stories.live_count
    return _LiveStories(*found, cost_s=time.thread_time() - started_s)


def _stories(live: _LiveStories, archive: ArchiveReader) -> Json:
    return {
        "top": [outlined_story(archive, story) for story in ranked(live.contenders, archive)[:MOST_TOP]],
        "rising": [shown_story(story) | {"recent": recent} for story, recent in live.rising],
        "count": live.total,
    }
