"""The main loop of `stream-lsh watch`: take what the feeds gave, decide it, and store it in one change."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from stream_lsh.documents import Document
from stream_lsh.engine.engine import Engine
from stream_lsh.errors import Unavailable
from stream_lsh.feeds.atom import atom_feed
from stream_lsh.feeds.latest_items import LatestItems
from stream_lsh.feeds.polling import Feed, poll_feeds
from stream_lsh.feeds.seen import SeenItems
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.monitoring.metrics import Metrics, WorkerStats
from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.service.deduplicator import LocalEngine
from stream_lsh.service.latest import MOST_COPIES, LatestDocuments
from stream_lsh.text.printable import printable
from stream_lsh.times import format_time, time_ms

log = logging.getLogger(__name__)
Answer = TypeVar("Answer")
GATHER_S = 10.0
"""How long a poll waits for those of other feeds. Items that come together are taken in order of time."""
STUCK_AFTER_S = 60.0
_QUIET_S = 2.0
_MOST_GATHERED = 20_000
_PATIENCE_S = 5.0


class Watcher:
    """`run` blocks until `stop`. The other methods are for other threads."""

    def __init__(self, local: LocalEngine, feeds: Sequence[Feed], every_s: float) -> None:
        self._local, self._feeds, self._every_s = local, feeds, every_s
        self._seen, self._items = SeenItems(local.index.metadata), LatestItems(local.index.metadata)
        self._polls: queue.SimpleQueue[DocumentBatch] = queue.SimpleQueue()
        self._failures: dict[int, str] = {}
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._busy_since: float | None = None
        self._is_open, self._has_polled, self._waiting = True, False, 0
        self.feed_count = len(feeds)
        self.metrics = Metrics(local.engine.pipeline, self._readings)
        self.metrics.leading = True
        self.metrics.count_stories(local.engine.stories, [])
        self.latest = LatestDocuments()
        items = self._items.by_id.values()
        self.latest.restore((item.excerpt for item in items), [item.pair for item in items if item.pair][-MOST_COPIES:])

    def run(self) -> None:
        poller = BackgroundThread("feeds", self._poll).start()
        try:
            self._local.engine.pipeline.warm_up()
            while not self._stopping.is_set():
                poller.check()
                if polls := self._gather():
                    self._process(polls)
                    self._has_polled = True
        finally:
            self.stop()
            with self._lock:  # no question may reach an index that is being closed
                self._is_open = False
            poller.close()

    def _poll(self) -> None:
        for poll in poll_feeds(self._feeds, self._every_s, stop=self._stopping):
            self._polls.put(poll)

    def _gather(self) -> list[DocumentBatch]:
        """The polls that end at about one time, so that of two copies the earlier is kept, whichever feed is faster."""
        polls: list[DocumentBatch] = []
        started = last = time.monotonic()
        while len(polls) < len(self._feeds) and self._waiting < _MOST_GATHERED and not self._stopping.is_set():
            try:
                polls.append(self._polls.get(timeout=0.1))
                self._waiting, last = self._waiting + len(polls[-1].documents), time.monotonic()
            except queue.Empty:
                if not polls or time.monotonic() > last + _QUIET_S:
                    break
            if time.monotonic() > started + GATHER_S:
                break
        return polls

    def _process(self, polls: list[DocumentBatch]) -> None:
        """The items, the record that they were seen and their place in the feed are stored together or not at all."""
        now_ms, documents, edited_ids = round(1000 * time.time()), list[Document](), set[str]()
        for poll in polls:
            self._note_failure(poll)
            new, edited = self._seen.sift(self._feeds[poll.source].key, poll.documents)
            documents += (_prepared(item, now_ms) for item in new + edited)
            edited_ids.update(str(item.id) for item in edited)
        documents.sort(key=lambda document: time_ms(document.ts or 0))
        if seen := self._seen.changes():
            with self._busy():
                self._store(documents, edited_ids, seen, now_ms)
        self._waiting = 0

    def _store(self, documents: list[Document], edited: set[str], seen: dict[bytes, bytes | None], now_ms: int) -> None:
        engine = self._local.engine
        with self.metrics.timing("sketch"):
            batch = self._local.sketch(documents)
        with self.metrics.timing("match"):
            outcome = engine.decide(batch)
        outcome.change.metadata.update(seen | self._items.add(outcome, edited, now_ms))
        with self.metrics.timing("apply"):
            self._local.index.apply(outcome.change)
        self.latest.add(outcome)
        self.metrics.count(outcome, [fault.cause for fault in batch.rejected.values()], 0, np.empty(0))
        self.metrics.count_stories(engine.stories, outcome.story_events)
        for position, fault in batch.rejected.items():
            log.warning("Item %s is refused: %s", printable(str(documents[position].id)[:200]), fault)
        if documents:
            log.info("New or edited items: %d, of which duplicates: %d.", len(documents), len(outcome.originals))

    @contextmanager
    def _busy(self) -> Iterator[None]:
        with self._lock:
            self._busy_since, self._is_open = time.monotonic(), False
            yield  # after a failure, memory is ahead of the disk and answers nothing more
            self._busy_since, self._is_open = None, True

    def _note_failure(self, poll: DocumentBatch) -> None:
        """A fault is logged when it begins, and not again at every poll."""
        name, before = self._feeds[poll.source].name, self._failures.get(poll.source)
        if poll.refusals:
            self._failures[poll.source] = str(poll.refusals[-1])
            for refusal in poll.refusals if self._failures[poll.source] != before else ():
                log.warning("%s", refusal)
        elif before:
            del self._failures[poll.source]
            log.info("%s can be read again.", name)

    def stop(self) -> None:
        self._stopping.set()

    def is_healthy(self) -> bool:
        """A feed that fails is not being stuck: a restart would not help."""
        return (since := self._busy_since) is None or time.monotonic() - since < STUCK_AFTER_S

    def is_ready(self) -> bool:
        return self._has_polled and not self._stopping.is_set()

    def ask(self, question: Callable[[Engine], Answer]) -> Answer:
        """Blocks until the engine is between two batches. Raises what `question` raises, or `Unavailable`."""
        if not self._lock.acquire(timeout=_PATIENCE_S):
            raise Unavailable("New items are being stored. Try again in a moment.")
        try:
            if not self._is_open:
                raise Unavailable("stream-lsh watch is stopping.")
            return question(self._local.engine)
        finally:
            self._lock.release()

    def failures(self) -> list[str]:
        return [failure for _, failure in sorted(self._failures.copy().items())]

    def atom(self, one_a_story: bool, limit: int) -> bytes:
        items = self.ask(lambda _: self._items.passed_on(one_a_story, limit))
        return atom_feed(items, str(self._local.index.folder.resolve()), one_a_story)

    def _readings(self) -> WorkerStats:
        index = self._local.index
        return WorkerStats(
            ready=self.is_ready(),
            shards=1,
            lag={("feeds", 0): self._waiting},
            index_documents=index.count_live(),
            index_bytes=index.disk_bytes(),
            expired=index.expired,
            restore_offsets=0,
        )


def _prepared(item: Document, now_ms: int) -> Document:
    """An item without a time, or with one that has not come yet, has the time at which it was first seen."""
    ts = format_time(now_ms if item.ts is None else min(time_ms(item.ts), now_ms))
    texts = {field: text for field in ("title", "text", "url", "source") if (text := getattr(item, field))}
    # Half of a surrogate pair could not be stored.
    return replace(item, ts=ts, **{field: text.encode(errors="replace").decode() for field, text in texts.items()})
