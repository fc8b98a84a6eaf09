"""Submissions as a source of the local loop. With no other source, that loop is `stream-lsh serve`."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from itertools import islice
from typing import NamedTuple

from stream_lsh.documents import Document
from stream_lsh.engine.engine import BATCH_SIZE
from stream_lsh.errors import Unavailable
from stream_lsh.service.source import Source
from stream_lsh.service.steps import Committed
from stream_lsh.service.submissions import Result, Room, Submission, results_of

_STOPPING = "stream-lsh is stopping. Send it again once it is back."
_GATHER_S = 0.01
"""The longest that a batch waits for the callers of the last one to come back. A batch costs about as much itself."""


class _Waiting(NamedTuple):
    documents: list[Document]
    results: Future[list[Result]]
    give_back: Callable[[], None]


class SubmissionSource(Source):
    """All that is waiting goes into one batch, and shares one sync of the disk.

    Callers that send one document at a time would take turns in small batches. So `take` waits a moment for them all.
    """

    name = "submissions"

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._room = Room()
        self._waiting = deque[_Waiting]()
        self._taken: list[_Waiting] = []
        self._wake: Callable[[], None] = lambda: None
        self._is_closed = False
        self._callers = 0
        """How many submissions were in hand when the last batch ended."""
        self._answered_at = 0.0
        self._all_came = threading.Event()

    def submit(self, submissions: Sequence[Submission]) -> Future[list[Result]]:
        results: Future[list[Result]] = Future()
        with self._lock:
            if self._is_closed:
                raise Unavailable(_STOPPING)
            self._waiting.append(
                _Waiting([each.document for each in submissions], results, self._room.take(submissions))
            )
        if len(self._waiting) >= self._callers:
            self._all_came.set()
        self._wake()
        return results

    def start(self, wake: Callable[[], None]) -> None:
        self._wake = wake

    def take(self) -> list[Document] | None:
        """A document without a time gets the present, as it would from Kafka."""
        if len(self._waiting) < self._callers:
            self._all_came.wait(self._answered_at + _GATHER_S - time.monotonic())
        documents: list[Document] = []
        while self._waiting and len(documents) < BATCH_SIZE:
            waiting = self._waiting.popleft()
            if waiting.results.set_running_or_notify_cancel():
                self._taken.append(waiting)
                documents += waiting.documents
            else:
                waiting.give_back()
        now_ms = time.time_ns() // 10**6
        for document in documents:
            if document.ts is None:
                document.ts = now_ms
        return documents or None

    def receive(self, batch: Committed) -> None:
        batch.engine.index.sync()
        results = iter(results_of(batch.engine, batch.outcome, range(len(batch.outcome.batch))))
        taken = self._taken
        self._taken = []
        self._callers = len(taken) + len(self._waiting)
        self._answered_at = time.monotonic()
        self._all_came.clear()
        for waiting in taken:
            waiting.give_back()
            waiting.results.set_result(list(islice(results, len(waiting.documents))))

    def waiting(self) -> int:
        return self._room.documents

    def is_ready(self) -> bool:
        return True

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        self._taken += [waiting for waiting in self._waiting if waiting.results.set_running_or_notify_cancel()]
        for waiting in self._taken:
            waiting.results.set_exception(Unavailable(_STOPPING))
