"""From an embedding to whole numbers, for combining with words, or else to terms that stand in for the words.

Those terms are the directions, out of a few thousand random ones, along which it reaches farthest. Two vectors share
more of these the smaller their angle, so from there on they are clustered like texts. The directions are the axes after
a random rotation, made of sign flips and Walsh-Hadamard transforms.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import mix, random_words
from stream_lsh.stories.frequencies import PRIOR_STORIES, UNIT
from stream_lsh.stories.lookup import greatest
from stream_lsh.stories.table import VECTOR_UNIT, VECTOR_WIDTH
from stream_lsh.stories.terms import ENTRY, space_of

AXES = 2048
TERMS = 64
"""A vector has the bar of a text this long, which two vectors reach at a cosine of 0.4 to 0.5."""


class Vectors(NamedTuple):
    """A batch's vectors, for combining with its words."""

    values: np.ndarray
    """int16[messages, width]."""
    dimensions: np.ndarray
    """int64[messages]: how long each was when it came, and 0 for none."""


def direction_of(vector: Sequence[float] | None) -> np.ndarray | None:
    """The vector as float64, scaled so that it reaches 1. None if it is no list of finite numbers with a direction."""
    if vector is None:
        return None
    try:
        values = np.array(vector, np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
    if values.ndim != 1 or not 0 < (largest := np.abs(values).max(initial=0)) < np.inf:
        return None
    return values / float(largest)


def vector_row(values: np.ndarray, scope: str | None) -> tuple[np.ndarray, int]:
    """A float64 vector's row of `ENTRY`, and its space."""
    row, space = np.zeros(1 + TERMS, ENTRY), space_of(scope, len(values))
    row[0] = (space & 0xFFFFFFFF, TERMS, PRIOR_STORIES * UNIT, 0, 0, 0, 0)
    _fill(_rotate(values, _signs(max(AXES, len(values)))), np.uint64(space), row[1:])
    return row, space


def whole_numbers(values: np.ndarray) -> np.ndarray:
    """A float64 vector as int16[VECTOR_WIDTH], of length VECTOR_UNIT. A longer one is folded, with random signs."""
    signs = np.where(_signs(max(AXES, len(values)))[: len(values)] & np.uint64(1), 1.0, -1.0)
    folded = np.bincount(np.arange(len(values)) % VECTOR_WIDTH, values * signs, VECTOR_WIDTH)
    length = np.sqrt(np.cumsum(folded * folded)[-1])  # a running sum adds in the same order on every CPU
    return np.rint(folded * (VECTOR_UNIT / length if length else 0)).astype(np.int16)


@lru_cache(maxsize=4)
def _signs(count: int) -> np.ndarray:
    return random_words(count, seed=0)


@kernel
def _rotate(values: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """float64[AXES]. A longer vector is folded onto itself first."""
    axes = np.zeros(AXES, np.float64)
    for i in range(len(values)):
        axes[i % AXES] += values[i] if signs[i] & np.uint64(1) else -values[i]
    _hadamard(axes)
    for i in range(AXES):
        axes[i] = axes[i] if signs[i] & np.uint64(2) else -axes[i]
    _hadamard(axes)
    return axes


@kernel
def _hadamard(axes: np.ndarray) -> None:
    """The Walsh-Hadamard transform of float64[AXES], in place and not normalised."""
    spare = np.empty(AXES, np.float64)
    width = 1
    while width < AXES:
        for i in range(AXES // 2):
            spare[i], spare[i + AXES // 2] = axes[2 * i] + axes[2 * i + 1], axes[2 * i] - axes[2 * i + 1]
        for i in range(AXES):
            axes[i] = spare[i]
        width *= 2


@kernel
def _fill(axes: np.ndarray, space: np.uint64, entries: np.ndarray) -> None:
    """Write the farthest of float64[AXES] to `entries`, as terms that name an axis and its sign."""
    reach = np.empty(AXES, np.float64)
    for i in range(AXES):
        reach[i] = abs(axes[i])
    farthest = greatest(reach, len(entries))
    for i in range(len(entries)):
        axis = farthest[i]
        entries[i].term = np.uint32(mix(space + np.uint64(2 * axis + (axes[axis] < 0))))
        entries[i].weight = reach[axis] / max(reach[farthest[0]], 1e-300)
