"""The stories whose vectors are nearest to a document's. Vectors are whole numbers, so every CPU sums them alike."""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.centroids import may_join
from stream_lsh.stories.table import VECTOR_UNIT, StoryTable

NEIGHBOURS = 8


@kernel
def dot(first: np.ndarray, second: np.ndarray, dimensions: int) -> float:
    """Of two rows of `StoryTable.vectors`."""
    total = np.int32(0)
    for i in range(min(dimensions, len(first))):
        total = np.int32(total + np.int32(first[i]) * np.int32(second[i]))
    return float(total) / VECTOR_UNIT**2


@kernel
def nearest(table: StoryTable, draft: int, window_ms: int) -> tuple[np.ndarray, np.ndarray]:
    """The slots of up to NEIGHBOURS stories that a draft may join, and its mean cosine with the documents of each.

    Every live story is read. Of equals, the one that changed last comes first.
    """
    slots, dimensions = table.slots, table.slots[draft].dimensions
    found, cosines, count = np.zeros(NEIGHBOURS + 1, np.int64), np.zeros(NEIGHBOURS + 1, np.float64), 0
    for slot in range(len(slots) if dimensions else 0):
        story = slots[slot]
        if story.is_linked and story.dimensions == dimensions and may_join(slots, draft, slot, window_ms):
            at, cosine = count, dot(table.vectors[draft], table.vectors[slot], dimensions)
            while at and (cosines[at - 1], slots[found[at - 1]].linked) < (cosine, story.linked):
                found[at], cosines[at] = found[at - 1], cosines[at - 1]
                at -= 1
            found[at], cosines[at], count = slot, cosine, min(count + 1, NEIGHBOURS)
    return found[:count], cosines[:count]
