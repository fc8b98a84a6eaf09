"""Items as an Atom feed (RFC 4287). Their titles and texts are plain text, and only web addresses become links."""

import re
import uuid
from collections.abc import Sequence
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from stream_lsh.feeds.latest_items import Item
from stream_lsh.times import format_time

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WEB_ADDRESS = re.compile(r"https?://[^\s/]", re.IGNORECASE)
_PLAIN_URI = re.compile(r"(?:https?://|tag:|urn:)[\w.~:/?@!$&'()*+,;=%-]+(?:#[\w.~:/?@!$&'()*+,;=%-]*)?", re.ASCII)


def atom_feed(items: Sequence[Item], name: str, one_a_story: bool) -> bytes:
    """`name` tells this feed from those of other indexes. The same items give the same bytes."""
    title = "stream-lsh: one item a story" if one_a_story else "stream-lsh: without duplicates"
    feed = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _add(feed, "id", _uri(f"{title} {name}"))
    _add(feed, "title", title)
    _add(feed, "updated", format_time(max((item.updated_ms for item in items), default=0)))
    _add(SubElement(feed, "author"), "name", "stream-lsh")
    feed.extend(map(_entry, items))
    indent(feed)
    return tostring(feed, encoding="utf-8", xml_declaration=True)


def _entry(item: Item) -> Element:
    excerpt, entry = item.excerpt, Element("entry")
    link = excerpt.url if excerpt.url and _WEB_ADDRESS.match(excerpt.url) else None
    _add(entry, "id", _uri(excerpt.id))
    _add(entry, "title", excerpt.headline, type="text")
    if link:
        SubElement(entry, "link", rel="alternate", href=quote(link, safe="%/:=&?~#+!$,;'@()*[]"))
    _add(entry, "published", format_time(excerpt.time_ms))
    _add(entry, "updated", format_time(item.updated_ms))
    if excerpt.source:
        _add(SubElement(entry, "author"), "name", excerpt.source)
    _add(entry, "summary" if link and excerpt.is_cut else "content", excerpt.text + "…" * excerpt.is_cut, type="text")
    return entry


def _add(parent: Element, tag: str, text: str | None, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = _NOT_XML.sub(" ", text or "")


def _uri(id: str) -> str:
    """An item keeps its id where that is a URI, as Atom demands."""
    return id if _PLAIN_URI.fullmatch(id) else uuid.uuid5(uuid.NAMESPACE_URL, ascii(id)).urn
