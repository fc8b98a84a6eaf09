"""A story's centroid and times. A document is drafted as a story of one, so that joining and merging are the same."""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.frequencies import apply_priors, greatest_idf, idf, learned_kind, log_total
from stream_lsh.stories.lookup import greatest, place_of, places_of
from stream_lsh.stories.postings import link, unlink
from stream_lsh.stories.table import CENTROID_TERMS, FINGERPRINT_WORDS, MEMBERS, StoryTable
from stream_lsh.stories.terms import SHORT
from stream_lsh.times import NO_TIME

HALF_LIVES_A_WINDOW = 12
_FINGERPRINTED = 24
"""So many short words are enough to know a language, and leave the filter mostly empty."""


@kernel
def draft(table: StoryTable, slot: int, counts: np.ndarray, row: np.ndarray, space: int, ts: int) -> None:
    """Write a document's strongest terms to an unlinked slot, as a unit vector."""
    apply_priors(counts, row)
    total = log_total(counts, space)
    strengths = np.empty(len(row) - 1, np.float64)
    for i in range(len(strengths)):
        strengths[i] = row[i + 1].weight * idf(counts, row[i + 1].term, total)
    order = greatest(strengths, np.int64(CENTROID_TERMS))
    norm = norm_of(strengths, order, total)
    story = table.slots[slot]
    story.space, story.first_ms, story.last_ms, story.mean_ms = space, ts, ts, ts
    story.size, story.growth = 0, -np.inf
    story.documents, story.text_length, story.length, story.norm = 1, row[0].weight, len(order), 1
    for rank in range(len(order)):
        entry = row[order[rank] + 1]
        story.terms[rank], story.weights[rank] = entry.term, entry.weight / norm
        story.kinds[rank] = learned_kind(counts, entry.term, entry.kind, space)
        story.before[rank], story.members[rank] = entry.before, 1
    story.script, story.dimensions, story.vectors = row[0].kind, 0, 0
    for i in range(FINGERPRINT_WORDS):
        story.short_words[i] = 0
    room = _FINGERPRINTED
    for entry in row[1:]:
        if room and entry.kind & SHORT:
            story.short_words[(entry.term >> 6) % FINGERPRINT_WORDS] |= np.uint64(1) << np.uint64(entry.term & 63)
            room -= 1


@kernel
def give_vector(table: StoryTable, slot: int, vector: np.ndarray, dimensions: int) -> None:
    """Give a draft its document's int16 vector, which came with so many `dimensions`, or 0 for none."""
    if dimensions:
        table.slots[slot].dimensions, table.slots[slot].vectors = dimensions, 1
        for i in range(len(vector)):
            table.vectors[slot, i] = vector[i]


@kernel
def fuse(table: StoryTable, slot: int, other: int, counts: np.ndarray, message: int) -> None:
    """Add the centroid and times in `other` to the story in `slot`, and keep the strongest terms."""
    story, added = table.slots[slot], table.slots[other]
    unlink(table, slot)
    terms, weights = np.empty(2 * CENTROID_TERMS, np.uint32), np.zeros(2 * CENTROID_TERMS, np.float64)
    kinds, length = np.zeros(2 * CENTROID_TERMS, np.uint8), np.int64(story.length)
    before, members = np.empty(2 * CENTROID_TERMS, np.uint16), np.zeros(2 * CENTROID_TERMS, np.uint32)
    for i in range(length):
        terms[i], weights[i], kinds[i] = story.terms[i], story.weights[i], story.kinds[i]
        before[i], members[i] = story.before[i], story.members[i]
    places = places_of(terms[:length])
    for i in range(added.length):
        at = places[place_of(added.terms[i], places, terms)] - 1
        if at < 0:
            at, length = length, length + 1
            before[at] = added.before[i]
        terms[at] = added.terms[i]
        weights[at] += added.weights[i]
        kinds[at] |= added.kinds[i]
        members[at] |= np.int64(added.members[i]) << min(story.documents, MEMBERS)
    total, strengths = log_total(counts, story.space), np.empty(length, np.float64)
    for i in range(length):
        strengths[i] = weights[i] * idf(counts, terms[i], total)
    order = greatest(strengths, np.int64(CENTROID_TERMS))
    for rank in range(len(order)):
        at = order[rank]
        story.terms[rank], story.weights[rank], story.kinds[rank] = terms[at], weights[at], kinds[at]
        story.before[rank], story.members[rank] = before[at], members[at]
    _fuse_vectors(table, slot, other)
    if not story.documents:
        story.script = added.script
        for i in range(FINGERPRINT_WORDS):
            story.short_words[i] = added.short_words[i]
    story.length, story.norm = len(order), norm_of(strengths, order, total)
    story.text_length = max(story.text_length, added.text_length)
    story.documents += added.documents
    if added.last_ms != NO_TIME:
        _stretch(table.slots, slot, added.first_ms, added.last_ms)
        story.mean_ms += (added.mean_ms - story.mean_ms) * added.documents / story.documents
    link(table, slot, message)


@kernel
def lengthen(table: StoryTable, slot: int, piece: int, counts: np.ndarray, message: int) -> None:
    """Add a drafted piece of text to a story of one document, weighed by its length. The sum is again a unit vector."""
    story, added = table.slots[slot], table.slots[piece]
    text_length = story.text_length + added.text_length
    _scale(table.slots, piece, story.norm * np.sqrt(added.text_length / max(story.text_length, 1)) if story.norm else 1)
    fuse(table, slot, piece, counts, message)
    _scale(table.slots, slot, 1 / story.norm)
    story.documents, story.text_length, story.norm = 1, text_length, 1
    for i in range(story.length):
        story.members[i] = 1
    unlink(table, slot)
    link(table, slot, message)


@kernel
def clear(table: StoryTable, slot: int) -> None:
    """Empty a story's centroid. Its size and times stay."""
    unlink(table, slot)
    story = table.slots[slot]
    story.documents, story.text_length, story.length = 0, 0, 0
    story.dimensions, story.vectors = 0, 0


@kernel
def may_join(slots: np.ndarray, draft: int, slot: int, window_ms: int) -> bool:
    """Whether a draft is in the story's space, and within the window of its span."""
    return slots[draft].space == slots[slot].space and _in_reach(slots, slot, slots[draft].last_ms, window_ms)


@kernel
def enter(slots: np.ndarray, slot: int, ts: int, window_ms: int, message: int, is_new: bool) -> None:
    """Count a document in a story's size and, unless its time is out of reach, in its times and growth."""
    story = slots[slot]
    story.size += 1
    if _in_reach(slots, slot, ts, window_ms):
        story.touched = message
        if ts != NO_TIME:
            _stretch(slots, slot, ts, ts)
        if is_new:
            story.growth = _log_sum(story.growth, 0.0 if ts == NO_TIME else ts * HALF_LIVES_A_WINDOW / window_ms)


@kernel
def absorb(table: StoryTable, slot: int, other: int, counts: np.ndarray, message: int) -> None:
    """Add the whole story in `other`, with its size and growth, to the one in `slot`."""
    fuse(table, slot, other, counts, message)
    story, absorbed = table.slots[slot], table.slots[other]
    story.size += absorbed.size
    story.growth = _log_sum(story.growth, absorbed.growth)


@kernel
def _fuse_vectors(table: StoryTable, slot: int, other: int) -> None:
    """Take the mean of two stories' vectors. A story keeps to the length of vector that it had first."""
    story, added = table.slots[slot], table.slots[other]
    if added.vectors and (not story.vectors or story.dimensions == added.dimensions):
        story.dimensions, story.vectors = added.dimensions, story.vectors + added.vectors
        mean, share = table.vectors[slot], added.vectors / story.vectors
        for i in range(min(len(mean), story.dimensions)):
            mean[i] = np.rint(mean[i] * (1 - share) + table.vectors[other, i] * share)


@kernel
def _log_sum(first: float, second: float) -> float:
    """log2(2 ** first + 2 ** second). Its last bit depends on the CPU, so it is only for listing stories."""
    return max(first, second) + np.log2(1 + 2.0 ** -abs(first - second))


@kernel
def _in_reach(slots: np.ndarray, slot: int, ts: int, window_ms: int) -> bool:
    """Whether a time is within the window of a story's span. An unknown time is in reach of everything."""
    story = slots[slot]
    return ts == NO_TIME or story.last_ms == NO_TIME or story.first_ms - window_ms <= ts <= story.last_ms + window_ms


@kernel
def _stretch(slots: np.ndarray, slot: int, first_ms: int, last_ms: int) -> None:
    """Widen a story's span to hold these times."""
    story = slots[slot]
    if story.last_ms == NO_TIME:
        story.first_ms, story.last_ms, story.mean_ms = first_ms, last_ms, last_ms
    story.first_ms, story.last_ms = min(story.first_ms, first_ms), max(story.last_ms, last_ms)


@kernel
def _scale(slots: np.ndarray, slot: int, factor: float) -> None:
    """Multiply the weights of a centroid."""
    for i in range(slots[slot].length):
        slots[slot].weights[i] *= factor


@kernel
def norm_of(strengths: np.ndarray, chosen: np.ndarray, total: float) -> float:
    """In units of the greatest idf. That grows with the stream, and early and late documents should weigh the same."""
    squares = 0.0
    for i in chosen:
        squares += strengths[i] * strengths[i]
    return max(np.sqrt(squares) / greatest_idf(total), 1e-9)  # a vector may come without words
