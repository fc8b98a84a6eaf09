"""Which of the items that a feed lists now are those that it has listed before.

A guid alone does not say. Feeds leave it out, give several items one link, number their items by position, and change
every guid when they move to HTTPS. In doubt an item is new, since an item that is taken for an edit is never shown.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Self

import msgspec
from xxhash import xxh3_64_intdigest

from stream_lsh.documents import MAX_ID_LENGTH, Document, encode_all
from stream_lsh.feeds.records import ItemDetails
from stream_lsh.times import time_ms

_SPELLING = re.compile(r"^https?://(?:www\.)?|/(?=[?#]|$)|(?<=[?&])utm_\w+=[^&#]*&?", re.IGNORECASE)
_DAY_MS = 86_400_000
SAME_DAY_MS = 20 * 3_600_000  # a daily bulletin may come a little earlier than it did the day before
_MOST_STEM = MAX_ID_LENGTH - 20  # characters, which leaves room for a digest
STUB_RATIO = 2  # an article is more than this many times as long as its stub


class Marks(msgspec.Struct, array_like=True, kw_only=True, gc=False):
    """What is remembered of an item. Each of the first five is a digest, or 0 where the item has no such part."""

    name: int
    link: int
    """Also 0 for a link to the site's home page."""
    title: int
    text: int
    media: int
    time_ms: int | None
    length: int
    """Of the text."""
    has_guid: bool
    id: str = ""
    """Its document's. It never changes."""
    is_repeat: bool = False
    """Another feed gave the very same item first."""

    @classmethod
    def of(cls, document: Document, details: ItemDetails) -> Self:
        return cls(
            name=0 if details.links_home and not details.has_guid else digest(plain_address(details.name)),
            link=0 if details.links_home else digest(plain_address(details.link)),
            title=digest(document.title),
            text=digest(document.text),
            media=digest(*map(plain_address, document.media or ())),
            time_ms=None if document.ts is None else time_ms(document.ts),
            length=len(document.text or ""),
            has_guid=details.has_guid,
        )

    @property
    def version(self) -> tuple[int | None, ...]:
        """An edit changes it."""
        return self.link, self.title, self.text, self.media, self.time_ms


def recognised(known: Sequence[Marks], listed: Sequence[Marks]) -> dict[int, int]:
    """From the position of a listed item to that of its earlier self. The surest signs are tried first."""
    found: dict[int, int] = {}

    def pair_equal(key: Callable[[Marks], Hashable]) -> None:
        taken = set(found.values())
        waiting = defaultdict(list)
        for position, item in enumerate(known):
            if position not in taken:
                waiting[key(item)].append(position)
        for position, item in enumerate(listed):
            if position not in found and key(item) and (earlier := waiting.get(key(item))):
                found[position] = earlier.pop(0)

    def pair_unique(key: Callable[[Marks], Hashable], is_edit: Callable[[Marks, Marks], bool]) -> None:
        """A key that two items have had names neither."""
        taken = set(found.values())
        known_counts = Counter(map(key, known))
        listed_counts = Counter(map(key, listed))
        places = {key(item): position for position, item in enumerate(known) if position not in taken}
        for position, item in enumerate(listed):
            value = key(item)
            is_unique = value and value in places and known_counts[value] == listed_counts[value] == 1
            if position not in found and is_unique and is_edit(known[places[value]], item):
                found[position] = places[value]

    pair_equal(lambda item: (item.name, *item.version))
    if len(found) < len(listed):
        pair_unique(lambda item: item.name, _is_edit_under_one_name)
        pair_equal(_wording)
        pair_unique(lambda item: item.link, _is_edit_at_one_link)
        pair_unique(lambda item: _at_one_moment(item, item.title), lambda *_: True)
        pair_unique(lambda item: _at_one_moment(item, item.text), lambda *_: True)
    return found


def is_same_item(given: Marks, other: Marks, is_global: bool) -> bool:
    """For the items of two feeds that have one id. An article is not the same as its stub."""
    if given.link and given.link == other.link and given.has_guid:
        return other.length <= STUB_RATIO * given.length
    is_named = is_global or given.link == other.link
    return is_named and (given.title, given.text) == (other.title, other.text)


def is_stub(first: Marks, later: Marks) -> bool:
    """For two items at one address: the later has the same title and much more text, on the same day."""
    is_near = first.time_ms is None or later.time_ms is None or abs(later.time_ms - first.time_ms) < SAME_DAY_MS
    return is_near and bool(first.title) and first.title == later.title and later.length > STUB_RATIO * first.length


def plain_address(address: str) -> str:
    """Without what changes when a site moves to HTTPS or starts to count its visitors."""
    return _SPELLING.sub("", address).rstrip("?&")


def digest(*parts: str | None) -> int:
    return xxh3_64_intdigest(b"\xff".join(encode_all([part or "" for part in parts]))) if any(parts) else 0


def with_digest(id: str, *parts: str) -> str:
    """Another id, for an item whose own is taken."""
    return f"{id[:_MOST_STEM]}#{digest(*parts):016x}"


def _is_edit_under_one_name(before: Marks, now: Marks) -> bool:
    same_time = now.time_ms is not None and before.time_ms == now.time_ms
    same_title = bool(now.title) and before.title == now.title
    same_text = bool(now.text) and before.text == now.text
    if now.has_guid:  # unless the guid has gone to another item
        return before.link == now.link or same_time or same_title or same_text
    if before.time_ms is None or now.time_ms is None:
        return same_title or same_text
    return same_time or (same_title and (same_text or abs(now.time_ms - before.time_ms) < SAME_DAY_MS))


def _is_edit_at_one_link(before: Marks, now: Marks) -> bool:
    """A new guid says that the item is new, so this takes more."""
    same_time = now.time_ms is not None and before.time_ms == now.time_ms
    return same_time and (before.title == now.title or before.text == now.text)


def _wording(item: Marks) -> Hashable:
    """The same for an item that has only been given a new guid, or moved."""
    has_content = item.title or item.text or item.media
    return has_content and (item.title, item.text, item.media, item.time_ms, item.time_ms is None and item.link)


def _at_one_moment(item: Marks, part: int) -> Hashable:
    """For the edit of an item that shares its name. A date without a time of day may be that of many items."""
    return part and item.time_ms is not None and item.time_ms % _DAY_MS and (item.name, item.time_ms, part)
