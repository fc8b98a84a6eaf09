"""What the formulas say about some settings, before any document is seen."""

import math
from dataclasses import dataclass

import numpy as np

from stream_lsh.measures.base import Measure
from stream_lsh.measures.scurve import found_probability
from stream_lsh.settings import Settings

KEY_BYTES = 20
"""About what a band key takes on disk, in its page and in its document's entry."""
RADII = 4
"""The curve of a distance runs to this many times the radius."""


@dataclass(frozen=True)
class Curve:
    scores: np.ndarray
    chances: np.ndarray
    false_negative_area: float
    false_positive_area: float
    """Both as shares of the plot: above the curve where scores pair, and below it where they do not."""


@dataclass(frozen=True)
class Textbook:
    """Indyk and Motwani's choice for n documents. It finds a pair with a constant chance, not a chosen one."""

    p1: float
    p2: float
    rho: float
    rows: int
    bands: int
    near_chance: float
    far_chance: float


def curve_of(settings: Settings, measure: Measure, steps: int = 200) -> Curve | None:
    end = RADII * (settings.limit or 1) if settings.is_distance else 1
    scores = np.linspace(0, end, steps + 1)
    middles = (scores[1:] + scores[:-1]) / 2
    chances, between = measure.candidate_probability(scores), measure.candidate_probability(middles)
    if chances is None or between is None:
        return None
    pairs = middles <= settings.limit if settings.is_distance else middles >= settings.limit
    return Curve(scores, chances, float((1 - between[pairs]).sum() / steps), float(between[~pairs].sum() / steps))


def usual_far(settings: Settings) -> float:
    """A score that is clearly no pair: half the threshold, or twice the radius."""
    return 2 * (settings.limit or 1) if settings.is_distance else settings.limit / 2


def textbook(settings: Settings, size: int, far: float, length: int) -> Textbook | None:
    """rho = ln(1/p1) / ln(1/p2), k = ln n / ln(1/p2), L = n^rho. `length` is the bits of a document, for hamming."""
    p1, p2 = (_agreement(settings, score, length) for score in (settings.limit, far))
    if not 0 < p2 < p1:
        return None
    rho = math.log(1 / p1) / math.log(1 / p2)
    rows, bands = max(math.ceil(math.log(size) / math.log(1 / p2)), 1), math.ceil(size**rho)
    near_chance, far_chance = found_probability(np.array([p1, p2]), bands, rows)
    return Textbook(p1, p2, rho, rows, bands, near_chance, far_chance)


def _agreement(settings: Settings, score: float, length: int) -> float:
    """The chance that one hash agrees. Containment has no such hash."""
    if settings.measure == "cosine":
        from stream_lsh.measures.simhash import agreement

        return float(agreement(score))
    if settings.measure == "hamming":
        return 1 - score / length
    if settings.is_distance:
        from stream_lsh.measures.distances import Cells

        return Cells(settings).agreement(score)
    return 0 if settings.measure == "containment" else score
