"""A worker process. It keeps a warm copy of the state, and leads for as long as the group says so."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, closing
from pathlib import Path

from confluent_kafka import KafkaException

from stream_lsh.archive.reader import ArchiveReader
from stream_lsh.engine.engine import Engine, Pipeline
from stream_lsh.errors import SettingsError, Unavailable
from stream_lsh.formats.records.layout import Layout
from stream_lsh.index.folders import leader_folder
from stream_lsh.index.header import Header
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.polling import RECOVERY_DEFAULTS, Interrupted
from stream_lsh.kafka.transaction import TRANSACTION_TIMEOUT_MS
from stream_lsh.monitoring.metrics import Metrics, WorkerStats
from stream_lsh.runtime.threads import BackgroundThread, close_all
from stream_lsh.service.archiving import span_ms
from stream_lsh.service.latest import LatestActivity
from stream_lsh.service.queries import Answer, QueryQueue
from stream_lsh.service.sinks import usual_sinks
from stream_lsh.service.submissions import Result, Submission
from stream_lsh.service.watchdog import Watchdog
from stream_lsh.settings import Settings
from stream_lsh.worker.batch_limit import BatchLimit
from stream_lsh.worker.changelog.replica import Replica
from stream_lsh.worker.changelog.stored_header import stored_header
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.input.decoding import InputDecoder, without_start
from stream_lsh.worker.input.lag import LagMonitor
from stream_lsh.worker.input.progress import InputProgress, stored_progress
from stream_lsh.worker.leader import LeaderParts, lead
from stream_lsh.worker.membership import Membership
from stream_lsh.worker.sharding.lookups import ShardClient
from stream_lsh.worker.sharding.shards import Shard, ShardSupervisor
from stream_lsh.worker.sharding.sketch_loop import SketchLoop
from stream_lsh.worker.standby import stand_by
from stream_lsh.worker.submitting import Submitter
from stream_lsh.worker.topic_setup import prepare_topics
from stream_lsh.worker.topology import LEADER, Topology

log = logging.getLogger(__name__)
_RETRY_S = 1.0


class Worker:
    """`run` blocks until `stop`. The other methods are for other threads."""

    is_local = False

    def __init__(
        self,
        connection: Connection,
        topology: Topology,
        settings: Settings,
        layout: Layout,
        state: Path,
        archive: str | None = None,
    ) -> None:
        if topology.story_events and not settings.stories:
            raise SettingsError("--story-events needs --stories. Give both, or neither.")
        if archive is not None and span_ms(archive) and topology.shards > 1 and not settings.stories:
            raise SettingsError("With --shards, texts reach the leader only for stories. Give --stories for --archive.")
        pipeline, (connection, at_end) = Pipeline(settings), without_start(connection)
        self.metrics = Metrics(pipeline, self._readings)
        self._layout = layout
        input_decoder = InputDecoder(pipeline, layout, topology, self.metrics)
        self.latest = LatestActivity()
        self._context = WorkerContext(
            connection=connection,
            admin=connection.admin(RECOVERY_DEFAULTS | {"log_level": 0}),
            trimming_admin=connection.admin(RECOVERY_DEFAULTS | {"log_level": 0}),
            topology=topology,
            pipeline=pipeline,
            input_decoder=input_decoder,
            metrics=self.metrics,
            state=state,
            archive=archive,
            starts_at_end=at_end,
            stopping=threading.Event(),
            watchdog=Watchdog(),
            latest=self.latest,
            sinks=usual_sinks(self.metrics, self.latest),
        )
        self._queries = QueryQueue()
        self._submitter = Submitter(connection, topology.input[0])
        self._replica: Replica | None = None
        self._supervisor: ShardSupervisor | None = None
        self._lag_monitor: LagMonitor | None = None

    def run(self) -> None:
        context, topology = self._context, self._context.topology
        with ExitStack() as stack:
            stack.callback(self._submitter.close)
            stack.callback(context.stopping.set)
            stack.enter_context(context.watchdog.watching())
            folder = leader_folder(context.state, topology.shards)
            context.connection.check()
            prepare_topics(context.admin, topology)
            # No beat yet: opening a large index, and compiling, may take any time.
            if header := stored_header(context.connection, topology, folder, lambda: not context.stopping.is_set()):
                self._adopt(header)
            if context.stopping.is_set():
                return
            replica = stack.enter_context(closing(Replica(context, folder, LEADER)))
            replica.hear_replies = self._submitter.hear
            self._replica = replica
            self._lag_monitor = stack.enter_context(closing(LagMonitor(context)))
            context.pipeline.warm_up()
            # Join only when warm: a worker that is still restoring would take the lead from one that is ready.
            if replica.catch_up(context.beat):
                self._serve(replica, self._lag_monitor)
        log.info("Stopped.")

    def _adopt(self, header: Header) -> None:
        """Go on with the rules that built the index."""
        context = self._context
        context.pipeline = Pipeline(header.complete(context.pipeline.settings), context.pipeline.model_file)
        context.input_decoder = InputDecoder(context.pipeline, self._layout, context.topology, self.metrics)

    def _serve(self, replica: Replica, lag_monitor: LagMonitor) -> None:
        context, topology = self._context, self._context.topology
        lag_monitor.advance(InputProgress.decode(stored_progress(replica.index.metadata)))
        membership = None if topology.spare else Membership(context, topology.group)
        threads: list[BackgroundThread] = [membership] if membership else []
        with ExitStack() as stack:
            stack.callback(close_all, threads)
            shards = None
            if topology.shards > 1:
                shards = stack.enter_context(closing(ShardClient(context.connection, topology)))
                self._supervisor = ShardSupervisor(context, membership)
                threads += [self._supervisor, SketchLoop(context, lag_monitor)]
            batch_limit = BatchLimit(context.connection, TRANSACTION_TIMEOUT_MS)
            parts = LeaderParts(
                replica=replica, lag_monitor=lag_monitor, queries=self._queries, batch_limit=batch_limit, shards=shards
            )
            while context.beat():
                self._play_role(parts, membership)
        for thread in threads:
            thread.check()

    def _play_role(self, parts: LeaderParts, membership: Membership | None) -> None:
        context, streak = self._context, self._context.watchdog.leading

        def is_elected() -> bool:
            if membership is None:
                return False
            membership.check()
            return LEADER in membership.held

        try:
            if membership and is_elected():
                lead(context, parts, membership)
            else:
                stand_by(context, parts, lambda: not is_elected())
        except (Interrupted, KafkaException) as error:
            if not context.beat():
                return
            cause = error.args[0].str() if isinstance(error, KafkaException) else error
            log.warning("Interrupted, and going on from what is committed: %s", cause)
            self.metrics.aborts += 1
            streak.add(time.monotonic(), kafka_is_well=parts.lag_monitor.kafka_is_well)
            if membership and streak.is_stalled(time.monotonic()):
                log.error("Nothing can be committed, though Kafka seems well. Giving up this worker's roles.")
                membership.give_up()
            context.stopping.wait(_RETRY_S)

    def stop(self) -> None:
        """Finish the batch in hand, hand the roles on, and return from `run`."""
        self._context.stopping.set()

    def is_healthy(self) -> bool:
        return self._context.watchdog.is_healthy()

    def is_ready(self) -> bool:
        held_are_restored = all(shard.is_restored for shard in self._shards() if shard.is_held)
        restored = self._replica is not None and self._replica.restored and held_are_restored
        return restored and not self._context.stopping.is_set()

    def ask(self, question: Callable[[Engine], Answer]) -> Answer:
        """Have the main loop put a question to the whole index. Raises `Unavailable` rather than answer in part."""
        self._restored()
        return self._queries.ask(question)

    def read_archive(self) -> AbstractContextManager[ArchiveReader]:
        return self._restored().index.archive.reading()

    def submission_layout(self) -> Layout:
        """The worker's own, since a submission becomes a message like any other on the input topic."""
        layout = self._layout
        if layout.format not in ("auto", "json", "jsonl") or layout.schema_registry or layout.encoding:
            raise SettingsError(
                "The input topic does not hold plain JSON, so its other readers could not read this. "
                "Produce it to the topic instead."
            )
        return layout.for_rules(self._context.pipeline.settings.active_rules)

    def submit(self, submissions: Sequence[Submission]) -> Future[list[Result]]:
        self._restored()
        return self._submitter.submit(submissions)

    def _restored(self) -> Replica:
        if self._replica is None or not self.is_ready():
            raise Unavailable("The index is not restored yet. Try again when /readyz says so.")
        return self._replica

    def _shards(self) -> list[Shard]:
        """Those that are dealt to this worker, to hold or to keep warm."""
        supervisor = self._supervisor
        return (
            [shard for number, shard in supervisor.shards.items() if number in supervisor.dealt] if supervisor else []
        )

    def _readings(self) -> WorkerStats:
        shards = self._shards()
        replicas = [replica for replica in (self._replica, *(shard.replica for shard in shards)) if replica is not None]
        return WorkerStats(
            ready=self.is_ready(),
            shards=sum(shard.is_held for shard in shards) if self._supervisor else int(self.metrics.leading),
            warm_shards=sum(shard.is_restored and not shard.is_held for shard in shards),
            lag=self._lag_monitor.lag() if self._lag_monitor else {},
            index_documents=sum(replica.index.count_live() for replica in replicas),
            index_bytes=sum(replica.index.disk_bytes() for replica in replicas),
            expired=sum(replica.index.expired for replica in replicas),
            restore_offsets=sum(replica.offsets_behind for replica in replicas),
        )
