"""OPML, the list of feeds that a feed reader exports."""

import html
import logging
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from stream_lsh.errors import SettingsError
from stream_lsh.formats.bytes.encodings import utf8_chunks
from stream_lsh.formats.bytes.sources import OPML, Source, whole
from stream_lsh.formats.errors import UnreadableFile

log = logging.getLogger(__name__)

# Exports are often not well-formed, with a bare & in a URL, so an XML parser would refuse them.
_COMMENT_OR_OUTLINE = re.compile(
    r"""<!--.*?(?:-->|\Z)|<outline\b((?:\s*[\w:-]++\s*+=\s*+(?:"[^"]*+"|'[^']*+'))*)""", re.S
)
_ATTRIBUTE = re.compile(r"""([\w:-]++)\s*+=\s*+("[^"]*+"|'[^']*+')""")
_ENTITY = re.compile(r"&#?\w{1,8};")
_START = re.compile(rb"<opml[\s>]")


class Subscription(NamedTuple):
    url: str
    title: str | None = None


def is_url(path: str) -> bool:
    return path.lower().startswith(("http://", "https://"))


def is_opml(path: str) -> bool:
    """By its suffix. Some readers export it as .xml, so the start of such a file is looked at."""
    if is_url(path):
        return path.partition("?")[0].lower().endswith(".opml")
    source = Source(path, 0)
    if source.suffix == ".xml" and os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return bool(_START.search(file.read(1024).replace(b"\0", b"")))
    return source.named_format == OPML


def subscriptions_in(path: str) -> list[Subscription]:
    """The feeds that an OPML file or URL lists, in all its folders, each once. Raises `SettingsError`."""
    from stream_lsh.feeds.fetching import Site, download

    source = download(path, 0, is_feed=True) if is_url(path) else Source(path, 0)
    try:
        text = whole(utf8_chunks(source.chunks(), source, None, is_markup=True), "a list of feeds")
    except UnreadableFile as error:
        raise SettingsError(f"{source.name}: {error}.") from None
    found: dict[str, Subscription] = {}
    for number, (url, title) in enumerate(_outlines(text.decode("utf-8", "replace")), 1):
        try:
            Site(url, 0)
            found.setdefault(url, Subscription(url, title))
        except SettingsError:
            log.warning(
                "%s: feed %d is skipped, because its address is no http:// or https:// URL", source.name, number
            )
    if not found:
        raise SettingsError(f"{source.name} lists no feeds. In OPML, each is an <outline> with an xmlUrl.")
    return list(found.values())


def _outlines(text: str) -> Iterator[Subscription]:
    for outline in _COMMENT_OR_OUTLINE.finditer(text):
        values = {
            name.lower(): _ENTITY.sub(lambda entity: html.unescape(entity[0]), value[1:-1]).strip()
            for name, value in _ATTRIBUTE.findall(outline[1] or "")
        }
        if url := values.get("xmlurl"):
            yield Subscription(
                re.sub("^feed:(?=http)", "", url).replace("feed://", "http://", 1),
                values.get("title") or values.get("text"),
            )
