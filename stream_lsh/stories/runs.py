"""The common case in one compiled loop: new texts that join a story or start one."""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import borrowed, copy
from stream_lsh.stories.centroids import draft, enter, fuse, give_vector
from stream_lsh.stories.choice import choose
from stream_lsh.stories.frequencies import count
from stream_lsh.stories.keywords import clear_keywords, update_keywords
from stream_lsh.stories.past import predecessor
from stream_lsh.stories.postings import link
from stream_lsh.stories.projection import Vectors
from stream_lsh.stories.signs import Weights
from stream_lsh.stories.splitting import strangers
from stream_lsh.stories.table import StoryTable
from stream_lsh.stories.terms import TermRows


class Run(NamedTuple):
    """Consecutive new texts of a batch."""

    start: int
    """The first one's position in the batch."""
    first_message: int
    times: np.ndarray
    """int64[texts]."""
    spare: np.ndarray
    """int64[texts]: free slots, which new stories take in order."""
    first_words: np.ndarray
    """Like `StoryTable.words`. Each new story leaves a copy of its words in the next row."""


@kernel
def place_run(
    table: StoryTable,
    past: StoryTable,
    counts: np.ndarray,
    texts: TermRows,
    vectors: Vectors,
    run: Run,
    window_ms: int,
    weights: Weights,
) -> tuple[np.ndarray, int]:
    """Place a run's texts. It stops before a text that causes a merge, and after one whose story should split.

    Returns int64[placed, 3], and the members that should leave the last one's story. A row has the text's slot, its
    place among the story's members and, if it is the first, the slot in `past` of the story that this follows.
    """
    table, past, counts, texts, vectors, run, weights = borrowed((table, past, counts, texts, vectors, run, weights))
    start, first_message, times, spare, first_words = run
    # Not literals, for which numba would compile the kernels that take them a second time.
    nothing, is_new = int(np.int64(0)), bool(np.bool_(True))
    placed, started = np.zeros((len(times), 3), np.int64), 0
    for i in range(len(times)):
        row = texts.entries[texts.offsets[start + i] : texts.offsets[start + i + 1]]
        own, message = spare[started], first_message + i
        draft(table, own, counts, row, texts.spaces[start + i], times[i])
        give_vector(table, own, vectors.values[start + i], vectors.dimensions[start + i])
        slot, twin = choose(table, own, counts, window_ms, weights)
        if twin:
            return placed[:i], nothing
        if not slot:
            placed[i, 2] = predecessor(table, own, past, counts, window_ms, weights)
        count(counts, row, table.slots, slot)
        if slot:
            fuse(table, slot, own, counts, message)
        else:
            slot = own
            link(table, slot, message)
            clear_keywords(table, slot)
        update_keywords(table, slot, nothing, row, texts.symbols)
        enter(table.slots, slot, times[i], window_ms, message, is_new)
        if slot == own:
            copy(table.words[slot], first_words[started])
            started += 1
        placed[i, 0], placed[i, 1] = slot, table.slots[slot].documents - 1
        leaving = strangers(table.slots, slot, counts, weights)
        if leaving:
            return placed[: i + 1], leaving
    return placed, nothing
