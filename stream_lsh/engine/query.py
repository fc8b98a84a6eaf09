"""Questions about one document, which insert nothing."""

from typing import NamedTuple

import numpy as np

from stream_lsh.engine.history import Find, History
from stream_lsh.engine.keys import name_keys, split_name
from stream_lsh.engine.match import CandidatePool, ScoredPairs, depth_of, lookups_of
from stream_lsh.engine.outcome import VERDICT_STATUSES
from stream_lsh.engine.resolve import Resolver
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.engine.versions import StoredVersions, versions_of
from stream_lsh.events import Duplicate, Match, VerdictStatus
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.base import Measure
from stream_lsh.settings import Settings
from stream_lsh.times import NO_TIME

_AFTER_ALL = 2**60


class Trial(NamedTuple):
    """What would become of a document."""

    status: VerdictStatus
    pairs: list[Duplicate]
    """Best first. That with its original, if it has one, names the original as its `cluster`."""


def try_out(batch: SketchBatch, present: int, find: Find, settings: Settings, measure: Measure) -> Trial:
    """Match and resolve a one-document batch as the stream would, taking its id for a new one."""
    depth = depth_of(settings, measure)
    stored = versions_of(find(lookups_of(batch, measure), depth + 1))
    pool = _pool(stored, batch, present, settings, measure, depth)
    resolver = Resolver(batch, name_keys(batch.names), History(), stored, pool, settings, measure)
    resolver.run()
    pairs = [pair for pair in resolver.pairs if isinstance(pair, Duplicate)]
    return Trial(VERDICT_STATUSES[resolver.statuses.item(0)], pairs)


def best_matches(
    batch: SketchBatch, present: int, k: int, find: Find, settings: Settings, measure: Measure
) -> list[Match]:
    """The best `k` of the candidates of a one-document batch, whether or not they reach the threshold."""
    depth = max(k, depth_of(settings, measure))
    if not len(stored := versions_of(find(lookups_of(batch, measure), depth))):
        return []
    pool = _pool(stored, batch, present, settings, measure, depth)
    return _as_matches(pool.best_first(pool.match_one(pool.base)), k, stored, batch, settings, measure)


def first_match(
    batch: SketchBatch, present: int, budget: int, find: Find, settings: Settings, measure: Measure
) -> Match | None:
    """Look in one bucket, then in two more, then four, until a pair is verified or `budget` candidates have failed."""
    keys, tried, start = lookups_of(batch, measure).data, np.empty(0, np.int64), 0
    while start < len(keys) and len(tried) < budget:
        stored = versions_of(find(Ragged.of_matrix(keys[None, start : 2 * start + 1]), budget - len(tried)))
        pool = _pool(stored, batch, present, settings, measure, budget)
        rows = np.flatnonzero(~np.isin(stored.seqs, tried))[::-1]
        left, right = pool.within_window(np.full(len(rows), pool.base), rows)
        scored = pool.verify(left[: budget - len(tried)], right[: budget - len(tried)])
        pairs = pool.best_first(scored.only_pairs())
        if matches := _as_matches(pairs, 1, stored, batch, settings, measure):
            return matches[0]
        tried, start = np.concatenate([tried, stored.seqs[scored.right]]), 2 * start + 1
    return None


def _pool(
    stored: StoredVersions, batch: SketchBatch, present: int, settings: Settings, measure: Measure, depth: int
) -> CandidatePool:
    """A question that has no time is asked at `present`, and no stored document is too new for it."""
    pool = CandidatePool(stored, batch, _AFTER_ALL, np.zeros(1, np.int64), settings, measure, depth)
    if batch.times[0] == NO_TIME:
        np.minimum(pool.times, present, out=pool.times)
        pool.times[pool.base] = present
    return pool


def _as_matches(
    scored: ScoredPairs, k: int, stored: StoredVersions, batch: SketchBatch, settings: Settings, measure: Measure
) -> list[Match]:
    matches = []
    for at in range(min(k, len(scored.right))):
        id, scope = split_name(stored.name(scored.right.item(at)))
        if scope == batch.scopes[0]:
            score = scored.scores.item(at)
            similarity, distance = (None, score) if settings.is_distance else (score, None)
            reason = measure.reason(scored.reasons.item(at))
            exact = scored.exact.item(at)
            matches.append(Match(id=id, similarity=similarity, distance=distance, reason=reason, exact=exact))
    return matches
