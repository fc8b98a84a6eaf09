"""From the rows of a frame to documents. A row's id is its position."""

import sys
from collections.abc import Hashable, Iterator, Sequence
from datetime import date, datetime
from itertools import pairwise
from numbers import Integral, Number
from typing import Any
from uuid import UUID

import numpy as np

from stream_lsh.corpus.frames import Frame
from stream_lsh.documents import Document
from stream_lsh.engine.engine import BATCH_SIZE
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.formats.bytes.compression import CHUNK_BYTES
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.formats.records.chats import chat_text, is_chat
from stream_lsh.formats.records.fields import listing, media_addresses
from stream_lsh.formats.records.layout import BODY_FIELDS
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures import SET_MEASURES, VECTOR_MEASURES
from stream_lsh.measures.contents import TextColumn
from stream_lsh.settings import Settings, suggestion


class FrameReader:
    """Raises `SettingsError` for a column that is not there. `name` is what errors call the frame."""

    def __init__(
        self, frame: Frame, name: str, settings: Settings, text: Any, others: dict[str, Hashable | None]
    ) -> None:
        """`others` has the column, or None, for each of a document's `ts` and `scope`."""
        self._frame, self._name, self._measure = frame, name, settings.measure
        self._is_named = text is not None
        named = text if isinstance(text, list) else [text]
        self._contents = list(map(self._require, named)) if self._is_named else self._default_contents()
        if not self._contents:
            raise SettingsError("text=[] names no column. Give one or more.")
        self._others = {field: self._require(column) for field, column in others.items() if column is not None}
        unasked = {} if self._is_named else {"title": ["title"]}
        if settings.measure_needs.origins:
            unasked |= {"url": ["url", "link"], "source": ["source"], "media": ["media"]}
        for field, names in unasked.items():
            if (found := self._named(*names)) and found[0] not in self._contents:
                self._others[field] = found[0]

    def _require(self, column: Any) -> Any:
        columns = self._frame.columns
        if len(self._frame) == 0 and not columns:
            return column
        if columns is None:
            raise SettingsError(f"{self._name} has no columns, so it has no {column!r}. Leave that argument out.")
        if column not in columns:
            hint = suggestion(str(column), map(str, columns))
            raise SettingsError(f"{self._name} has no column {column!r}.{hint} {self._listing()}")
        return column

    def _named(self, *names: str) -> list[Any]:
        """The columns that have these names in any case, in the order of the names."""
        return [column for name in names for column in self._frame.columns or () if str(column).lower() == name]

    def _default_contents(self) -> list[Any]:
        """A title or a summary alone will not do, since the body might then lie unread under another name."""
        columns = self._frame.columns
        if columns is None or len(columns) <= 1:
            return columns or [None]
        own = "vector" if self._measure in VECTOR_MEASURES else "bits" if self._measure == "hamming" else None
        if own and (found := self._named(own)):
            return found
        if self._named("title", "text", "body", "content"):
            found = self._named("text", *BODY_FIELDS)
            if self._named("title") and len(self._frame) and not any(map(self._is_ever_filled, found)):
                found = []
        else:
            found = self._named("items")
        if not found:
            raise SettingsError(f'Name the column to compare, as in deduplicate(data, "body"). {self._listing()}')
        return found

    def _is_ever_filled(self, column: Any) -> bool:
        starts = range(0, len(self._frame), BATCH_SIZE)
        stretches = (self._frame.values(column, start, start + BATCH_SIZE) for start in starts)
        return not all(_is_missing(value) for values in stretches for value in values)

    def _listing(self) -> str:
        return f"Its columns are {listing(map(str, self._frame.columns or ()))}."

    def __iter__(self) -> Iterator[DocumentBatch]:
        """Rows with no content are left out: they match nothing, whatever the measure."""
        for start in range(0, len(self._frame), BATCH_SIZE):
            stop = min(start + BATCH_SIZE, len(self._frame))
            if (texts := self._plain_texts(start, stop)) is not None:
                yield from _column_batches(texts, start)
                continue
            contents = zip(*(self._frame.values(column, start, stop) for column in self._contents), strict=True)
            others = {field: self._frame.values(column, start, stop) for field, column in self._others.items()}
            batch, size = DocumentBatch(0), 0
            for row, values in enumerate(contents, start):
                document = Document(id=str(row))
                try:
                    self._set_content(document, values)
                    for field, column in others.items():
                        setattr(document, field, _field_value(field, column[row - start]))
                except DocumentError as error:
                    raise DocumentError(f"{self._name}[{row}] is refused: {error}", error.cause) from None
                if document.text or document.title or not (document.items is document.vector is document.bits is None):
                    batch.documents.append(document)
                    size += len(document.text or "")
                if size >= CHUNK_BYTES:
                    yield batch
                    batch, size = DocumentBatch(0), 0
            yield batch

    def _plain_texts(self, start: int, stop: int) -> Ragged | None:
        """The rows' UTF-8, straight from Arrow's buffers, if each is one text and nothing else."""
        if self._others or len(self._contents) > 1 or self._measure not in SET_MEASURES:
            return None
        column = self._frame.arrow_column(self._contents[0], start, stop)
        arrow = sys.modules.get("pyarrow")
        if column is None or arrow is None or str(column.type) not in ("string", "large_string", "string_view"):
            return None
        column = column.cast(arrow.large_string()) if str(column.type) == "string_view" else column
        column = column.fill_null("") if column.null_count else column
        if isinstance(column, arrow.ChunkedArray):
            column = column.chunk(0) if column.num_chunks == 1 else column.cast(arrow.large_string()).combine_chunks()
        try:
            column.validate(full=True)
        except arrow.ArrowInvalid:
            raise DocumentError(f"{self._name} holds text that is not UTF-8; decode it first", "undecodable") from None
        _, offsets, data = column.buffers()
        offsets = np.frombuffer(offsets, np.int32 if str(column.type) == "string" else np.int64)
        offsets = offsets[column.offset : column.offset + len(column) + 1].astype(np.int64)
        texts = np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]
        return Ragged(np.require(texts, requirements="W"), offsets - offsets[0])  # see `Ragged.of_bytes`

    def _set_content(self, document: Document, values: Sequence[Any]) -> None:
        """Named columns are joined. Of those that were found by their usual names, the first that is filled counts."""
        filled = [value for value in values if not _is_missing(value)][: None if self._is_named else 1]
        is_list = len(filled) == 1 and isinstance(filled[0], list | tuple | set | frozenset | np.ndarray)
        if is_list and not is_chat(filled[0]):
            setattr(document, "vector" if self._measure in VECTOR_MEASURES else "items", filled[0])
        elif filled:
            setattr(document, "bits" if self._measure == "hamming" else "text", "\n".join(map(_as_text, filled)))


def _column_batches(texts: Ragged, first_row: int) -> Iterator[DocumentBatch]:
    """Cut where a batch has grown large."""
    starts = np.flatnonzero(np.diff(texts.offsets[:-1] // CHUNK_BYTES, prepend=-1)).tolist()
    for start, stop in pairwise([*starts, len(texts)]):
        offsets = texts.offsets[start : stop + 1]
        rows = range(first_row + start, first_row + stop)
        column: Any = TextColumn(rows, Ragged(texts.data[offsets[0] : offsets[-1]], offsets - offsets[0]))
        yield DocumentBatch(0, column)


def _field_value(field: str, value: Any) -> Any:
    """A cell as a document's field, other than its content, holds it."""
    if field == "media":
        return media_addresses(list(value) if isinstance(value, tuple | np.ndarray) else value)
    if field == "source" and isinstance(value, dict):
        value = value.get("name")  # as NewsAPI gives it
    if _is_missing(value):
        return None
    return value if field == "ts" else _as_text(value)


def _is_missing(value: Any) -> bool:
    """None, blank text, NaN, NaT and pandas' NA."""
    if isinstance(value, str):
        return not value or value.isspace()
    if isinstance(value, float | np.floating | datetime | np.datetime64):
        return bool(value != value)
    return value is None or type(value).__name__ == "NAType"


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return str.__str__(value)  # for an enum's member, its value
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))  # a column of integers with a gap becomes floats
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise DocumentError("it holds bytes that are not UTF-8; decode them first", "undecodable") from None
    if isinstance(value, Number | np.bool_ | date | UUID):
        return str(value)
    if is_chat(value):
        return chat_text(value)
    raise DocumentError(f"it holds a {type(value).__name__} where text should be")
