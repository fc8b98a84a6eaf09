"""One feed, and what one request for it brings."""

import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus

from stream_lsh.errors import DocumentError
from stream_lsh.feeds.fetching import Conditions, Download, Refused, Site
from stream_lsh.feeds.records import ItemDetails, read_feed
from stream_lsh.feeds.subscriptions import Subscription, find_subscriptions, ranked, with_headers
from stream_lsh.formats.bytes.encodings import utf8_chunks
from stream_lsh.formats.bytes.sources import Source
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.records.batches import DocumentBatch, RejectedRecord, decode_rows
from stream_lsh.formats.records.layout import Layout
from stream_lsh.rules import Rules

_MOST_UNCHANGED = 10  # answers in a row, after which the feed is asked for outright: some servers' validators are stuck
_PARSING = threading.Semaphore(2)  # it holds the interpreter, so more at once would only take memory


@dataclass(slots=True)
class Poll(DocumentBatch):
    """All the items that a feed lists, oldest first, or none if it is unchanged. A failure is a refusal."""

    key: str = ""
    rank: int = 0
    details: Sequence[ItemDetails] = field(default_factory=list)
    """In the feed's own order."""
    site: str = ""
    written_site: str = ""
    """As in `ParsedFeed`."""

    def details_at(self, position: int) -> ItemDetails:
        return self.details[self.places[position][1] - 1]


class Feed:
    """One subscription, and what is needed to ask it only for what has changed."""

    def __init__(self, subscription: Subscription, number: int, layout: Layout, rules: Rules) -> None:
        self._site = Site(subscription.url, number, subscription.headers)
        self._source = Source(self._site.name, None)
        self._layout = layout
        self._rules = rules
        self._conditions: Conditions = {}
        self._unchanged = 0
        self.subscription = subscription
        self.number = number
        self.name = self._site.name
        """The URL without its login and query, so it is safe to show."""
        self.host = self._site.host
        self.key = self._site.key
        """A digest of the URL as it was given."""
        self.own_title = ""
        """What the feed calls itself."""
        self.home = ""
        self.wait_s = 0.0
        """How long the server's last answer asked to be left alone."""
        self.is_gone = False
        self.is_due = True
        """Its turn has come, and the poll has not been handed on yet."""
        self.asked_at: float | None = None
        """On the monotonic clock, while it waits for the server."""

    @property
    def title(self) -> str:
        return self.subscription.title or self.own_title or self.name

    def poll(self, timeout_s: float) -> Poll:
        self.wait_s = 0
        try:
            return self._poll(timeout_s)
        except Refused as error:
            self.wait_s = error.wait_s
            self.is_gone = error.status == HTTPStatus.GONE
            return self.failure(f"{error}, so the feed is gone and is not asked for again" if self.is_gone else error)
        except UnreadableFile as error:
            return self.failure(error)

    def failure(self, cause: object) -> Poll:
        return Poll(self.number, refusals=[RejectedRecord(self.name, DocumentError(str(cause), "undecodable"))])

    def _poll(self, timeout_s: float) -> Poll:
        self.asked_at = time.monotonic()
        try:
            found = self._site.fetch(self._conditions if self._unchanged < _MOST_UNCHANGED else {}, timeout_s)
        finally:
            self.asked_at = None
        self._unchanged = 0 if found else self._unchanged + 1
        if found is None:
            self._site.settle()
            return Poll(self.number)
        with _PARSING:
            return self._read(found)

    def _read(self, found: Download) -> Poll:
        self._source.charset = found.charset
        chunks = utf8_chunks(iter([found.body]), self._source, self._layout.encoding, is_markup=True)
        feed = read_feed(chunks, self._source, self._layout, self._rules, found.address)
        self.own_title = feed.title or self.own_title
        self.home = feed.home or self.home
        for record in feed.records:
            record.setdefault("source", self.own_title or self.subscription.title or self.host)
        batch = decode_rows([*reversed([*enumerate(feed.records, 1)])], feed.layout, self.number, self.name)
        if feed.fault:
            batch.refusals += self.failure(feed.fault).refusals
        else:
            self._conditions = found.conditions
            self._site.settle()
        return Poll(
            self.number,
            batch.documents,
            batch.records,
            batch.places,
            batch.refusals,
            key=self.key,
            rank=self.subscription.rank,
            details=feed.details,
            site=feed.site,
            written_site=feed.written_site,
        )


def find_feeds(
    paths: Iterable[str],
    layout: Layout,
    rules: Rules,
    *,
    user_agent: str | None = None,
    headers: Sequence[str] = (),
    preferred: Sequence[str] = (),
) -> tuple[list[Feed], list[str]]:
    """A feed for each URL, named or listed in a named OPML file, and the other paths. Raises `SettingsError`."""
    subscriptions, others = find_subscriptions(paths)
    subscriptions = ranked(with_headers(subscriptions, user_agent, headers), preferred)
    return [Feed(each, number, layout, rules) for number, each in enumerate(subscriptions)], others
