"""The leader: the one worker that decides and commits. A session lasts until it loses that role or Kafka fails."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from stream_lsh.engine.engine import Engine
from stream_lsh.engine.outcome import Outcome
from stream_lsh.errors import StateError
from stream_lsh.kafka.limits import Refused
from stream_lsh.kafka.offsets import Positions, partitions_of, with_open_transactions
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.kafka.transaction import TransactionalProducer
from stream_lsh.service.archiving import opening_changes
from stream_lsh.service.queries import QueryQueue
from stream_lsh.service.steps import Intake, Metadata, process
from stream_lsh.worker.batch_limit import BatchLimit
from stream_lsh.worker.changelog.records import HALTED
from stream_lsh.worker.changelog.replica import Replica
from stream_lsh.worker.changelog.writer import ChangelogWriter
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.input.batch import DeadLetter, InputBatch
from stream_lsh.worker.input.direct import DirectInput
from stream_lsh.worker.input.lag import LagMonitor
from stream_lsh.worker.input.prefetcher import Prefetcher, Read
from stream_lsh.worker.input.progress import InputProgress, changes, next_epoch, starting_point, stored_progress
from stream_lsh.worker.membership import Membership
from stream_lsh.worker.output_batch import OutputBatch
from stream_lsh.worker.publishing import Publisher, log_refusals
from stream_lsh.worker.sharding.lookups import ShardClient
from stream_lsh.worker.sharding.sketch_log import OutOfStep, SketchLog
from stream_lsh.worker.submitting import replies_to
from stream_lsh.worker.topology import LEADER

log = logging.getLogger(__name__)
_WAIT_S = 0.02
_WARN_EVERY_S = 5.0
_CATCH_UP_PATIENCE_S = 45.0


@dataclass(frozen=True, kw_only=True)
class LeaderParts:
    """What a worker keeps from one session to the next."""

    replica: Replica
    lag_monitor: LagMonitor
    queries: QueryQueue
    batch_limit: BatchLimit
    shards: ShardClient | None

    def engine(self, context: WorkerContext, keep_waiting: Callable[[], bool]) -> Engine:
        index = self.replica.index
        return Engine(context.pipeline, index, self.shards.finder(index, keep_waiting) if self.shards else None)


def lead(context: WorkerContext, parts: LeaderParts, membership: Membership) -> None:
    """One session. Fence the last leader first: only then is the changelog's end final, and safe to go on from."""
    topology, token = context.topology, membership.held.get(LEADER)

    def lasts() -> bool:
        return context.beat() and token is not None and membership.held.get(LEADER) is token

    def group_metadata() -> object:
        if (group := membership.group_metadata(LEADER, token)) is None:
            raise Interrupted("this worker is no longer the leader")
        return group

    with closing(TransactionalProducer(context.connection, topology.transactional_id, lasts)) as producer:
        if hanging := with_open_transactions(context.admin, partitions_of(context.admin, topology.written)):
            log.warning("A transaction is still open on %s. Aborting it, if it was this group's.", hanging[0][0])
            producer.abort_leftovers(hanging, topology.changelog, group_metadata())
        if _catch_up(parts.replica, lasts):
            LeaderSession(context, parts, producer, lasts, group_metadata).run()


def _catch_up(replica: Replica, lasts: Callable[[], bool]) -> bool:
    place, moved_at = (replica.position, replica.offsets_behind), time.monotonic()

    def keep_going() -> bool:
        nonlocal place, moved_at
        if (replica.position, replica.offsets_behind) != place:
            place, moved_at = (replica.position, replica.offsets_behind), time.monotonic()
        elif time.monotonic() - moved_at > _CATCH_UP_PATIENCE_S:
            raise Interrupted("the changelog does not answer")
        return lasts()

    if not replica.catch_up(keep_going):
        return False
    replica.pause()
    if reason := replica.index.metadata.get(HALTED):
        raise StateError(reason.decode())
    return True


class LeaderSession:
    def __init__(
        self,
        context: WorkerContext,
        parts: LeaderParts,
        producer: TransactionalProducer,
        lasts: Callable[[], bool],
        group_metadata: Callable[[], object],
    ) -> None:
        self._context, self._topology, self._metrics = context, context.topology, context.metrics
        self._replica, self._lag_monitor, self._queries = parts.replica, parts.lag_monitor, parts.queries
        self._batch_limit = parts.batch_limit
        self._producer, self._lasts, self._group_metadata = producer, lasts, group_metadata
        self._engine = parts.engine(context, lasts)
        self._changelog = ChangelogWriter(parts.replica, context.topology)
        self._publisher = Publisher(producer, context.admin)
        self._stored = stored_progress(parts.replica.index.metadata)
        self._progress = InputProgress.decode(self._stored)
        self._sketch_log: SketchLog | None = None
        self._warned_at = 0.0

    def run(self) -> None:
        context = self._context
        self._open()
        with ExitStack() as stack:
            prefetcher = Prefetcher(self._reader(stack), self._batch_size, context.watchdog.beat)
            stack.callback(prefetcher.close)
            self._metrics.leading = True
            stack.callback(setattr, self._metrics, "leading", False)
            stack.callback(context.latest.clear)  # a later delete would not reach it
            log.info("Leading group %s: reading %s.", self._topology.group, ", ".join(self._topology.input))
            while self._lasts():
                self._check()
                if batch := self._take(prefetcher):
                    with self._queries.measuring(batch.messages):
                        self._process(batch)
                self._queries.serve(lambda: self._engine)
                self._replica.trim()
                if self._sketch_log:
                    self._sketch_log.trim(self._progress.positions)

    def _batch_size(self) -> int:
        return self._queries.batch_size(self._batch_limit.messages)

    def _open(self) -> None:
        """Commit where this session starts, if that is not what the changelog and the group already say."""
        self._lag_monitor.advance(self._progress)
        start, group_offsets = starting_point(self._context, self._progress)
        archive = opening_changes(self._replica.index, self._context.archive)
        if group_offsets or archive or start != self._progress:
            self._move_to(start, group_offsets, archive)

    def _move_to(self, progress: InputProgress, group_offsets: Positions, metadata: Metadata | None = None) -> None:
        nothing = self._context.input_decoder.pack([], group_offsets, self._lasts)

        def commit(outcome: Outcome) -> None:
            outcome.change.metadata.update(metadata or {})
            self._commit(nothing, outcome, progress)

        process(self._engine, Intake(nothing.sketches), commit)

    def _reader(self, stack: ExitStack) -> Read:
        context, lag_monitor = self._context, self._lag_monitor
        if self._topology.shards > 1:
            self._sketch_log = stack.enter_context(closing(SketchLog(context, lag_monitor, self._progress)))
            return self._sketch_log.read
        return stack.enter_context(closing(DirectInput(context, lag_monitor, self._progress))).read

    def _check(self) -> None:
        self._producer.check()
        self._lag_monitor.check()
        for topic in self._progress.replaced_topics(self._lag_monitor.topic_ids):
            raise Interrupted(f"topic {topic} was made again")

    def _take(self, prefetcher: Prefetcher) -> InputBatch | None:
        try:
            return prefetcher.take(_WAIT_S)
        except OutOfStep:
            self._move_to(next_epoch(self._context, self._progress), {})
            raise

    def _process(self, batch: InputBatch) -> None:
        engine = self._engine
        waiting = self._lag_monitor.waiting() if engine.pipeline.settings.window else ()
        intake = Intake(batch.sketches, waiting, [each.cause for each in batch.refusals], batch.lost, batch.sent_ms)

        def commit(outcome: Outcome) -> None:
            outcome.change.metadata.update(replies_to(batch, engine, outcome))
            batch.refusals += [DeadLetter.of(batch.originals[row], why) for row, why in outcome.batch.rejected.items()]
            self._commit(batch, outcome, replace(self._progress, positions=self._progress.positions | batch.positions))

        with self._batch_limit.measuring(batch.messages):
            process(engine, intake, commit, self._context.sinks, self._metrics.timing)
        self._context.watchdog.leading.end()
        if batch.refusals and time.monotonic() - self._warned_at > _WARN_EVERY_S:
            self._warned_at = time.monotonic()
            log_refusals(batch.refusals, self._topology.dead_letters)

    def _commit(self, batch: InputBatch, outcome: Outcome, progress: InputProgress) -> None:
        """Log a batch's change and publish its events, then store it. The disk is never ahead of Kafka."""
        stored = progress.encode()
        outcome.change.metadata.update(changes(self._stored, stored))

        with self._metrics.timing("commit"):
            output = OutputBatch(self._topology, batch, outcome)
            while True:
                try:
                    with self._producer.transaction(batch.positions, self._group_metadata()):
                        logged = self._changelog.write(self._producer, outcome.change)
                        self._publisher.send(output)
                    break
                except Refused as refusal:
                    self._publisher.amend(output, refusal)
        self._metrics.count_unpublishable(output.unpublishable)
        with self._metrics.timing("apply"):
            self._changelog.apply(logged)
        self._progress, self._stored = progress, stored
        self._lag_monitor.advance(progress)
