"""The input: a document, and the limits on one."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

import msgspec

# Set well above what real feeds bring. Below them, time and memory are linear in the size of a message.
MAX_MESSAGE_BYTES = 32 * 2**20
MAX_ID_LENGTH = 2048  # characters; for scopes too
MAX_NESTING = 64
MAX_VECTOR_LENGTH = 16_384  # numbers, or bits

Op = Literal["upsert", "append", "delete", "keep", "move"]
WITHOUT_CONTENT = ("delete", "keep", "move")
"""The operations that only name a document."""


class Document(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    """One message about a document.

    The content is `title` and `text`, or one of `items`, `vector` and `bits` (hex). `ts` is the event time: a
    datetime, date or numpy time, ISO 8601 or RFC 822 text, or an epoch number. Ids are per `scope`, and documents in
    different scopes never match. `op` replaces the document with this id, adds to its end, or removes it; or it
    overrules a decision: `keep` says that it is no duplicate, and `move` puts it in `story`, or else in a new story.
    `url` is where it was published, and `source` names who published it. `media` has the addresses of its enclosures
    and main pictures.
    """

    id: str | int
    title: str | None = None
    text: str | None = None
    items: Sequence[str | int] | None = None
    vector: Sequence[float] | None = None
    bits: str | None = None
    ts: datetime | str | float | None = None
    scope: str | None = None
    op: Op = "upsert"
    url: str | None = None
    source: str | None = None
    media: Sequence[str] | None = None
    story: str | None = None


class Retitled(Document, kw_only=True, gc=False):
    """A cleaned document whose title is compared in one form, and shown in another."""

    shown_title: str


def shown_title(document: Document) -> str | None:
    return document.shown_title if isinstance(document, Retitled) else document.title


def with_shown_title(document: Document, title: str) -> Document:
    return document if title == document.title else Retitled(**msgspec.structs.asdict(document), shown_title=title)


def texts_of(documents: Sequence[Document]) -> list[str]:
    """For each document, its non-empty title and text joined by a newline."""
    return [d.title + "\n" + d.text if d.title and d.text else d.title or d.text or "" for d in documents]


def encode_all(texts: Sequence[str]) -> list[bytes]:
    """Texts as UTF-8. Lone surrogates pass, and end up as separators."""
    try:
        return list(map(str.encode, texts))
    except UnicodeEncodeError:
        return [text.encode(errors="surrogatepass") for text in texts]
