"""Live feeds as a source of the local service. With it, that service is `stream-lsh watch`."""

import logging
import threading
import time
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from stream_lsh.archive.draft import Draft
from stream_lsh.archive.reader import ArchiveReader, Selection
from stream_lsh.archive.records import ArchivedDocument, storable
from stream_lsh.documents import Document
from stream_lsh.engine.outcome import Outcome
from stream_lsh.feeds.directory import Directory
from stream_lsh.feeds.earlier_format import EarlierRecords, move_earlier_entries
from stream_lsh.feeds.filing import Filing
from stream_lsh.feeds.gathering import Gathering
from stream_lsh.feeds.health import FeedStates
from stream_lsh.feeds.polling import poll_feeds
from stream_lsh.feeds.polls import Feed, Poll
from stream_lsh.feeds.publishing import Publisher
from stream_lsh.feeds.ranking import preferred_order
from stream_lsh.feeds.seen import PREFIX as SEEN_PREFIX
from stream_lsh.feeds.seen import Arrival, Kind, SeenItems
from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.service.backend import FeedHealth, Offer
from stream_lsh.service.folder import LocalEngine
from stream_lsh.service.source import Source
from stream_lsh.service.steps import Committed, Metadata
from stream_lsh.text.printable import printable
from stream_lsh.times import format_time, time_ms

log = logging.getLogger(__name__)


class FeedSource(Source):
    """A batch's items, the record that they were seen and their entries are stored together or not at all."""

    name = "feeds"

    def __init__(self, local: LocalEngine, feeds: Sequence[Feed], every_s: float) -> None:
        index = local.index
        self.feed_count = len(feeds)
        self.directory = Directory(feeds)
        self.publisher = Publisher(index, self.directory)
        self._index = index
        self._pipeline = local.engine.pipeline
        self._feeds = feeds
        self._every_s = every_s
        earlier = EarlierRecords(index.metadata, self._stored)
        self._seen = SeenItems(index.metadata.under(SEEN_PREFIX), self.directory.by_key, earlier or None)
        self._states = FeedStates(feeds)
        self._gathering = Gathering(feeds)
        self._stopping = threading.Event()
        self._has_polled = False
        self._arrivals: list[Arrival] = []
        """Of the batch in hand. Those that go to the engine come first, in its order."""
        self._taken_ms = 0
        move_earlier_entries(local)

    def start(self, wake: Callable[[], None]) -> None:
        def poll() -> None:
            for each in poll_feeds(self._feeds, self._every_s, stop=self._stopping):
                self._gathering.add(each)
                wake()

        self._poller = BackgroundThread("feeds", poll).start()

    def take(self) -> list[Document] | None:
        self._poller.check()
        polls = self._gathering.take(time.monotonic())
        return self.batch_of(polls) if polls else None

    def batch_of(self, polls: Sequence[Poll]) -> list[Document] | None:
        """What the engine is to decide of these polls, or None if there is nothing to store."""
        self._taken_ms = round(1000 * time.time())
        for poll in polls:
            self._states.note(poll, self._taken_ms)
        arrivals = self._seen.sift(polls)
        if not self._seen.has_changes:
            self._has_polled = True
            return None
        with self._index.archive.reading() as archive:
            sent = [(each, document) for each in arrivals if (document := self._message(each, archive))]
        sent.sort(key=lambda each: (time_ms(each[1].ts or 0), each[0].poll.source))
        order = preferred_order(self._pipeline, [each for _, each in sent], [each.poll.rank for each, _ in sent])
        self._arrivals = [sent[position][0] for position in order]
        self._arrivals += [each for kind in (Kind.KNOWN, Kind.REPEATED) for each in arrivals if each.kind is kind]
        return [sent[position][1] for position in order]

    def _message(self, arrival: Arrival, archive: ArchiveReader) -> Document | None:
        """An item without a time, or with one that has not come yet, has the time at which it was first seen."""
        item = arrival.document
        seen_ms = self._taken_ms
        if arrival.kind is Kind.EDITED and (entry := archive.document(str(item.id), item.scope)):
            seen_ms = entry.time_ms
        elif arrival.kind is not Kind.NEW:  # an edit does not bring back an item that was deleted, or has expired
            return None
        own_ms = arrival.marks.time_ms
        texts = {
            field: storable(text) for field in ("title", "text", "url", "source") if (text := getattr(item, field))
        }
        return replace(item, ts=format_time(seen_ms if own_ms is None or own_ms > self._taken_ms else own_ms), **texts)

    def annotate(self, outcome: Outcome, draft: Draft) -> None:
        with self._index.archive.reading() as archive:
            filing = Filing(self._feeds, outcome, draft, archive, self._taken_ms)
            for arrival in self._arrivals:
                filing.file(arrival)

    def prepare(self, outcome: Outcome) -> Metadata:
        return self._seen.changes()

    def receive(self, batch: Committed) -> None:
        outcome = batch.outcome
        for position, fault in outcome.batch.rejected.items():
            log.warning("Item %s is refused: %s", printable(self._arrivals[position].marks.id[:200]), fault)
        if len(outcome.batch):
            log.info("New or edited items: %d, of which duplicates: %d.", len(outcome.batch), len(outcome.originals))
        self._arrivals = []
        self._has_polled = True

    def waiting(self) -> int:
        return self._gathering.item_count + len(self._arrivals)

    def is_ready(self) -> bool:
        return self._has_polled

    def close(self) -> None:
        self._stopping.set()
        self._poller.close()

    def failures(self) -> list[str]:
        return [fault for fault in self._states.faults if fault]

    def offers(self) -> list[Offer]:
        return self.directory.offers()

    def health(self) -> list[FeedHealth]:
        with self._index.archive.reading() as archive:
            newest = [next(archive.documents(Selection(channels=[feed.key]), 1), None) for feed in self._feeds]
        return [self._health_of(feed, item) for feed, item in zip(self._feeds, newest, strict=True)]

    def _health_of(self, feed: Feed, newest: ArchivedDocument | None) -> FeedHealth:
        fault = self._states.faults[feed.number]
        return FeedHealth(
            key=feed.key,
            title=feed.title,
            url=feed.name,
            folders=feed.subscription.folders,
            address=self.directory.address_of(feed),
            fault=fault and fault.removeprefix(f"{feed.name}: "),
            is_gone=feed.is_gone,
            polled_ms=self._states.polled_ms[feed.number],
            read_ms=self._states.read_ms[feed.number],
            newest_ms=newest.time_ms if newest else None,
        )

    def _stored(self, id: str, scope: str | None) -> ArchivedDocument | None:
        with self._index.archive.reading() as archive:
            return archive.document(id, scope)
