"""The service without Kafka: one thread that takes batches from its sources, stores them, and answers questions."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, closing

from stream_lsh.archive.reader import ArchiveReader
from stream_lsh.documents import Document
from stream_lsh.engine.engine import Engine
from stream_lsh.engine.outcome import Outcome
from stream_lsh.errors import Unavailable
from stream_lsh.formats.records.layout import Layout
from stream_lsh.monitoring.metrics import Metrics, WorkerStats
from stream_lsh.service.folder import LocalEngine
from stream_lsh.service.latest import LatestActivity
from stream_lsh.service.queries import Answer, QueryQueue
from stream_lsh.service.sinks import usual_sinks
from stream_lsh.service.source import Source
from stream_lsh.service.steps import Intake, Sink, process
from stream_lsh.service.submission_source import SubmissionSource
from stream_lsh.service.submissions import Result, Submission
from stream_lsh.service.watchdog import Watchdog

_WAIT_S = 0.05


class LocalService:
    """A `Backend` on one folder. It takes submissions, beside what its `sources` bring.

    `run` blocks until `stop`, and the other methods are for other threads.
    """

    is_local = True

    def __init__(self, local: LocalEngine, sources: Sequence[Source], sinks: Sequence[Sink] = ()) -> None:
        self.metrics = Metrics(local.engine.pipeline, self._readings)
        self.metrics.leading = True
        self.metrics.count_stories(local.engine.stories, [])
        self.latest = LatestActivity()
        self._local = local
        self._submissions = SubmissionSource()
        self._sources = [*sources, self._submissions]
        self._layout = Layout().for_rules(local.engine.pipeline.settings.active_rules)
        self._sinks = [*usual_sinks(self.metrics, self.latest), *sinks]
        self._has_work = threading.Event()
        self._queries = QueryQueue(on_ask=self._has_work.set)
        self._watchdog = Watchdog()
        self._is_warm = False
        self._is_stopping = False

    def run(self) -> None:
        with ExitStack() as stack:
            stack.enter_context(self._watchdog.watching())
            for source in self._sources:
                source.start(self._has_work.set)
                stack.enter_context(closing(source))
            stack.callback(self.stop)
            self._local.engine.pipeline.warm_up()  # before the first beat, since compiling may take any time
            self._is_warm = True
            while not self._is_stopping:
                self._watchdog.beat()
                self._turn()

    def _turn(self) -> None:
        self._has_work.clear()
        is_idle = True
        for source in self._sources:
            if (documents := source.take()) is not None:
                self._process(source, documents)
                is_idle = False
        self._queries.serve(lambda: self._local.engine)
        if is_idle:
            self._local.index.tidy()
            self._has_work.wait(self._queries.next_turn_s(_WAIT_S))

    def _process(self, source: Source, documents: Sequence[Document]) -> None:
        with self.metrics.timing("sketch"):
            intake = Intake(self._local.sketch(documents))
        process(self._local.engine, intake, self._commit, [*self._sinks, source], self.metrics.timing)

    def _commit(self, outcome: Outcome) -> None:
        with self.metrics.timing("apply"):
            self._local.apply(outcome)

    def stop(self) -> None:
        """Finish the batch in hand, and return from `run`. It takes no lock, so a signal handler may call it."""
        self._is_stopping = True

    def is_healthy(self) -> bool:
        """A source that fails is not being stuck: a restart would not help."""
        return self._watchdog.is_healthy()

    def is_ready(self) -> bool:
        return self._is_warm and not self._is_stopping and all(source.is_ready() for source in self._sources)

    def ask(self, question: Callable[[Engine], Answer]) -> Answer:
        if self._is_stopping:
            raise Unavailable("stream-lsh is stopping.")
        return self._queries.ask(question)

    def read_archive(self) -> AbstractContextManager[ArchiveReader]:
        return self._local.index.archive.reading()

    def submission_layout(self) -> Layout:
        return self._layout

    def submit(self, submissions: Sequence[Submission]) -> Future[list[Result]]:
        return self._submissions.submit(submissions)

    def _readings(self) -> WorkerStats:
        index = self._local.index
        return WorkerStats(
            ready=self.is_ready(),
            shards=1,
            lag={(source.name, 0): source.waiting() for source in self._sources},
            index_documents=index.count_live(),
            index_bytes=index.disk_bytes(),
            expired=index.expired,
            restore_offsets=0,
        )
