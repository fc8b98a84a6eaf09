"""The items of RSS, Atom, RDF and JSON Feed, in one form."""

import io
import re
from calendar import timegm
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.errors import DocumentError
from stream_lsh.feeds.contents import Content, json_content, xml_content
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.json.decoding import parse_json
from stream_lsh.formats.records.paths import value_at
from stream_lsh.rules import Rules

JSON_FEED_MARK = re.compile(rb'"version"\s*:\s*"https?:\\?/\\?/jsonfeed\.org')

_FEED_END = re.compile(rb"</(?:\w+:)?(?:rss|feed|rdf)\s*>", re.IGNORECASE)
_EDGE_OR_QUOTED = re.compile(
    rb"<!\[CDATA\[.*?(?:\]\]>|\Z)|<!--.*?(?:-->|\Z)|<(?P<end>/?)(?:\w{1,20}:)?(?:item|entry)(?=[\s>]|\Z)", re.I | re.S
)
_PROLOG_PART = re.compile(
    rb"""<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|<!(?:[^"'<>]++|"[^"]*+"|'[^']*+')*|(?P<root><\w)""", re.S
)
_REFERENCE = re.compile(rb"&(?:#0*38;|#x0*26;)?(?!(?:amp|lt|gt|quot|apos);)[^\s&;#]++;")
_MOST_OF_A_KIND = 1000  # of the things in whose number feedparser's time is quadratic
_MOST_CHANNEL_CATEGORIES = 10_000  # a Blogger feed lists each label of its blog, and a blog may have 5,000
_ITEM_EDGE = re.compile(rb"<(/?)(?:\w{1,20}:)?(?:item|entry)(?=[\s>])", re.IGNORECASE)
_CATEGORY = re.compile(rb"<(?:\w{1,20}:)?(?:category|subject)\b", re.IGNORECASE)
_PERSON = re.compile(
    rb"<(?:\w{1,20}:)?(?:author|creator|publisher|managingeditor|webmaster)\b(.*?)(?:</|\Z)", re.I | re.S
)
_LONG_WORD = re.compile(rb"(?<![\w.+-])[\w.+-]{%d}" % _MOST_OF_A_KIND)
_NOT_A_FEED = "is not an RSS, Atom or RDF feed"
# The names of elements, and what feedparser calls them.
_KEYS = {"guid": "id", "pubdate": "published", "dc_date": "updated", "dc_creator": "author", "description": "summary"}
_KEYS |= {"content_encoded": "content", "dc_subject": "category"}


@dataclass(slots=True, kw_only=True)
class Item:
    guid: str
    link: str
    title: str
    text: str
    date: str
    """As it is written."""
    date_ms: int | None = None
    """The library's reading of it, which knows more languages and fewer time zones."""
    source: str = ""
    raw: str
    """What tells it from another item with the same guid or link. No cleaning has touched it."""
    content: Content
    field: Callable[[str], Any]
    """Gives the value of any of its fields, or None."""


class Channel(NamedTuple):
    items: list[Item]
    title: str
    link: str
    site: str
    """What names the site, if anything does."""
    is_cut: bool = False
    """The feed ends too early. An item that it ends in is not among `items`."""


def parse_feed(data: bytes, rules: Rules) -> Channel:
    """A feed in UTF-8, whatever it declares. Raises `UnreadableFile`."""
    return _json_feed(data, rules) if data.lstrip().startswith(b"{") else _xml_feed(data, rules)


def _xml_feed(data: bytes, rules: Rules) -> Channel:
    import feedparser

    _check_declarations(data)
    _check_lengths(data)
    cut_item = _start_of_cut_item(data)
    try:
        # As a stream, because feedparser takes bytes for a path to open. It fetches no external entity.
        parsed = feedparser.parse(
            io.BytesIO(data[:cut_item]),
            response_headers={"content-type": "application/xml; charset=utf-8"},
            sanitize_html=False,
            resolve_relative_uris=False,
        )
    except Exception as error:  # its lenient parser fails in ways of its own on some broken markup
        raise UnreadableFile(f"is a feed too broken to read ({type(error).__name__})") from None
    if not (parsed.entries or parsed.get("version")):
        raise UnreadableFile(_NOT_A_FEED)
    feed = parsed.feed
    return Channel(
        items=[_xml_item(dict(entry), feed, rules) for entry in parsed.entries],
        title=_visible(feed.get("title_detail"), rules),
        link=feed.get("link") or "",
        site=feed.get("link") or feed.get("id") or feed.get("title") or "",
        is_cut=cut_item is not None or (bool(parsed.bozo) and not _FEED_END.search(data)),
    )


def _start_of_cut_item(data: bytes) -> int | None:
    """Where the item begins in which the feed ends, if it does. A post may quote the end of an item or of a feed."""
    start = None
    for part in _EDGE_OR_QUOTED.finditer(data):
        if part["end"] is not None:
            start = None if part["end"] else part.start()
    ends = list(_FEED_END.finditer(data, start or 0))
    is_only_malformed = ends and (not data[ends[-1].end() :].strip() or data.rstrip().endswith(b"-->"))
    return None if is_only_malformed else start


def _check_declarations(data: bytes) -> None:
    """Refuse a feed that its own entities, or its default attributes, could blow up past the size limit."""
    root = next((part for part in _PROLOG_PART.finditer(data) if part["root"]), None)
    prolog = data[: root.start()] if root else data
    if prolog.count(b"\n") > _MOST_OF_A_KIND:
        raise UnreadableFile(f"is over the limit of {_MOST_OF_A_KIND:,} lines before its first element")
    uses = data.count(b"<") if b"<!ATTLIST" in prolog else 0
    if b"<!ENTITY" in prolog:
        if _REFERENCE.search(prolog):
            raise UnreadableFile("has entities within entities, which could pass the size limit (MAX_MESSAGE_BYTES)")
        uses += len(_REFERENCE.findall(data))
    if uses * len(prolog) > MAX_MESSAGE_BYTES:  # no declaration is longer than all of them
        raise UnreadableFile("has entities that could take it over the size limit for a feed (MAX_MESSAGE_BYTES)")


def _check_lengths(data: bytes) -> None:
    head, *pieces = _ITEM_EDGE.split(data)
    of_channel = len(_CATEGORY.findall(head))
    for is_end, piece in zip(pieces[::2], pieces[1::2], strict=True):
        if is_end:
            of_channel += len(_CATEGORY.findall(piece))
        elif len(_CATEGORY.findall(piece)) > _MOST_OF_A_KIND:
            raise UnreadableFile(f"has an item over the limit of {_MOST_OF_A_KIND:,} categories")
    if of_channel > _MOST_CHANNEL_CATEGORIES:
        raise UnreadableFile(f"is over the limit of {_MOST_CHANNEL_CATEGORIES:,} categories outside its items")
    if any(map(_LONG_WORD.search, _PERSON.findall(data))):
        raise UnreadableFile(f"names an author with a word over the limit of {_MOST_OF_A_KIND:,} characters")


def _xml_item(entry: dict[str, Any], channel: Mapping[str, Any], rules: Rules) -> Item:
    summary = _visible(entry.get("summary_detail"), rules) or _from_html(entry.get("summary") or "", rules)
    bodies = [(_visible(part, rules), part) for part in entry.get("content") or [{}]]
    content, body = max(bodies, key=lambda body: len(body[0]))
    if not body.get("value") or (summary and not content):
        body = entry.get("summary_detail") or {"value": entry.get("summary")}
    categories = [tag["term"] for tag in entry.get("tags") or () if tag.get("term")]
    cleaned = {"summary": summary, "content": content, "category": categories[0] if categories else None}
    fields = {"language": channel.get("language"), "categories": categories} | entry | cleaned
    dated = "published" if entry.get("published_parsed") or not entry.get("updated") else "updated"
    moment = entry.get(f"{dated}_parsed")
    parts = [entry.get("title"), entry.get("summary"), entry.get("published")]
    parts += [part.get("value") for part in entry.get("content") or ()]
    return Item(
        guid=entry.get("id") or "",
        link=entry.get("link") or "",
        title=_visible(entry.get("title_detail"), rules),
        text=content or summary,
        date=entry.get(dated) or "",
        date_ms=timegm(moment) * 1000 if moment and 1 <= moment[0] <= 9999 else None,
        source=(entry.get("source") or {}).get("title") or "",
        raw="\n".join(map(str, parts)),
        content=xml_content(entry, channel, body),
        field=partial(_xml_field, fields),
    )


def _xml_field(fields: dict[str, Any], path: str) -> Any:
    key = path.lower().replace(":", "_")
    return value_at(fields, _KEYS.get(key, key))


def _visible(part: Mapping[str, Any] | None, rules: Rules) -> str:
    if not part:
        return ""
    return _from_html(part["value"], rules) if "html" in part.get("type", "") else part["value"].strip()


def _from_html(markup: str, rules: Rules) -> str:
    from stream_lsh.text.html import visible_text  # it loads numba, which reading JSON or a table does not need

    return visible_text(markup, rules).strip()


def _json_feed(data: bytes, rules: Rules) -> Channel:
    try:
        feed = parse_json(data)
    except DocumentError as error:
        raise UnreadableFile(f"is not a JSON feed: {error}") from None
    if not (JSON_FEED_MARK.search(data) and isinstance(items := feed.get("items"), list)):
        raise UnreadableFile("is JSON, but not a JSON feed")
    if not all(isinstance(item, dict) for item in items):
        raise UnreadableFile("is a JSON feed with an item that is not an object")
    title, link = _string(feed, "title"), _string(feed, "home_page_url", "feed_url")
    return Channel([_json_item(item, feed.get("language"), rules) for item in items], title, link, link or title)


def _json_item(item: dict[str, Any], language: Any, rules: Rules) -> Item:
    markup = _from_html(_string(item, "content_html"), rules)
    content = max(markup, _string(item, "content_text"), key=len)
    parts = ("title", "content_html", "content_text", "summary", "image", "date_published")
    return Item(
        guid=_string(item, "id"),
        link=_string(item, "url", "external_url"),
        title=_string(item, "title"),
        text=content or _string(item, "summary", "image"),
        date=_string(item, "date_published", "date_modified"),
        raw="\n".join(_string(item, name) for name in parts),
        content=json_content(item),
        field=partial(value_at, {"language": language} | item | {"content": content, "content_html": markup}),
    )


def _string(fields: dict[str, Any], *names: str) -> str:
    """The first of these fields that is filled with text or a whole number."""
    values = (str(value).strip() for value in map(fields.get, names) if isinstance(value, str | int))
    return next(filter(None, values), "")
