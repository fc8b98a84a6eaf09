"""What the engine tells the stories about a message."""

from collections.abc import Sequence

import msgspec

from stream_lsh.events import Status


class Arrival(msgspec.Struct, gc=False):
    """One processed message.

    `previous_story` and `original_story` are as stored before this batch. They may since have been merged or closed,
    and what happens earlier in the same batch overrides them.
    """

    seq: int
    id: str
    scope: str | None
    ts: int
    status: Status
    text: str
    """The whole document, after any append."""
    vector: Sequence[float] | None = None
    resent: bool = False
    """The message changes nothing, so the story that is stored for the document must stay as it is."""
    previous_story: str | None = None
    """Of the live version that the message replaces, deletes or resends."""
    original: str | None = None
    """The id of the document that this is a duplicate of."""
    original_story: str | None = None
