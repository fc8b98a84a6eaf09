"""The feeds that `watch` offers: their names, their addresses, and the OPML file that lists them."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal
from urllib.parse import quote
from xml.etree.ElementTree import Element, indent, tostring

from stream_lsh.errors import StreamLshError
from stream_lsh.feeds.atom import add
from stream_lsh.feeds.polls import Feed
from stream_lsh.feeds.selection import FeedQuery
from stream_lsh.service.backend import Offer

Listing = Literal["source", "folder"]

_ALL = Offer("All, without duplicates", "feed.xml")
_BY_STORY = Offer("One item a story", "feed.xml?per=story")
_DROPPED = Offer("Dropped as duplicates", "dropped.xml")


class NoSuchFeed(StreamLshError):
    """A reader asks for a source or a folder that is not followed."""


class Directory:
    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._feeds = feeds
        self.by_key = {feed.key: feed for feed in feeds}
        titles = Counter(feed.subscription.title for feed in feeds)
        self._by_name = {title: feed for feed in feeds if (title := feed.subscription.title) and titles[title] == 1}
        paths = (folder.split("/") for feed in feeds for folder in feed.subscription.folders)
        self._folders = list(dict.fromkeys("/".join(path[: n + 1]) for path in paths for n in range(len(path))))

    def feeds_of(self, query: FeedQuery) -> list[Feed]:
        """Raises `NoSuchFeed`."""
        feeds = list(self._feeds)
        if query.folder is not None:
            feeds = [feed for feed in feeds if feed.subscription.is_in(query.folder)]
        if query.source is not None:
            named = self.by_key.get(query.source) or self._by_name.get(query.source)
            feeds = [feed for feed in feeds if feed is named]
        if not feeds:
            raise NoSuchFeed("No source or folder has this name. /feeds.opml lists their addresses.")
        return feeds

    def address_of(self, feed: Feed) -> str:
        """By the user's name for it. A feed that has none of its own goes by its key, since its title may change."""
        title = feed.subscription.title
        return f"feed.xml?source={quote(title, safe='') if title and title in self._by_name else feed.key}"

    def offers(self) -> list[Offer]:
        """Those of more than one source."""
        return [_ALL, _BY_STORY, *self._folder_offers(), _DROPPED]

    def opml(self, base: str, per: Listing | None) -> bytes:
        """`base` is the server's address, with a slash at the end. With `per`, no item is in two of the feeds."""
        opml = Element("opml", version="2.0")
        add(add(opml, "head"), "title", "stream-lsh")
        body = add(opml, "body")
        outlines = {"": body}

        def outline_of(folder: str) -> Element:
            if folder not in outlines:
                parent, _, name = folder.rpartition("/")
                outlines[folder] = _add_outline(outline_of(parent), name)
            return outlines[folder]

        for feed in self._feeds:
            folders = feed.subscription.folders
            if per != "folder" or not folders:
                _add_outline(
                    outline_of(folders[0] if folders else ""), feed.title, base + self.address_of(feed), feed.home
                )
        if per == "folder":
            for offer in self._folder_offers():
                if "/" not in offer.title:
                    _add_outline(body, offer.title, base + offer.address)
        elif per is None:
            together = _add_outline(body, "stream-lsh")
            for offer in self.offers():
                _add_outline(together, offer.title, base + offer.address)
        indent(opml)
        return tostring(opml, encoding="utf-8", xml_declaration=True)

    def _folder_offers(self) -> list[Offer]:
        return [Offer(folder, f"feed.xml?folder={quote(folder, safe='')}") for folder in self._folders]


def _add_outline(parent: Element, title: str, url: str = "", home: str = "") -> Element:
    outline = add(parent, "outline", None, title=title, type="rss" if url else "", xmlUrl=url, htmlUrl=home)
    outline.set("text", outline.get("title", ""))
    return outline
