"""What the engine tells the stories about a message."""

from collections.abc import Sequence
from typing import Literal

import msgspec
from xxhash import xxh3_128_digest

ArrivalStatus = Literal["unique", "duplicate", "empty", "deleted", "unchanged", "forgotten", "reviewed", "moved"]
Reference = int | str | None
"""Another message's story: its position in this batch, or else the id that is stored with its document.

That story may since have been merged or closed.
"""


class Arrival(msgspec.Struct, gc=False):
    """One processed message.

    An `unchanged` one keeps its `previous` story. A `forgotten` one is a delete of a document that the index does not
    have, or no longer has. Neither moves the clock. A `reviewed` one is a stored document that has become an original,
    or another's copy. An operator has sent a `moved` one to the story `target`, or to a new one. Neither has a text.
    """

    seq: int
    id: str
    scope: str | None
    ts: int
    status: ArrivalStatus
    text: str
    """With the title before it, and without what its source puts on every document."""
    vector: Sequence[float] | None = None
    title: str | None = None
    url: str | None = None
    source: str | None = None
    previous: Reference = None
    """Of the live version that the message replaces, adds to, deletes or resends."""
    original: Reference = None
    """Of the document that this is a duplicate of."""
    duplicate_of: str | None = None
    """That document's id."""
    appends: bool = False
    """`text` is only what was added to the previous version."""
    is_pinned: bool = False
    """It was once moved, and so stays in its `previous` story."""
    target: str | None = None


def name_digest(scope: str | None, id: str) -> bytes:
    """Stands for a document or a story in metadata that must not reveal its id."""
    return xxh3_128_digest(f"{len(scope or '')} {scope or ''}{id}".encode())
