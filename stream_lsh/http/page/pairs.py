"""A pair as the page shows it: what became of each of its two documents, and why, in a reader's words."""

from stream_lsh.archive.reader import ArchiveReader
from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.events import Duplicate
from stream_lsh.feeds.entries import Entry
from stream_lsh.http.page.shown import Json, readable, shown_document
from stream_lsh.text.differences import differences

_WHY_DROPPED = {
    "copy": "It has the same text as the one that was kept, or nearly.",
    "reprint": "It is the text that was kept, but trimmed, extended or retitled.",
    "teaser": "It is only the lead, the summary or the headline of the one that was kept.",
    "repost": "It is the same short text, apart from links, mentions or a label.",
    "headline": "It has the same headline as the one that was kept.",
    "address": "It has the same web address as the one that was kept.",
}
_PART = "It is only a part of the one that was kept."
_ALIKE = "It is nearly the same as the one that was kept."
_LISTED_TWICE = "It is the very same item, listed by a second feed."
_PARTED = "It was a duplicate when it came. The other may have been edited or deleted since."
_UPDATE = "It repeats the earlier one, but brings something new, so it was kept too."
_WHOLE = "The earlier one is only a part of it, and a whole is never dropped for its part."
_IN_DOUBT = "It repeats the earlier one with words of its own, which may be news, so it was kept too."
_LIKE_A_COPY = "It is like one that was dropped, but like none that was kept."
_KEPT_ANYWAY = "It was kept before the two became alike, or while the other was a duplicate itself."


def _why(pair: Duplicate, later: Json, earlier: Json) -> str:
    """Why the later document was dropped, or kept. Each side's `is_kept` says what it is now, if that is known."""
    if not later["is_kept"]:
        return _WHY_DROPPED.get(pair.reason or "") or (_PART if pair.contained == pair.id else _ALIKE)
    if pair.reason == "update":
        return _UPDATE
    if pair.contained == pair.duplicate_of:
        return _WHOLE
    if earlier["is_kept"] is False:
        return _LIKE_A_COPY
    return _IN_DOUBT if pair.reason in ("reprint", "teaser") and pair.contained is None else _KEPT_ANYWAY


def archived_pair(archive: ArchiveReader, later: ArchivedDocument) -> Json:
    """For a document that is a duplicate, or has a pair."""
    pair = later.pair
    if pair and later.duplicate_of not in (None, pair.duplicate_of):
        pair = None
    earlier_id = pair.duplicate_of if pair else later.duplicate_of or ""
    earlier = archive.document(earlier_id, later.scope)
    is_repeat = Entry.of(later).is_repeat
    unknown = {"id": earlier_id, "is_kept": bool(later.duplicate_of) or None}
    sides = side_of(later), side_of(earlier) if earlier else unknown
    if earlier and not is_repeat:
        mark_differences(*sides, text_of(later), text_of(earlier))
    if pair:
        shown = shown_pair(pair, *sides)
    else:
        words = _LISTED_TWICE if is_repeat else _KEPT_ANYWAY if later.is_passed_on else _PARTED
        shown = {"why": words, "later": sides[0], "earlier": sides[1]}
    return shown | {"can_be_kept": later.duplicate_of is not None and not is_repeat}


def bare_pair(pair: Duplicate) -> Json:
    """From the event alone, which has no texts. It says whether the earlier was kept only if that is the original."""
    is_dropped = pair.cluster != pair.id
    later = {"id": pair.id, "scope": pair.scope, "ts": pair.ts, "is_kept": not is_dropped}
    earlier = {"id": pair.duplicate_of, "is_kept": is_dropped or None}
    return shown_pair(pair, later, earlier) | {"can_be_kept": is_dropped}


def shown_pair(pair: Duplicate, later: Json, earlier: Json) -> Json:
    scores = {"reason": pair.reason, "similarity": pair.similarity, "distance": pair.distance}
    return {"why": _why(pair, later, earlier), "later": later, "earlier": earlier} | scores


def side_of(document: ArchivedDocument) -> Json:
    is_kept = document.duplicate_of is None or document.is_passed_on
    return shown_document(document) | {"is_kept": is_kept, "is_cut": document.is_cut}


def text_of(document: ArchivedDocument) -> str:
    return readable(f"{document.title}\n{document.text}".strip())


def mark_differences(later: Json, earlier: Json, later_text: str, earlier_text: str) -> None:
    """Give each side its `runs`, if both have a text."""
    if later_text and earlier_text:
        earlier["runs"], later["runs"] = differences(earlier_text, later_text)
