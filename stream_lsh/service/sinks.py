"""The sinks that every running service has, with Kafka or without."""

from stream_lsh.monitoring.metrics import Metrics
from stream_lsh.service.latest import LatestActivity
from stream_lsh.service.steps import Committed, Sink


def usual_sinks(metrics: Metrics, latest: LatestActivity) -> list[Sink]:
    return [_Counting(metrics), latest]


class _Counting(Sink):
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics

    def receive(self, batch: Committed) -> None:
        intake = batch.intake
        outcome = batch.outcome
        refusals = [*intake.unreadable, *(fault.cause for fault in outcome.batch.rejected.values())]
        self._metrics.count(outcome, refusals, intake.lost, intake.sent_ms)
        self._metrics.count_stories(batch.engine.stories, outcome.story_events)
