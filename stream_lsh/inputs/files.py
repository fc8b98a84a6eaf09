"""From files, folders and pipes to batches of documents.

    for batch in read_batches(["news.jsonl.gz", "-"], Layout(), settings):
        for refusal in batch.refusals:
            log.error("%s", refusal)                # news.jsonl.gz:17: the record is not JSON …
        use(batch.documents)                        # batch.origin(i) and batch.raw(i) tell more about each

Memory does not grow with the input. Use `Inputs` to know the sources and their size beforehand.
"""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from itertools import groupby, islice
from pathlib import Path

from msgspec.structs import replace

from stream_lsh.errors import SettingsError
from stream_lsh.feeds.clashes import IdClashes
from stream_lsh.formats.bytes.sources import ARCHIVE, Source
from stream_lsh.formats.errors import AmbiguousDate, UnreadableFile
from stream_lsh.formats.records.batches import BATCH_RECORDS, DocumentBatch, RejectedRecord, decode_rows, gathered
from stream_lsh.formats.records.doubts import Doubts
from stream_lsh.formats.records.layout import REGISTRY_FORMATS, Layout
from stream_lsh.formats.records.rows import Reading, Rows, Table
from stream_lsh.formats.records.survey import (
    SAMPLE_RECORDS,
    FieldSurvey,
    adapted,
    bare_titles,
    date_order_of,
    records_in,
    with_longer_body,
)
from stream_lsh.inputs.paths import find_sources
from stream_lsh.inputs.readers import FIXED_FORMATS, WHOLE_FILE_FORMATS, declared_format, readings
from stream_lsh.settings import Settings

__all__ = ["DocumentBatch", "Inputs", "RejectedRecord", "read_batches", "run_label"]

log = logging.getLogger(__name__)

_PIPE_PATIENCE = 1000  # records without any content, after which a pipe's field names are taken to be wrong


def read_batches(paths: Iterable[str | Path], layout: Layout, settings: Settings) -> Iterator[DocumentBatch]:
    """Read each path in turn; `-` is standard input. Raises `SettingsError` for a wrong path or field name."""
    return iter(Inputs(paths, layout, settings=settings))


def run_label() -> str:
    """A label that no other run has: the time, and a little chance."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{os.urandom(3).hex()}"


class Inputs:
    """The sources that some paths stand for. Iterate over it once, for their batches.

    Making one raises `SettingsError` for a wrong path, or for a text field that no file has.

    A record without an id is named `file:line`. Lines of a pipe are new at each run, so a caller that keeps documents
    between runs gives a `run` label, which makes it `stdin@run:line`. `settings` are those of the index that the
    documents are for, which say how HTML is read and whether a body is looked for. If the batches are
    `for_sketching`, long texts are decoded only when they are asked for.
    """

    def __init__(
        self,
        paths: Iterable[str | Path],
        layout: Layout,
        run: str | None = None,
        *,
        settings: Settings,
        for_sketching: bool = False,
    ) -> None:
        if layout.format in REGISTRY_FORMATS:
            raise SettingsError(f"format={layout.format} is for Kafka messages, not for files.")
        self._settings = settings
        self._layout, self._run = layout.for_rules(self._settings.active_rules), run
        self._bodies_apart = for_sketching and not (self._settings.cleans or self._settings.stories)
        self._survey, self._doubts = FieldSurvey(self._layout), Doubts(self._layout)
        self._files = find_sources(paths, any_suffix=layout.format != "auto")
        self._groups: list[list[Source]] = []
        for is_whole, group in groupby(self._files, lambda file: declared_format(file, layout) in WHOLE_FILE_FORMATS):
            files = list(group)
            self._groups += [files] if is_whole else [[file] for file in files]
        self._bytes_done = 0
        self._clashes = IdClashes()
        self.tables: list[Table] = []
        """The first table of each file read so far, even of one without rows."""
        self.passed_over = 0
        self._survey_files()

    @property
    def source_count(self) -> int:
        return len(self._groups)

    @property
    def total_bytes(self) -> int | None:
        """As stored. Not known if a pipe or a download is among the sources."""
        sizes = [file.size for file in self._files if file.size is not None]
        return sum(sizes) if len(sizes) == len(self._files) else None

    def __iter__(self) -> Iterator[DocumentBatch]:
        has_documents = False
        for number, group in enumerate(self._groups):
            batches = (batch for file in group for batch in self._read(file, number))
            has_many_files = len(group) > 1 or group[0].named_format == ARCHIVE
            for batch in gathered(batches, number) if has_many_files else batches:
                has_documents = has_documents or bool(batch.documents)
                yield batch
        self._survey.conclude()
        self._doubts.conclude()
        if self.passed_over:
            level, share = (logging.INFO, "") if has_documents else (logging.WARNING, "all ")
            cause = "; see --where" if self._layout.where else ", as changes that bring no text"
            log.log(level, "passed over %s%s of the records%s", share, f"{self.passed_over:,}", cause)

    def _survey_files(self) -> None:
        """Look for the text fields before anything is processed. The first record usually settles it."""
        for file in self._files:
            if not file.can_be_reread:
                continue
            if declared_format(file, self._layout) in FIXED_FORMATS:
                self._survey.accept()
            elif not self._survey.is_satisfied:
                self._survey_file(file.twin())
        if self.total_bytes is not None:
            self._survey.conclude()

    def _survey_file(self, file: Source) -> None:
        """Its faults are reported when its turn comes."""
        for _, reading in readings(file, self._layout, self._settings):
            with suppress(UnreadableFile):
                for rows in [[]] if reading.format in FIXED_FORMATS else reading.rows:
                    self._show_survey(reading, rows)
                    if self._survey.is_satisfied:
                        return

    def _show_survey(self, reading: Reading, rows: Rows) -> None:
        if reading.format in FIXED_FORMATS or reading.layout != self._layout:  # the reader has found the text itself
            self._survey.accept()
        else:
            self._survey.see(rows)

    def _read(self, file: Source, number: int) -> Iterator[DocumentBatch]:
        for member, reading in readings(file, self._layout, self._settings):
            if reading.format == "text" and len(self._files) == 1 and not member.in_folder:
                file.warn_once("is read as one document; give --format lines for a document a line")
            for batch in self._batches(member, reading, number):
                batch.bytes_read = self._bytes_done + file.bytes_read
                self.passed_over += batch.passed_over
                if reading.format not in FIXED_FORMATS:
                    self._doubts.see(batch)
                elif reading.format == "feed":
                    self._clashes.settle(batch)
                yield batch
            self._note_table(member)
        self._bytes_done += file.size or file.bytes_read

    def _batches(self, file: Source, reading: Reading, number: int) -> Iterator[DocumentBatch]:
        name, layout = reading.name, reading.layout
        label = f"{name}@{self._run}" if self._run and file.is_pipe else name
        decode = partial(decode_rows, source=number, name=name, label=label, bodies_apart=self._bodies_apart)
        is_adapted, may_learn_dates = reading.format in FIXED_FORMATS, not layout.date_order
        try:
            for rows in reading.rows:
                self._note_table(file)
                if (file.archive or file).size is None and not self._survey.is_satisfied:
                    self._show_survey(reading, rows)
                    if file.is_pipe and self._survey.records >= _PIPE_PATIENCE and not self._survey.has_content:
                        self._survey.conclude()
                if not is_adapted and (sample := list(islice(records_in(rows, layout), SAMPLE_RECORDS))):
                    layout, is_adapted = adapted(layout, sample, name, self._settings.active_rules), True
                for start in range(0, len(rows), BATCH_RECORDS):
                    some = rows[start : start + BATCH_RECORDS]
                    batch = decode(some, layout)
                    if reading.format not in FIXED_FORMATS and not (layout.text_field or layout.body_field):
                        layout = with_longer_body(layout, bare_titles(batch, layout), name)
                        batch = decode(some, layout) if layout.body_field else batch
                    if may_learn_dates and any(isinstance(error, AmbiguousDate) for _, error in batch.refusals):
                        may_learn_dates = not file.can_be_reread
                        if order := date_order_of(self._date_evidence(file, rows), layout):
                            layout = replace(layout, date_order=order)
                            batch = decode(some, layout)
                    yield batch
        except UnreadableFile as error:
            yield DocumentBatch.failed(number, name, error)

    def _date_evidence(self, file: Source, rows: Rows) -> Iterator[Rows]:
        """If a date is ambiguous, the file's other dates may show the order. Of a pipe, only `rows` are at hand."""
        if not file.can_be_reread:
            yield rows
            return
        for _, reading in readings(file.twin(), self._layout, self._settings):
            with suppress(UnreadableFile):
                yield from reading.rows

    def _note_table(self, file: Source) -> None:
        if file.table and file.table not in self.tables[-1:]:
            self.tables.append(file.table)
