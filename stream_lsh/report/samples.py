"""The pairs that the page gives to read: a few for each bar of its chart."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from stream_lsh.engine.engine import Pipeline
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.report.excerpts import excerpts
from stream_lsh.report.scores import Scores
from stream_lsh.report.spool import DocumentText, Spool
from stream_lsh.text.differences import Run

PAIRS_A_BAR = 4
_MOST_EXPLAINED = 8
_EARLIER, _LATER = np.array([0]), np.array([1])


class Sample(NamedTuple):
    score: float
    reason: str | None
    sides: list[tuple[DocumentText, list[Run]]]
    objections: list[str]
    """What kept a near miss apart, under a measure where more than the score decides."""


class SampledBar(NamedTuple):
    label: str
    pairs: int
    samples: list[Sample]
    """Empty, if each pair has a document whose text is not at hand."""


class Sampler:
    """Ask it once the spool has settled."""

    def __init__(self, spool: Spool, scores: Scores, pipeline: Pipeline) -> None:
        self._spool, self._scores, self._pipeline = spool, scores, pipeline

    def pairs(self) -> list[SampledBar]:
        """By score from the threshold on, or by reason."""
        if not self._pipeline.measure.reasons:
            return [self._bar(bin) for bin in sorted(self._scores.counts) if bin >= 0]
        return [
            SampledBar(name, count, [self._sample(*pair, name) for pair in self._spool.pairs_with(name, PAIRS_A_BAR)])
            for name, count in self._spool.reasons()
        ]

    def near_misses(self) -> list[SampledBar]:
        """By score, from the threshold on."""
        return [self._bar(bin) for bin in sorted(self._scores.counts, reverse=True) if bin < 0]

    def kept_apart(self) -> list[Sample]:
        """Under a measure with reasons, the nearest misses with the measure's own objections to each."""
        return list(islice(self._explained(), _MOST_EXPLAINED))

    def _explained(self) -> Iterator[Sample]:
        measure, settings = self._pipeline.measure, self._pipeline.settings
        for _, earlier, later, score in self._scores.near_misses():
            records, times = zip(*map(self._spool.record, (earlier, later)), strict=True)
            if not all(map(len, records)):
                continue
            pair = Ragged.of(records, np.uint32), np.array(times), _LATER, _EARLIER
            if not measure.judge(*pair, settings).reasons[0]:  # the measure may pair two whose score is low
                objections = measure.objections(*pair) or [f"the score is under the threshold of {settings.limit:g}"]
                yield self._sample(earlier, later, score)._replace(objections=objections)

    def _bar(self, bin: int) -> SampledBar:
        examples = self._scores.examples(bin, PAIRS_A_BAR)
        samples = [self._sample(each.earlier, each.later, each.score) for each in examples]
        return SampledBar(self._scores.label(bin), self._scores.counts[bin], samples)

    def _sample(self, earlier: int, later: int, score: float, reason: str | None = None) -> Sample:
        versions = self._spool.version(earlier), self._spool.version(later)
        return Sample(score, reason, list(zip(versions, excerpts(versions[0].text, versions[1].text), strict=True)), [])
