"""Room for the work on one pair. An allocation for each would take longer than most pairs do."""

import threading
from typing import NamedTuple, cast

import numpy as np

from stream_lsh.text.reading import MAX_WORDS

STEMS = 2**16
MARK_BITS = 15


class Scratch(NamedTuple):
    """Only the pages that a pair touches take memory. `stems` and `marks` are all zero between pairs."""

    stems: np.ndarray
    """uint8[2, STEMS]"""
    contents: np.ndarray
    """uint32[2, 2, words]: the words and the shapes of each."""
    sources: np.ndarray
    """int32[words]"""
    distances: np.ndarray
    is_taken: np.ndarray
    """uint8[words]"""
    marks: np.ndarray
    """uint8, by some bits of a run's hash."""
    hashes: np.ndarray
    """uint32[2, words]"""
    runs: np.ndarray
    """int32[3, words]"""
    table: np.ndarray
    """int32[4 * words]"""


_of_thread = threading.local()


def own_scratch() -> Scratch:
    """The calling thread's."""
    if not hasattr(_of_thread, "scratch"):
        _of_thread.scratch = Scratch(
            stems=np.zeros((2, STEMS), np.uint8),
            contents=np.empty((2, 2, MAX_WORDS), np.uint32),
            sources=np.empty(MAX_WORDS, np.int32),
            distances=np.empty(MAX_WORDS, np.uint8),
            is_taken=np.empty(MAX_WORDS, np.uint8),
            marks=np.zeros(1 << MARK_BITS, np.uint8),
            hashes=np.empty((2, MAX_WORDS), np.uint32),
            runs=np.empty((3, MAX_WORDS), np.int32),
            table=np.empty(4 * MAX_WORDS, np.int32),
        )
    return cast(Scratch, _of_thread.scratch)
