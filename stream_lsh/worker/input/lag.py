"""Watches the group's topics on its own thread, so that lag keeps rising when the loop is stuck."""

import logging
import time

from confluent_kafka import KafkaException

from stream_lsh.kafka.offsets import Positions, bounds_of, describe
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.times import duration_ms
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.input.decoding import source_name
from stream_lsh.worker.input.progress import InputProgress

log = logging.getLogger(__name__)
EVERY_S = 2.0
STARVED_AFTER_S = 15.0


class LagMonitor(BackgroundThread):
    def __init__(self, context: WorkerContext) -> None:
        self._admin, self._topology = context.admin, context.topology
        self._trimming_admin = context.trimming_admin
        self._idle_s = duration_ms(context.topology.idle, "idle") / 1000
        self.bounds: dict[tuple[str, int], tuple[int, int]] = {}
        """Of the input's partitions, as last seen."""
        self.ends: Positions = {}
        """Of those and of the sketch log. Empty while Kafka does not answer."""
        self.topic_ids: dict[str, str] = {}
        self.kafka_is_well = False
        """Whether, just now, Kafka answered and could take writes to every partition that the group writes."""
        self.progress = InputProgress()
        """What is committed."""
        self._moved_at: dict[tuple[str, int], float] = {}
        self._look()
        super().__init__("lag", self._loop, context.watchdog.beat)
        self.start()

    def _loop(self) -> None:
        while self.sleep(EVERY_S):
            self._look()

    def _look(self) -> None:
        topology = self._topology
        read = {*topology.input, *([topology.sketches] if topology.shards > 1 else [])}
        try:
            self._admin.poll(0)
            self._trimming_admin.poll(0)
            topics = describe(self._admin, read | topology.written)
            bounds = bounds_of(self._admin, [each for name in read & topics.keys() for each in topics[name].partitions])
        except KafkaException as error:
            log.debug("Cannot look at the input's ends: %s", error.args[0].str())
            self.ends, self.kafka_is_well = {}, False
            return
        self.bounds = {each: bounds[each] for each in sorted(bounds) if each[0] in topology.input}
        self.ends = {each: end for each, (_, end) in bounds.items()}
        self.topic_ids = {name: topic.id for name, topic in topics.items()}
        self.kafka_is_well = all(topic.is_writable for topic in topics.values())

    def advance(self, progress: InputProgress) -> None:
        now, before = time.monotonic(), self.progress.positions
        self._moved_at |= {each: now for each, offset in progress.positions.items() if before.get(each) != offset}
        self.progress = progress

    def lag(self) -> dict[tuple[str, int], int]:
        positions = self.progress.positions
        return {each: max(0, end - max(first, positions.get(each, 0))) for each, (first, end) in self.bounds.items()}

    def waiting(self) -> list[str]:
        """The sources that hold expiry back: those with a backlog, and those that are not idle yet."""
        now = time.monotonic()
        return [
            source_name(*each)
            for each, lag in self.lag().items()
            if lag or now - self._moved_at.setdefault(each, now) < self._idle_s
        ]


class Starved(Interrupted):
    """A consumer gets nothing from a partition that has more. A new consumer will."""


class StarvationCheck:
    def __init__(self, lag_monitor: LagMonitor) -> None:
        self._lag_monitor = lag_monitor
        self._waited_s: dict[tuple[tuple[str, int], int], float] = {}

    def check(self, positions: Positions, waited_s: float) -> None:
        """Call it when a poll has waited this long in vain. Raises `Starved`."""
        ends = self._lag_monitor.ends
        behind = [(each, offset) for each, offset in positions.items() if offset < ends.get(each, 0)]
        self._waited_s = {place: self._waited_s.get(place, 0.0) + waited_s for place in behind}
        for ((topic, number), offset), seconds in self._waited_s.items():
            if seconds > STARVED_AFTER_S:
                raise Starved(f"{topic} [{number}] has messages after offset {offset}, but none has come")
