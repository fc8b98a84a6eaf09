"""`keep="longest"` and `keep="newest"`: the engine keeps what comes first, so the best documents are put first.

Choosing the best of each finished cluster would not do. Two members need not match each other, so one could be dropped
with nothing like it kept, and under containment an article is never in its earlier teaser's cluster.
"""

from array import array
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.engine.engine import BATCH_SIZE
from stream_lsh.engine.keys import digests_of
from stream_lsh.engine.sketch import CARRIES_CONTENT, UPSERT, SketchBatch
from stream_lsh.errors import SettingsError
from stream_lsh.formats.bytes.compression import CHUNK_BYTES
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.runtime.spool import Spool
from stream_lsh.times import NO_TIME


class Ranking:
    """`add` every batch, then take the `order` and its `batches`. The documents wait on disk meanwhile."""

    def __init__(self, keep: str) -> None:
        self._keep = keep
        self._spool = Spool()
        self._names, self._ops, self._merits = array("Q"), array("B"), array("q")
        self._bytes_read = 0

    def add(self, batch: DocumentBatch, sketch: SketchBatch) -> None:
        """A length is that of the cleaned text, which the sketch has."""
        self._spool.extend(zip_longest(batch.documents, batch.places))
        self._names.frombytes(digests_of(sketch.names).tobytes())
        self._ops.frombytes(sketch.ops.tobytes())
        self._merits.extend(sketch.times.tolist() if self._keep == "newest" else map(_length, sketch.documents))
        self._bytes_read = batch.bytes_read

    def order(self) -> np.ndarray:
        """The documents' numbers, best first, and the earlier of equals first.

        The messages about one id stay together and in their order, at the rank of the version that they end with.
        """
        merits, ops = np.array(self._merits), np.array(self._ops)
        _, firsts, groups = np.unique(np.array(self._names), return_index=True, return_inverse=True)
        best = np.full(len(firsts), NO_TIME if self._keep == "newest" else 0)
        if self._keep == "newest":
            if len(merits) and merits.max() == NO_TIME:
                raise SettingsError("No record has a time, so none is the newest. Name its field with --time-field.")
            np.maximum.at(best, groups, merits)
        else:
            numbers, last_upserts = np.arange(len(merits)), firsts.copy()
            np.maximum.at(last_upserts, groups[ops == UPSERT], numbers[ops == UPSERT])
            counted = CARRIES_CONTENT[ops] & (numbers >= last_upserts[groups])
            np.add.at(best, groups[counted], merits[counted])
        return np.lexsort((firsts[groups], -best[groups]))

    def batches(self, order: np.ndarray) -> Iterator[DocumentBatch]:
        """The documents in that order, without their records. `bytes_read` rises as it did on the first reading."""
        batch, size = DocumentBatch(0), 0
        for count, number in enumerate(order, 1):
            document, place = self._spool[number]
            batch.documents.append(document)
            batch.places.append(place)
            size += _length(document)
            if len(batch.documents) == BATCH_SIZE or size >= CHUNK_BYTES or count == len(order):
                batch.bytes_read = self._bytes_read * count // len(order)
                yield batch
                batch, size = DocumentBatch(0), 0

    def close(self) -> None:
        self._spool.close()


def _length(document: Document) -> int:
    return len(document.title or "") + len(document.text or "") + (0 if document.items is None else len(document.items))
