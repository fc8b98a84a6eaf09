"""Keeping apart the items of several feeds that are read once, where two of them have one id."""

from stream_lsh.documents import Document
from stream_lsh.feeds.identity import digest, plain_address, with_digest
from stream_lsh.formats.records.batches import DocumentBatch


class IdClashes:
    """Two feeds of one site may both count 1, 2, 3. Their items would then be taken for edits of one another."""

    def __init__(self) -> None:
        self._first: dict[int, tuple[int, int, int]] = {}
        """By the hash of a scope and an id, the `_parts` of the first item that had them."""

    def settle(self, batch: DocumentBatch) -> None:
        """An item gains a digest in its id if an earlier one had the id, and has no part in common with it."""
        for document, record in zip(batch.documents, batch.records, strict=True):
            parts = _parts(document)
            first = self._first.setdefault(hash((document.scope, document.id)), parts)
            if parts[0] != first[0] and not any(own and own == other for own, other in zip(parts, first, strict=True)):
                document.id = with_digest(str(document.id), str(parts[0]))
                if isinstance(record, dict):
                    record["id"] = document.id


def _parts(document: Document) -> tuple[int, int, int]:
    """Where it was published, its title and its text."""
    origin = plain_address(document.url) if document.url else document.source
    return digest(origin), digest(document.title), digest(document.text)
