"""The inverted index from a term to the stories that have it among their strongest, latest change first.

A search walks only the start of each list, so its cost does not grow with the number of stories.
"""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import prefetch
from stream_lsh.stories.table import INDEXED_TERMS, LISTS, StoryTable

MAX_WALK = 32


@kernel
def link(table: StoryTable, slot: int, message: int) -> None:
    """Put a story at the head of its terms' lists. Linking stories in the order of `linked` rebuilds the same lists."""
    story, nodes, heads = table.slots[slot], table.nodes, table.heads
    story.linked, story.is_linked = message, 1
    for rank in range(min(story.length, INDEXED_TERMS)):
        at, term = slot * INDEXED_TERMS + rank, story.terms[rank]
        node, head = nodes[at], heads[term & (LISTS - 1)]
        node.term, node.share, node.older, node.newer = term, story.weights[rank] / story.norm, head, 0
        nodes[head].newer = at
        heads[term & (LISTS - 1)] = at


@kernel
def unlink(table: StoryTable, slot: int) -> None:
    """Take a story out of its terms' lists."""
    nodes = table.nodes
    table.slots[slot].is_linked = 0
    for rank in range(min(table.slots[slot].length, INDEXED_TERMS)):
        node = nodes[slot * INDEXED_TERMS + rank]
        nodes[node.older].newer = node.newer
        if node.newer:
            nodes[node.newer].older = node.older
        else:
            table.heads[node.term & (LISTS - 1)] = node.older


@kernel
def search(table: StoryTable, terms: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots of stories that share one of the first `terms`, and their dot products with `weights` over those."""
    nodes, votes = table.nodes, table.votes
    found, count = np.empty(INDEXED_TERMS * MAX_WALK + 1, np.int64), np.uint64(0)
    walking = np.uint64(min(len(terms), INDEXED_TERMS))
    cursors, ranks = np.empty(INDEXED_TERMS, np.uint32), np.empty(INDEXED_TERMS, np.uint32)
    for i in range(walking):
        cursors[i], ranks[i] = table.heads[terms[i] & (LISTS - 1)], i
    for _ in range(MAX_WALK):  # all lists side by side, so that their cache misses overlap
        lists, walking = walking, np.uint64(0)
        for i in range(lists):
            node, rank, slot = nodes[cursors[i]], ranks[i], cursors[i] // np.uint32(INDEXED_TERMS)
            if node.term == terms[rank] and slot:
                found[count] = slot
                count += np.uint64(votes[slot] == 0)
                votes[slot] += weights[rank] * node.share + 1e-30
            prefetch(nodes, node.older)
            cursors[walking], ranks[walking] = node.older, rank
            walking += np.uint64((node.older != 0) & (slot != 0))
    totals = np.empty(count, np.float64)
    for i in range(count):
        totals[i], votes[np.uint64(found[i])] = votes[np.uint64(found[i])], 0
    return found[:count], totals
