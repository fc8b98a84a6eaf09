"""The archive's rows. Each travels in a change as one metadata value: MessagePack, under a key that names no id."""

from typing import Literal

import msgspec
from xxhash import xxh3_128_digest

from stream_lsh.events import Duplicate, Story

PREFIX = b"archive/"
DOCUMENTS = PREFIX + b"d"
STORIES = PREFIX + b"s"
STATE = PREFIX + b"h"
CLEAR = PREFIX + b"!"
"""A change that has this key empties the archive before its other values are stored."""

# In characters.
MOST_TEXT = 4000
MOST_TITLE = 500
MOST_URL = 2048
MOST_SOURCE = 200
MOST_HEADLINE = 200
MOST_LEAD = 120
"""Of the text that stands in for a missing title."""

Changes = dict[bytes, bytes | None]
"""Rows to put or (None) delete, by key."""
_CONTROLS = dict.fromkeys([*range(0x20), *range(0x7F, 0xA0)], " ")


class ArchivedDocument(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, gc=False):
    """The beginning of a document, and what became of it."""

    id: str
    scope: str | None = None
    seq: int = 0
    """Of its first message."""
    time_ms: int
    heard_ms: int | None = None
    """From when its span counts: its own time, or the archive's clock if it came late. A source may set a later one."""
    status: Literal["unique", "duplicate", "empty"] = "unique"
    duplicate_of: str | None = None
    pair: Duplicate | None = None
    """The pair with its original, or else its best."""
    story: str | None = None
    is_passed_on: bool = False
    """Some version of it was no duplicate."""
    title: str = ""
    text: str = ""
    is_cut: bool = False
    url: str | None = None
    source: str | None = None
    channel: str | None = None
    """A label by which the source that brought it can select it."""
    payload: bytes = b""
    """That source's own."""

    @property
    def headline(self) -> str:
        """The title, or else the start of the text, on one line."""
        return _one_line(self.title, MOST_HEADLINE) or _one_line(self.text, MOST_LEAD)


class ArchivedStory(msgspec.Struct, kw_only=True, frozen=True, omit_defaults=True, gc=False):
    """A live story has only its name here, because the engine knows the rest."""

    id: str
    scope: str | None = None
    first_ms: int = 0
    """None of its documents is earlier."""
    closed: Story | None = None
    merged_into: str | None = None
    aliases: tuple[str, ...] = ()
    """The ids of the stories that were merged into it."""


class ArchiveState(msgspec.Struct, kw_only=True, frozen=True):
    """The archive is on while it has this row."""

    span_ms: int | None
    """How long a document is kept. With None it keeps only headlines, and those only while their story is live."""
    clock_ms: int | None = None
    latest_ms: tuple[int, ...] = ()
    """The times of the last few documents, which move the clock."""


class StoryDocument(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A document as its story lists it."""

    id: str
    headline: str | None = None
    url: str | None = None
    source: str | None = None
    ts: str | None = None
    copies: list["StoryDocument"] = []


encode = msgspec.msgpack.Encoder().encode
decode_document = msgspec.msgpack.Decoder(ArchivedDocument).decode
decode_story = msgspec.msgpack.Decoder(ArchivedStory).decode
decode_state = msgspec.msgpack.Decoder(ArchiveState).decode


def digest_of(id: str, scope: str | None) -> bytes:
    """Stands for a document or a story, in keys and in the database's indexes."""
    return xxh3_128_digest(f"{len(scope or '')} {scope or ''}{id}".encode(errors="surrogatepass"))


def storable(text: str) -> str:
    """Half of a surrogate pair has no UTF-8, and becomes a question mark."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _one_line(text: str, limit: int) -> str:
    """With single spaces, and cut to `limit` characters, between words if it has spaces."""
    line = text[: 8 * limit]
    line = " ".join((line if line.isprintable() else line.translate(_CONTROLS)).split())
    if len(line) <= limit:
        return line
    space = line.rfind(" ", limit // 2, limit)
    return line[: limit - 1 if space < 0 else space] + "…"
