"""Entries as Atom (RFC 4287), with Media RSS for pictures. Titles are plain text, and only web addresses are links."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, tostring

from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.feeds.contents import Content, as_html, web_address
from stream_lsh.feeds.entries import Entry, atom_id
from stream_lsh.times import format_time

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_BARE_PERCENT = re.compile("%(?![0-9A-Fa-f]{2})")
_OPENING = (
    b"<?xml version='1.0' encoding='utf-8'?>\n"
    b'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:media="http://search.yahoo.com/mrss/"'
    b' xmlns:itunes="http://www.itunes.com/dtds/podcast-1.0.dtd">'
)
_SHORT_CHARACTERS = 500


class Shown(NamedTuple):
    """A document as one feed shows it."""

    document: ArchivedDocument
    entry: Entry
    id: str
    feed_title: str
    before: str = ""
    after: str = ""
    """HTML to put around its own."""

    @property
    def updated_ms(self) -> int:
        return max(self.document.time_ms, self.entry.updated_ms or self.document.time_ms)


def feed_xml(entries: Iterable[bytes], *, id: str, title: str, home: str, updated_ms: int, remark: str) -> bytes:
    head = Element("feed")
    add(head, "id", atom_id(id))
    add(head, "title", title)
    if remark:
        add(head, "subtitle", remark)
    _add_link(head, home, rel="alternate")
    add(head, "updated", format_time(updated_ms))
    add(add(head, "author"), "name", "stream-lsh")
    return b"\n".join([_OPENING, *(tostring(part, "utf-8") for part in head), *entries, b"</feed>\n"])


def entry_xml(shown: Shown, is_short: bool = False) -> bytes:
    """A short one has the start of the text in place of the HTML."""
    document = shown.document
    content = shown.entry.content
    entry = Element("entry")
    add(entry, "id", shown.id)
    add(entry, "title", " ".join(document.title.split()) or document.headline, type="text")
    _add_link(entry, document.url or "", rel="alternate")
    add(entry, "published", format_time(document.time_ms))
    add(entry, "updated", format_time(shown.updated_ms))
    for name in filter(None, content.authors or [document.source]):
        add(add(entry, "author"), "name", name)
    for term in content.categories:
        add(entry, "category", term=term)
    if shown.feed_title:
        add(add(entry, "source"), "title", shown.feed_title)
    add(entry, "content", shown.before + _body(shown, is_short) + shown.after, type="html")
    _add_media(entry, content)
    return tostring(entry, "utf-8")


def link_html(url: str | None, words: str) -> str:
    address = _address(url or "")
    return f'<a href="{html.escape(address)}">{html.escape(words)}</a>' if address else html.escape(words)


def listed_html(parts: Sequence[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def add(parent: Element, tag: str, text: str | None = None, **attributes: str) -> Element:
    """Characters that XML cannot hold become spaces, and an empty attribute is left out."""
    child = SubElement(parent, tag, {name: _NOT_XML.sub(" ", value) for name, value in attributes.items() if value})
    child.text = text and _NOT_XML.sub(" ", text)
    return child


def _body(shown: Shown, is_short: bool) -> str:
    document = shown.document
    if shown.entry.packed_html and not is_short:
        body = shown.entry.html
        is_cut = shown.entry.is_shortened
    else:
        text = document.text[: _SHORT_CHARACTERS if is_short else None]
        body = as_html(text)
        is_cut = is_short or document.is_cut
    return f"{body}<p>{link_html(document.url, 'Shortened here. The rest is at its source.')}</p>" if is_cut else body


def _add_media(entry: Element, content: Content) -> None:
    for file in content.enclosures:
        _add_link(entry, file.url, rel="enclosure", type=file.type, length=str(file.length or ""))
    for file in content.media:
        kind = {"medium": file.type.removesuffix("/*")} if file.type.endswith("/*") else {"type": file.type}
        add(entry, "media:content", url=_address(file.url), **kind)
    if content.picture:
        add(entry, "media:thumbnail", url=_address(content.picture))
    if content.duration:
        add(entry, "itunes:duration", content.duration)


def _add_link(parent: Element, url: str, **attributes: str) -> None:
    if address := _address(url):
        add(parent, "link", None, **attributes, href=address)


def _address(url: str) -> str:
    """Atom takes IRIs, so a host outside ASCII stays as it is."""
    if not web_address(url, ""):
        return ""
    return re.sub(r'[\x00-\x20"<>\\^`{|}\x7f]', lambda unsafe: quote(unsafe[0]), _BARE_PERCENT.sub("%25", url.strip()))
