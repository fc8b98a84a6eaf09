"""The numbers that decide whether a document joins a story. `python -m benchmarks.story_weights` fits them."""

import math
from typing import NamedTuple

import numpy as np

from stream_lsh.settings import Settings
from stream_lsh.stories.signs import Evidence, Weights


class Fit(NamedTuple):
    factors: Evidence
    merge_margin: float
    """Two stories that one document could join merge if the sum for one, taken as a document, is above this."""


WORDS = Fit(
    Evidence(
        always=-5.15,
        low_score=-11.02,
        likeness=5.95,
        mean_likeness=8.86,
        beyond_phrase=1.02,
        plain_words=2.16,
        rare_words=5.93,
        same_figure=1.79,
        subject_only=-0.47,
        cold_subject=-1.66,
        rival=-1.72,
        crowd=-1.89,
        age=-4.22,
        length=-0.46,
        newcomer=0.49,
        cohesion=-1.76,
        cold=-2.65,
        repetition=0.51,
        repeated_size=4.92,
        repeated_likeness=2.71,
        own_names=-0.87,
        other_names=-1.77,
        other_figures=-8.23,
        refilled=-5.81,
        other_subject=-7.37,
        foreign=2.67,
    ),
    merge_margin=1.7,
)
COMBINED = Fit(
    Evidence(
        always=-3.39,
        low_score=-3.75,
        likeness=-7.11,
        mean_likeness=11.96,
        beyond_phrase=0.89,
        plain_words=-0.24,
        rare_words=4.46,
        same_figure=0.05,
        subject_only=-0.31,
        cold_subject=-0.68,
        rival=-1.79,
        crowd=-2.39,
        age=-3.43,
        length=-1.3,
        newcomer=-0.11,
        cohesion=0.12,
        cold=0.81,
        repetition=2.99,
        repeated_size=-0.61,
        repeated_likeness=1.43,
        own_names=-0.3,
        other_names=-1.59,
        other_figures=-7.1,
        refilled=-8.53,
        other_subject=-11.81,
        foreign=-1.29,
        vector=4.93,
        mean_vector=1.67,
        long_vector=0.47,
        vector_rival=-2.11,
        vector_crowd=-1.67,
        foreign_vector=7.61,
    ),
    merge_margin=1.72,
)
"""For a document and a story that both have a vector beside their words."""
TIGHTNESS_STEP = 1.5
"""What each doubling of `story_tightness` takes from every sum."""
SPLIT_BAR = 0.15
"""A group leaves its story if its mean cosine with the other members is below this, times 1 less `repetition`,"""
SPLIT_CONTRAST = 2.0
"""and that among its own is so many times higher."""

VECTOR_BARS = 0.089, 0.23
"""For vectors that stand in for words: the scores at which a document joins, above the crowd's, and stories merge."""
UNCENTRED_BARS = 0.127, 0.3
"""The same under rules that do not centre vectors, which leaves every cosine higher."""


def weights_of(words: Fit, combined: Fit, split_bar: float = SPLIT_BAR) -> Weights:
    arrays = [np.array([*fit.factors, fit.merge_margin], np.float64) for fit in (words, combined)]
    return Weights(arrays[0], arrays[1], split_bar, SPLIT_CONTRAST)


def text_weights(settings: Settings) -> Weights:
    cost = round(TIGHTNESS_STEP * math.log2(settings.story_tightness), 6)  # the last bits depend on the C library
    words, combined = (
        fit._replace(factors=fit.factors._replace(always=fit.factors.always - cost)) for fit in (WORDS, COMBINED)
    )
    return weights_of(words, combined, SPLIT_BAR * min(settings.story_tightness, 2.0))


def vector_weights(settings: Settings) -> Weights:
    """Tightness multiplies the odds of both bars. Such stories do not split."""
    bars, tightness = (
        VECTOR_BARS if settings.active_rules.stored.centres_vectors else UNCENTRED_BARS,
        settings.story_tightness,
    )
    bar, merge_bar = (bar * tightness / (bar * tightness + 1 - bar) for bar in bars)
    fit = Fit(Evidence(always=-bar, score=1.0, crowd=bar - 1), merge_bar - bar)
    return weights_of(fit, fit, 0.0)
