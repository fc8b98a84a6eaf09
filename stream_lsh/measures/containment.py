"""Containment, |A ∩ B| / min(|A|, |B|): an excerpt scores 1 with its article, however long that is.

MinHash bands would find such a pair only by its tiny Jaccard similarity, so keys come from `excerpt_keys`.

Under rules 1, or with `bands` or `rows` given, a fixed share of all possible shingles are keys instead, and a candidate
must share several. This is the "mod" sample of Broder, On the resemblance and containment of documents, 1997.
"""

import math
from collections.abc import Sequence

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import mix
from stream_lsh.kernels.ragged import Ragged, side_by_side
from stream_lsh.measures import sets
from stream_lsh.measures.base import LEFT, RIGHT, Judgement, Measure, Sketches
from stream_lsh.measures.contents import Contents
from stream_lsh.measures.excerpt_keys import ExcerptKeys
from stream_lsh.measures.features import Features, shingles_in
from stream_lsh.settings import Settings
from stream_lsh.text.shingles import Shingler, Shingles

MIN_WORDS = 12
"""A shorter text is a stock phrase, and matches nothing."""


class Containment(Measure):
    """`bands` of every 100 shingles are keys, and candidates share `rows` of them.

    A set of items has no least size, so every item is `rows` keys. A record's trailer is the seam, and then 1 if the
    document has items.
    """

    reads_only_shingles = True

    def __init__(self, settings: Settings, stop_shingles: np.ndarray | None = None) -> None:
        self._features = Features(settings, stop_shingles)
        self._min_size = max(shingles_in(MIN_WORDS, settings.shingle), MIN_WORDS // 2)
        self._excerpt_keys: ExcerptKeys | None = None
        if settings.active_rules.stored.has_excerpt_keys and not (settings.bands or settings.rows):
            size = Shingler.of(settings.shingle, settings.active_rules).size
            self._excerpt_keys = ExcerptKeys(settings.threshold, settings.recall, size, self._min_size)
            self.bands, self.rows, self.looks_in_own_buckets = self._excerpt_keys.members.percent, 1, False
            return
        shared = self._shared_by_smallest(settings.threshold)
        self.rows = self.min_shared_keys = settings.rows or min(max(shared // 2, 1), 3)
        enough = (bands for bands in range(1, 101) if _at_least(self.rows, shared, bands / 100) >= settings.recall)
        self.bands = settings.bands or next(enough, 100)
        if self.bands > 100:
            raise SettingsError(f"bands={self.bands} will not do. For containment, give the keys in 100 shingles.")

    def faults(self, documents: Sequence[Document]) -> dict[int, DocumentError]:
        return self._features.faults(documents)

    def sketch(self, contents: Contents) -> Sketches:
        shingles = self._features.of(contents)
        has_items = np.zeros(len(contents.documents), np.uint32)
        has_items[[row for row, items in contents.items.items() if len(items)]] = 1
        large = np.flatnonzero(shingles.settled > sets.MAX_MEMBERS)
        small = shingles.hashes.replace(large, Ragged.blank(len(large), np.uint64))
        trailers = side_by_side([shingles.seams, Ragged.of_matrix(has_items[:, None])])
        records = sets.pack(small, shingles.settled, np.full(len(small), sets.NO_CEILING), trailers)
        if len(large):
            rows = (Shingles(shingles.hashes.take(i), shingles.settled[i], trailers.take(i)) for i in large[:, None])
            records = records.replace(large, Ragged.concatenate([_grown(sets.NOTHING, row) for row in rows]))
        return self._with_keys(records)

    def extend(self, record: np.ndarray, piece: Document) -> Sketches:
        earlier = sets.unpack(record)
        shingles = self._features.of(Contents([piece]), earlier.trailer)
        trailer = np.append(shingles.seams.data, earlier.trailer[-1] | np.uint32(_has_items(piece)))
        grown = _grown(earlier, Shingles(shingles.hashes, shingles.settled, Ragged.of([trailer], np.uint32)))
        return self._with_keys(grown)

    def rekey(self, records: Ragged, dimension: int = 0) -> Sketches:
        return self._with_keys(records)

    def score(self, records: Ragged, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shared, left_size, right_size, exact = sets.overlaps(records, left, right)
        scores = shared / np.maximum(np.minimum(left_size, right_size), 1)
        return np.where(self._are_phrases(records, left) | self._are_phrases(records, right), 0.0, scores), exact

    def judge(
        self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray, settings: Settings
    ) -> Judgement:
        is_left = sets.sizes(records, left) <= sets.sizes(records, right)
        contained = np.where(is_left, LEFT, RIGHT).astype(np.int8)
        return super().judge(records, times, left, right, settings)._replace(contained=contained)

    def candidate_probability(self, scores: np.ndarray) -> np.ndarray:
        """For the shortest text that can match."""
        shared = map(self._shared_by_smallest, scores)
        if self._excerpt_keys:
            return np.array([self._excerpt_keys.members.found_probability(self._min_size, each) for each in shared])
        return np.array([_at_least(self.rows, each, self.bands / 100) for each in shared])

    def _shared_by_smallest(self, score: float) -> int:
        return math.ceil(score * self._min_size - 1e-9)

    def _are_phrases(self, records: Ragged, rows: np.ndarray) -> np.ndarray:
        return _are_phrases(records.data, records.offsets, rows, self._min_size)

    def _with_keys(self, records: Ragged) -> Sketches:
        if self._excerpt_keys:
            return Sketches(records, *self._excerpt_keys.of(records))
        are_items = records.data[records.offsets[1:] - 1]
        shares = np.where(are_items, 100, np.where(self._are_phrases(records, np.arange(len(records))), 0, self.bands))
        copies = np.where(are_items, self.rows, 1)
        room = int((copies * records.lengths).sum())
        keys = _keys(records.data, records.offsets, shares * sets.NO_CEILING // 100, copies, room)
        return Sketches(records, Ragged(*keys))


def _has_items(document: Document) -> bool:
    return document.items is not None and document.op != "delete" and len(document.items) > 0


def _grown(earlier: sets.Unpacked, piece: Shingles) -> Ragged:
    settled, provisional = np.split(piece.hashes.data, piece.settled)
    return sets.grow(earlier, settled, provisional, piece.seams.data)


def _at_least(wanted: int, count: int, chance: float) -> float:
    """The chance that `wanted` or more of `count` shingles are keys."""
    fewer = range(min(wanted, count + 1))
    return 1 - sum(math.comb(count, k) * chance**k * (1 - chance) ** (count - k) for k in fewer)


@kernel
def _are_phrases(records: np.ndarray, offsets: np.ndarray, rows: np.ndarray, min_size: int) -> np.ndarray:
    """bool[rows]: whether each is a text of fewer than `min_size` shingles."""
    phrases = np.empty(len(rows), np.bool_)
    for i, row in enumerate(rows):
        record = records[offsets[row] : offsets[row + 1]]
        phrases[i] = sets.size_of(record) < min_size and not record[-1]
    return phrases


@kernel
def _keys(
    records: np.ndarray, offsets: np.ndarray, cuts: np.ndarray, copies: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """`copies` keys for each member up to its record's cut. A set with none gets one, so as not to pass for empty."""
    keys, ends = np.empty(room, np.uint64), np.zeros(len(offsets), np.int64)
    for i in range(len(cuts)):
        record, end, whole = records[offsets[i] :], ends[i], np.uint64(0)
        for copy in range(copies[i]):
            for member in sets.members(record):
                keys[end] = mix(np.uint64(copy) << np.uint64(32) | np.uint64(member))
                whole += keys[end]
                end += member <= min(cuts[i], record[1])
        if end == ends[i] and len(sets.members(record)):
            keys[end] = mix(whole)
            end += 1
        ends[i + 1] = end
    return keys[: ends[-1]], ends
