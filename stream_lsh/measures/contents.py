"""Documents on their way to a measure."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import msgspec

from stream_lsh.documents import Document, encode_all, texts_of
from stream_lsh.kernels.ragged import Ragged, side_by_side


class RowNumbers(Sequence[str]):
    """Consecutive numbers as ids. One is spelt only when it is asked for."""

    def __init__(self, rows: range) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, at: Any) -> Any:
        rows = self._rows[at]
        return RowNumbers(rows) if isinstance(rows, range) else str(rows)

    def encoded(self) -> list[bytes]:
        """A JSON encoder spells them all in one call."""
        return msgspec.json.encode(list(self._rows))[1:-1].split(b",") if self._rows else []


class TextColumn(Sequence[Document]):
    """Documents that are only a number and a text. A `Document` is made only for a row that is asked for."""

    def __init__(self, rows: range, texts: Ragged) -> None:
        """`texts` is well-formed UTF-8."""
        self.ids, self.texts = RowNumbers(rows), texts

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, row: Any) -> Any:
        rows = range(len(self))[row]
        if isinstance(rows, range):
            return [self[each] for each in rows]
        return Document(id=self.ids[rows], text=self.texts[rows].tobytes().decode())


class BodiesApart(Sequence[Document]):
    """Documents whose long texts are still UTF-8. A text is decoded only for a row that is asked for."""

    def __init__(self, heads: list[Document], bodies: Ragged) -> None:
        """Where a row of `bodies` is not blank, it is the text, and the head has a stand-in."""
        self.heads, self.bodies = heads, bodies

    def __len__(self) -> int:
        return len(self.heads)

    def __getitem__(self, row: Any) -> Any:
        rows = range(len(self))[row]
        if isinstance(rows, range):
            return [self[each] for each in rows]
        head, body = self.heads[rows], self.bodies[rows]
        return msgspec.structs.replace(head, text=str(body.data, "utf-8")) if len(body) else head


class Contents:
    """The documents' texts are joined and encoded once, for all who read them."""

    def __init__(self, documents: Sequence[Document]) -> None:
        self.documents = documents
        self._encoded: Sequence[bytes | memoryview] | None = None
        self._texts = documents.texts if type(documents) is TextColumn else None

    @classmethod
    def of_bodies(cls, documents: BodiesApart) -> Self:
        """For a measure that `reads_only_shingles`. Its `documents` are the heads."""
        contents, has_bodies = cls(documents.heads), documents.bodies.lengths.tolist()
        openings = [
            (f"{head.title}\n" if head.title else "") if has_body else text
            for head, has_body, text in zip(documents.heads, has_bodies, texts_of(documents.heads), strict=True)
        ]
        texts = contents._texts = side_by_side([Ragged.of_bytes(encode_all(openings)), documents.bodies])
        data = texts.data.data
        contents._encoded = [data[start:end] for start, end in pairwise(texts.offsets.tolist())]
        return contents

    @property
    def encoded(self) -> Sequence[bytes | memoryview]:
        """`texts_of` them, in UTF-8."""
        if self._encoded is None:
            self._encoded = _encode(self.documents)
        return self._encoded

    @property
    def texts(self) -> Ragged:
        return Ragged.of_bytes(self.encoded) if self._texts is None else self._texts

    @property
    def items(self) -> dict[int, Sequence[str | int]]:
        """By position, for the documents that have a list of them."""
        if type(self.documents) is TextColumn or not [d for d in self.documents if d.items is not None]:
            return {}
        return {i: d.items for i, d in enumerate(self.documents) if d.items is not None and d.op != "delete"}


def _encode(documents: Sequence[Document]) -> list[bytes]:
    """Joining bytes is quicker, since one wide character widens a whole string."""
    try:
        return [
            b"%b\n%b" % (d.title.encode(), d.text.encode())
            if d.title and d.text
            else (d.title or d.text or "").encode()
            for d in documents
        ]
    except UnicodeEncodeError:
        return encode_all(texts_of(documents))
