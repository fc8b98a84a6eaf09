"""The engine as a library."""

import shutil
import tempfile
import threading
import weakref
from collections.abc import Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from os import PathLike
from pathlib import Path
from typing import Any, Self

from stream_lsh.documents import Document
from stream_lsh.engine.comparison import compare_documents
from stream_lsh.engine.engine import BATCH_SIZE, Engine, Pipeline, check_dimensions
from stream_lsh.engine.outcome import Outcome
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.errors import DocumentError, SettingsError, StateError
from stream_lsh.events import Comparison, Event, Match, Story
from stream_lsh.index import forks
from stream_lsh.index.folders import index_folders
from stream_lsh.index.index import Index, read_header
from stream_lsh.service.undelivered import Messages, UndeliveredEvents
from stream_lsh.settings import Settings


class LocalEngine:
    """An engine on one folder that applies each change at once. `dedup` and `Deduplicator` are built on it."""

    def __init__(self, state: str | PathLike[str] | None, settings: Settings) -> None:
        forks.refuse_if_forked()
        given = None if state is None else Path(state).expanduser().resolve()
        stored = None if given is None else read_header(given)
        self._pipeline = Pipeline(stored.complete(settings) if stored else settings)
        self._folder = given or Path(tempfile.mkdtemp(prefix="stream-lsh-"))
        self._clean_up = None if given else weakref.finalize(self, _remove_temporary, self._folder)
        if index_folders(self._folder) != [self._folder]:
            raise StateError(f"{self._folder} belongs to a sharded worker. Give another folder.")
        self.index, self.engine = self._open()

    def _open(self) -> tuple[Index, Engine]:
        index = Index(self._folder, self._pipeline.header(), is_temporary=self._clean_up is not None)
        try:
            if index.progress.changelog_position is not None:
                raise StateError(
                    f"{self._folder} belongs to a worker, and documents added here would be missing from its "
                    "changelog. Give another folder, or ask this one with `stream-lsh query`."
                )
            return index, Engine(self._pipeline, index)
        except BaseException:
            index.close()
            raise

    def reopen(self) -> None:
        """Go on from what is on the disk."""
        if self._clean_up:
            self.index.flush()
        self.index.close()
        self.index, self.engine = self._open()

    def sketch(self, documents: Sequence[Document], source: str = "") -> SketchBatch:
        return self.engine.pipeline.sketcher.sketch(documents, source)

    def process(self, batch: SketchBatch, waiting: Collection[str] = ()) -> Outcome:
        """Refused documents are in `outcome.batch.rejected`, and the others are processed."""
        try:
            outcome = self.engine.decide(batch, waiting)
            self.index.apply(outcome.change)
        except BaseException:
            self.index.close()  # memory may now be ahead of the disk, which is whole up to the last batch
            raise
        return outcome

    def close(self) -> None:
        try:
            self.index.close(discard=self._clean_up is not None)
        finally:
            if self._clean_up:
                self._clean_up()


def _remove_temporary(folder: Path) -> None:
    if not forks.is_forked():  # it is the parent's
        shutil.rmtree(folder, ignore_errors=True)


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
        `DocumentError` names it and none of them is processed.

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
                outcome = engine.decide(batches[number])
                events: list[Event] = outcome.pairs_and_verdicts() if verdicts else [*outcome.pairs]
                if events or len(batches) > 1:
                    outcome.change.metadata.update(self._undelivered.add(given[number], events))
                self._local.index.apply(outcome.change)
            events, self._is_interrupted = self._undelivered.take(), False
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
