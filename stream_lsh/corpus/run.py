"""One pass of a collection through an engine."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_lsh.corpus.ranking import Ranking
from stream_lsh.corpus.sketching import Sketching
from stream_lsh.engine.engine import Engine
from stream_lsh.engine.outcome import Outcome
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.formats.records.batches import DocumentBatch, RejectedRecord
from stream_lsh.service.steps import Intake, process

_HEAP_BYTES = 2**24
_LATER_FILES = "later files"  # a source that has no time yet, and so holds all expiry back

OnRead = Callable[[DocumentBatch], None] | None
"""Is called on the caller's thread with each batch, in the input's order, before any of its documents is decided."""


class Step(NamedTuple):
    """A batch that has been decided."""

    batch: DocumentBatch
    numbers: np.ndarray
    """int64: each document's place among all the documents of the input, from 0."""
    outcome: Outcome

    def refusals(self) -> list[RejectedRecord]:
        """The documents that the engine refused, with their origins."""
        return [
            RejectedRecord(self.batch.origin(at), fault) for at, fault in sorted(self.outcome.batch.rejected.items())
        ]


Publishing = Callable[[Step], AbstractContextManager[object]]
"""Gives out a step's results on entry. Its change is applied before the exit."""


class Run:
    """Gives the steps of one or more inputs. `close` ends the threads and processes of any that is unfinished."""

    def __init__(self, engine: Engine, jobs: int | None, total_bytes: int | None = None) -> None:
        self._engine = engine
        np.empty(_HEAP_BYTES, np.uint8)  # once glibc has freed such a block, it keeps smaller ones for use again
        self._opened = ExitStack()
        self._sketching = self._opened.enter_context(closing(Sketching(engine.pipeline, jobs, total_bytes)))

    def decide(
        self,
        batches: Iterable[DocumentBatch],
        on_read: OnRead = None,
        keep: str = "first",
        last_source: int | None = None,
        publishing: Publishing = nullcontext,
    ) -> Iterator[Step]:
        """Store the batches in the engine's index. Each step has committed when it is given.

        Documents expire only while `last_source` is read in order, since older ones may follow any other.
        """
        order = None
        if keep != "first":
            ranking = self._opened.enter_context(closing(Ranking(keep)))
            for batch, _, sketch in self._sketched(batches, on_read):
                ranking.add(batch, sketch)
            order = ranking.order()
            batches, on_read, last_source = ranking.batches(order), None, None
        for batch, numbers, sketch in self._sketched(batches, on_read):
            step_of = partial(Step, batch, numbers if order is None else order[numbers])
            intake = Intake(sketch, [] if batch.source == last_source else [_LATER_FILES])
            yield step_of(process(self._engine, intake, partial(self._commit, publishing, step_of)))

    def _commit(self, publishing: Publishing, step_of: Callable[[Outcome], Step], outcome: Outcome) -> None:
        with publishing(step_of(outcome)):
            self._engine.index.apply(outcome.change)

    def compare(
        self, batches: Iterable[DocumentBatch], on_read: OnRead = None, publishing: Publishing = nullcontext
    ) -> Iterator[Step]:
        """Match the documents with the index alone, and not with each other. Nothing is stored."""
        for batch, numbers, sketch in self._sketched(batches, on_read):
            step = Step(batch, numbers, self._engine.compare(sketch, numbers.item(0)))
            with publishing(step):
                pass
            yield step

    def _sketched(
        self, batches: Iterable[DocumentBatch], on_read: OnRead
    ) -> Iterator[tuple[DocumentBatch, np.ndarray, SketchBatch]]:
        count = 0
        for batch, sketch in self._opened.enter_context(closing(self._sketching.ahead(batches))):
            if on_read:
                on_read(batch)
            if batch.documents:
                yield batch, np.arange(count, count + len(sketch)), sketch
                count += len(sketch)

    def close(self) -> None:
        self._opened.close()
