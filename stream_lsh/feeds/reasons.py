"""How an item stands to an earlier one, in a reader's words."""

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


def relation(later: ArchivedDocument) -> str:
    """The words that lead to its original, or, if it was kept, to the other item of its pair."""
    if Entry.of(later).is_repeat:
        return "a second listing of"
    pair = later.pair if later.pair and later.duplicate_of in (None, later.pair.duplicate_of) else None
    if pair and pair.reason in _WORDS:
        return _WORDS[pair.reason]
    return f"a duplicate ({pair.similarity:.0%} alike) of" if pair and pair.similarity else "a duplicate of"
