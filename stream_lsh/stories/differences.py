"""The names and figures that only one side has. They tell one event from two that fill in the same formula."""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.frequencies import greatest_idf, idf, log_total
from stream_lsh.stories.lookup import count_bits
from stream_lsh.stories.query import Query
from stream_lsh.stories.table import LIKELY_NAME, MEMBERS, NUMBER, OPENING, SURE_NAME, TITLE


class Differences(NamedTuple):
    """The first three are the fourth root of the product of each side's own mass, and so 0 if either has none.

    Two terms of the titles are *swapped* if they follow the same term. That counts by the share of the story's
    documents that have the story's term.
    """

    names: float
    """In the titles."""
    sure_names: float
    figures: float
    """Anywhere."""
    swapped_name: float
    swapped_figure: float
    swapped_opening: float
    """The titles open with different names."""


@kernel
def namelike(kind: int) -> float:
    """1 for a term that both its capital and the stream show to be a name, and a half where only one does."""
    return ((kind & SURE_NAME > 0) + (kind & LIKELY_NAME > 0)) / 2


@kernel
def differences_of(
    own: np.ndarray, query: Query, slots: np.ndarray, slot: int, counts: np.ndarray, is_shared: np.ndarray
) -> Differences:
    """bool[2, CENTROID_TERMS] `is_shared` marks the terms of the document, and of the story, that the other has."""
    document, story, total = own[query.slot], slots[slot], log_total(counts, slots[slot].space)
    scale = 1 / (story.norm * greatest_idf(total))
    their_names = their_sure_names = their_figures = 0.0
    for j in range(story.length):
        kind = story.kinds[j]
        if not is_shared[1, j] and _is_telling(kind):
            share = story.weights[j] * idf(counts, story.terms[j], total) * scale
            their_names += share * share * namelike(kind) * (kind & TITLE > 0)
            their_sure_names += share * share * (kind & (SURE_NAME | TITLE) == SURE_NAME | TITLE)
            their_figures += share * share * (kind & NUMBER > 0)
    names = sure_names = figures = swapped_name = swapped_figure = swapped_opening = 0.0
    for i in range(document.length):
        kind, before = document.kinds[i], document.before[i]
        if is_shared[0, i] or not _is_telling(kind):
            continue
        figures += query.masses[i] * (kind & NUMBER > 0)
        if not kind & TITLE:
            continue
        names += query.masses[i] * namelike(kind)
        sure_names += query.masses[i] * (kind & SURE_NAME > 0)
        for j in range(story.length if before else 0):
            if story.before[j] == before and not is_shared[1, j] and story.kinds[j] & TITLE:
                both = kind & story.kinds[j]
                support = count_bits(np.uint64(story.members[j])) / min(story.documents, MEMBERS)
                if before == OPENING:
                    swapped_opening = max(swapped_opening, support * (both & LIKELY_NAME > 0))
                elif both & NUMBER:
                    swapped_figure = max(swapped_figure, support)
                else:
                    swapped_name = max(swapped_name, support * namelike(both))
    return Differences(
        np.sqrt(np.sqrt(names * their_names)),
        np.sqrt(np.sqrt(sure_names * their_sure_names)),
        np.sqrt(np.sqrt(figures * their_figures)),
        swapped_name,
        swapped_figure,
        swapped_opening,
    )


@kernel
def _is_telling(kind: int) -> bool:
    return bool(kind & NUMBER or (kind & TITLE and kind & (SURE_NAME | LIKELY_NAME)))
