"""Which story a document belongs to. A document is drafted as a story of one, and joining is a merge.

Floats are only added, multiplied, divided and square-rooted, in a fixed order, so every CPU decides alike.
"""

import numpy as np

from stream_lsh.kernels import kernel
from stream_lsh.stories.frequencies import apply_priors, greatest_idf, idf, log_total
from stream_lsh.stories.lookup import greatest, place_of, places_of
from stream_lsh.stories.postings import search
from stream_lsh.stories.table import CENTROID_TERMS, Table
from stream_lsh.times import NO_TIME

HEADLINE_BAR = 0.115
"""The cosine that a text of 10 terms needs. Longer texts share more by chance, so it rises to 0.22 at 300 terms."""
MERGE_BAR = 0.35
CANDIDATES = 12
CROWD_RANK = 8
"""The candidate of this rank shows how well the document matches stories that are not its own."""
AGE_PENALTY = 1.5
"""A cosine is divided by 1 plus this, for a document a whole window from the story's mean time."""


@kernel
def draft(table: Table, slot: int, counts: np.ndarray, row: np.ndarray, space: np.uint64, ts: int) -> np.ndarray:
    """Write a document's strongest terms to an unlinked slot, as a unit vector. Returns their indices in `row`."""
    apply_priors(counts, row)
    total = log_total(counts, space)
    strengths = np.empty(len(row) - 1)
    for i in range(len(strengths)):
        strengths[i] = row[i + 1].weight * idf(counts, row[i + 1].term, total)
    order = greatest(strengths, CENTROID_TERMS)
    # Weights are stored without idf, which grows with the stream. This scale gives early and late documents one say.
    norm = _norm(strengths, order) / greatest_idf(total)
    story = table.slots[slot]
    story.space, story.first_ms, story.last_ms, story.mean_ms = space, ts, ts, ts
    story.documents, story.length, story.norm = 1, len(order), 1
    for rank in range(len(order)):
        order[rank] += 1
        story.terms[rank], story.weights[rank] = row[order[rank]].term, row[order[rank]].weight / norm
    return order


@kernel
def choose(
    table: Table, slot: int, counts: np.ndarray, length: float, window_ms: int, tightness: float
) -> tuple[int, int]:
    """The slot of the story that a draft joins, and of one that should merge with that. 0 stands for none."""
    slots = table.slots
    document = slots[slot]
    total = log_total(counts, document.space)
    terms, query = _query(slots, slot, counts, total)
    found, votes = search(table, terms, query)
    for i in range(len(found)):
        story = slots[found[i]]
        votes[i] *= story.space == document.space and in_reach(slots, found[i], document.last_ms, window_ms)
    candidates, places = greatest(votes, CANDIDATES), places_of(terms)
    scores = np.zeros(CANDIDATES)
    for i in range(len(candidates)):
        if votes[candidates[i]]:
            candidates[i] = other = found[candidates[i]]
            timed = document.last_ms != NO_TIME and slots[other].last_ms != NO_TIME
            age = min(abs(document.mean_ms - slots[other].mean_ms) / window_ms, 1.0) if timed else 0.0
            scores[i] = _cosine(terms, query, places, slots, other, counts, total) / (1 + AGE_PENALTY * age)
    ranking = greatest(scores, CROWD_RANK)
    crowd = scores[ranking[-1]]
    bar = crowd + (1 - crowd) * _tighten(_bar(length), tightness)
    if scores[ranking[0]] <= bar:
        return 0, 0
    best = candidates[ranking[0]]
    if scores[ranking[1]] > bar:
        second = candidates[ranking[1]]
        terms, query = _query(slots, best, counts, total)
        if _cosine(terms, query, places_of(terms), slots, second, counts, total) > _tighten(MERGE_BAR, tightness):
            return best, second
    return best, 0


@kernel
def fuse(table: Table, slot: int, other: int, counts: np.ndarray) -> None:
    """Add the centroid and times in `other` to those in `slot`, which must be unlinked, and keep the strongest terms."""
    story, added = table.slots[slot], table.slots[other]
    terms, weights = np.empty(2 * CENTROID_TERMS, np.uint32), np.zeros(2 * CENTROID_TERMS)
    length = story.length
    for i in range(length):
        terms[i], weights[i] = story.terms[i], story.weights[i]
    places = places_of(terms[:length])
    for i in range(added.length):
        at = places[place_of(added.terms[i], places, terms)] - 1
        if at < 0:
            at, length = length, length + 1
        terms[at] = added.terms[i]
        weights[at] += added.weights[i]
    total, strengths = log_total(counts, story.space), np.empty(length)
    for i in range(length):
        strengths[i] = weights[i] * idf(counts, terms[i], total)
    order = greatest(strengths, CENTROID_TERMS)
    for rank in range(len(order)):
        story.terms[rank], story.weights[rank] = terms[order[rank]], weights[order[rank]]
    story.length, story.norm = len(order), _norm(strengths, order) / greatest_idf(total)
    story.documents += added.documents
    if added.last_ms != NO_TIME:
        stretch(table.slots, slot, added.first_ms)
        stretch(table.slots, slot, added.last_ms)
        story.mean_ms += (added.mean_ms - story.mean_ms) * added.documents / story.documents


@kernel
def in_reach(slots: np.ndarray, slot: int, ts: int, window_ms: int) -> bool:
    """Whether a time is within the window of a story's span. An unknown time is in reach of everything."""
    story = slots[slot]
    return ts == NO_TIME or story.last_ms == NO_TIME or story.first_ms - window_ms <= ts <= story.last_ms + window_ms


@kernel
def stretch(slots: np.ndarray, slot: int, ts: int) -> None:
    """Make a story's span cover a time."""
    story = slots[slot]
    if story.last_ms == NO_TIME:
        story.first_ms, story.last_ms, story.mean_ms = ts, ts, ts
    elif ts != NO_TIME:
        story.first_ms, story.last_ms = min(story.first_ms, ts), max(story.last_ms, ts)


@kernel
def _query(slots: np.ndarray, slot: int, counts: np.ndarray, total: float) -> tuple[np.ndarray, np.ndarray]:
    """A centroid's terms, and its unit vector times idf once more, ready for the other side's bare weights."""
    story = slots[slot]
    terms, query, squares = np.empty(story.length, np.uint32), np.empty(story.length), 0.0
    for i in range(story.length):
        terms[i] = story.terms[i]
        rarity = idf(counts, terms[i], total)
        query[i] = story.weights[i] * rarity * rarity
        squares += story.weights[i] * query[i]
    for i in range(story.length):
        query[i] /= np.sqrt(squares)
    return terms, query


@kernel
def _cosine(
    terms: np.ndarray,
    query: np.ndarray,
    places: np.ndarray,
    slots: np.ndarray,
    slot: int,
    counts: np.ndarray,
    total: float,
) -> float:
    story, dot, squares = slots[slot], 0.0, 0.0
    for i in range(story.length):
        strength = story.weights[i] * idf(counts, story.terms[i], total)
        squares += strength * strength
        shared = places[place_of(story.terms[i], places, terms)]
        if shared:
            dot += query[shared - 1] * story.weights[i]
    return dot / np.sqrt(squares)


@kernel
def _norm(values: np.ndarray, chosen: np.ndarray) -> float:
    squares = 0.0
    for i in chosen:
        squares += values[i] * values[i]
    return np.sqrt(squares)


@kernel
def _bar(length: float) -> float:
    """HEADLINE_BAR times (length / 10) to the power 3/16."""
    eighth_root = np.sqrt(np.sqrt(np.sqrt(length / 10)))
    return HEADLINE_BAR * eighth_root * np.sqrt(eighth_root)


@kernel
def _tighten(bar: float, tightness: float) -> float:
    """Multiply a bar's odds, so that it stays between 0 and 1."""
    return bar * tightness / (bar * tightness + 1 - bar)
