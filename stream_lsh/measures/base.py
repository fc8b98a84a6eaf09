"""The one extension point. The index and everything above it are the same for every measure."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import msgspec
import numpy as np

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.contents import Contents
from stream_lsh.settings import Settings

if TYPE_CHECKING:
    from stream_lsh.standing.sightings import Ring


class Sketches(msgspec.Struct, frozen=True, eq=False, gc=False):
    """What a measure makes of a batch, a row for each document."""

    records: Ragged
    """uint32: all that `score` and `extend` need. It is stored, so its layout is part of the format."""
    keys: Ragged
    """uint64, well mixed, distinct in a row: the buckets that the document joins. None at all means `empty`."""
    probes: Ragged | None = None
    """uint64: further buckets to look in, without joining them."""


NEITHER, LEFT, RIGHT, IN_DOUBT = range(4)
Weighed = tuple[str, str, float, float]
"""A question, a feature, its value, and what that adds to the log odds for yes."""


class Judgement(NamedTuple):
    """A row for each pair of records."""

    scores: np.ndarray
    exact: np.ndarray
    reasons: np.ndarray
    """uint8: 0 where the two are no pair. Otherwise 1, or for a measure with `reasons`, 1 + the place in those."""
    contained: np.ndarray
    """int8: `LEFT` or `RIGHT` if that one is a part of the other, and so cannot be its original.

    `IN_DOUBT` if the left one has words of its own, which may be news, so that it is kept too. Else `NEITHER`.
    """


class Measure(ABC):
    """Turns documents into band keys and records, and scores records.

    A measure has no state that changes. What it gives for a document depends on that document alone: not on the rest
    of the batch, the process or the CPU.
    """

    bands: int
    rows: int

    depth = 128
    """How many of a bucket's newest documents are examined. See `engine.match`."""
    min_shared_keys = 1
    """How many buckets two documents must meet in to be candidates."""
    looks_in_own_buckets = True
    """Whether a document looks in the buckets that it joins, and not only in those of its probes."""
    reads_only_shingles = False
    """Whether it takes any text, and reads it through `Contents.texts` alone."""
    is_metric = False
    """Whether the score alone makes a pair, and 1 minus an exact score obeys the triangle inequality."""
    reviews_a_sample = False
    """Whether a slight edit of a document with many pairs is checked against only some. See `engine.reviews`."""
    reasons: tuple[str, ...] = ()
    """What events may give as the reason for a pair, if more than the score decides."""
    update_reason = 0
    """Which of `Judgement.reasons` says that the left document has news, and is kept. 0 if none does."""
    marks_standing = False
    """Whether its records go through `mark_standing` before they are judged and stored."""

    @abstractmethod
    def faults(self, documents: Sequence[Document]) -> dict[int, DocumentError]:
        """The upserts and appends that this measure cannot take, by position. No other method sees those."""

    @abstractmethod
    def sketch(self, contents: Contents) -> Sketches:
        """Sketch each document as a whole. A document with no content, such as a delete, gets no keys."""

    @abstractmethod
    def score(self, records: Ragged, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true scores (float64) of the pairs of rows `left[i]`, `right[i]`, and whether each is exact (bool).

        Equal values of `left` stand together. No row is an empty document's.
        """

    def judge(
        self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray, settings: Settings
    ) -> Judgement:
        """Score pairs of rows as `score` does, and decide which are duplicates. `times` has a row for each record."""
        scores, exact = self.score(records, left, right)
        return Judgement(scores, exact, settings.reaches(scores).view(np.uint8), np.zeros(len(left), np.int8))

    def mark_standing(self, records: Ragged, ring: "Ring", scopes: np.ndarray, names: np.ndarray) -> None:
        """Mark in each record what its source repeats, and add to `ring`. `scopes` and `names` are uint64 hashes.

        A record whose name is 0 adds nothing.
        """
        raise NotImplementedError

    def is_same(self, record: np.ndarray, other: np.ndarray) -> bool:
        """Whether two records are of the same content, so that the later one may be a resend."""
        return np.array_equal(record, other)

    def reason(self, code: int) -> str | None:
        """The word for one of `Judgement.reasons`."""
        return self.reasons[code - 1] if code and self.reasons else None

    def objections(self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray) -> list[str]:
        """For one pair that is no duplicate, or is an update, what fell short, if the score does not say it all."""
        return []

    def features(self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray) -> list[Weighed]:
        """For one pair, what a fitted decision weighed."""
        return []

    @abstractmethod
    def rekey(self, records: Ragged, dimension: int = 0) -> Sketches:
        """Sketch documents again from their records, which this measure made under another threshold or recall.

        `dimension` is the index's, if the measure has `dimensions`. An empty document's record gets no keys.
        """

    @abstractmethod
    def candidate_probability(self, scores: np.ndarray) -> np.ndarray | None:
        """The S-curve: the chance that two documents with each score become candidates, if it has a formula."""

    def extend(self, record: np.ndarray, piece: Document) -> Sketches:
        """Sketch one document from its record and an appended piece. Without this, `faults` must refuse appends."""
        raise NotImplementedError

    def dimensions(self, documents: Sequence[Document]) -> np.ndarray | None:
        """Each document's length (0 for no content), if all in an index must have the same. The engine enforces it."""
        return None
