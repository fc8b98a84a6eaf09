"""The engine as a library."""

import logging
import threading
from collections.abc import Iterable
from contextlib import AbstractContextManager
from os import PathLike
from pathlib import Path
from typing import Any, Self

from stream_lsh.documents import Document
from stream_lsh.engine.comparison import compare_documents
from stream_lsh.engine.engine import BATCH_SIZE, Engine, check_dimensions
from stream_lsh.engine.lookup import DocumentState
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.events import Comparison, Event, Match, Story
from stream_lsh.index import forks
from stream_lsh.service.folder import LocalEngine
from stream_lsh.service.steps import Intake, process
from stream_lsh.service.undelivered import Messages, UndeliveredEvents
from stream_lsh.settings import Settings

log = logging.getLogger(__name__)


class Deduplicator:
    """Finds near-duplicates in a stream of documents, with its index in the folder `state`.

    With `state=None` the index is in a temporary folder, which `close` removes. The keywords are the matching
    options, such as `threshold=0.8`, `shingle="word:3"` and `window="7d"`, and must be the same whenever the folder
    is opened again. Calls from several threads take turns. A forked process cannot use it: start others with `spawn`.
    """

    def __init__(self, state: str | PathLike[str] | None = None, **settings: Any) -> None:
        self._local = LocalEngine(state, Settings.of(**settings))
        self._undelivered = UndeliveredEvents(self._local.index)
        self._lock = threading.Lock()
        self._is_interrupted = False
        """Whether memory may be ahead of the disk, which is whole up to the last batch."""

    def _turn(self) -> AbstractContextManager[object]:
        forks.refuse_if_forked()  # first, since the lock may have been held at the fork
        return self._lock

    def _engine(self) -> Engine:
        """For the thread whose turn it is."""
        if self._is_interrupted:
            self._local.reopen()
            self._undelivered, self._is_interrupted = UndeliveredEvents(self._local.index), False
        return self._local.engine

    def process(self, documents: Iterable[Document], *, verdicts: bool = False) -> list[Event]:
        """Index the documents in order, and return their `Duplicate` and `Retracted` events.

        With `verdicts`, each document's events are followed by its `Verdict`. If any document is refused, a
        `DocumentError` names it and none of them is processed. A `keep` or `move` that names no live document or story
        is found out only in its turn: it is logged as a warning, and gives no event.

        A call that is cut short, as by Ctrl-C or a full disk, loses no event. The next call on this folder, even from
        another process, first returns the events of the part that was stored. If it is given the same documents, it
        skips that part, and so returns just what the first call would have.
        """
        documents = list(documents)
        starts = range(0, len(documents), BATCH_SIZE)
        batches = [self._local.sketch(documents[start : start + BATCH_SIZE]) for start in starts]
        given = [Messages(batch, verdicts=verdicts) for batch in batches]
        with self._turn():
            engine = self._engine()
            _require_no_refusal(batches, engine.dimension)
            self._is_interrupted = True
            for number in range(self._undelivered.count_stored(given), len(batches)):
                self._undelivered.expect(given[number], is_alone=len(batches) == 1)
                process(engine, Intake(batches[number]), self._local.apply, [self._undelivered])
                for position, fault in batches[number].rejected.items():
                    log.warning("documents[%d] has no effect: %s", number * BATCH_SIZE + position, fault)
            events = self._undelivered.take()
            self._is_interrupted = False
        return events

    def query(self, document: Document | str, k: int = 10) -> list[Match]:
        """The `k` best matches with their true scores, best first. Nothing is inserted.

        Matches below the threshold are given too, but the further below it they are, the more are missed.
        """
        with self._turn():
            return self._engine().best_matches(_as_document(document), _positive(k, "k"))

    def near(self, document: Document | str, *, budget: int = 100) -> Match | None:
        """Is anything near this? Stops at the first match that reaches the threshold, or after `budget` candidates."""
        with self._turn():
            return self._engine().first_match(_as_document(document), _positive(budget, "budget"))

    def look_up(self, id: str | int, scope: str | None = None) -> DocumentState | None:
        """A live document's status, original, cluster and story as they are now, or None."""
        with self._turn():
            return self._engine().look_up(id, scope)

    def compare(self, first: Document | str | PathLike[str], second: Document | str | PathLike[str]) -> Comparison:
        """Whether two documents, texts or UTF-8 files are duplicates under these settings, and why."""
        return compare_documents(self._local.engine.pipeline, _as_document(first), _as_document(second))

    def stories(self) -> list[Story]:
        """The live stories, largest first."""
        with self._turn():
            if (stories := self._engine().stories) is None:
                raise SettingsError("This index has no stories. Build it with stories=True.")
            return stories.live("size", None)

    def close(self) -> None:
        if not forks.is_forked():
            with self._lock:
                self._is_interrupted = False
                self._local.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _require_no_refusal(batches: list[SketchBatch], dimension: int) -> None:
    for number, batch in enumerate(batches):
        dimension, misfits = check_dimensions(batch, dimension)
        if batch.rejected or misfits:
            position, fault = min((batch.rejected | misfits).items())
            raise DocumentError(f"documents[{number * BATCH_SIZE + position}] is refused: {fault}", fault.cause)


def _as_document(document: Document | str | PathLike[str]) -> Document:
    if isinstance(document, PathLike):
        document = Path(document).expanduser().read_text("utf-8-sig", errors="replace")
    return Document(id="", text=document) if isinstance(document, str) else document


def _positive(count: int, name: str) -> int:
    if count < 1:
        raise SettingsError(f"{name}={count} will not do. Give 1 or more.")
    return min(count, 2**30)
