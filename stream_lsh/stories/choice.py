"""Which story a document belongs to.

Floats are only added, multiplied, divided and square-rooted, in a fixed order, so every CPU decides alike.
"""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.agreement import agreement
from stream_lsh.stories.centroids import may_join
from stream_lsh.stories.frequencies import greatest_idf, idf, log_total
from stream_lsh.stories.lookup import greatest, place_of, places_of
from stream_lsh.stories.postings import search
from stream_lsh.stories.table import StoryTable, terms_of
from stream_lsh.stories.terms import MAX_LENGTH
from stream_lsh.stories.weights import Weights
from stream_lsh.times import NO_TIME

CANDIDATES = 12
CROWD_RANK = 8
"""The candidate of this rank shows how well the document matches stories that are not its own."""


@kernel
def choose(table: StoryTable, draft: int, counts: np.ndarray, window_ms: int, weights: Weights) -> tuple[int, int]:
    """The slot of the story that a draft joins, and of one that should merge with that. 0 stands for none."""
    slots = table.slots
    terms, query = _query(slots, draft, counts)
    found, votes = search(table, terms, query)
    candidates = _candidates(slots, draft, found, votes, window_ms)
    places, scores = places_of(terms), np.zeros(CANDIDATES, np.float64)
    for i in range(len(candidates)):
        age = _age(slots, draft, candidates[i], window_ms)
        scores[i] = _likeness(terms, query, places, slots, candidates[i]) / (1 + weights.age * age)
    ranking = greatest(scores, np.int64(CROWD_RANK))
    crowd, length = scores[ranking[-1]], min(slots[draft].text_length, MAX_LENGTH)
    own_bar = weights.bar * np.sqrt(np.sqrt(length / 10)) * (1 - weights.headline_discount / (1 + length / 30))
    best = second = int(np.int64(0))
    best_margin = second_margin = 0.0
    for i in ranking:
        if scores[i] <= crowd:
            break
        slot = candidates[i]
        bar = own_bar * (1 - weights.newcomer_discount / slots[slot].documents)
        bar = crowd + (1 - crowd) * _tighten(bar, weights.tightness)
        margin = scores[i] - bar
        if margin > second_margin:
            margin = scores[i] * agreement(slots, draft, slot, counts, weights) - bar
        if margin > best_margin:
            best, best_margin, second, second_margin = slot, margin, best, best_margin
        elif margin > second_margin:
            second, second_margin = slot, margin
    if second:
        terms, query = _query(slots, best, counts)
        likeness = _likeness(terms, query, places_of(terms), slots, second)
        likeness *= agreement(slots, best, second, counts, weights)
        second *= likeness > _tighten(weights.merge_bar, weights.tightness)
    return best, second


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


@kernel
def _query(slots: np.ndarray, slot: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A centroid's terms, and its unit vector times idf once more, ready for the other side's bare weights."""
    story = slots[slot]
    total = log_total(counts, story.space)
    terms, query, squares = terms_of(slots, slot), np.empty(story.length, np.float64), 0.0
    for i in range(story.length):
        rarity = idf(counts, terms[i], total)
        query[i] = story.weights[i] * rarity * rarity
        squares += story.weights[i] * query[i]
    scale = 1 / (np.sqrt(squares) * greatest_idf(total))
    for i in range(story.length):
        query[i] *= scale
    return terms, query


@kernel
def _likeness(terms: np.ndarray, query: np.ndarray, places: np.ndarray, slots: np.ndarray, slot: int) -> float:
    """The cosine, with its greatest term counted half: one shared word is too often chance."""
    story, dot, greatest_term = slots[slot], 0.0, 0.0
    for i in range(story.length):
        shared = places[place_of(story.terms[i], places, terms)]
        if shared:
            product = query[shared - 1] * story.weights[i]
            dot, greatest_term = dot + product, max(greatest_term, product)
    return (dot - greatest_term / 2) / story.norm


@kernel
def _age(slots: np.ndarray, draft: int, slot: int, window_ms: int) -> float:
    """How far a document is from a story's mean time, in windows, up to 1."""
    if slots[draft].last_ms == NO_TIME or slots[slot].last_ms == NO_TIME:
        return 0.0
    return min(abs(slots[draft].mean_ms - slots[slot].mean_ms) / window_ms, 1.0)


@kernel
def _tighten(bar: float, tightness: float) -> float:
    """Multiply a bar's odds, so that it stays between 0 and 1."""
    return bar * tightness / (bar * tightness + 1 - bar)
