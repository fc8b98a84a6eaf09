"""A batch of documents, with the records that they came from, and how records become one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from stream_lsh.documents import MAX_MESSAGE_BYTES, WITHOUT_CONTENT, Document
from stream_lsh.errors import DocumentError
from stream_lsh.formats.errors import PassedOver
from stream_lsh.formats.json.decoding import Decode, json_decoder, to_json
from stream_lsh.formats.records.fields import NO_ID, to_document
from stream_lsh.formats.records.layout import Layout
from stream_lsh.formats.records.rows import Record, Rows

BATCH_RECORDS = 4096
_BATCH_CHARACTERS = 2**21
_LONG_RECORD_BYTES, _LONG_BATCH_BYTES = 1500, 2**18


class RejectedRecord(NamedTuple):
    origin: str
    """`file:line`, or the file alone if it cannot be read any further."""
    error: DocumentError

    def __str__(self) -> str:
        return f"{self.origin}: {self.error}"


@dataclass(slots=True)
class DocumentBatch:
    """Consecutive records of one source. `documents`, `records` and `places` run side by side."""

    source: int
    """The number of the source, from 0. Neighbouring files that are one document each count as one source."""
    documents: list[Document] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    places: list[tuple[str, int]] = field(default_factory=list)
    refusals: list[RejectedRecord] = field(default_factory=list)
    bytes_read: int = 0
    """Of all the sources so far, as stored."""
    passed_over: int = 0
    """How many records were of another kind than is wanted."""

    @classmethod
    def failed(cls, source: int, name: str, cause: object) -> "DocumentBatch":
        """For a file or feed that cannot be read any further."""
        return cls(source, refusals=[RejectedRecord(name, DocumentError(str(cause), "undecodable"))])

    @property
    def heads(self) -> list[Document]:
        """The documents, for a quick look at all of them: a text that is not blank may be a stand-in."""
        return getattr(self.documents, "heads", self.documents)

    def take(self, positions: Sequence[int]) -> "DocumentBatch":
        """These documents, and all the refusals."""
        return replace(
            self,
            documents=[self.documents[position] for position in positions],
            records=[self.records[position] for position in positions],
            places=[self.places[position] for position in positions],
        )

    def origin(self, index: int) -> str:
        """`file:line`. In Parquet and a sheet the number is the row's, and in a feed the item's."""
        name, line = self.places[index]
        return f"{name}:{line}"

    def raw(self, index: int) -> bytes:
        """The whole record as one line of JSON. A line of JSON Lines is untouched."""
        record = self.records[index]
        return record if isinstance(record, bytes) else to_json(record)


def decode_rows(
    rows: Rows, layout: Layout, source: int, name: str, label: str | None = None, *, bodies_apart: bool = False
) -> DocumentBatch:
    """The batch of some rows of the source `name`. A record without an id is named by `label`, or `name`, and line.

    With `bodies_apart`, long texts may stay UTF-8 until they are asked for, and `documents` cannot be changed.
    """
    decode_json = json_decoder(layout)
    if rows and not layout.where and (batch := _all_json(rows, decode_json, source, name, label or name, bodies_apart)):
        return batch
    batch = DocumentBatch(source)
    for line, record in rows:
        try:
            if isinstance(record, DocumentError):
                raise record
            document = decode_json(record) if isinstance(record, bytes) else to_document(record, layout)
            if document.id == NO_ID:
                _name_by_position(document, label or name, line)
        except PassedOver:
            batch.passed_over += 1
        except DocumentError as error:
            batch.refusals.append(RejectedRecord(f"{name}:{line}", error.with_traceback(None)))
        else:
            batch.documents.append(document)
            batch.records.append(record)
            batch.places.append((name, line))
    return batch


def _all_json(
    rows: Rows, decode_json: Decode, source: int, name: str, label: str, bodies_apart: bool
) -> DocumentBatch | None:
    """The batch, made in tight loops, if every row is good JSON."""
    records: list[Any] = [record for _, record in rows if type(record) is bytes]
    if len(records) < len(rows):
        return None
    try:
        if bodies_apart and _are_long(records):
            from stream_lsh.formats.json.bodies import decode_apart

            documents: Any = decode_apart(records, decode_json)
        else:
            documents = [decode_json(record) for record in records]
        batch = DocumentBatch(source, documents, records, [(name, line) for line, _ in rows])
        if not all([document.id for document in batch.heads]):  # noqa: C419, a list is faster
            for document, (line, _) in zip(batch.heads, rows, strict=True):
                if document.id == NO_ID:
                    _name_by_position(document, label, line)
    except DocumentError:
        return None
    return batch


def _are_long(records: list[bytes]) -> bool:
    """Whether taking their bodies apart pays. One over the size limit must be refused as it is."""
    sizes = list(map(len, records))
    return sum(sizes) > max(_LONG_BATCH_BYTES, _LONG_RECORD_BYTES * len(sizes)) and max(sizes) <= MAX_MESSAGE_BYTES


def _name_by_position(document: Document, label: str, line: int) -> None:
    if document.op in WITHOUT_CONTENT:
        raise DocumentError(f"a {document.op} has no id, so it names no document")
    document.id = f"{label}:{line}"


def gathered(batches: Iterable[DocumentBatch], source: int) -> Iterator[DocumentBatch]:
    """Join the batches of small files, such as those that are one document each."""
    joined, size = DocumentBatch(source), 0
    for batch in batches:
        joined.documents += batch.documents
        joined.records += batch.records
        joined.places += batch.places
        joined.refusals += batch.refusals
        joined.bytes_read = batch.bytes_read
        size += sum(len(document.text or "") for document in batch.documents)
        if (
            len(batch.documents) > 1
            or len(joined.places) + len(joined.refusals) >= BATCH_RECORDS
            or size >= _BATCH_CHARACTERS
        ):
            yield joined
            joined, size = DocumentBatch(source), 0
    if joined.documents or joined.refusals:
        yield joined
