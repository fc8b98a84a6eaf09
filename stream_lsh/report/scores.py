"""A run's scores in bins, with a few example pairs from each."""

from collections import Counter, defaultdict
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream_lsh.engine.outcome import MessageStatus, Outcome
from stream_lsh.events import Duplicate
from stream_lsh.kernels.primitives import mix
from stream_lsh.settings import Settings

_EXAMPLES_A_BIN = 8


class Example(NamedTuple):
    lot: int
    """A hash of the pair. The lowest are kept, which is a uniform sample that the batch size does not change."""
    earlier: int
    later: int
    score: float

    @property
    def span(self) -> tuple[int, int]:
        """How far apart in the input the two are. The lot breaks ties."""
        return self.later - self.earlier, self.lot


class Scores:
    """Bin 0 starts at the threshold. Pairs are in the bins from there up, and near misses in those below."""

    def __init__(self, settings: Settings) -> None:
        self._limit = settings.limit
        room = settings.limit if settings.is_distance else 1 - settings.limit
        usual = (room or 1) / 20 if settings.is_distance else 0.02
        self.bins_above = max(1, round(room / usual))
        width = max(room / self.bins_above, usual / 2)
        self._step = -width if settings.is_distance else width
        self.bins_below = 10 if settings.is_distance else max(1, int(min(settings.limit, 0.4) / width + 1e-9))
        self.counts = Counter[int]()
        self._examples: defaultdict[int, list[Example]] = defaultdict(list)
        self._furthest: dict[int, Example] = {}

    def edge(self, bin: int) -> float:
        """The worst score in a bin."""
        return self._limit + bin * self._step

    def label(self, bin: int) -> str:
        return f"{abs(self.edge(bin)):.3g} to {abs(self.edge(bin + 1)):.3g}"

    def _bins(self, scores: np.ndarray) -> np.ndarray:
        steps = (scores - self._limit) / self._step
        nudged = np.where(steps < 0, np.minimum(steps + 1e-9, -0.5), steps + 1e-9)  # never across the threshold
        return np.minimum(np.floor(nudged), self.bins_above - 1).astype(np.int64)

    def add(self, outcome: Outcome, first_at_hand: int) -> None:
        """Documents before the seq `first_at_hand` are an earlier run's, and have no text to show."""
        compared = outcome.comparisons
        bins = self._bins(compared.scores)
        wanted = outcome.statuses[outcome.positions_of(compared.later)] != MessageStatus.UNCHANGED
        wanted &= bins >= -self.bins_below
        pairs = (event for event in outcome.pairs if isinstance(event, Duplicate))
        reported = np.array([pair.distance if pair.similarity is None else pair.similarity for pair in pairs], float)
        self.counts.update(self._bins(reported).tolist() + bins[wanted & (bins < 0)].tolist())

        wanted &= compared.earlier >= first_at_hand
        lots = mix((compared.later << 24 ^ compared.earlier).astype(np.uint64))
        columns = lots, compared.earlier, compared.later, compared.scores
        for bin in np.unique(bins[wanted]).tolist():
            rows = np.flatnonzero(wanted & (bins == bin))
            widest = rows[np.lexsort((lots[rows], compared.later[rows] - compared.earlier[rows]))[-1]]
            rows = np.append(rows[np.argsort(lots[rows])[:_EXAMPLES_A_BIN]], widest)
            *drawn, furthest = map(Example._make, zip(*(column[rows].tolist() for column in columns), strict=True))
            self._furthest[bin] = max(furthest, self._furthest.get(bin, furthest), key=attrgetter("span"))
            self._examples[bin] = sorted([*self._examples[bin], *drawn])[:_EXAMPLES_A_BIN]

    def examples(self, bin: int, count: int) -> list[Example]:
        """The bin's pair that is furthest apart, and others at random. The nearest to the threshold is first.

        Copies come soon after their original. Two days' editions of one bulletin, which only look like copies, do not.
        """
        drawn = [self._furthest[bin], *self._examples[bin]] if bin in self._furthest else []
        return sorted(list(dict.fromkeys([*_varied(drawn), *drawn]))[:count], key=self._gap)

    def near_misses(self) -> list[Example]:
        """Nearest to the threshold first."""
        below = [example for bin, examples in self._examples.items() if bin < 0 for example in examples]
        return _varied(sorted(below, key=self._gap))

    def _gap(self, example: Example) -> float:
        return abs(example.score - self._limit)


def _varied(examples: list[Example]) -> list[Example]:
    """The first of each arrival."""
    by_arrival: dict[int, Example] = {}
    for example in examples:
        by_arrival.setdefault(example.later, example)
    return list(by_arrival.values())
