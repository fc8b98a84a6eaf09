"""Following live feeds over HTTP. A feed that fails or hangs costs only its own items, until its next poll."""

import heapq
import logging
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from http import HTTPStatus

from stream_lsh.feeds.fetching import TIMEOUT_S, Refused, Site
from stream_lsh.feeds.records import ParsedFeed, read_feed
from stream_lsh.feeds.seen import SeenItems
from stream_lsh.feeds.subscriptions import is_opml, is_url, subscriptions_in
from stream_lsh.formats.bytes.encodings import served_charset, utf8_chunks
from stream_lsh.formats.bytes.sources import Source
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.records.batches import DocumentBatch, decode_rows
from stream_lsh.formats.records.layout import Layout
from stream_lsh.rules import Rules
from stream_lsh.runtime.threads import BackgroundThread

log = logging.getLogger(__name__)
_MOST_AT_ONCE = 16
_STEP_S = 0.1  # of waiting, between looks at `stop`
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_MOST_UNCHANGED = 10  # answers in a row, after which the feed is asked for outright: some servers' validators are stuck


class Feed:
    """One URL, and what is needed to ask it only for what has changed."""

    def __init__(self, url: str, number: int, layout: Layout, rules: Rules, title: str | None = None) -> None:
        self._site = Site(url, number)
        self._source = Source(self._site.name, None)
        self._number = number
        self._layout = layout
        self._rules = rules
        self._conditions: dict[str, str] = {}
        self._unchanged = 0
        self.name = self._site.name
        """The URL without its login and query, so it is safe to show."""
        self.key = self._site.key
        """A digest of the URL as it was given."""
        self.title = title
        self.wait_s = 0.0
        """How long the server's last answer asked to be left alone."""
        self.is_gone = False

    def poll(self, timeout_s: float) -> DocumentBatch:
        """All the listed items, oldest first, or none if the feed is unchanged. A failure is a refusal in the batch."""
        self.wait_s = 0
        try:
            return self._poll(timeout_s)
        except Refused as error:
            self.wait_s, self.is_gone = error.wait_s, error.status == HTTPStatus.GONE
            return self.failure(f"{error}, so the feed is gone and is not asked for again" if self.is_gone else error)
        except UnreadableFile as error:
            return self.failure(error)

    def failure(self, cause: object) -> DocumentBatch:
        return DocumentBatch.failed(self._number, self.name, cause)

    def _poll(self, timeout_s: float) -> DocumentBatch:
        body, headers = self._site.fetch(self._conditions if self._unchanged < _MOST_UNCHANGED else {}, timeout_s)
        self._unchanged = self._unchanged + 1 if body is None else 0
        if body is None:
            self._site.settle()
            return DocumentBatch(self._number)
        self._source.charset = served_charset(body, headers.get_content_charset())
        chunks = utf8_chunks(iter([body]), self._source, self._layout.encoding, is_markup=True)
        feed = read_feed(chunks, self._source, self._layout, self._rules)
        self.title = feed.title or self.title
        batch = self._listed(feed)
        if feed.fault:
            batch.refusals += self.failure(feed.fault).refusals
        else:
            self._conditions = {asked: headers[told] for told, asked in _CONDITIONS.items() if headers[told]}
            self._site.settle()
        return batch

    def _listed(self, feed: ParsedFeed) -> DocumentBatch:
        for record in feed.records:
            record.setdefault("source", self.title or self._site.host)
        return decode_rows([*reversed([*enumerate(feed.records, 1)])], feed.layout, self._number, self.name)


class Failures:
    """What is wrong with each feed. A fault is logged when it begins, and not again at every poll."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._feeds = feeds
        self._by_number: dict[int, str] = {}

    def note(self, poll: DocumentBatch) -> None:
        before = self._by_number.get(poll.source)
        if poll.refusals and str(poll.refusals[-1]) != before:
            self._by_number[poll.source] = str(poll.refusals[-1])
            for refusal in poll.refusals:
                log.warning("%s", refusal)
        elif before and not poll.refusals:
            del self._by_number[poll.source]
            log.info("%s can be read again.", self._feeds[poll.source].name)

    def lines(self) -> list[str]:
        """One for each feed whose last poll failed. Any thread may ask."""
        return [failure for _, failure in sorted(self._by_number.copy().items())]


def only_news(polls: Iterable[DocumentBatch]) -> Iterator[DocumentBatch]:
    """Each poll without the items that its feed has already given unchanged."""
    seen: defaultdict[int, SeenItems] = defaultdict(lambda: SeenItems({}))
    for poll in polls:
        new, edited = seen[poll.source].sift("", poll.documents)
        yield poll.take(sorted(new + edited))


def find_feeds(paths: Iterable[str], layout: Layout, rules: Rules) -> tuple[list[Feed], list[str]]:
    """A feed for each URL, named or listed in a named OPML file, and the other paths. Raises `SettingsError`."""
    titles: dict[str, str | None] = {}
    others = []
    for path in paths:
        if is_opml(path):
            titles |= dict(subscriptions_in(path))
        elif is_url(path):
            titles.setdefault(path, None)
        else:
            others.append(path)
    feeds = [Feed(url, number, layout, rules, titles[url]) for number, url in enumerate(titles)]
    return feeds, others


def poll_feeds(
    feeds: Sequence[Feed], every_s: float | None, timeout_s: float = TIMEOUT_S, stop: threading.Event | None = None
) -> Iterator[DocumentBatch]:
    """Poll each feed once, or until `stop` is set or all are gone. Blocks until some feed has answered or timed out."""
    due = [(0.0, number) for number in range(len(feeds))]
    under_way = 0
    answers: queue.SimpleQueue[DocumentBatch] = queue.SimpleQueue()
    while (due or under_way) and not (stop and stop.is_set()):
        while due and due[0][0] <= time.monotonic() and under_way < _MOST_AT_ONCE:
            BackgroundThread("feed", partial(_poll, feeds[heapq.heappop(due)[1]], timeout_s, answers)).start()
            under_way += 1
        until_next_s = due[0][0] - time.monotonic() if due and under_way < _MOST_AT_ONCE else _STEP_S
        try:
            batch = answers.get(timeout=min(max(0, until_next_s), _STEP_S))
        except queue.Empty:
            continue
        under_way -= 1
        if every_s and not (feed := feeds[batch.source]).is_gone:
            heapq.heappush(due, (time.monotonic() + max(every_s, feed.wait_s), batch.source))
        yield batch


def _poll(feed: Feed, timeout_s: float, answers: queue.SimpleQueue[DocumentBatch]) -> None:
    try:
        answers.put(feed.poll(timeout_s))
    except Exception as error:  # nothing that one server sends may end the polling of its feed
        answers.put(feed.failure(f"cannot be read ({type(error).__name__})"))
