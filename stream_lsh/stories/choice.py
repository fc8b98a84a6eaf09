"""Which story a document belongs to.

Floats are only added, multiplied, divided and square-rooted, in a fixed order, so every CPU decides alike.
"""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.centroids import may_join
from stream_lsh.stories.evidence import AGE_DISCOUNT, Field, evidence_of
from stream_lsh.stories.lookup import greatest
from stream_lsh.stories.neighbours import NEIGHBOURS, nearest
from stream_lsh.stories.postings import search
from stream_lsh.stories.query import Query, likeness_of, query_of
from stream_lsh.stories.signs import Evidence, Weights
from stream_lsh.stories.table import StoryTable
from stream_lsh.times import NO_TIME

CANDIDATES = 12
CROWD_RANK = 8
"""The candidate of this rank shows how well the document matches stories that are not its own."""
FINALISTS = 3
"""So many of the best stories by words, and as many by vector, have all their evidence weighed."""
LEAST_SCORE = 0.02
"""A story with a lower score is not weighed, unless its vector is near."""


class Shortlist(NamedTuple):
    slots: np.ndarray
    fields: np.ndarray
    """float64[slots, 4]: the `Field` of each."""


@kernel
def choose(table: StoryTable, draft: int, counts: np.ndarray, window_ms: int, weights: Weights) -> tuple[int, int]:
    """The slot of the story that a draft joins, and of one that should merge with that. 0 stands for none."""
    query = query_of(table.slots, draft, counts)
    finalists = shortlist(table, query, window_ms)
    best = second = int(np.int64(0))
    best_margin = second_margin = 0.0
    for i, slot in enumerate(finalists.slots):
        margin = margin_of(weigh(table, query, slot, counts, window_ms, finalists.fields[i]), weights)
        if margin > best_margin:
            best, best_margin, second, second_margin = slot, margin, best, best_margin
        elif margin > second_margin:
            second, second_margin = slot, margin
    if second:
        field = finalists.fields[0].copy()
        field[0], field[2] = field[1], field[3]  # the two are not each other's rivals
        evidence = weigh(table, query_of(table.slots, best, counts), second, counts, window_ms, field)
        second *= margin_of(evidence, weights) > (weights.combined if evidence.vector else weights.words)[-1]
    return best, second


@kernel
def shortlist(table: StoryTable, query: Query, window_ms: int) -> Shortlist:
    """The stories that are most like a draft by their words, and then those that are by their vectors."""
    slots, draft = table.slots, query.slot
    found, votes = search(table, query.terms, query.weights)
    candidates, scores = _candidates(slots, draft, found, votes, window_ms), np.zeros(CANDIDATES, np.float64)
    for i, slot in enumerate(candidates):
        scores[i] = likeness_of(query, slots, slot) / (1 + AGE_DISCOUNT * _age(slots, draft, slot, window_ms))
    ranking = greatest(scores, np.int64(CROWD_RANK))
    chosen, count = np.empty(2 * FINALISTS, np.int64), 0
    for i in ranking[:FINALISTS]:
        if scores[i] > LEAST_SCORE:
            chosen[count], count = candidates[i], count + 1
    by_words = count
    neighbours, cosines = nearest(table, draft, window_ms)
    for slot in neighbours[:FINALISTS]:
        is_new = True
        for earlier in chosen[:by_words]:
            is_new &= earlier != slot
        chosen[count], count = slot, count + is_new
    fields = np.zeros((count, 4), np.float64)
    for i in range(count):
        fields[i, 0], fields[i, 1] = scores[ranking[1 if i == 0 and by_words else 0]], scores[ranking[-1]]
        rival = 1 if len(neighbours) and neighbours[0] == chosen[i] else 0
        fields[i, 2] = max(cosines[rival], 0.0) if rival < len(neighbours) else 0.0
        fields[i, 3] = max(cosines[-1], 0.0) if len(neighbours) == NEIGHBOURS else 0.0
    return Shortlist(chosen[:count], fields)


@kernel
def weigh(
    table: StoryTable, query: Query, slot: int, counts: np.ndarray, window_ms: int, field: np.ndarray
) -> Evidence:
    """The evidence for one of a shortlist."""
    age = _age(table.slots, query.slot, slot, window_ms)
    return evidence_of(table, query, table, slot, counts, age, Field(field[0], field[1], field[2], field[3]))


@kernel
def margin_of(evidence: Evidence, weights: Weights) -> float:
    """Above 0 if the evidence is enough."""
    factors = weights.combined if evidence.vector else weights.words
    margin = 0.0
    for i in range(len(evidence)):
        margin += evidence[i] * factors[i]
    return margin


@kernel
def _age(slots: np.ndarray, draft: int, slot: int, window_ms: int) -> float:
    """How far a document is from a story's mean time, in windows, up to 1."""
    if slots[draft].last_ms == NO_TIME or slots[slot].last_ms == NO_TIME:
        return 0.0
    return min(abs(slots[draft].mean_ms - slots[slot].mean_ms) / window_ms, 1.0)


@kernel
def _candidates(slots: np.ndarray, draft: int, found: np.ndarray, votes: np.ndarray, window_ms: int) -> np.ndarray:
    """The slots with the most votes, of those that the draft may join. Most may, so only the leaders are asked."""
    chosen, votes_of_chosen, count = np.empty(CANDIDATES + 1, np.int64), np.empty(CANDIDATES + 1, np.float64), 0
    for i in range(len(found)):
        leads = count < CANDIDATES or votes[i] > votes_of_chosen[count - 1]
        if leads and may_join(slots, draft, found[i], window_ms):
            at, count = count, min(count + 1, CANDIDATES)
            while at and votes_of_chosen[at - 1] < votes[i]:
                chosen[at], votes_of_chosen[at] = chosen[at - 1], votes_of_chosen[at - 1]
                at -= 1
            chosen[at], votes_of_chosen[at] = found[i], votes[i]
    return chosen[:count]
