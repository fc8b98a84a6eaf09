"""What `watch` keeps of an item beyond the archive's own excerpt. It is the payload of the item's row."""

import re
import uuid
import zlib
from typing import Self

import msgspec

from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.feeds.contents import Content

MOST_HTML = 1_000_000
"""Characters of one item. The longest in the real feeds that the tests read has under a fifth of that."""
_URI_CHARACTERS = r"(?:[\w.~:/?@!$&'()*+,;=-]|%[0-9A-Fa-f]{2})"
_URI = re.compile(rf"(?:https?://|tag:|urn:){_URI_CHARACTERS}+(?:#{_URI_CHARACTERS}*)?", re.ASCII)


class Entry(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True):
    """A document that came from no feed has none of these."""

    id: str = ""
    """The id that readers know it by, if that is not `atom_id` of its own: an article has its stub's."""
    updated_ms: int | None = None
    """When it was last edited."""
    feed_title: str = ""
    """The name of its feed at the time, for when that is no longer followed."""
    content: Content = Content()
    """Without the HTML."""
    packed_html: bytes = b""
    """Sanitised, and then compressed."""
    is_shortened: bool = False
    repeats_story: bool = False
    """It reports a story that another source had started."""
    is_gathered: bool = False
    """Its feed gathers the items of several publishers, and names this one's."""
    is_repeat: bool = False
    """It is only a second feed's listing of an item, and is not in the index."""
    is_replaced: bool = False
    """It is a stub, and its article has taken its place."""

    @classmethod
    def of(cls, document: ArchivedDocument) -> Self:
        return msgspec.msgpack.decode(document.payload, type=cls) if document.payload else cls()

    def encoded(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @property
    def html(self) -> str:
        return zlib.decompress(self.packed_html).decode() if self.packed_html else ""


def packed(html: str) -> bytes:
    return zlib.compress(html.encode()) if html else b""


def atom_id(id: str) -> str:
    """An item keeps its id where that is a URI, as Atom demands."""
    return id if _URI.fullmatch(id) else uuid.uuid5(uuid.NAMESPACE_URL, ascii(id)).urn
