"""Building the feeds that `watch` serves. Each is built once for all its readers."""

import html
import threading
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from xxhash import xxh3_64_hexdigest

from stream_lsh.archive.reader import ArchiveReader
from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.feeds.atom import Shown, entry_xml, feed_xml, link_html, listed_html
from stream_lsh.feeds.directory import Directory
from stream_lsh.feeds.entries import Entry, atom_id
from stream_lsh.feeds.polls import Feed
from stream_lsh.feeds.reasons import relation
from stream_lsh.feeds.selection import USUAL_ENTRIES, FeedQuery, latest, newest_of_each
from stream_lsh.index.index import Index

MOST_BYTES = 9_900_000
"""Of a feed's entries, which keeps the whole under 10 MB. Miniflux refuses a feed of more than 15 MiB."""
_MOST_KEPT_BYTES = 64 * 2**20
_MOST_ELSEWHERE = 10  # sources that one line names


class Built(NamedTuple):
    body: bytes
    etag: str
    version: int
    """Of the archive."""


class Publisher:
    """Any thread may call it. The same entries give the same bytes."""

    def __init__(self, index: Index, directory: Directory) -> None:
        self._index = index
        self._directory = directory
        self._name = str(index.folder.resolve())
        """It tells these feeds from those of other indexes."""
        self._building = threading.Lock()
        self._built: dict[FeedQuery, Built] = {}
        """Oldest first."""

    def feed(self, query: FeedQuery) -> Built:
        """Blocks while any feed is built. Raises `NoSuchFeed`."""
        feeds = self._directory.feeds_of(query)
        with self._building, self._index.archive.reading() as archive:
            built = self._built.pop(query, None)
            if built is None or built.version != archive.version:
                body = self._build(archive, query, feeds)
                if built and built.body == body:
                    body = built.body  # so that slow readers of both hold it only once
                built = Built(body, f'"{xxh3_64_hexdigest(body)}"', archive.version)
            self._built[query] = built
            while sum(len(each.body) for each in self._built.values()) > _MOST_KEPT_BYTES:
                del self._built[next(iter(self._built))]
            return built

    def _build(self, archive: ArchiveReader, query: FeedQuery, feeds: Sequence[Feed]) -> bytes:
        keys = [feed.key for feed in feeds]
        is_all = query.folder is None and query.source is None
        chosen = _Choice(query.limit or USUAL_ENTRIES)
        chosen.reserve([self._shown(archive, query, each) for each in newest_of_each(archive, query, keys)])
        chosen.fill(self._shown(archive, query, each) for each in latest(archive, query, None if is_all else keys))
        kind = "dropped" if query.dropped else "one item a story" if query.one_a_story else "without duplicates"
        own_title = feeds[0].title if query.source is not None else query.folder
        return feed_xml(
            chosen.entries(),
            id=f"stream-lsh: {kind} {self._name}" + ("" if is_all else f" {query.folder} {query.source}"),
            title=f"stream-lsh: {kind}" if is_all else f"{own_title}: {kind}" if query.dropped else own_title or "",
            home=feeds[0].home if query.source is not None else "",
            updated_ms=chosen.updated_ms,
            remark="Older entries are left out, to keep this feed under 10 MB." if chosen.is_full else "",
        )

    def _shown(self, archive: ArchiveReader, query: FeedQuery, document: ArchivedDocument) -> Shown:
        entry = Entry.of(document)
        feed_title = self._feed_title(document)
        if query.dropped:
            # Under its own id, a reader would take it for read if it is kept after all.
            return Shown(
                document, entry, atom_id(f"dropped {document.id}"), feed_title, self._reason(archive, document)
            )
        sentences = []
        if feed_title and entry.content.authors and query.source is None:
            sentences.append(f"From {html.escape(feed_title)}.")
        if updated := _updated_by(archive, document):
            sentences.append(f"It repeats {self._named(updated)}, with something new.")
        if elsewhere := self._elsewhere(archive, document):
            sentences.append(f"Also in {elsewhere}.")
        after = f"<p><small>{' '.join(sentences)}</small></p>" if sentences else ""
        return Shown(document, entry, entry.id or atom_id(document.id), feed_title, after=after)

    def _elsewhere(self, archive: ArchiveReader, document: ArchivedDocument) -> str:
        links: dict[str, str] = {}
        for copy in archive.copies(document.id, document.scope):
            if (copy.channel, copy.url) != (document.channel, document.url):
                name = self._outlet(copy)
                links.setdefault(name, link_html(copy.url, name))
        more = [f"{len(links) - _MOST_ELSEWHERE} more"] if len(links) > _MOST_ELSEWHERE else []
        return listed_html([*islice(links.values(), _MOST_ELSEWHERE), *more])

    def _reason(self, archive: ArchiveReader, dropped: ArchivedDocument) -> str:
        kept = archive.document(dropped.duplicate_of or "", dropped.scope)
        named = self._named(kept) if kept else "an item that is no longer stored"
        return f"<p><em>Dropped as {relation(dropped)} {named}.</em></p>"

    def _named(self, other: ArchivedDocument) -> str:
        return f"{link_html(other.url, other.headline or 'an item')}, from {html.escape(self._outlet(other))}"

    def _feed_title(self, document: ArchivedDocument) -> str:
        feed = self._directory.by_key.get(document.channel or "")
        return (feed and feed.subscription.title) or Entry.of(document).feed_title

    def _outlet(self, document: ArchivedDocument) -> str:
        """The user's name for its feed, unless the feed gathers many publishers' items and names this one's."""
        gathered_from = document.source if Entry.of(document).is_gathered else None
        return gathered_from or self._feed_title(document) or document.source or "another source"


class _Choice:
    """The entries of one feed, up to a number and to `MOST_BYTES`."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._chosen: dict[tuple[int, int, str], bytes] = {}
        self._size = 0
        self.updated_ms = 0
        self.is_full = False

    def reserve(self, entries: Sequence[Shown]) -> None:
        """These are in the feed whatever their age. If they would take over half of it, the longest are shortened."""
        whole = sorted(((entry_xml(shown), shown) for shown in entries), key=lambda each: len(each[0]))
        for number, (xml, shown) in enumerate(whole):
            share = (MOST_BYTES // 2 - self._size) // (len(whole) - number)
            self._put(shown, xml if len(xml) <= share else entry_xml(shown, is_short=True))

    def fill(self, entries: Iterable[Shown]) -> None:
        """Take them in order while there is room. One that was reserved in short becomes whole."""
        for shown in entries:
            if len(self._chosen) >= self._limit and _place(shown) not in self._chosen:
                return
            xml = entry_xml(shown)
            if len(xml) > MOST_BYTES // 2:
                xml = entry_xml(shown, is_short=True)
            if len(xml) <= MOST_BYTES // 2 and not self._put(shown, xml):
                self.is_full = True
                return

    def entries(self) -> list[bytes]:
        """Newest first."""
        return [self._chosen[place] for place in sorted(self._chosen, reverse=True)]

    def _put(self, shown: Shown, xml: bytes) -> bool:
        size = self._size + len(xml) - len(self._chosen.get(_place(shown), b""))
        if size <= MOST_BYTES:
            self._chosen[_place(shown)] = xml
            self._size = size
            self.updated_ms = max(self.updated_ms, shown.updated_ms)
        return size <= MOST_BYTES


def _updated_by(archive: ArchiveReader, document: ArchivedDocument) -> ArchivedDocument | None:
    """The earlier item that this one repeats with something new, unless this one has taken its entry."""
    pair = document.pair
    if document.duplicate_of or not pair or pair.reason != "update":
        return None
    earlier = archive.document(pair.duplicate_of, document.scope)
    return earlier if earlier and not Entry.of(earlier).is_replaced else None


def _place(shown: Shown) -> tuple[int, int, str]:
    return shown.document.time_ms, shown.document.seq, shown.id
