"""A centroid, made ready to be compared with many others."""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.frequencies import greatest_idf, idf, log_total
from stream_lsh.stories.lookup import place_of, places_of
from stream_lsh.stories.table import terms_of


class Query(NamedTuple):
    slot: int
    terms: np.ndarray
    places: np.ndarray
    weights: np.ndarray
    """Its unit vector times idf once more, for the other side's bare weights."""
    masses: np.ndarray
    """The squares of its unit vector."""


@kernel
def query_of(slots: np.ndarray, slot: int, counts: np.ndarray) -> Query:
    story = slots[slot]
    total, terms = log_total(counts, story.space), terms_of(slots, slot)
    weights, masses, squares = np.empty(story.length, np.float64), np.empty(story.length, np.float64), 0.0
    for i in range(story.length):
        rarity = idf(counts, terms[i], total)
        weights[i] = story.weights[i] * rarity * rarity
        masses[i] = story.weights[i] * weights[i]
        squares += masses[i]
    scale = 1 / (np.sqrt(squares) * greatest_idf(total))
    for i in range(story.length):
        weights[i] *= scale
        masses[i] /= squares
    return Query(slot, terms, places_of(terms), weights, masses)


@kernel
def likeness_of(query: Query, slots: np.ndarray, slot: int) -> float:
    """The cosine, with its greatest part counted half: one shared word is too often chance."""
    story, total, greatest_part = slots[slot], 0.0, 0.0
    terms, places, weights = query.terms, query.places, query.weights
    for i in range(story.length):
        shared = places[place_of(story.terms[i], places, terms)]
        if shared:
            part = weights[shared - 1] * story.weights[i]
            total, greatest_part = total + part, max(greatest_part, part)
    return (total - greatest_part / 2) / story.norm
