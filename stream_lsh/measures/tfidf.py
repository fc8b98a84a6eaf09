"""Cosine similarity of texts as tf-idf vectors, with the weights that `fit` froze.

A term weighs its count times 1 + ln((1 + N) / (1 + df)), where df of the sample's N documents had it.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from stream_lsh.documents import Document, texts_of
from stream_lsh.errors import DocumentError
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.ragged import Ragged, offsets_of, side_by_side
from stream_lsh.measures import bags
from stream_lsh.measures.base import Measure, Sketches
from stream_lsh.measures.contents import Contents
from stream_lsh.measures.cosine import rounded_up_to
from stream_lsh.measures.projections import gaussian
from stream_lsh.measures.sets import MAX_MEMBERS, NO_CEILING
from stream_lsh.measures.simhash import SimHash
from stream_lsh.measures.vectors import DEEP
from stream_lsh.settings import Settings
from stream_lsh.text.shingles import Shingler, Shingles

_STARTS = 2**16


class TfIdfCosine(Measure):
    """A record is a bag of terms. Its trailer is each term's idf as float32, and then the seam."""

    depth = DEEP

    def __init__(self, settings: Settings, term_counts: tuple[np.ndarray, np.ndarray, int]) -> None:
        self._simhash, self._threshold = SimHash(settings), settings.threshold
        self.bands, self.rows = self._simhash.bands, self._simhash.rows
        self._terms = Shingler(by_word=True, size=1, rules=settings.active_rules)
        terms, frequencies, documents = term_counts
        order = np.argsort(terms)
        self._frequencies = bags.Bags(Ragged.of([terms[order]], np.uint64), frequencies[order], bags.EMPTY.ceilings)
        possible = range(int(frequencies.max(initial=0)) + 1)
        self._idfs = np.array([1 + math.log((1 + documents) / (1 + df)) for df in possible], np.float32)

    def faults(self, documents: Sequence[Document]) -> dict[int, DocumentError]:
        fault = "the model was fitted to texts, so measure=cosine needs text; for vectors, leave out --model"
        return {
            i: DocumentError(fault, "wrong_content")
            for i, d in enumerate(documents)
            if d.op != "delete" and d.text is d.title is None and not (d.items is d.vector is d.bits is None)
        }

    def sketch(self, contents: Contents) -> Sketches:
        terms = self._terms.shingle_encoded(contents.texts)
        whole = bags.count(terms.hashes)
        large = np.flatnonzero(whole.hashes.lengths > MAX_MEMBERS)
        if len(large):
            rows = [Shingles(terms.hashes.take(i), terms.settled[i], terms.seams.take(i)) for i in large[:, None]]
            whole = bags.replace(whole, large, [_grown(bags.EMPTY, row) for row in rows])
        return self._sketch(whole, terms)

    def extend(self, record: np.ndarray, piece: Document) -> Sketches:
        earlier, trailer = bags.unpack(record)
        terms = self._terms.shingle(texts_of([piece]), trailer[record[0] :])
        return self._sketch(_grown(earlier, terms), terms)

    def rekey(self, records: Ragged, dimension: int = 0) -> Sketches:
        whole = bags.whole_of(records)
        return self._with_keys(records, whole, self._idfs_of(whole))

    def score(self, records: Ragged, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ceilings = bags.ceilings_of(records, left, right)
        cosines = _cosines(records.data, records.offsets, left, right, ceilings)
        return rounded_up_to(self._threshold, cosines), ceilings == NO_CEILING

    def candidate_probability(self, scores: np.ndarray) -> np.ndarray:
        return self._simhash.candidate_probability(scores)

    def _sketch(self, whole: bags.Bags, terms: Shingles) -> Sketches:
        idfs = self._idfs_of(whole)
        trailers = side_by_side([Ragged(idfs.view(np.uint32), whole.hashes.offsets), terms.seams])
        return self._with_keys(bags.pack(whole, bags.provisional_of(terms), trailers), whole, idfs)

    def _idfs_of(self, whole: bags.Bags) -> np.ndarray:
        return self._idfs[bags.counts_in(self._frequencies, whole.hashes.data)]

    def _with_keys(self, records: Ragged, whole: bags.Bags, idfs: np.ndarray) -> Sketches:
        hashes = whole.hashes
        width, filled = self.bands * self.rows, hashes.lengths > 0
        projections = np.zeros((len(hashes), width), np.float32)
        _project(hashes.data, hashes.offsets, idfs * whole.counts.astype(np.float32), _normals(width), projections)
        keys, probes = self._simhash.of_projections(projections[filled])
        return Sketches(
            records,
            Ragged(keys.data, offsets_of(filled * self.bands)),
            None if probes is None else Ragged(probes.data, offsets_of(filled * self.bands * self._simhash.probes)),
        )


def _grown(earlier: bags.Bags, piece: Shingles) -> bags.Bags:
    settled, provisional = np.split(piece.hashes.data, piece.settled)
    return bags.add(bags.sample(bags.add(earlier, settled)), provisional)


@cache
def _normals(width: int) -> np.ndarray:
    return gaussian(2 * (_STARTS + width), seed=9).astype(np.float32).reshape(2, -1)


@kernel
def _project(
    terms: np.ndarray, offsets: np.ndarray, weights: np.ndarray, normals: np.ndarray, projections: np.ndarray
) -> None:
    """A term's direction is the sum of two runs of normal numbers, which start where its hash says."""
    for i in range(len(projections)):
        sums = projections[i]
        for at in range(offsets[i], offsets[i + 1]):
            term, weight = np.int64(terms[at]), weights[at]
            first, second = normals[0][term & _STARTS - 1 :], normals[1][term >> 16 & _STARTS - 1 :]
            for j in range(len(sums)):
                sums[j] += weight * (first[j] + second[j])


@kernel
def _cosines(
    records: np.ndarray, offsets: np.ndarray, left: np.ndarray, right: np.ndarray, ceilings: np.ndarray
) -> np.ndarray:
    """float64[pairs]: the tf-idf cosine of each pair of records, by a merge of their sorted terms."""
    cosines = np.empty(len(left), np.float64)
    for pair in range(len(left)):
        ours, theirs = records[offsets[left[pair]] :], records[offsets[right[pair]] :]
        a_highs, a_lows, a_counts = bags.members(ours, ceilings[pair])
        b_highs, b_lows, b_counts = bags.members(theirs, ceilings[pair])
        a_idfs, b_idfs = bags.trailer_of(ours).view(np.float32), bags.trailer_of(theirs).view(np.float32)
        i, j, dot = 0, 0, 0.0
        while i < len(a_counts) and j < len(b_counts):
            a, b = bags.hash_at(a_highs, a_lows, i), bags.hash_at(b_highs, b_lows, j)
            dot += (a == b) * (np.float64(a_idfs[i]) * a_counts[i]) * (np.float64(b_idfs[j]) * b_counts[j])
            i, j = i + int(a <= b), j + int(b <= a)
        cosines[pair] = dot and dot / np.sqrt(_squared_length(a_counts, a_idfs) * _squared_length(b_counts, b_idfs))
    return cosines


@kernel
def _squared_length(counts: np.ndarray, idfs: np.ndarray) -> float:
    """The squared length of the vector `counts * idfs`."""
    total = 0.0
    for i in range(len(counts)):
        weight = np.float64(idfs[i]) * counts[i]
        total += weight * weight
    return total
