"""The worker's counts. They are added up a batch at a time, never a document at a time."""

import threading
import time
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from stream_lsh.engine.engine import Pipeline
from stream_lsh.engine.outcome import MessageStatus, Outcome
from stream_lsh.engine.stories import StoryStep
from stream_lsh.events import Duplicate, Story
from stream_lsh.monitoring.catalogue import CATALOGUE, OUTCOMES, PREFIX, Definition
from stream_lsh.monitoring.recall import RecallCheck

_BY_SCORE = "score"
"""The reason that is counted under a measure that gives none."""


@dataclass(frozen=True, kw_only=True)
class WorkerStats:
    """What is read off the worker at each scrape."""

    ready: bool
    shards: int
    lag: dict[tuple[str, int], int]
    index_documents: int
    index_bytes: int
    expired: int
    restore_offsets: int
    warm_shards: int = 0


class _Histogram:
    """Takes a batch's values at once, which prometheus_client's does not."""

    def __init__(self, bounds: tuple[float, ...]) -> None:
        self._bounds, self._counts, self.sum = np.array(bounds), np.zeros(len(bounds) + 1), 0.0

    def observe(self, values: np.ndarray, weight: float = 1.0) -> None:
        self._counts += weight * np.bincount(self._bounds.searchsorted(values), minlength=len(self._counts))
        self.sum += weight * float(values.sum())

    def buckets(self) -> list[tuple[str, float]]:
        return list(zip([*map(str, self._bounds.tolist()), "+Inf"], self._counts.cumsum().tolist(), strict=True))


class Metrics:
    """A Prometheus collector. `count` is for the main loop, and the rest for any thread."""

    def __init__(self, pipeline: Pipeline, readings: Callable[[], WorkerStats]) -> None:
        self.leading = False
        self.aborts = 0
        self.live_stories = 0
        self._settings, self._readings, self._recall = pipeline.settings, readings, RecallCheck(pipeline)
        self._reasons = pipeline.measure.reasons or (_BY_SCORE,)
        self._lock, self._expired = threading.Lock(), 0
        self._counted_stories: Callable[[], StoryStep | None] = lambda: None
        self._values: dict[str, Any] = {definition.name: _zero(definition) for definition in CATALOGUE}
        self._add(pair_reasons_total=dict.fromkeys(self._reasons, 0))  # `rate` misses a series' first value

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            seconds = time.perf_counter() - started
            with self._lock:
                self._values["step_seconds_total"][step] += seconds

    def count(self, outcome: Outcome, refusals: Sequence[str], lost: int, sent_ms: np.ndarray) -> None:
        """A batch has committed. `refusals` has a cause for every refused message, whether or not it has a row."""
        waited_s = np.maximum(time.time() - sent_ms[sent_ms > 0] / 1000, 0)  # a producer's clock may be ahead
        statuses = np.bincount(outcome.statuses, minlength=len(MessageStatus)).tolist()
        statuses[MessageStatus.REJECTED] = len(refusals)
        similarities = self._similarities(outcome)
        with self.timing("recall"):
            recall = self._recall.observe(outcome)
        with self._lock:
            self._add(
                documents_total=dict(zip(OUTCOMES, statuses, strict=True)),
                pairs_total=len(similarities),
                pair_reasons_total=self._reasons_in(outcome),
                retractions_total=len(outcome.pairs) - len(similarities),
                candidates_total=outcome.counts.candidates,
                verifications_total=outcome.counts.verifications,
                recall_pairs_total=recall,
                truncated_total=outcome.truncated,
                bounded_documents_total=outcome.counts.bounded,
                late_documents_total=outcome.late,
                dead_letters_total=Counter(refusals),
                input_lost_total=lost,
            )
            self._values["pair_similarity"].observe(similarities)
            # Weighted, so that quantiles are of messages and not of batches, which are larger under load.
            self._values["latency_seconds"].observe(waited_s, sum(statuses) / max(1, len(sent_ms)))

    def _reasons_in(self, outcome: Outcome) -> dict[str, int]:
        counts = Counter(event.reason or _BY_SCORE for event in outcome.pairs if type(event) is Duplicate)
        return {reason: counts[reason] for reason in self._reasons}

    def count_unpublishable(self, count: int) -> None:
        """Messages that an output topic refused."""
        with self._lock:
            self._add(dead_letters_total={"unpublishable": count})

    def count_stories(self, stories: StoryStep | None, events: Sequence[Story]) -> None:
        """Listing the live stories is slow, so it is done once for each engine, and the events keep the count."""
        if stories is self._counted_stories():
            self.live_stories += sum(
                (each.status == "started") - (each.status in ("merged", "closed")) for each in events
            )
        elif stories is not None:
            self.live_stories, self._counted_stories = len(stories.live("size", None)), weakref.ref(stories)

    def _similarities(self, outcome: Outcome) -> np.ndarray:
        if not self._settings.is_distance:
            return np.array([event.similarity for event in outcome.pairs if type(event) is Duplicate], np.float64)
        distances = np.array([event.distance for event in outcome.pairs if type(event) is Duplicate], np.float64)
        return 1 - distances / (self._settings.limit or 1)

    def _add(self, **amounts: int | Mapping[str, int]) -> None:
        for name, amount in amounts.items():
            if isinstance(amount, Mapping):
                for label, part in amount.items():
                    self._values[name][label] += part
            else:
                self._values[name] += amount

    def collect(self) -> list[Metric]:
        readings, lag = self._readings(), Counter[str]()
        if readings.ready or self.leading:  # until it is restored, a worker does not know the group's offsets
            for (topic, _), offsets in readings.lag.items():
                lag[topic] += offsets
        with self._lock:
            if readings.ready:  # a restore replays old expiries; and the reading falls when a shard moves away
                self._add(expired_documents_total=max(0, readings.expired - self._expired))
            self._expired = readings.expired
            self._values.update(
                recall_target_ratio=self._settings.recall,
                consumer_lag=lag,
                transaction_aborts_total=self.aborts,
                index_documents=readings.index_documents,
                index_bytes=readings.index_bytes,
                live_stories=self.live_stories if self.leading else 0,
                leader=int(self.leading),
                shards=readings.shards,
                warm_shards=readings.warm_shards,
                ready=int(readings.ready),
                restore_remaining_offsets=readings.restore_offsets,
            )
            return [_family(definition, self._values[definition.name]) for definition in CATALOGUE]


def _zero(definition: Definition) -> Any:
    if definition.kind == "histogram":
        return _Histogram(definition.bounds)
    return defaultdict(int, dict.fromkeys(definition.values, 0)) if definition.label else 0


def _family(definition: Definition, value: Any) -> Metric:
    name = PREFIX + definition.name
    if definition.kind == "histogram":
        return HistogramMetricFamily(name, definition.help, buckets=value.buckets(), sum_value=value.sum)
    kind = CounterMetricFamily if definition.kind == "counter" else GaugeMetricFamily
    if definition.label is None:
        return kind(name, definition.help, value)
    family = kind(name, definition.help, labels=[definition.label])
    for label, amount in value.items():
        family.add_metric([label], amount)
    return family
