"""The common case in one compiled loop: new texts that join a story or start one."""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy
from stream_lsh.stories.centroids import draft, enter, fuse
from stream_lsh.stories.choice import choose
from stream_lsh.stories.frequencies import count
from stream_lsh.stories.keywords import clear_keywords, update_keywords
from stream_lsh.stories.postings import link
from stream_lsh.stories.table import StoryTable
from stream_lsh.stories.terms import TermRows
from stream_lsh.stories.weights import Weights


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
    counts: np.ndarray,
    texts: TermRows,
    run: Run,
    window_ms: int,
    weights: Weights,
) -> np.ndarray:
    """Place a run's texts, and return their slots as int64. It stops before a text that causes a merge."""
    start, first_message, times, spare, first_words = run
    # Not literals, for which numba would compile the kernels that take them a second time.
    no_story, is_new = int(np.int64(0)), bool(np.bool_(True))
    placed, started = np.empty(len(times), np.int64), 0
    for i in range(len(times)):
        row = texts.entries[texts.offsets[start + i] : texts.offsets[start + i + 1]]
        own, message = spare[started], first_message + i
        draft(table, own, counts, row, texts.spaces[start + i], times[i])
        slot, twin = choose(table, own, counts, window_ms, weights)
        if twin:
            return placed[:i]
        count(counts, row, table.slots, slot)
        if slot:
            fuse(table, slot, own, counts, message)
        else:
            slot = own
            link(table, slot, message)
            clear_keywords(table, slot)
        update_keywords(table, slot, no_story, row, texts.symbols)
        enter(table.slots, slot, times[i], window_ms, message, is_new)
        if slot == own:
            copy(table.words[slot], first_words[started])
            started += 1
        placed[i] = slot
    return placed
