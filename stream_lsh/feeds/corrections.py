"""Keeping the entries true to what happens to their documents later, by any source's messages."""

import time
from html import escape
from typing import Any

from msgspec.structs import replace

from stream_lsh.archive.draft import Draft
from stream_lsh.archive.reader import ArchiveReader
from stream_lsh.archive.records import ArchivedDocument, storable
from stream_lsh.documents import Document
from stream_lsh.engine.outcome import STORES_A_VERSION, Outcome
from stream_lsh.engine.sketch import DELETE
from stream_lsh.feeds.entries import MOST_HTML, Entry, packed
from stream_lsh.index.index import Index
from stream_lsh.service.steps import Sink


class Corrections(Sink):
    """It must come before the source of feeds, which gives an item that its own feed edited the new HTML."""

    def __init__(self, index: Index) -> None:
        self._index = index

    def annotate(self, outcome: Outcome, draft: Draft) -> None:
        batch = outcome.batch
        with self._index.archive.reading() as archive:
            for position, status in enumerate(outcome.statuses.tolist()):
                name = batch.ids[position], batch.scopes[position]
                is_edit = status in STORES_A_VERSION
                if not (is_edit or batch.ops[position] == DELETE) or not (before := draft.stored(*name)):
                    continue
                _follow_in_repeats(draft, archive, before)
                if is_edit and (row := draft.document(*name)):
                    _edit(draft, row, batch.documents[position])
        for event in outcome.story_events:  # a move, a split or an edit may make a later report a story's first
            first = event.status == "started" and draft.document(event.first_document or "", event.scope)
            if first and Entry.of(first).repeats_story:
                _change(draft, first, repeats_story=False)


def _follow_in_repeats(draft: Draft, archive: ArchiveReader, before: ArchivedDocument) -> None:
    """The rows that say which other feeds list an item quote its title and its address."""
    now = draft.document(before.id, before.scope)
    if now and (now.headline, now.url) == (before.headline, before.url):
        return
    for copy in archive.copies(before.id, before.scope):
        if not Entry.of(copy).is_repeat:
            continue
        if now:
            draft.put(replace(copy, title=now.headline, url=now.url))
        else:
            draft.remove(copy.id, copy.scope)


def _edit(draft: Draft, row: ArchivedDocument, message: Document) -> None:
    """An entry without HTML shows the archive's excerpt, which is already the new one."""
    entry = Entry.of(row)
    html = entry.html if message.op == "append" else ""
    piece = storable(message.text or "")
    is_shortened = bool(html) and (entry.is_shortened or len(html) + len(piece) > MOST_HTML)
    if html and not is_shortened:
        html += escape(piece, quote=False).replace("\n", "<br>\n")
    _change(draft, row, packed_html=packed(html), is_shortened=is_shortened, updated_ms=round(1000 * time.time()))


def _change(draft: Draft, row: ArchivedDocument, **fields: Any) -> None:
    draft.put(replace(row, payload=replace(Entry.of(row), **fields).encoded()))
