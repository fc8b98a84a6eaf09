"""What speaks for and against a document's being about a story's event. `weights` says how much each sign counts.

A term's *mass* is its square in a unit vector, and a shared term's *part* is what it adds to the cosine. Most signs
are square roots, since the first shared word says more than the tenth.
"""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.differences import differences_of, namelike
from stream_lsh.stories.frequencies import COUNTERS, IN_LOWER_CASE, UNIT, documents_of, repetition_of
from stream_lsh.stories.lookup import count_bits, place_of
from stream_lsh.stories.neighbours import dot
from stream_lsh.stories.query import Query
from stream_lsh.stories.signs import Evidence
from stream_lsh.stories.table import (
    CENTROID_TERMS,
    FINGERPRINT_WORDS,
    NAME,
    NUMBER,
    OPENING,
    SURE_NAME,
    TITLE,
    StoryTable,
)
from stream_lsh.stories.terms import MAX_LENGTH, SHORT

AGE_DISCOUNT = 1.5
"""A score is the likeness divided by 1 plus this, for a document a whole window from the story's mean time."""
_LOW_SCORE = 0.45
_WARMING = 10
"""After so many documents, a stream is half as cold."""


class Field(NamedTuple):
    """How well a document matches the other stories: the best of them, and the eighth best."""

    rival: float
    crowd: float
    vector_rival: float
    vector_crowd: float


class _Overlap(NamedTuple):
    """Sums of parts."""

    cosine: float
    greatest: float
    in_phrases: float
    """Of terms that follow the same term on both sides."""
    greatest_free: float
    """Of the other terms."""
    names: float
    sure_names: float
    rare: float
    """Each divided by the number of stories that have had its term."""
    has_figure: bool
    """A number of both titles."""
    is_subject_only: bool


@kernel
def evidence_of(
    own: StoryTable, query: Query, table: StoryTable, slot: int, counts: np.ndarray, age: float, field: Field
) -> Evidence:
    """For the query, whose slot is in `own`, and the story in `table`. `age` is in windows, up to 1."""
    document, story = own.slots[query.slot], table.slots[slot]
    is_shared = np.zeros((2, CENTROID_TERMS), np.bool_)
    shared = _overlap(own.slots, query, table.slots, slot, counts, is_shared)
    apart = differences_of(own.slots, query, table.slots, slot, counts, is_shared)
    likeness, cosine = shared.cosine - shared.greatest / 2, max(shared.cosine, 1e-9)
    score = likeness / (1 + AGE_DISCOUNT * age)
    unnamed = 1 - shared.names / cosine
    other_names = apart.sure_names * (shared.sure_names == 0)
    size = 1 - 1 / np.sqrt(np.sqrt(story.documents))
    pairs = max(story.documents * (story.documents - 1), 1)
    length = np.sqrt(np.sqrt(min(document.text_length, MAX_LENGTH) / 10)) - 1
    cold, repetition = _WARMING / (_WARMING + documents_of(counts, story.space)), repetition_of(counts, story.space)
    foreign = _foreign(own.slots, query.slot, table.slots, slot)
    subject_only = shared.is_subject_only * (1 - repetition) * (1 - foreign)
    vector = mean_vector = 0.0
    if document.dimensions and document.dimensions == story.dimensions:
        mean_vector = dot(own.vectors[query.slot], table.vectors[slot], story.dimensions)
        vector = mean_vector / np.sqrt(max(dot(table.vectors[slot], table.vectors[slot], story.dimensions), 1e-9))
    return Evidence(
        always=1.0,
        low_score=min(score, _LOW_SCORE),
        likeness=np.sqrt(likeness),
        mean_likeness=np.sqrt(likeness * story.norm / story.documents),
        beyond_phrase=np.sqrt(max(shared.cosine - shared.in_phrases - shared.greatest_free, 0.0)),
        plain_words=np.sqrt(max(shared.cosine - shared.names, 0.0)),
        rare_words=np.sqrt(shared.rare),
        same_figure=shared.has_figure * np.sqrt(shared.names),
        subject_only=subject_only,
        cold_subject=cold * subject_only,
        rival=np.sqrt(field.rival),
        crowd=field.crowd,
        age=np.sqrt(age),
        length=length,
        newcomer=1 / story.documents,
        cohesion=np.sqrt(max(story.norm * story.norm - story.documents, 0.0) / pairs) * (story.documents > 1),
        cold=cold,
        repetition=repetition,
        repeated_size=repetition * size,
        repeated_likeness=repetition * np.sqrt(likeness),
        own_names=apart.names * unnamed,
        other_names=other_names,
        other_figures=np.sqrt(apart.names * apart.figures) * cosine * unnamed,
        refilled=apart.swapped_figure * max(max(apart.swapped_name, apart.swapped_opening), 1.0 * (other_names > 0)),
        other_subject=apart.swapped_opening * np.sqrt(shared.in_phrases) * shared.in_phrases / cosine,
        foreign=foreign,
        vector=vector,
        mean_vector=mean_vector,
        long_vector=length * vector,
        vector_rival=field.vector_rival,
        vector_crowd=field.vector_crowd,
        foreign_vector=foreign * vector,
        score=score,
    )


@kernel
def _overlap(
    own: np.ndarray, query: Query, slots: np.ndarray, slot: int, counts: np.ndarray, is_shared: np.ndarray
) -> _Overlap:
    """Marks the shared terms of the document and of the story in bool[2, CENTROID_TERMS] `is_shared`."""
    document, story, terms, places = own[query.slot], slots[slot], query.terms, query.places
    cosine = greatest = in_phrases = greatest_free = names = sure_names = rare = 0.0
    has_figure = has_plain_word = False
    words = after_names = before_plain_words = 0  # the last two are Bloom filters of what may stand before a term
    for j in range(story.length):
        i = places[place_of(story.terms[j], places, terms)] - 1
        if i >= 0:
            is_shared[0, i] = is_shared[1, j] = True
            part, kind = query.weights[i] * story.weights[j] / story.norm, document.kinds[i] | story.kinds[j]
            cosine, greatest = cosine + part, max(greatest, part)
            before = np.int64(story.before[j]) * (story.before[j] == document.before[i])
            words += not kind & SHORT
            if not kind & IN_LOWER_CASE and (kind & SURE_NAME or (kind & NAME and before == OPENING)):
                after_names |= 1 << (int(np.int64(story.terms[j])) >> 17 & 63)
            elif not kind & SHORT:
                has_plain_word |= not before & 1
                before_plain_words |= (before & 1) << (before >> 1 & 63)
            if before & 1:
                in_phrases += part
            else:
                greatest_free = max(greatest_free, part)
            names += part * namelike(kind)
            sure_names += part * (kind & SURE_NAME > 0)
            rare += part * UNIT / max(counts[story.terms[j] & (COUNTERS - 1)], UNIT)
            has_figure |= document.kinds[i] & story.kinds[j] & (NUMBER | TITLE) == NUMBER | TITLE
    is_subject_only = words <= 1 or not (has_plain_word or before_plain_words & ~after_names)
    return _Overlap(cosine, greatest, in_phrases, greatest_free, names, sure_names, rare, has_figure, is_subject_only)


@kernel
def _foreign(own: np.ndarray, draft: int, slots: np.ndarray, slot: int) -> float:
    """How sure it is, from 0 to 1, that words cannot match: by the scripts, and else by the short words.

    Two texts in one language share a third or more of their short words. Under seven say little, and two nothing.
    """
    document, story = own[draft], slots[slot]
    if document.script != story.script or not document.length or not story.length:
        return 1.0
    mine = theirs = shared = 0
    for i in range(FINGERPRINT_WORDS):
        mine += count_bits(document.short_words[i])
        theirs += count_bits(story.short_words[i])
        shared += count_bits(document.short_words[i] & story.short_words[i])
    fewer, by_chance = min(mine, theirs), mine * theirs / (64 * FINGERPRINT_WORDS)
    unlike = 1 - 3 * (shared - by_chance) / max(fewer, 1)
    return max(0.0, min(1.0, unlike)) * max(0.0, min(1.0, (fewer - 2) / 5))
