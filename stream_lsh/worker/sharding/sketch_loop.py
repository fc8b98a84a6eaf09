"""With shards, every worker sketches a share of the input into the log of sketches."""

import logging
import time
from contextlib import closing

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from stream_lsh.engine.engine import BATCH_SIZE
from stream_lsh.kafka.offsets import parse_group_offsets, with_open_transactions
from stream_lsh.kafka.polling import Interrupted, is_fatal
from stream_lsh.kafka.transaction import TransactionalProducer
from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.service.watchdog import SIT_OUT_S
from stream_lsh.worker.batch_limit import BatchLimit
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.input.batch import InputBatch
from stream_lsh.worker.input.consumer import InputConsumer
from stream_lsh.worker.input.lag import LagMonitor, Starved
from stream_lsh.worker.input.progress import InputProgress, warn_of_reset
from stream_lsh.worker.membership import MemberFenced, instance_id, member_defaults, membership_of
from stream_lsh.worker.sharding.sketch_log import encode_batch

log = logging.getLogger(__name__)
_MOST_MESSAGES = 5 * BATCH_SIZE
_TRANSACTION_TIMEOUT_MS = 10_000
"""Brief, since the leader cannot read past a dead sketcher's transaction until it times out."""
_TIMEOUT_S = 5.0


class SketchLoop(BackgroundThread):
    """A transactional consume-and-produce loop, in a consumer group of its own.

    It always starts at the leader's positions, and keeps near them, so that the leader's merge never has much to hold.
    Its group's offsets only show how far it has come.
    """

    def __init__(self, context: WorkerContext, lag_monitor: LagMonitor) -> None:
        self._context, self._lag_monitor = context, lag_monitor
        self._batch_limit = BatchLimit(context.connection, _TRANSACTION_TIMEOUT_MS)
        self._assignment: list[TopicPartition] = []
        self._must_restart = True
        self._epoch = 0
        self._group: object = None
        super().__init__("sketcher", self._loop, context.watchdog.beat)
        self.start()

    def _loop(self) -> None:
        context, instance, group = self._context, instance_id(self._context.state), self._context.topology.sketch_group
        try:
            while self.keep_going():
                source = InputConsumer(context, self._lag_monitor, group, member_defaults(instance))
                with membership_of(source.consumer):
                    self._take_part(source, f"{group}-{instance}")
                if context.watchdog.sketching.is_stalled(time.monotonic()):
                    self.sleep(SIT_OUT_S)
        except BaseException:
            context.stopping.set()
            raise

    def _take_part(self, source: InputConsumer, transactional_id: str) -> None:
        """Returns when this consumer should leave the group."""
        context, streak, self._assignment = self._context, self._context.watchdog.sketching, []
        source.consumer.subscribe(list(context.topology.input), self._assigned, self._revoked, self._revoked)
        defaults = {"transaction.timeout.ms": _TRANSACTION_TIMEOUT_MS}
        while self.keep_going():
            try:
                producer = TransactionalProducer(context.connection, transactional_id, self.keep_going, defaults)
                with closing(producer):
                    self._sketch(source, producer)
            except (Interrupted, KafkaException) as error:
                if not self.keep_going():
                    return
                log.warning("Sketching was interrupted, and starts again: %s", error)
                context.metrics.aborts += 1
                streak.add(time.monotonic(), kafka_is_well=self._lag_monitor.kafka_is_well)
                if isinstance(error, Starved) or streak.is_stalled(time.monotonic()):
                    return
                self.sleep(0.5)
                _poll(source, 1, 0)  # to hear if the group is lost; any messages are read again

    def _assigned(self, _consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._assignment, self._must_restart = partitions, True

    def _revoked(self, _consumer: Consumer, _partitions: list[TopicPartition]) -> None:
        self._assignment, self._must_restart = [], True

    def _sketch(self, source: InputConsumer, producer: TransactionalProducer) -> None:
        context, sketches = self._context, self._context.topology.sketches
        header, with_contents = context.header.encode(), context.pipeline.settings.stories
        if hanging := with_open_transactions(context.admin, [(sketches, 0)]):  # or another's, in use
            producer.abort_leftovers(hanging, sketches, source.consumer.consumer_group_metadata())
        self._must_restart = True
        while self.keep_going():
            producer.check()
            decided = self._lag_monitor.progress
            if self._must_restart or decided.epoch != self._epoch:
                self._restart(source, decided)
                continue
            starts = source.reported
            if input_batch := self._read(source, decided):
                payload = encode_batch(input_batch, header, self._epoch, starts, with_contents=with_contents)
                with (
                    self._batch_limit.measuring(input_batch.messages),
                    producer.transaction(input_batch.positions, self._group, _note(self._epoch)),
                ):
                    producer.send_payload(sketches, 0, payload)
                context.watchdog.sketching.end()

    def _read(self, source: InputConsumer, decided: InputProgress) -> InputBatch | None:
        batches: list[InputBatch] = []
        room = min(_MOST_MESSAGES, self._batch_limit.messages)
        while room > 0:
            source.keep_near(decided.positions)
            polled = _poll(source, room, 0 if batches else 0.1)
            if self._must_restart:  # a rebalance ran inside the poll, so what was read may be another's now
                return None
            if not (input_batch := source.pack(polled, self.keep_going)):
                break
            batches.append(input_batch)
            room -= max(1, input_batch.messages)
        return InputBatch.merge(batches) if batches else None

    def _restart(self, source: InputConsumer, decided: InputProgress) -> None:
        source.forget()
        if self._assignment and not decided.positions:  # the first leader has yet to say where the group starts
            _poll(source, 1, 0)
            self.sleep(0.05)
            return
        if self._assignment:
            self._group = source.consumer.consumer_group_metadata()
            positions = decided.positions
            for partition, at in parse_group_offsets(source.consumer.committed(self._assignment, _TIMEOUT_S)).items():
                if not at.note and at.offset != positions.get(partition, at.offset):
                    warn_of_reset(self._context.topology.sketch_group, partition, at.offset, positions[partition])
            source.start([(each.topic, each.partition) for each in self._assignment], decided)
        self._epoch, self._must_restart = decided.epoch, False


def _note(epoch: int) -> str:
    return f"stream-lsh epoch {epoch}"


def _poll(source: InputConsumer, most: int, timeout_s: float) -> list[Message]:
    polled = source.poll(most, timeout_s)
    for message in polled:
        if (error := message.error()) is not None and is_fatal(error):
            raise MemberFenced(error.str())
    return polled
