"""Jaccard similarity, |A ∩ B| / |A ∪ B|, of shingles or items, bucketed by MinHash."""

from collections.abc import Sequence

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError
from stream_lsh.measures import sets
from stream_lsh.measures.base import Measure, Sketches
from stream_lsh.measures.features import Features
from stream_lsh.measures.minhash import MinHash
from stream_lsh.measures.scurve import choose_banding, found_probability
from stream_lsh.ragged import Ragged, offsets_of
from stream_lsh.settings import Settings
from stream_lsh.text.shingles import Shingles, seam_length


class Jaccard(Measure):
    """A record's trailer is the seam, and then the signature of the settled shingles.

    Most documents are never appended to, and a signature is nearly as large as their shingles. So it is stored from
    the first append on, and for a set so large that the record holds only a sample.
    """

    def __init__(self, settings: Settings, stop_shingles: np.ndarray | None = None) -> None:
        self.bands, self.rows = choose_banding(settings.threshold, settings)
        self._features = Features(settings, stop_shingles)
        self._minhash = MinHash(self.bands, self.rows)

    def faults(self, documents: Sequence[Document]) -> dict[int, DocumentError]:
        return self._features.faults(documents)

    def sketch(self, documents: Sequence[Document]) -> Sketches:
        return self._sketch(self._features.of(documents))

    def extend(self, record: np.ndarray, piece: Document) -> Sketches:
        earlier = sets.unpack(record)
        return self._extend(earlier, self._features.of([piece], earlier.trailer))

    def score(self, records: Ragged, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shared, left_size, right_size, exact = sets.overlaps(records, left, right)
        return shared / np.maximum(left_size + right_size - shared, 1), exact

    def candidate_probability(self, scores: np.ndarray) -> np.ndarray:
        return found_probability(scores, self.bands, self.rows)

    def _sketch(self, shingles: Shingles) -> Sketches:
        hashes, settled = shingles.hashes, shingles.settled
        keys = self._keys(self._minhash.signatures(hashes), hashes.lengths > 0)
        ceilings = np.full(len(hashes), sets.NO_CEILING)
        large = np.flatnonzero(settled > sets.MAX_MEMBERS)
        if not len(large):
            return Sketches(sets.pack(hashes, settled, ceilings, shingles.seams), keys)
        small = hashes.replace(large, Ragged.blank(len(large), np.uint64))
        records = sets.pack(small, settled, ceilings, shingles.seams)
        rows = (Shingles(hashes.take(row), settled[row], shingles.seams.take(row)) for row in large[:, None])
        sampled = Ragged.concatenate([self._extend(sets.NOTHING, row).records for row in rows])
        return Sketches(records.replace(large, sampled), keys)

    def _extend(self, earlier: sets.Unpacked, piece: Shingles) -> Sketches:
        """Only the piece and its seam are hashed. Their signature and the earlier one merge by minimum."""
        settled, provisional = np.split(piece.hashes.data, piece.settled)
        stored = earlier.trailer[seam_length(earlier.trailer) :] if len(earlier.trailer) else earlier.trailer
        parts = Ragged.of([earlier.settled[:0] if len(stored) else earlier.settled, settled, provisional], np.uint64)
        of_earlier, of_settled, of_provisional = self._minhash.signatures(parts)
        signature = np.minimum(stored if len(stored) else of_earlier, of_settled)

        record = sets.grow(earlier, settled, provisional, np.concatenate([piece.seams.data, signature]))
        filled = np.array([len(earlier.settled) + len(piece.hashes.data) > 0])
        return Sketches(record, self._keys(np.minimum(signature, of_provisional)[None], filled))

    def _keys(self, signatures: np.ndarray, filled: np.ndarray) -> Ragged:
        return Ragged(self._minhash.band_keys(signatures)[filled].ravel(), offsets_of(filled * self.bands))
