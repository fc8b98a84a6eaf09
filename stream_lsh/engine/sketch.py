"""The first step: check documents, and turn them into columns. It needs no state, so it can run ahead, anywhere."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from msgspec.structs import replace

from stream_lsh.documents import MAX_ID_LENGTH, Document
from stream_lsh.engine.keys import digests_of, name_of, scoped_keys
from stream_lsh.errors import DocumentError
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.base import Measure
from stream_lsh.measures.contents import BodiesApart, Contents, TextColumn
from stream_lsh.settings import Settings
from stream_lsh.text.cleaning import Cleaner
from stream_lsh.times import NO_TIME, all_times_ms

UPSERT, APPEND, DELETE, SKIP, KEEP, MOVE, REVIEW = _EVERY_OP = range(7)
"""A `SKIP` is a refused message. A `REVIEW` is the engine's own: it decides a copy again when its original changes."""
CARRIES_CONTENT = np.array([op in (UPSERT, APPEND) for op in _EVERY_OP])
"""By operation: whether its message brings a text, items, a vector or bits."""
REVISES = np.array([op in (KEEP, MOVE, REVIEW) for op in _EVERY_OP])
"""By operation: whether it gives a stored document a new verdict, and leaves its content as it is."""
_OPS = {"upsert": UPSERT, "append": APPEND, "delete": DELETE, "keep": KEEP, "move": MOVE}
_WITH_CONTENT = bytes(np.flatnonzero(CARRIES_CONTENT).tolist())
_LEAST_VIEW = 1 / 8
"""A shorter run of a batch's rows is copied, so that a few waiting rows do not keep the rest in memory."""
_BLANK = Document(id="", op="delete")
Embed = Callable[[Sequence[Document]], Sequence[Document]]
"""Gives documents the vectors that only their stories read."""


@dataclass(slots=True)
class SketchBatch:
    """A row for each message. A refused one keeps its row, as a `SKIP`, so that positions line up with the input."""

    documents: Sequence[Document]
    """Cleaned. Later steps read only those of appends and moves and, with stories on, every one's."""
    ids: Sequence[str]
    scopes: list[str | None]
    names: list[bytes]
    ops: np.ndarray
    times: np.ndarray
    sources: Sequence[str]
    """The ordered stream, such as a partition or a file, that each came from. See `engine.clock`."""
    digests: np.ndarray
    """Of the text as it came, to tell a resend from an edit that changes no shingle."""
    dimensions: np.ndarray | None
    records: Ragged
    keys: Ragged
    probes: Ragged
    rejected: dict[int, DocumentError]

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: np.ndarray) -> "SketchBatch":
        """These rows, in this order. A long run of them shares this batch's arrays."""
        is_view = len(rows) > _LEAST_VIEW * len(self) and (rows[1:] - rows[:-1] == 1).all()
        start, end, listed = (rows[0], rows[-1] + 1, []) if is_view else (0, 0, rows.tolist())

        def taken(column: Any) -> Any:
            if column is None:
                return None
            if isinstance(column, Ragged) and is_view:
                offsets = column.offsets[start : end + 1]
                return Ragged(column.data[offsets[0] : offsets[-1]], offsets - offsets[0])
            if is_view:
                return column[start:end]
            return column.take(rows) if isinstance(column, Ragged | np.ndarray) else [column[row] for row in listed]

        faults = enumerate(map(self.rejected.get, rows.tolist() if self.rejected else ()))
        columns = {each.name: taken(getattr(self, each.name)) for each in fields(self) if each.name != "rejected"}
        return SketchBatch(**columns, rejected={at: fault for at, fault in faults if fault is not None})

    @classmethod
    def concatenate(cls, batches: Sequence["SketchBatch"]) -> "SketchBatch":
        """Of batches that have nothing in `rejected`."""

        def joined(column: str) -> Any:
            parts = [getattr(batch, column) for batch in batches]
            if isinstance(parts[0], Ragged):
                return Ragged.concatenate(parts)
            if isinstance(parts[0], np.ndarray):
                return np.concatenate(parts)
            return None if parts[0] is None else list(chain.from_iterable(parts))

        return cls(**{each.name: joined(each.name) for each in fields(cls) if each.name != "rejected"}, rejected={})


class Sketcher:
    def __init__(self, settings: Settings, measure: Measure, embed: Embed | None = None) -> None:
        self._embed = embed
        self._cleaner = Cleaner(settings)
        self._measure = measure
        self._has_stories = settings.stories
        self._reads_utf8 = measure.reads_only_shingles and not settings.cleans

    def sketch(self, documents: Sequence[Document], sources: Sequence[str] | str = "") -> SketchBatch:
        """An append is sketched as if it began its document. The engine redoes those that turn out not to."""
        if type(documents) is TextColumn and self._reads_utf8:
            return self._sketch_column(documents, [sources] * len(documents) if isinstance(sources, str) else sources)
        if type(documents) is BodiesApart:
            return self._sketch_apart(documents, sources)
        return self._sketch(Contents(documents), sources)

    def _sketch_apart(self, documents: BodiesApart, sources: Sequence[str] | str) -> SketchBatch:
        if self._reads_utf8:
            batch = self._sketch(Contents.of_bodies(documents), sources)
            if batch.documents is documents.heads:  # or their stand-ins were sketched
                batch.documents = documents
                return batch
        return self._sketch(Contents(list(documents)), sources)

    def _sketch(self, contents: Contents, sources: Sequence[str] | str) -> SketchBatch:
        """The batch's `documents` are those of `contents`, unless some had to be cleaned or blanked."""
        documents = contents.documents
        rejected: dict[int, DocumentError] = {}
        try:
            ids, scopes, names, ops, times = _columns(documents)
            digests = digests_of(contents.encoded)
        except (DocumentError, TypeError, AttributeError, KeyError, UnicodeError):
            rejected = {i: fault for i, document in enumerate(documents) if (fault := _fault(document))}
            documents = _blanked(documents, rejected)
            ids, scopes, names, ops, times = _columns(documents)
            digests = digests_of((contents := Contents(documents)).encoded)
        if not all_have_content(ops):
            documents = _blanked(documents, np.flatnonzero(~CARRIES_CONTENT[ops]).tolist())
            rejected |= self._take_moves(contents.documents, np.flatnonzero(ops == MOVE).tolist(), documents)
        if rejected := rejected | self._measure.faults(documents):
            ops[list(rejected)] = SKIP
            documents = _blanked(documents, rejected)
        documents = self._cleaner.clean(documents)
        sketches = self._measure.sketch(contents if documents is contents.documents else Contents(documents))
        return SketchBatch(
            documents=self._embed(documents) if self._embed else documents,
            ids=ids,
            scopes=scopes,
            names=names,
            ops=ops,
            times=times,
            sources=[sources] * len(ids) if isinstance(sources, str) else sources,
            digests=digests,
            dimensions=self._measure.dimensions(documents),
            records=sketches.records,
            keys=scoped_keys(sketches.keys, scopes),
            probes=scoped_keys(sketches.probes, scopes) if sketches.probes else Ragged.blank(len(ids), np.uint64),
            rejected=rejected,
        )

    def _take_moves(self, given: Sequence[Document], positions: list[int], blanked: Any) -> dict[int, DocumentError]:
        """Put each move's story in its blank document. Returns the faults."""
        faults = {}
        for position in positions:
            try:
                if not self._has_stories:
                    raise DocumentError("op=move needs an index that was built with --stories")
                story = given[position].story
                blanked[position] = replace(_BLANK, story=None if story is None else _label(story, "story") or None)
            except DocumentError as error:
                faults[position] = error
        return faults

    def _sketch_column(self, column: TextColumn, sources: Sequence[str]) -> SketchBatch:
        """Such documents have no field to check. Their digests are left unknown, as an appended document's is."""
        sketches, count = self._measure.sketch(Contents(column)), len(column)
        return SketchBatch(
            documents=column,
            ids=column.ids,
            scopes=[None] * count,
            names=column.ids.encoded(),
            ops=np.full(count, UPSERT, np.uint8),
            times=np.full(count, NO_TIME),
            sources=sources,
            digests=np.zeros(count, np.uint64),
            dimensions=None,
            records=sketches.records,
            keys=scoped_keys(sketches.keys, ()),
            probes=scoped_keys(sketches.probes or Ragged.blank(count, np.uint64), ()),
            rejected={},
        )


def all_have_content(ops: np.ndarray) -> bool:
    """Whether all are upserts and appends, as they mostly are. Working on bytes is quicker than any call to numpy."""
    return not ops.tobytes().translate(None, _WITH_CONTENT)


def _blanked(documents: Sequence[Document], positions: Sequence[int] | dict[int, DocumentError]) -> Sequence[Document]:
    if not positions:
        return documents
    blanked = list(documents)
    for position in positions:
        blanked[position] = _BLANK
    return blanked


def _columns(documents: Sequence[Document]) -> tuple[list[str], list[str | None], list[bytes], np.ndarray, np.ndarray]:
    """Raises, without saying for which document, if any has a field that will not do."""
    ids = [d.id if type(d.id) is str else _label(d.id, "id") for d in documents]
    scopes = [None if d.scope is None else _label(d.scope, "scope") or None for d in documents]
    names = list(map(name_of, ids, scopes)) if any(scopes) else list(map(str.encode, ids))
    if ids and max(map(len, ids)) > MAX_ID_LENGTH:
        _label(max(ids, key=len), "id")
    ops = np.frombuffer(bytearray([_OPS[d.op] for d in documents]), np.uint8)
    times = all_times_ms([d.ts for d in documents])
    return ids, scopes, names, ops, np.array(times, np.int64)


def _label(value: object, field: str) -> str:
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, str | Integral)):
        raise DocumentError(f"{field} must be a string or an integer, not {type(value).__name__}")
    # `str` would give the name of an enum's member, not its value.
    label = str.__str__(value) if isinstance(value, str) else str(int(value))
    if len(label) > MAX_ID_LENGTH:
        limit = f"{field} has {len(label):,} characters, over the id length limit of {MAX_ID_LENGTH:,}"
        raise DocumentError(f"{limit}; use a shorter one, or a hash of it", "too_large")
    return label


def _fault(document: Document) -> DocumentError | None:
    if not isinstance(document, Document):
        return DocumentError(f"expected a Document, got {type(document).__name__}")
    if not isinstance(document.op, str) or document.op not in _OPS:
        return DocumentError("op must be upsert, append, delete, keep or move")
    for field in ("title", "text"):
        if not isinstance(value := getattr(document, field), str | None):
            return DocumentError(f"{field} must be a string, not {type(value).__name__}")
    try:
        _columns([document])
    except DocumentError as error:
        return error
    except UnicodeError:
        return DocumentError("id or scope holds half of a surrogate pair; send it as valid Unicode")
    return None
