"""Warnings about input that is valid, but probably does not mean what it is taken to mean."""

import logging
from contextlib import suppress
from itertools import compress

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError
from stream_lsh.formats.json.decoding import parse_json
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.formats.records.changes import payload_of
from stream_lsh.formats.records.layout import Layout
from stream_lsh.formats.records.rows import Record

log = logging.getLogger(__name__)

# Which ids are remembered: each source's first, and a share of the others, up to a bound on memory.
_FIRST_IDS = 256
_ONE_ID_IN = 128
_MOST_IDS = 100_000


class Doubts:
    """Looks at the documents that are made from users' own fields. Each warning is given once."""

    def __init__(self, layout: Layout) -> None:
        self._known: dict[
            str | int, tuple[str | None, int, tuple[str, int]]
        ] = {}  # by id: its scope, a hash, its place
        self._is_watching_ids = True
        self._name, self._seen_in_source = "", 0
        self._scopes: set[str | None] | None = None if layout.scope_field else set()
        self._has_text = False
        self._empty_text_in: str | None = None

    def see(self, batch: DocumentBatch) -> None:
        if not batch.documents:
            return
        if (name := batch.places[0][0]) != self._name:
            self.conclude()
            self._name, self._seen_in_source, self._has_text = name, 0, False
        if self._is_watching_ids:
            self._watch_ids(batch)
        if self._scopes is not None:
            self._scopes.update({document.scope for document in batch.heads})
            if len(self._scopes) > 1:
                self._scopes = None
                log.warning(
                    "documents with different values of 'scope' are never compared; give --scope-field none to "
                    "compare them, or --scope-field scope if that is meant"
                )
        self._has_text = self._has_text or any(document.text for document in batch.heads)
        if not self._seen_in_source and batch.documents[0].title and "text" in _fields(batch.records[0]):
            self._empty_text_in = name
        self._seen_in_source += len(batch.documents)

    def conclude(self) -> None:
        """Call at the end of the input."""
        if self._empty_text_in and not self._has_text and self._seen_in_source > 1:
            log.warning(
                "%s: 'text' is always empty, so only titles are compared; see --body-field", self._empty_text_in
            )
        self._empty_text_in = None

    def _watch_ids(self, batch: DocumentBatch) -> None:
        documents, known = batch.documents, self._known
        ids = [document.id for document in batch.heads]
        if len(known) < _MOST_IDS:
            first = min(len(ids), max(0, _FIRST_IDS - self._seen_in_source))
            for index in (*range(first), *range(first, len(ids), _ONE_ID_IN)):
                if ids[index] not in known:
                    known[ids[index]] = (documents[index].scope, _content_hash(documents[index]), batch.places[index])
        for index in compress(range(len(ids)), map(known.__contains__, ids)):
            scope, content, (name, line) = known[ids[index]]
            if scope == documents[index].scope and content != _content_hash(documents[index]):
                self._is_watching_ids = False
                if "op" not in payload_of(_fields(batch.records[index])):  # a stream that says `op` means its edits
                    log.warning(
                        "%s has the id %r, as %s has, with other content. It is taken for an edit, which replaces the "
                        "earlier record and is not compared with it. Give --id-field none for ids by position",
                        batch.origin(index),
                        str(ids[index])[:60],
                        f"{name}:{line}",
                    )
                return


def _content_hash(document: Document) -> int:
    return hash((document.title, document.text, document.bits, *(document.items or document.vector or ())))


def _fields(record: Record) -> dict:
    with suppress(DocumentError):
        return parse_json(record) if isinstance(record, bytes) else record
    return {}
