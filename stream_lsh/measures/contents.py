"""Documents on their way to a measure."""

from collections.abc import Sequence
from typing import Any

from stream_lsh.documents import Document, encode_all, texts_of
from stream_lsh.kernels.ragged import Ragged


class TextColumn(Sequence[Document]):
    """Documents that are only an id and a text, as columns. A `Document` is made only for a row that is asked for."""

    def __init__(self, ids: list[str], texts: Ragged) -> None:
        """`texts` is well-formed UTF-8."""
        self.ids, self.texts = ids, texts

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, row: Any) -> Any:
        rows = range(len(self))[row]
        if isinstance(rows, range):
            return [self[each] for each in rows]
        return Document(id=self.ids[rows], text=self.texts[rows].tobytes().decode())


class Contents:
    """The documents' texts are joined and encoded once, for all who read them."""

    def __init__(self, documents: Sequence[Document]) -> None:
        self.documents = documents
        self._encoded: list[bytes] | None = None

    @property
    def encoded(self) -> list[bytes]:
        """`texts_of` them, in UTF-8."""
        if self._encoded is None:
            self._encoded = _encode(self.documents)
        return self._encoded

    @property
    def texts(self) -> Ragged:
        return self.documents.texts if type(self.documents) is TextColumn else Ragged.of_bytes(self.encoded)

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
