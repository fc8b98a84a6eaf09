"""Measured recall: brute force on a sample of the stream, set against what the index found.

Each arrival that there is time for is scored against every document of a sample of recent ones. The choice of both is
blind to their band keys, so the share of the true pairs that the index found estimates its recall.

The budget is a share of the time that passes, not a share of the documents. That bounds the cost for any measure and
any length of document, and a quiet stream, whose true pairs are few, has all of its arrivals checked.
"""

import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stream_lsh.engine.engine import Pipeline
from stream_lsh.engine.outcome import MessageStatus, Outcome
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.times import NO_TIME

TIME_SHARE = 0.015
SAMPLE_DOCUMENTS = 2048
SAMPLE_BYTES = 4 * 2**20
MOST_SAVED_S = 0.05
"""Unused budget is saved up to this, which is so the longest that a check delays the next batch."""
_LEAST_TURN_S = 0.005  # a shorter turn would go on renewing the sample
_COMPARED = MessageStatus.UNIQUE, MessageStatus.DUPLICATE


class _Documents(NamedTuple):
    """In order of seq."""

    seqs: np.ndarray
    times: np.ndarray
    scopes: np.ndarray
    records: Ragged
    keys: Ragged

    def take(self, rows: np.ndarray) -> "_Documents":
        return _Documents._make(column.take(rows) for column in self)

    def followed_by(self, later: "_Documents") -> "_Documents":
        return _Documents._make(
            Ragged.concatenate(both) if isinstance(both[0], Ragged) else np.concatenate(both)  # type: ignore[arg-type]
            for both in zip(self, later, strict=True)
        )


_NONE = np.empty(0, np.int64)
_NO_DOCUMENTS = _Documents(_NONE, _NONE, _NONE, Ragged.blank(0, np.uint32), Ragged.blank(0, np.uint64))


class RecallCheck:
    def __init__(self, pipeline: Pipeline, clock: Callable[[], float] = time.perf_counter) -> None:
        self._settings, self._window_ms, self._measure = (
            pipeline.settings,
            pipeline.settings.window_ms,
            pipeline.measure,
        )
        self._clock, self._random = clock, np.random.default_rng(0)
        self._sample, self._live, self._next_seq = _NO_DOCUMENTS, np.empty(0, np.bool_), 0
        self._spent_until = clock() - MOST_SAVED_S / TIME_SHARE
        """The moment by which all the time spent so far was earned."""

    def observe(self, outcome: Outcome) -> Counter[str]:
        """The true pairs seen in this batch, as `found`, `missed` and `crowded`. Call it for every batch, in order."""
        started, results = self._clock(), Counter[str]()
        self._spent_until = max(self._spent_until, started - MOST_SAVED_S / TIME_SHARE)
        budget_s = (started - self._spent_until) * TIME_SHARE
        self._forget(outcome)
        if budget_s >= _LEAST_TURN_S and len(outcome.batch):
            results = self._check(outcome, started + budget_s)
        self._spent_until += (self._clock() - started) / TIME_SHARE
        return results

    def _forget(self, outcome: Outcome) -> None:
        change = outcome.change
        if change.first_seq != self._next_seq:  # another worker led in between, and may have removed any of them
            self._live[:] = False
        elif len(change.removed):
            self._live &= ~np.isin(self._sample.seqs, change.removed)
        self._next_seq = change.next_seq

    def _check(self, outcome: Outcome, deadline: float) -> Counter[str]:
        """Only what is live at the batch's end takes part, since that was live at every arrival after it."""
        change, results = outcome.change, Counter[str]()
        earlier = self._sample.take(np.flatnonzero(self._live & (self._sample.seqs >= change.floor)))
        pool = earlier.followed_by(_live_documents(outcome))
        rows = np.arange(len(earlier.seqs), len(pool.seqs))
        arrivals = rows[np.isin(outcome.statuses[outcome.positions_of(pool.seqs[rows])], _COMPARED)]
        for row in self._random.permutation(arrivals):
            if len(partners := self._true_partners(pool, row)):
                results += self._judge(outcome, pool.seqs[row], pool, partners)
            if self._clock() >= deadline:
                break
        self._keep_some(pool)
        return results

    def _true_partners(self, pool: _Documents, row: int) -> np.ndarray:
        eligible = pool.scopes[:row] == pool.scopes[row]
        if self._window_ms and (ours := pool.times[row]) != NO_TIME:
            eligible &= (np.abs(pool.times[:row] - ours) <= self._window_ms) | (pool.times[:row] == NO_TIME)
        if not len(others := np.flatnonzero(eligible)):
            return others
        judged = self._measure.judge(pool.records, pool.times, np.full(len(others), row), others, self._settings)
        return others[judged.reasons > 0]

    def _judge(self, outcome: Outcome, seq: int, pool: _Documents, partners: np.ndarray) -> Counter[str]:
        """A partner that shares a bucket, but lay deeper in it than the engine looks, is no fault of the hashing."""
        compared, batch, position = outcome.comparisons, outcome.batch, int(outcome.seqs.searchsorted(seq))
        unseen = partners[~np.isin(pool.seqs[partners], compared.earlier[compared.later == seq])]
        crowded = 0
        if len(unseen) and outcome.counts.bounded:
            theirs, ours = pool.keys.take(unseen), np.concatenate([batch.keys[position], batch.probes[position]])
            shared = np.bincount(theirs.owners[np.isin(theirs.data, ours)])
            crowded = int(np.count_nonzero(shared >= self._measure.min_shared_keys))
        return Counter(found=len(partners) - len(unseen), missed=len(unseen) - crowded, crowded=crowded)

    def _keep_some(self, pool: _Documents) -> None:
        """Evicting at random lets the sample reach further back than its size."""
        rows = self._random.permutation(len(pool.seqs))[:SAMPLE_DOCUMENTS]
        sizes = 4 * pool.records.lengths[rows] + 8 * pool.keys.lengths[rows]
        self._sample = pool.take(np.sort(rows[np.cumsum(sizes) <= SAMPLE_BYTES]))
        self._live = np.ones(len(self._sample.seqs), np.bool_)


def _live_documents(outcome: Outcome) -> _Documents:
    batch, change = outcome.batch, outcome.change
    scopes = np.fromiter(map(hash, batch.scopes), np.int64, len(batch))
    every = _Documents(outcome.seqs, batch.times, scopes, batch.records, batch.keys)
    rows = np.flatnonzero(np.isin(outcome.seqs, change.added.seqs) & (outcome.seqs >= change.floor))
    return every.take(rows[batch.keys.lengths[rows] > 0])
