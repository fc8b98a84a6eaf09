"""The geometry of the page's two charts. Places are percentages of a chart's width or height."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_lsh.events import Story
from stream_lsh.measures.base import Measure
from stream_lsh.report.scores import Scores
from stream_lsh.report.spool import Member, Spool
from stream_lsh.times import format_time

_MOST_LINEAR = 60
_TIMELINE_STEPS = 60
_HOUR_MS = 3_600_000


class Tick(NamedTuple):
    place: float
    label: str


class Bar(NamedTuple):
    left: float
    height: float
    pairs: int
    is_pair: bool
    scores: str


@dataclass(frozen=True)
class Histogram:
    bars: list[Bar]
    bar_width: float
    threshold: float
    curve: list[tuple[float, float]]
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    is_logarithmic: bool


class Lane(NamedTuple):
    story: Story
    title: str
    members: list[Member]
    """The first few that were kept."""
    dots: list[tuple[float, int]]
    """A place, and how many documents came there."""


class Timeline(NamedTuple):
    lanes: list[Lane]
    ticks: list[Tick]
    has_times: bool

    @property
    def most(self) -> int:
        """The documents in the largest dot."""
        return max((count for lane in self.lanes for _, count in lane.dots), default=0)


def histogram(scores: Scores, measure: Measure) -> Histogram:
    """Better scores are to the right, so a distance's axis runs backwards."""
    bins = range(-scores.bins_below, scores.bins_above)
    worst, best, most = scores.edge(bins.start), scores.edge(bins.stop), max(scores.counts.values(), default=1)
    if is_logarithmic := most > _MOST_LINEAR:
        marks = [10**power for power in range(math.ceil(math.log10(most)) + 1)]
    else:
        step = math.ceil(most / 4)
        marks = [step, 2 * step, 3 * step, 4 * step]

    def height(count: int) -> float:
        return 100 * (math.log(2 * count) / math.log(2 * marks[-1]) if is_logarithmic else count / marks[-1])

    def place(bin: int) -> float:
        return 100 * (bin - bins.start) / len(bins)

    chances = measure.candidate_probability(np.linspace(worst, best, 101).clip(0, 1 if worst < best else None))
    return Histogram(
        bars=[
            Bar(place(bin), height(count), count, bin >= 0, scores.label(bin))
            for bin, count in sorted(scores.counts.items())
        ],
        bar_width=100 / len(bins),
        threshold=place(0),
        curve=[] if chances is None else list(enumerate((100 * chances).tolist())),
        x_ticks=[Tick(place(bin), f"{abs(scores.edge(bin)):.3g}") for bin in [*bins, bins.stop] if bin % 5 == 0],
        y_ticks=[Tick(height(mark), f"{mark:,}") for mark in marks],
        is_logarithmic=is_logarithmic,
    )


def timeline(stories: Sequence[Story], spool: Spool, members: int) -> Timeline:
    """Over event time, or over the order of arrival where the documents have no times."""
    axis = "ms" if (has_times := spool.has_times()) else "seq"
    start, end = spool.span(stories, axis)
    length = max(1, end - start)
    lanes = [
        Lane(
            story,
            story.title or spool.text_of(story.first_document, story.scope) or story.first_document,
            spool.kept_in(story, members),
            [
                (100 * (at - start) / length, n)
                for at, n in spool.arrivals(story, axis, start, length / _TIMELINE_STEPS)
            ],
        )
        for story in stories
    ]
    marks = _round_times(start, end) if has_times else [(at, f"#{at + 1:,}") for at in (start, end)]
    return Timeline(lanes, [Tick(100 * (at - start) / length, label) for at, label in marks], has_times)


def _round_times(start: int, end: int) -> list[tuple[int, str]]:
    """At most five moments in the span, on whole minutes, hours or days."""
    length, day = end - start, 24 * _HOUR_MS
    steps = [1000, 10_000, 60_000, 300_000, 900_000, *(hours * _HOUR_MS for hours in (1, 3, 6, 12))]
    step = next((step for step in steps if length < 5 * step), (length // (5 * day) + 1) * day)
    unit = min(step, day)
    shown = slice(0, 10) if step >= day else slice(5, 16) if step >= 60_000 else slice(11, 19)
    moments = range(-(-start // unit) * unit, end + 1, step)
    return [(at, (format_time(at) or "")[shown].replace("T", " ")) for at in moments]
