"""The feeds to follow, and OPML, in which a feed reader exports them."""

import html
import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from stream_lsh.errors import SettingsError
from stream_lsh.formats.bytes.encodings import utf8_chunks
from stream_lsh.formats.bytes.sources import OPML, Source, whole
from stream_lsh.formats.errors import UnreadableFile

log = logging.getLogger(__name__)

# Exports are often not well-formed, with a bare & in a URL, so an XML parser would refuse them.
_COMMENT_OR_OUTLINE = re.compile(
    r"""<!--.*?(?:-->|\Z) | (?P<end></outline\b)
      | <outline\b(?P<attributes>(?:\s*[\w:-]++\s*+=\s*+(?:"[^"]*+"|'[^']*+'))*)(?P<empty>[^<>]*?/>)?""",
    re.S | re.VERBOSE,
)
_ATTRIBUTE = re.compile(r"""([\w:-]++)\s*+=\s*+("[^"]*+"|'[^']*+')""")
_ENTITY = re.compile(r"&#?\w{1,8};")
_START = re.compile(rb"<opml[\s>]")
_HEADER = re.compile(r"(?:(?P<feeds>.+?)=)??(?P<name>[A-Za-z0-9_-]+):(?!//)\s*(?P<value>[^\x00-\x1f\x7f]*)")
_HEADER_ATTRIBUTE = "header-"
_DEEPEST_FOLDER = 16


class Subscription(NamedTuple):
    url: str
    title: str | None = None
    """The user's own name for it."""
    folders: tuple[str, ...] = ()
    """Each that it is in. One within another is written News/Local."""
    headers: Mapping[str, str] = {}
    """To send with its requests, by their names in lower case."""
    rank: int = 0
    """Of copies that arrive together, that of the feed with the highest rank is kept."""

    def is_named(self, name: str) -> bool:
        """By its URL, its host, its name, or a folder that it is in."""
        host = (urlsplit(self.url).hostname or "").removeprefix("www.")
        return name in (self.url, self.title) or name.lower().removeprefix("www.") == host or self.is_in(name)

    def is_in(self, folder: str) -> bool:
        return any(f"{own}/".startswith(f"{folder}/") for own in self.folders)


def find_subscriptions(paths: Iterable[str]) -> tuple[list[Subscription], list[str]]:
    """Each URL, named or listed in a named OPML file, and the other paths. Raises `SettingsError`."""
    found: list[Subscription] = []
    others = []
    for path in paths:
        if is_opml(path):
            found += subscriptions_in(path)
        elif is_url(path):
            _check_url(path, len(found))
            found.append(Subscription(path))
        else:
            others.append(path)
    return _each_once(found), others


def with_headers(
    subscriptions: Sequence[Subscription], user_agent: str | None, options: Sequence[str]
) -> list[Subscription]:
    """As `--user-agent` and `--header` say. What is given for some feeds counts before what is given for all."""
    for_all: dict[str, str] = {}
    for_some: list[tuple[str, dict[str, str]]] = []
    for option in [f"User-Agent: {user_agent}", *options] if user_agent else options:
        if not (header := _HEADER.fullmatch(option)):
            raise SettingsError(
                "A --header will not do. Give one line such as 'Cookie: a=1' or 'example.org=Cookie: a=1'."
            )
        given = {header["name"].lower(): header["value"].strip()}
        if header["feeds"]:
            _require_feed(subscriptions, header["feeds"], "--header")
            for_some.append((header["feeds"], given))
        else:
            for_all |= given

    def headers_of(feed: Subscription) -> dict[str, str]:
        named = {name: value for feeds, given in for_some if feed.is_named(feeds) for name, value in given.items()}
        return {**for_all, **feed.headers, **named}

    return [feed._replace(headers=headers_of(feed)) for feed in subscriptions]


def ranked(subscriptions: Sequence[Subscription], preferred: Sequence[str]) -> list[Subscription]:
    """As `--prefer` says, best first. The feeds that it does not name have rank 0."""
    for name in preferred:
        _require_feed(subscriptions, name, "--prefer")
    ranks = [(len(preferred) - place, name) for place, name in enumerate(preferred)]
    return [
        feed._replace(rank=next((rank for rank, name in ranks if feed.is_named(name)), 0)) for feed in subscriptions
    ]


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
    from stream_lsh.feeds.fetching import download

    source = download(path, 0, is_feed=True) if is_url(path) else Source(path, 0)
    try:
        text = whole(utf8_chunks(source.chunks(), source, None, is_markup=True), "a list of feeds")
    except UnreadableFile as error:
        raise SettingsError(f"{source.name}: {error}.") from None
    found = []
    for number, subscription in enumerate(_outlines(text.decode("utf-8", "replace"))):
        try:
            _check_url(subscription.url, number)
            found.append(subscription)
        except SettingsError:
            log.warning(
                "%s: feed %d is skipped, because its address is no http:// or https:// URL", source.name, number + 1
            )
    if not found:
        raise SettingsError(f"{source.name} lists no feeds. In OPML, each is an <outline> with an xmlUrl.")
    return _each_once(found)


def _check_url(url: str, number: int) -> None:
    from stream_lsh.feeds.fetching import Site  # httpx is slow to import

    Site(url, number)


def _require_feed(subscriptions: Sequence[Subscription], name: str, flag: str) -> None:
    if not any(feed.is_named(name) for feed in subscriptions):
        shown = "a URL" if is_url(name) else repr(name)  # a URL may hold a secret
        raise SettingsError(
            f"{flag} names {shown}, which is none of the feeds. Give a feed's URL or host, or its name or folder in "
            "the OPML file."
        )


def _each_once(subscriptions: Iterable[Subscription]) -> list[Subscription]:
    by_url: dict[str, Subscription] = {}
    for later in subscriptions:
        first = by_url.get(later.url, later)
        by_url[later.url] = first._replace(
            title=first.title or later.title,
            folders=tuple(dict.fromkeys(first.folders + later.folders)),
            headers={**later.headers, **first.headers},
        )
    return list(by_url.values())


def _outlines(text: str) -> Iterator[Subscription]:
    around: list[str] = []  # the name of each open outline that is a folder, and nothing for one that is a feed
    for outline in _COMMENT_OR_OUTLINE.finditer(text):
        if outline["end"]:
            del around[-1:]
        if outline["attributes"] is None:
            continue
        values = {
            name.lower(): " ".join(_ENTITY.sub(lambda entity: html.unescape(entity[0]), value[1:-1]).split())
            for name, value in _ATTRIBUTE.findall(outline["attributes"])
        }
        title = values.get("title") or values.get("text")
        if url := values.get("xmlurl"):
            folder = "/".join(filter(None, around[:_DEEPEST_FOLDER]))
            url = re.sub("^feed:(?=http)", "", url).replace("feed://", "http://", 1)
            yield Subscription(url, title, (folder,) if folder else (), _headers_in(values))
        if not outline["empty"]:
            around.append("" if url else title or "")


def _headers_in(attributes: Mapping[str, str]) -> dict[str, str]:
    headers = {"user-agent": attributes["useragent"]} if attributes.get("useragent") else {}
    named = (name for name in attributes if name.startswith(_HEADER_ATTRIBUTE))
    return headers | {name.removeprefix(_HEADER_ATTRIBUTE): attributes[name] for name in named}
