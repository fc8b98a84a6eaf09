"""Which of an original's many pairs an edit may have ended.

If 1 minus the score is a metric, a copy is no further from the new version than it was from an earlier one, the
*anchor*, plus the distance between those two versions. So each copy is scored once against the anchor, and an edit
scores only the anchor and the copies that this bound does not clear. Anchors last for one batch, and change no event.

A measure that weighs evidence has no such bound. There a slight edit is checked against a sample of the pairs, which is
another for each edit, and against all of them only if one of those has ended.
"""

from typing import NamedTuple

import numpy as np

from stream_lsh.engine.match import CandidatePool, ScoredPairs

LEAST_PARTNERS = 64
"""Scoring fewer takes less time than the bound does."""
_ROUNDING = 1e-9
"""The bound must clear the limit by this much, since it is a sum of rounded numbers."""
_SAMPLE = 16
_LEAST_SLIGHT = 0.9
"""The score of a slight edit against the version before it."""


def sample_that_holds(pool: CandidatePool, row: int, before: int, partners: np.ndarray) -> ScoredPairs | None:
    """Some of the pairs of the edit in `row`, or None if all must be checked."""
    step = len(partners) // _SAMPLE
    sample = np.append(partners[pool.seqs.item(row) % step :: step], before)
    scored = pool.verify(np.full(len(sample), row), sample)
    if scored.reasons.all() and scored.scores[-1] >= _LEAST_SLIGHT:
        return scored.take(np.arange(len(sample) - 1))
    return None


class _Anchor(NamedTuple):
    row: int
    distances: np.ndarray
    """To each row of the pool, or NaN where that is not yet known."""


class Anchors:
    def __init__(self, pool: CandidatePool, threshold: float) -> None:
        self._pool = pool
        self._reach = 1 - threshold - _ROUNDING
        self._anchors: dict[int, _Anchor] = {}
        """By the row of the next edit of the same document."""

    def in_doubt(self, row: int, partners: np.ndarray) -> np.ndarray:
        """bool[partners]: False where the pair with the edit in `row` is sure to hold."""
        next_edit = self._pool.ended.item(row)
        is_edited_again = next_edit < len(self._pool.seqs)
        if anchor := self._anchors.pop(row, None):
            in_doubt = self._bounds(anchor, row, partners) > self._reach
        else:
            in_doubt = np.ones(len(partners), np.bool_)
        if is_edited_again:
            if anchor is None or 2 * np.count_nonzero(in_doubt) > len(partners):
                anchor = _Anchor(row, np.full(len(self._pool.seqs), np.nan))
                in_doubt = self._bounds(anchor, row, partners) > self._reach
            self._anchors[next_edit] = anchor
        return in_doubt

    def _bounds(self, anchor: _Anchor, row: int, partners: np.ndarray) -> np.ndarray:
        """The most that each partner's distance from `row` can be."""
        unknown = np.append(partners[np.isnan(anchor.distances[partners])], row)
        scored = self._pool.verify(np.full(len(unknown), anchor.row), unknown)
        anchor.distances[unknown] = np.where(scored.exact, 1 - scored.scores, np.inf)
        return anchor.distances[partners] + anchor.distances[row]
