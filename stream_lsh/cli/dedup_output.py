"""What `dedup` prints, and the file that it writes."""

import logging
import os
import stat
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec

from stream_lsh.cli.progress import counted
from stream_lsh.corpus.clusters import Clusters
from stream_lsh.corpus.kept import KeptRecords
from stream_lsh.corpus.run import Step
from stream_lsh.engine.engine import Engine
from stream_lsh.engine.sketch import MOVE
from stream_lsh.formats.json.decoding import to_json
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.formats.records.rows import Record, Table
from stream_lsh.outputs.files import OutputFile
from stream_lsh.text.printable import printable

log = logging.getLogger(__name__)

UNFINISHED = "dedup-unfinished"
"""An empty file that is in the state folder from a run's first batch until its output is complete."""

_ENCODER = msgspec.json.Encoder()


class RunOutput:
    """Call `on_read` and `add` for each batch, then `finish`, then `report`."""

    def __init__(self, emit: str | None, path: Path | None, inputs: list[str], keep: str, state: Path | None) -> None:
        self._emit, self._path, self._reads_a_pipe = emit, path, "-" in inputs
        self._marker = None if state is None else state / UNFINISHED
        self._resumes = self._marker is not None and self._marker.exists()
        self._clusters = Clusters()
        self._freed = 0
        """The documents that became unique after their records had gone by."""
        with ExitStack() as opened:

            def kept(write: Callable[[list[Record]], None], with_known: bool) -> KeptRecords:
                records = KeptRecords(write, with_known=with_known, is_reordered=keep != "first")
                return opened.enter_context(closing(records))

            self._file = None if path is None else opened.enter_context(closing(OutputFile(path, inputs)))
            self._written = None if self._file is None else kept(self._file.write, True)
            # Under --keep, an unfinished run printed nothing. Otherwise the shell's `>` may just have thrown it away.
            self._prints_known = self._resumes and (keep != "first" or _is_printing_to_an_empty_file())
            self._printed = kept(_print_records, self._prints_known) if emit == "unique" else None
            self._kept = [each for each in (self._written, self._printed) if each]
            self._opened = opened.pop_all()

    def on_read(self, batch: DocumentBatch) -> None:
        for kept in self._kept:
            kept.on_read(batch)

    def add(self, step: Step) -> None:
        outcome = step.outcome
        if self._marker:
            self._marker.touch()
        for kept in self._kept:
            kept.add(step)
        ops = outcome.batch.ops
        self._freed += sum(verdict.status == "unique" and ops.item(at) != MOVE for at, _, verdict in outcome.revised)
        if self._emit == "pairs":
            _print_events(outcome.pairs)
        elif self._emit == "verdicts":
            _print_events(outcome.all_verdicts())
        elif self._emit == "stories":
            _print_events([story for story in outcome.story_events if story.status == "closed" and story.size])
        elif self._emit == "clusters":
            self._clusters.add(outcome)

    def finish(self, engine: Engine, tables: Sequence[Table]) -> None:
        for kept in self._kept:
            kept.finish()
        if self._file:
            self._file.finish(tables)
        if self._emit == "clusters":
            _print_events(self._clusters.largest_first())
        elif self._emit == "stories" and engine.stories:
            _print_events(engine.stories.live("size", None))
        if self._marker:
            self._marker.unlink(missing_ok=True)

    def report(self, rejected: int) -> None:
        """Say what was written, and everything that it may lack."""
        if self._written:
            log.info("Wrote %s to %s.", counted(self._written.count, "record"), self._path)
            if rejected:
                log.warning("%s has none of the records that were rejected", self._path)
        if self._printed and self._printed.known:
            known = counted(self._printed.known, "kept record")
            if self._prints_known:
                log.info("The last run with this --state did not finish, so %s that it had were printed again.", known)
            else:
                log.warning("the output lacks %s that --state had from an earlier run; -o FILE writes all", known)
        if self._freed and self._kept:
            log.warning(
                "the output may lack %s that op=keep or --promote made unique afterwards; "
                "--emit verdicts names them, and each is written if it is sent again",
                counted(self._freed, "record"),
            )
        if self._resumes and self._kept and self._reads_a_pipe:
            log.warning(
                "the last run with this --state did not finish; a piped record without an id that it had stored "
                "counts as a copy of itself, and is missing from the output"
            )
        elif self._resumes and self._emit in ("pairs", "verdicts"):
            log.warning("the last run with this --state did not finish; the %s that it gave are left out", self._emit)

    def close(self) -> None:
        self._opened.close()


def _is_printing_to_an_empty_file() -> bool:
    status = os.fstat(1)
    return stat.S_ISREG(status.st_mode) and not status.st_size


def _print_records(records: list[Record]) -> None:
    _print(b"\n".join([*(each if isinstance(each, bytes) else to_json(each) for each in records), b""]))


def _print_events(events: Sequence[msgspec.Struct]) -> None:
    _print(_ENCODER.encode_lines(events))


def _print(lines: bytes) -> None:
    if sys.stdout.isatty():
        text = "\n".join(map(printable, lines.decode(errors="backslashreplace").split("\n")))
        encoding = sys.stdout.encoding or "utf-8"  # the progress bar's stand-in names none
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    else:
        rest = memoryview(lines)
        while rest:  # under PYTHONUNBUFFERED, a signal can cut a write short
            rest = rest[sys.stdout.buffer.write(rest) :]
    sys.stdout.flush()
