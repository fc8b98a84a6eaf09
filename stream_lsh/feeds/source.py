"""Live feeds as a source of the local service. With it, that service is `stream-lsh watch`."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from stream_lsh.documents import Document
from stream_lsh.engine.outcome import Outcome
from stream_lsh.feeds.atom import atom_feed
from stream_lsh.feeds.latest_items import LatestItems
from stream_lsh.feeds.polling import Failures, Feed, poll_feeds
from stream_lsh.feeds.seen import PREFIX as SEEN_PREFIX
from stream_lsh.feeds.seen import SeenItems
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.index.index import Index
from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.service.backend import Backend
from stream_lsh.service.latest import MOST_COPIES, LatestDocuments
from stream_lsh.service.loop import Source
from stream_lsh.service.steps import Committed, Metadata
from stream_lsh.text.printable import printable
from stream_lsh.times import format_time, time_ms

log = logging.getLogger(__name__)
GATHER_S = 10.0
"""How long a poll waits for those of other feeds. Items that come together are taken in order of time."""
_QUIET_S = 2.0
_MOST_GATHERED = 20_000


class FeedSource(Source):
    """A batch's items, the record that they were seen and their place in the feed are stored together or not at all."""

    name = "feeds"

    def __init__(self, index: Index, feeds: Sequence[Feed], every_s: float) -> None:
        self.feed_count = len(feeds)
        self._feeds = feeds
        self._every_s = every_s
        self._feed_name = str(index.folder.resolve())
        self._seen = SeenItems(index.metadata.under(SEEN_PREFIX))
        self._items = LatestItems(index.metadata)
        self._failures = Failures(feeds)
        self._stopping = threading.Event()
        self._arrived: queue.SimpleQueue[DocumentBatch] = queue.SimpleQueue()
        self._gathered: list[DocumentBatch] = []
        self._first_at = self._last_at = 0.0
        self._waiting = 0
        self._has_polled = False
        self._taken: list[Document] = []
        self._edited: set[str] = set()
        self._taken_ms = 0

    def restore(self, latest: LatestDocuments) -> None:
        """Give the page what earlier runs have stored."""
        items = self._items.by_id.values()
        latest.restore((item.excerpt for item in items), [item.pair for item in items if item.pair][-MOST_COPIES:])

    def start(self, wake: Callable[[], None]) -> None:
        def poll() -> None:
            for batch in poll_feeds(self._feeds, self._every_s, stop=self._stopping):
                self._arrived.put(batch)
                wake()

        self._poller = BackgroundThread("feeds", poll).start()

    def take(self) -> list[Document] | None:
        self._poller.check()
        polls = self._gather()
        if not polls:
            return None
        self._sift(polls)
        if self._seen.has_changes:
            return self._taken
        self._settle()
        return None

    def _gather(self) -> list[DocumentBatch]:
        """The polls that end at about one time, so that of two copies the earlier is kept, whichever feed is faster."""
        now = time.monotonic()
        while not (self._is_full() or self._arrived.empty()):
            if not self._gathered:
                self._first_at = now
            self._last_at = now
            self._gathered.append(self._arrived.get())
            self._waiting += len(self._gathered[-1].documents)
        if not (self._is_full() or now > min(self._last_at + _QUIET_S, self._first_at + GATHER_S)):
            return []
        polls = self._gathered
        self._gathered = []
        return polls

    def _is_full(self) -> bool:
        return len(self._gathered) >= len(self._feeds) or self._waiting >= _MOST_GATHERED

    def _sift(self, polls: list[DocumentBatch]) -> None:
        self._taken_ms = round(1000 * time.time())
        self._taken = []
        self._edited = set()
        for poll in polls:
            self._failures.note(poll)
            new, edited = self._seen.sift(self._feeds[poll.source].key, poll.documents)
            self._taken += (_prepared(poll.documents[position], self._taken_ms) for position in new + edited)
            self._edited.update(str(poll.documents[position].id) for position in edited)
        self._taken.sort(key=lambda document: time_ms(document.ts or 0))

    def prepare(self, outcome: Outcome) -> Metadata:
        return self._seen.changes() | self._items.add(outcome, self._edited, self._taken_ms)

    def receive(self, batch: Committed) -> None:
        for position, fault in batch.outcome.batch.rejected.items():
            log.warning("Item %s is refused: %s", printable(str(self._taken[position].id)[:200]), fault)
        if self._taken:
            duplicates = len(batch.outcome.originals)
            log.info("New or edited items: %d, of which duplicates: %d.", len(self._taken), duplicates)
        self._settle()

    def _settle(self) -> None:
        self._taken = []
        self._waiting = 0
        self._has_polled = True

    def waiting(self) -> int:
        return self._waiting

    def is_ready(self) -> bool:
        return self._has_polled

    def close(self) -> None:
        self._stopping.set()
        self._poller.close()

    def failures(self) -> list[str]:
        return self._failures.lines()

    def atom(self, backend: Backend, one_a_story: bool, limit: int) -> bytes:
        items = backend.ask(lambda _: self._items.passed_on(one_a_story, limit))
        return atom_feed(items, self._feed_name, one_a_story)


def _prepared(item: Document, now_ms: int) -> Document:
    """An item without a time, or with one that has not come yet, has the time at which it was first seen."""
    ts = format_time(now_ms if item.ts is None else min(time_ms(item.ts), now_ms))
    texts = {field: text for field in ("title", "text", "url", "source") if (text := getattr(item, field))}
    # Half of a surrogate pair could not be stored.
    return replace(item, ts=ts, **{field: text.encode(errors="replace").decode() for field, text in texts.items()})
