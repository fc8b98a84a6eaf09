"""What `watch` 0.3 stored: its entries, which move into the archive, and its record of the items that it had seen."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import msgspec
from xxhash import xxh3_64_intdigest

from stream_lsh.archive.draft import Draft
from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.documents import Document, encode_all
from stream_lsh.engine.outcome import Outcome
from stream_lsh.events import Duplicate
from stream_lsh.feeds.entries import Entry
from stream_lsh.feeds.identity import plain_address
from stream_lsh.feeds.polls import Poll
from stream_lsh.index.metadata import MetadataStore
from stream_lsh.service.folder import LocalEngine
from stream_lsh.service.steps import Intake, Metadata, Sink, process
from stream_lsh.times import time_ms

_ITEMS = b"watch/item/"
_SEEN = b"watch/seen/"
_SERVED_AS_IT_IS = re.compile(
    r"(?:https?://|tag:|urn:)[\w.~:/?@!$&'()*+,;=%-]+(?:#[\w.~:/?@!$&'()*+,;=%-]*)?", re.ASCII
)


class _Excerpt(msgspec.Struct, array_like=True):
    id: str
    scope: str | None
    time_ms: int
    is_duplicate: bool
    title: str
    text: str
    is_cut: bool
    url: str | None
    source: str | None


class _Item(msgspec.Struct):
    seq: int
    excerpt: _Excerpt
    updated_ms: int
    is_passed_on: bool
    joined_story: bool
    pair: Duplicate | None


class _FeedRecord(msgspec.Struct, array_like=True):
    digests: dict[int, int] = {}
    """From the digest of an item's id to that of its content."""
    most_listed: int = 0


def move_earlier_entries(local: LocalEngine) -> None:
    """In one batch without documents, so that each entry is in one place or the other."""
    if stored := local.index.metadata.under(_ITEMS):
        process(local.engine, Intake(local.sketch([])), local.apply, [_Move(stored)])


class _Move(Sink):
    def __init__(self, stored: dict[bytes, bytes]) -> None:
        self._stored = stored

    def annotate(self, outcome: Outcome, draft: Draft) -> None:
        for item in sorted((msgspec.msgpack.decode(each, type=_Item) for each in self._stored.values()), key=_seq):
            excerpt = item.excerpt
            listed = draft.document(excerpt.id, excerpt.scope)
            original = (item.pair.cluster if item.pair else None) or (listed.duplicate_of if listed else None)
            # An id with a bare % was served as it is, and a reader would take any other for a new entry.
            served_id = excerpt.id if "%" in excerpt.id and _SERVED_AS_IT_IS.fullmatch(excerpt.id) else ""
            entry = Entry(id=served_id, updated_ms=item.updated_ms, repeats_story=item.joined_story)
            draft.put(
                ArchivedDocument(
                    id=excerpt.id,
                    scope=excerpt.scope,
                    seq=item.seq,
                    time_ms=excerpt.time_ms,
                    status="duplicate" if excerpt.is_duplicate else "unique",
                    duplicate_of=original if excerpt.is_duplicate else None,
                    pair=item.pair,
                    story=listed.story if listed else None,
                    is_passed_on=item.is_passed_on,
                    title=excerpt.title,
                    text=excerpt.text,
                    is_cut=excerpt.is_cut,
                    url=excerpt.url,
                    source=excerpt.source,
                    payload=entry.encoded(),
                )
            )

    def prepare(self, outcome: Outcome) -> Metadata:
        return {_ITEMS + key: None for key in self._stored}


class Recalled(NamedTuple):
    id: str | None
    """None if the id that it had is not known."""
    is_own: bool
    """It was this feed that gave it."""
    is_edited: bool


class EarlierRecords:
    """They hold only digests, so they cannot be converted. They stay, and are asked about each item that seems new."""

    def __init__(self, metadata: MetadataStore, stored: Callable[[str, str | None], ArchivedDocument | None]) -> None:
        """`stored` finds a document in the archive, by its id and scope."""
        records = {key: msgspec.msgpack.decode(each, type=_FeedRecord) for key, each in metadata.under(_SEEN).items()}
        self._by_feed = {key.decode(): record.digests for key, record in records.items()}
        self._contents = {key: set(digests.values()) for key, digests in self._by_feed.items()}
        self._feed_counts = Counter(id for digests in self._by_feed.values() for id in digests)
        self._stored = stored

    def __bool__(self) -> bool:
        return bool(self._by_feed)

    def has_given(self, id: str) -> bool:
        return _digest(id) in self._feed_counts

    def recall(self, poll: Poll, position: int, is_claimed: Callable[[str], bool]) -> Recalled | None:
        """None if the item is new to these records too. An id `is_claimed` once it has been recalled for some item."""
        document = poll.documents[position]
        details = poll.details_at(position)
        content = _digest(document.title, document.text, document.url, str(document.ts))
        has_content = content in self._contents.get(poll.key, ())
        id = next(filter(self.has_given, _earlier_ids(str(document.id), poll)), None)
        if id is None:
            return Recalled(None, is_own=True, is_edited=False) if has_content else None
        is_listed = _digest(id) in self._by_feed.get(poll.key, ())
        entry = self._stored(id, document.scope)
        if entry is None:
            is_same = has_content or (is_listed and not is_claimed(id)) or (details.has_guid and details.is_global)
        else:
            is_same = _is_entry_of(entry, document, details.has_guid)
        if is_same:
            is_shared = self._feed_counts[_digest(id)] > 1
            is_own = is_listed and not is_claimed(id) and not (is_shared and entry and entry.source != document.source)
            return Recalled(id, is_own, is_edited=not has_content)
        # An item that had the id of another feed's item was seen but never served, so it counts as new.
        was_served = has_content and entry is not None and entry.url == document.url
        return Recalled(None, is_own=True, is_edited=False) if was_served else None


def _earlier_ids(id: str, poll: Poll) -> Iterable[str]:
    """It began with the site's link as that was written, and the site may have moved to HTTPS since."""
    if id.startswith(f"{poll.site}#"):
        yield poll.written_site + id.removeprefix(poll.site)
    yield id
    yield id.replace("https://", "http://", 1)


def _is_entry_of(entry: ArchivedDocument, document: Document, has_guid: bool) -> bool:
    same_link = bool(entry.url) and plain_address(entry.url or "") == plain_address(document.url or "")
    same_title = (document.title or "").startswith(entry.title) if entry.title else not document.title
    same_time = document.ts is not None and time_ms(document.ts) == entry.time_ms
    if has_guid:
        return same_link or same_title or (same_time and not document.url)
    return same_title or same_time


def _seq(item: _Item) -> int:
    return item.seq


def _digest(*parts: str | None) -> int:
    return xxh3_64_intdigest(b"\xff".join(encode_all([part or "" for part in parts])))
