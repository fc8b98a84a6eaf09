"""The metric catalogue, and the worker's counts. They are added up a batch at a time, never a document at a time."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from stream_lsh.engine.engine import Recipe
from stream_lsh.engine.outcome import Fate, Outcome


@dataclass(frozen=True, kw_only=True)
class Readings:
    """What is read off the worker at each scrape."""

    ready: bool
    shards: int
    lag: dict[tuple[str, int], int]
    index_documents: int
    index_bytes: int
    expired: int
    restore_offsets: int


class Metrics:
    def __init__(self, recipe: Recipe, readings: Callable[[], Readings]) -> None:
        self._readings = readings
        self.leading = False
        self.aborts = 0
        self.live_stories = 0
        self.documents = np.zeros(len(Fate), np.int64)
        self.step_seconds: defaultdict[str, float] = defaultdict(float)

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.step_seconds[step] += time.perf_counter() - started

    def count(self, outcome: Outcome, refusals: Sequence[str], lost: int, sent_ms: np.ndarray) -> None:
        """A batch has committed. `refusals` has a cause for every refused message, whether or not it has a row."""
        self.documents[: Fate.REJECTED] += np.bincount(outcome.fates, minlength=len(Fate))[: Fate.REJECTED]
        self.documents[Fate.REJECTED] += len(refusals)

    def collect(self) -> Iterator[Metric]:
        documents = CounterMetricFamily("stream_lsh_documents", "Messages processed.", labels=["outcome"])
        for fate in Fate:
            documents.add_metric([fate.name.lower()], int(self.documents[fate]))
        yield documents
        yield GaugeMetricFamily("stream_lsh_leader", "1 on the leader.", int(self.leading))
