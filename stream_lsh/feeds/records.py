"""A feed's items as records with `id`, `title`, `text`, `ts`, `link`, `source`, `media` and what the options name."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple
from urllib.parse import urljoin

import xxhash

from stream_lsh.documents import MAX_ID_LENGTH
from stream_lsh.errors import DocumentError
from stream_lsh.feeds.contents import Content, web_address
from stream_lsh.feeds.items import Channel, Item, parse_feed
from stream_lsh.formats.bytes.sources import Source, whole
from stream_lsh.formats.records.dates import from_ms, read_time
from stream_lsh.formats.records.fields import without_surrogates
from stream_lsh.formats.records.layout import NO_FIELD, Layout
from stream_lsh.rules import Rules
from stream_lsh.text.link_posts import with_outward_link

_URI = re.compile(r"[a-z][a-z0-9+.-]*://[^/]|tag:|urn:", re.IGNORECASE)
_HOME_PAGE = re.compile(r"https?://[^/?#]+/?", re.IGNORECASE)


class ItemDetails(NamedTuple):
    """What a record does not say of its item."""

    name: str
    """Its guid, else its link, else a digest of its title and text. Other items may have the same."""
    has_guid: bool
    is_global: bool
    """Its name is a URI, and so is meant to be unique beyond its feed."""
    link: str
    """Absolute, or empty."""
    links_home: bool
    """Its link is only the site's home page."""
    content: Content


class ParsedFeed(NamedTuple):
    records: list[dict[str, Any]]
    """In the feed's order."""
    details: list[ItemDetails]
    layout: Layout
    """How to read the records."""
    title: str
    home: str
    """The site's address, if the feed gives one."""
    site: str
    """What the ids that are no URIs begin with."""
    written_site: str
    """The same before it was made absolute, which is what those ids began with in format 2."""
    fault: str | None
    """Why some items may be missing."""


def read_feed(chunks: Iterator[bytes], source: Source, layout: Layout, rules: Rules, address: str = "") -> ParsedFeed:
    """Read a feed that is already in UTF-8, and came from `address`. Raises `UnreadableFile`."""
    stored = whole(chunks, "a feed")
    if (data := stored.decode("utf-8", "replace").encode()) != stored:
        source.warn_once("has bytes that do not fit its encoding; give --encoding if its text comes out wrong")
    channel = parse_feed(data, rules)
    options = _Options(channel, source, layout)
    address = (address or source.name).partition("?")[0]
    home = web_address(channel.link, address)
    site = _site(channel, home, source.name)
    details = [_details(item, channel, home, address, options) for item in channel.items]
    records = [
        {"id": _id(each.name, site)} | _record(item, each, channel, source, options, rules)
        for item, each in zip(channel.items, details, strict=True)
    ]
    _tell_apart(records, channel)
    fault = "the feed is cut short, so items may be missing" if channel.is_cut else None
    return ParsedFeed(records, details, options.layout, channel.title, home, site, channel.site or source.name, fault)


class _Options:
    """The field options, as far as this feed has the fields. The others may be meant for a table beside it."""

    def __init__(self, channel: Channel, source: Source, given: Layout) -> None:
        def known(path: str | None, flag: str, default: str | None = None) -> str | None:
            if path is None or path == default:
                return None
            if (
                path == NO_FIELD
                or not channel.items
                or any(_field(item, path, channel) is not None for item in channel.items)
            ):
                return path
            source.warn_once(f"has no field {path!r} ({flag}), so that option does not apply to it")
            return None

        self.id_field = known(given.id_field, "--id-field", "id")
        self.time_field = known(given.time_field, "--time-field", "ts")
        self.body_field = [path for path in given.body_field if path != NO_FIELD and known(path, "--body-field")]
        self.date_order = given.date_order
        self.layout = Layout(
            text_field=given.text_field if all(known(path, "--text-field") for path in given.text_field) else (),
            scope_field=known(given.scope_field, "--scope-field", "scope"),
            url_field=known(given.url_field, "--url-field"),
            where=given.where,
        )
        layout = self.layout
        self.paths = [*layout.text_field, *filter(None, (layout.scope_field, layout.url_field)), *layout.where_paths]


def _field(item: Item, path: str, channel: Channel) -> Any:
    own = {"title": item.title, "text": item.text, "link": item.link, "url": item.link, "feed": channel.title}
    return (item.source or channel.title) if path == "source" else own[path] if path in own else item.field(path)


def _site(channel: Channel, home: str, source_name: str) -> str:
    """A relative link names no site: every feed could have the same."""
    if channel.link.startswith(("/", ".")):
        return home or channel.title or source_name
    return channel.site or source_name


def _details(item: Item, channel: Channel, home: str, address: str, options: _Options) -> ItemDetails:
    guid = item.guid
    name = guid or item.link
    if options.id_field == NO_FIELD:
        guid = name = ""
    elif options.id_field and (named := _field(item, options.id_field, channel)):
        guid = name = str(named)
    link = _absolute(item, home or address)
    return ItemDetails(
        name=name or _digest(f"{item.title}\n{item.text}"),
        has_guid=bool(guid),
        is_global=bool(_URI.match(name)),
        link=link,
        links_home=link == home or bool(_HOME_PAGE.fullmatch(link)),
        content=item.content.resolved(web_address(item.content.base, address) or link or home or address),
    )


def _record(
    item: Item, details: ItemDetails, channel: Channel, source: Source, options: _Options, rules: Rules
) -> dict[str, Any]:
    record: dict[str, Any] = {"title": item.title}
    text = item.text
    if text and rules.stored.keeps_outward_links:
        text = with_outward_link(text, item.content.html, details.link)
    bodies = (_field(item, path, channel) for path in options.body_field)
    record["text"] = next(filter(None, bodies), "") if options.body_field else text
    if options.time_field != NO_FIELD and (moment := _time(item, source, options)):
        record["ts"] = moment
    if details.link:
        record["link"] = details.link
    if publisher := item.source or channel.title:
        record["source"] = publisher
    if media := details.content.media_addresses():
        record["media"] = media
    return {path: _field(item, path, channel) for path in options.paths if path != "id"} | record


def _time(item: Item, source: Source, options: _Options) -> datetime | None:
    """An item whose date cannot be read is kept, as one without a date."""
    text = str(item.field(options.time_field) or item.date) if options.time_field else item.date
    if not text.strip():
        return None
    with suppress(DocumentError):
        return read_time(text.strip(), options.date_order)
    if item.date_ms is not None and text == item.date:
        return from_ms(item.date_ms)
    source.warn_once(f"has a date that cannot be read, {text[:40]!r}; such items count as undated", topic="dates")
    return None


def _absolute(item: Item, base: str) -> str:
    """feedparser takes any guid for a link."""
    with suppress(ValueError):
        link = item.link if item.link in ("", item.guid) or _URI.match(item.link) else urljoin(base, item.link)
        return link if _URI.match(link) and "://" in link else ""
    return ""


def _id(name: str, site: str) -> str:
    """The same at every poll. Only a URI is unique beyond its feed, so any other name follows the site's."""
    name = without_surrogates(name if _URI.match(name) else f"{site}#{name}")
    return name if len(name) < MAX_ID_LENGTH - 30 else f"{name[:200]}#{_digest(name)}"


def _tell_apart(records: list[dict[str, Any]], channel: Channel) -> None:
    """Add a digest of its content to each item whose id is not its own, such as a link to the site's home page.

    A number would shift as items come and go. Only items that are the same in every way are numbered, from the end,
    since feeds grow at the top.
    """
    counts = Counter(record["id"] for record in records)
    seen: Counter[str] = Counter()
    for record, item in zip(reversed(records), reversed(channel.items), strict=True):
        id = record["id"]
        if counts[id] > 1 or (not item.guid and (id == channel.link or _HOME_PAGE.fullmatch(id))):
            id = f"{id}#{_digest(item.raw)}"
        seen[id] += 1
        record["id"] = id if seen[id] == 1 else f"{id}#{seen[id]}"


def _digest(text: str) -> str:
    return xxhash.xxh3_64_hexdigest(text.encode("utf-8", "surrogatepass"))
