"""Reading the input topics."""

import logging
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from stream_lsh.engine.engine import BATCH_SIZE
from stream_lsh.kafka.offsets import Positions, TopicState, bounds_of, describe
from stream_lsh.kafka.polling import Interrupted, new_consumer, poll_many, report
from stream_lsh.runtime.threads import begin_call
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.input.batch import InputBatch
from stream_lsh.worker.input.lag import LagMonitor, StarvationCheck
from stream_lsh.worker.input.progress import InputProgress
from stream_lsh.worker.input.read_ahead import ReadAhead

log = logging.getLogger(__name__)
_IDS_TRUSTED_S = 0.05
"""Too short for a topic to be deleted, made again, filled and fetched."""
_DEFAULTS = {"max.partition.fetch.bytes": 2**20}
"""Small, since the merge needs some of every partition at once, and a pause discards what was fetched ahead."""


class InputConsumer:
    """A consumer of input partitions, which knows where each one is and misses no gap."""

    def __init__(self, context: WorkerContext, lag_monitor: LagMonitor, group: str, member: dict | None = None) -> None:
        """`member` has the settings for one that will join the group."""
        fixed = {"auto.offset.reset": "error", "enable.partition.eof": False}
        if member:
            fixed |= {"group.protocol": "classic", "partition.assignment.strategy": "roundrobin"}
        self.consumer: Consumer = new_consumer(context.connection, group, fixed, _DEFAULTS | (member or {}))
        self._context, self._starvation = context, StarvationCheck(lag_monitor)
        self._started_from, self._ids_checked_at = InputProgress(), 0.0
        self._positions: Positions = {}
        self.reported: Positions = {}
        """Where the last input batch ended. The dictionary is replaced, and never changed."""
        self._lost = 0
        self._read_ahead = ReadAhead()
        self._paused: set[tuple[str, int]] = set()

    @property
    def partitions(self) -> Collection[tuple[str, int]]:
        return self._positions.keys()

    def start(self, partitions: Collection[tuple[str, int]], progress: InputProgress) -> None:
        """Read these from `progress`, or else from their beginning."""
        self.forget()
        self._started_from, self.reported = progress, progress.positions
        self.extend(partitions)

    def extend(self, partitions: Collection[tuple[str, int]]) -> None:
        new = bounds_of(self._context.admin, [each for each in partitions if each not in self.reported])
        self._positions |= {each: new[each][0] if each in new else self.reported[each] for each in partitions}
        self._assign()

    def forget(self) -> None:
        """The group has taken the partitions away."""
        self._positions, self._lost, self._read_ahead = {}, 0, ReadAhead()

    def keep_near(self, taken: Positions) -> None:
        """Pause the partitions that are too far ahead of what the merge has taken, and resume the others."""
        self._read_ahead.release(taken, sum(topic in self._context.topology.input for topic, _ in taken))
        full = self._read_ahead.full
        if stopping := full - self._paused:
            self.consumer.pause([TopicPartition(*each) for each in stopping])
        if starting := (self._paused - full) & self._positions.keys():  # a pause outlasts an assignment
            self.consumer.resume([TopicPartition(*each) for each in starting])
        self._paused = (self._paused | stopping) - starting

    def poll(self, most: int, timeout_s: float) -> list[Message]:
        """Raises `Starved` if this consumer should be replaced."""
        polled = poll_many(self.consumer, min(most, BATCH_SIZE), timeout_s)
        if not polled:
            awaited = {each: offset for each, offset in self._positions.items() if each not in self._paused}
            self._starvation.check(awaited, timeout_s)
        return polled

    def pack(self, polled: list[Message], keep_going: Callable[[], bool]) -> InputBatch | None:
        """What `poll` gave, as an input batch. It has no messages if only a position has moved."""
        messages = [message for message in polled if message.error() is None]
        has_errors, asked_at = len(messages) < len(polled), time.monotonic()
        topics = None
        if has_errors:  # an offset that is out of range must not be taken for lost input
            self._require_same_topics(begin_call(self._describe_input), asked_at, keep_going)
        elif polled and asked_at - self._ids_checked_at > _IDS_TRUSTED_S:
            topics = begin_call(self._describe_input)  # Kafka answers while the messages are sketched
        # Not "last offset + 1": transaction markers and aborted messages take offsets too.
        for each in self.consumer.position([TopicPartition(*partition) for partition in self._positions]):
            if each.offset > self._positions[each.topic, each.partition]:
                self._positions[each.topic, each.partition] = each.offset
        for message in polled if has_errors else ():
            if (error := message.error()) is not None:
                self._handle(error, (message.topic() or "", message.partition() or 0))
        moved = {each: offset for each, offset in self._positions.items() if self.reported.get(each) != offset}
        if not (messages or moved):
            return None
        input_batch = self._context.input_decoder.pack(messages, moved, keep_going)
        if topics:
            self._require_same_topics(topics, asked_at, keep_going)
        self.reported = self.reported | moved
        self._read_ahead.add(input_batch)
        input_batch.lost, self._lost = self._lost, 0
        return input_batch

    def _describe_input(self) -> dict[str, TopicState]:
        return describe(self._context.admin, self._context.topology.input)

    def _require_same_topics(
        self, answer: Future[dict[str, TopicState]], asked_at: float, keep_going: Callable[[], bool]
    ) -> None:
        """A consumer goes on at its old offset in a topic that is made again, and its messages do not say so."""
        while True:
            try:
                topics = answer.result()
                break
            except KafkaException:
                if not keep_going():
                    raise
                time.sleep(0.1)
                answer = begin_call(self._describe_input)
        for topic in self._started_from.replaced_topics({name: each.id for name, each in topics.items()}):
            raise Interrupted(f"topic {topic} was made again")
        self._ids_checked_at = asked_at

    def _handle(self, error: KafkaError, partition: tuple[str, int]) -> None:
        if error.code() != KafkaError._AUTO_OFFSET_RESET or partition not in self._positions:
            report(error, partition[0])
            return
        wanted, (first, end) = self._positions[partition], bounds_of(self._context.admin, [partition])[partition]
        name = f"{partition[0]} [{partition[1]}]"
        if wanted < first:
            self._lost += first - wanted
            log.error(
                "INPUT LOST: offsets %d to %d of %s fell out of retention before they were read. Going on after them. "
                "Raise the topic's retention.",
                *(wanted, first - 1, name),
            )
        elif wanted > end:
            log.error(
                "%s ends at offset %d, before %d: it was made again. Reading it from its start.", name, end, wanted
            )
        self._positions[partition] = wanted if first <= wanted <= end else first
        self._assign()

    def _assign(self) -> None:
        self.consumer.assign([TopicPartition(*partition, offset) for partition, offset in self._positions.items()])
        self.consumer.assignment()  # a round trip through the client's thread, after which `position` is not stale
