"""An engine on a folder of its own, which is the whole state of every command but the worker."""

import weakref
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

from stream_lsh.documents import Document
from stream_lsh.engine.engine import Engine, Pipeline
from stream_lsh.engine.outcome import Outcome
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.errors import StateError
from stream_lsh.index import forks
from stream_lsh.index.folders import index_folders
from stream_lsh.index.index import Index, read_header
from stream_lsh.runtime.scratch import scratch_folder
from stream_lsh.service.archiving import opening_changes
from stream_lsh.service.steps import Intake, process
from stream_lsh.settings import Settings


class LocalEngine:
    """With `state=None` the folder is a temporary one, which `close` removes.

    `archive` is the archive's span, or "none". Without it, the folder's archive goes on as it is. A folder that
    has none, or only lists headlines, then gets `default_archive`.
    """

    def __init__(
        self,
        state: str | PathLike[str] | None,
        settings: Settings,
        archive: str | None = None,
        default_archive: str | None = None,
    ) -> None:
        forks.refuse_if_forked()
        given = None if state is None else Path(state).expanduser().resolve()
        stored = None if given is None else read_header(given)
        self._pipeline = Pipeline(stored.complete(settings) if stored else settings)
        scratch = ExitStack()
        self._folder = given or scratch.enter_context(scratch_folder())
        self._clean_up = None if given else weakref.finalize(self, scratch.close)
        if index_folders(self._folder) != [self._folder]:
            raise StateError(f"{self._folder} belongs to a sharded worker. Give another folder.")
        self._archive = archive
        self._default_archive = default_archive
        self.index, self.engine = self._open()

    def _open(self) -> tuple[Index, Engine]:
        index = Index(self._folder, self._pipeline.header(), is_temporary=self._clean_up is not None)
        try:
            if index.progress.changelog_position is not None:
                raise StateError(
                    f"{self._folder} belongs to a worker, and documents added here would be missing from its "
                    "changelog. Give another folder, or ask this one with `stream-lsh query`."
                )
            has_span = index.archive.state is not None and index.archive.state.span_ms is not None
            span = self._archive or (None if has_span else self._default_archive)
            if self._clean_up is None and (changes := opening_changes(index, span)):
                index.write_metadata(changes)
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
            return process(self.engine, Intake(batch, waiting), self.apply)
        except BaseException:
            self.index.close()  # memory may now be ahead of the disk, which is whole up to the last batch
            raise

    def apply(self, outcome: Outcome) -> None:
        """The whole commit, where there is no Kafka."""
        self.index.apply(outcome.change)

    def close(self) -> None:
        try:
            self.index.close(discard=self._clean_up is not None)
        finally:
            if self._clean_up:
                self._clean_up()
