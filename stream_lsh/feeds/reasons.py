"""Why an item was dropped, in a reader's words."""

from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.feeds.entries import Entry

_WORDS = {
    "copy": "a copy of",
    "reprint": "a reprint of",
    "teaser": "a teaser for",
    "repost": "a repost of",
    "headline": "another item with the headline of",
    "address": "another item with the address of",
    "update": "an update of",
}


def relation(dropped: ArchivedDocument) -> str:
    """The words between "Dropped as" and its original. Its stored pair may be with another item."""
    if Entry.of(dropped).is_repeat:
        return "a second listing of"
    pair = dropped.pair if dropped.pair and dropped.pair.duplicate_of == dropped.duplicate_of else None
    if pair and pair.reason in _WORDS:
        return _WORDS[pair.reason]
    return f"a duplicate ({pair.similarity:.0%} alike) of" if pair and pair.similarity else "a duplicate of"
