"""Finds the group of a story's documents that is about something else, and divides the centroid.

A centroid knows which of its first documents, the *members*, have each term. That is enough to compare them again, with
what the stream has since learned of their words. A set of members is a mask of bits.
"""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.centroids import norm_of
from stream_lsh.stories.frequencies import COUNTERS, UNIT, greatest_idf, idf, log_total, repetition_of
from stream_lsh.stories.lookup import count_bits, greatest
from stream_lsh.stories.postings import link, unlink
from stream_lsh.stories.signs import Weights
from stream_lsh.stories.table import MEMBERS, StoryTable

FEWEST = 4
"""Members, before a story is looked at. It is looked at again after every second one."""


@kernel
def strangers(slots: np.ndarray, slot: int, counts: np.ndarray, weights: Weights) -> int:
    """The members that should leave, or 0: a close group, or else the first member, that is far from the others.

    The groups tried are those of average linkage. Words cannot judge a story that vectors have joined.
    """
    count = slots[slot].documents
    if not FEWEST <= count <= MEMBERS or count % 2 or slots[slot].vectors or not weights.split_bar:
        return 0
    sums = _cosines(slots, slot, counts)  # between groups, and on the diagonal within one
    masks, sizes = np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        masks[i], sizes[i] = 1 << i, 1
    leaving, best = int(np.int64(0)), weights.split_bar * (1 - repetition_of(counts, slots[slot].space))
    for _ in range(count - 2):
        kept, gone, closest = 0, 0, -1.0
        for i in range(count):
            for j in range(i if sizes[i] else 0):
                if sizes[j] and sums[i, j] > closest * sizes[i] * sizes[j]:
                    kept, gone, closest = j, i, sums[i, j] / (sizes[i] * sizes[j])
        sums[kept, kept] += sums[gone, gone] + sums[kept, gone]
        masks[kept], sizes[kept], sizes[gone] = masks[kept] | masks[gone], sizes[kept] + sizes[gone], 0
        across, size = 0.0, sizes[kept]
        for i in range(count):
            if sizes[i] and i != kept:
                sums[kept, i] = sums[i, kept] = sums[kept, i] + sums[gone, i]
                across += sums[kept, i]
        across /= size * (count - size)
        within = sums[kept, kept] * 2 / (size * (size - 1))
        expels_a_later_one = size == count - 1 and masks[kept] & 1
        if across < best and across * weights.split_contrast < within and not expels_a_later_one:
            is_lesser = 2 * size + (masks[kept] & 1) <= count  # of two halves, the one with the first member stays
            leaving, best = masks[kept] if is_lesser else masks[kept] ^ (1 << count) - 1, across
    return int(leaving)


@kernel
def divide(table: StoryTable, slot: int, new: int, leaving: int, counts: np.ndarray, message: int) -> None:
    """Move the `leaving` members' part of a centroid to an unlinked slot. A term of both is now in one story more."""
    story = table.slots[slot]
    staying = leaving ^ (1 << story.documents) - 1
    everything = story.space & (COUNTERS - 1)
    counts[everything] += UNIT
    for i in range(story.length):
        if story.members[i] & leaving and story.members[i] & staying:
            counts[story.terms[i] & (COUNTERS - 1)] += UNIT
    unlink(table, slot)
    table.slots[new] = story
    _keep_members(table.slots, slot, staying, counts)
    _keep_members(table.slots, new, leaving, counts)
    link(table, slot, message)
    link(table, new, message)


@kernel
def _cosines(slots: np.ndarray, slot: int, counts: np.ndarray) -> np.ndarray:
    """float64[members, members], with a diagonal of 0. A term is taken to weigh the same in all that have it."""
    story = slots[slot]
    cosines, total = np.zeros((story.documents, story.documents), np.float64), log_total(counts, story.space)
    for rank in range(story.length):
        members = np.int64(story.members[rank])
        if members & (members - 1):
            share = story.weights[rank] * idf(counts, story.terms[rank], total) / greatest_idf(total)
            share /= count_bits(np.uint64(members))
            for i in range(story.documents):
                for j in range(i if members >> i & 1 else 0):
                    cosines[i, j] = cosines[j, i] = cosines[i, j] + share * share * (members >> j & 1)
    return cosines


@kernel
def _keep_members(slots: np.ndarray, slot: int, kept: int, counts: np.ndarray) -> None:
    """Cut a centroid down to some of its members, which are numbered afresh in the same order."""
    story, whole = slots[slot], slots[slot : slot + 1].copy()[0]
    total, strengths = log_total(counts, story.space), np.zeros(story.length, np.float64)
    for i in range(story.length):
        members, renumbered = int(np.int64(whole.members[i])), 0
        for member in range(story.documents - 1, -1, -1):
            if kept >> member & 1:
                renumbered = renumbered << 1 | members >> member & 1
        whole.weights[i] *= count_bits(np.uint64(renumbered)) / max(count_bits(np.uint64(members)), 1)
        whole.members[i] = renumbered
        strengths[i] = whole.weights[i] * idf(counts, whole.terms[i], total)
    story.documents, story.length = count_bits(np.uint64(kept)), 0
    order = greatest(strengths, len(strengths))
    for i in order:
        if whole.members[i]:
            rank, story.length = story.length, story.length + 1
            story.terms[rank], story.weights[rank], story.kinds[rank] = whole.terms[i], whole.weights[i], whole.kinds[i]
            story.before[rank], story.members[rank] = whole.before[i], whole.members[i]
    story.norm = norm_of(strengths, order, total)
