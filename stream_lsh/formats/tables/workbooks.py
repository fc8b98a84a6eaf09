"""Excel workbooks (xlsx), streamed row by row. Needs the `xlsx` extra."""

import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from stream_lsh.errors import SettingsError
from stream_lsh.formats.bytes.archives import ZIP_MAGIC, check_zip, check_zip_entry
from stream_lsh.formats.bytes.compression import CHUNK_BYTES
from stream_lsh.formats.bytes.sources import Source, library_faults
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.records.fields import listing
from stream_lsh.formats.records.layout import Layout
from stream_lsh.formats.records.rows import Reading, Rows
from stream_lsh.formats.tables.headers import HEADER_WITHIN_LINES, Line, Start, find_header, find_start, table_row

MAX_TAGS_PER_BYTE = 8
"""openpyxl holds the shared strings, the styles and a whole row in memory, at some hundred bytes a tag."""

_FREE_TAGS = 2**20
_MOST_ROWS = 2**20  # as in Excel
_CELL_BYTES = 32  # what a cell counts as towards `MAX_EXPANSION`, even an empty one
_BATCH_ROWS = 2048
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


def workbook_readings(source: Source, chunks: Iterator[bytes], layout: Layout) -> Iterator[Reading]:
    """Each visible sheet that has a column to compare. If none has, the first, so that its columns can be listed."""
    try:
        import openpyxl  # noqa: F401

        from stream_lsh.formats.tables.shared_strings import open_workbook
    except ImportError:
        raise SettingsError("xlsx needs an extra: pip install 'stream-lsh[xlsx]'") from None
    with source.seekable(chunks, ZIP_MAGIC) as stream, library_faults("an xlsx workbook"):
        _check_parts(stream)
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        with closing(open_workbook(stream)) as workbook:
            tops = {sheet: _top(sheet, source) for sheet in workbook.worksheets}
            filled = [sheet for sheet, top in tops.items() if any(any(line.cells) for line in top)]
            shown = [sheet for sheet in filled if sheet.sheet_state == "visible"]
            chosen = [sheet for sheet in shown if find_header(tops[sheet], layout)] or shown[:1]
            if skipped := [sheet.title for sheet in filled if sheet not in chosen]:
                source.warn_once(
                    f"has sheets that are hidden or have no text column, and are skipped: {listing(skipped)}"
                )
            for sheet in chosen:
                start = find_start(tops[sheet], source, layout)
                start.table.sheet, start.table.delimiter = sheet.title, None
                name = source.name if sheet is chosen[0] else f"{source.name}/{sheet.title}"
                yield Reading(name, "xlsx", start.layout, _rows(sheet, start, source))


def _check_parts(stream: Any) -> None:
    size = stream.seek(0, os.SEEK_END)
    tags_left = max(_FREE_TAGS, MAX_TAGS_PER_BYTE * size)
    with zipfile.ZipFile(stream) as file:
        check_zip(file, size)
        for entry in file.infolist():
            check_zip_entry(entry)
            with file.open(entry) as part:
                tail = b""
                while chunk := part.read(CHUNK_BYTES):
                    if (tags_left := tags_left - chunk.count(b"<")) < 0:
                        raise UnreadableFile(
                            f"is over the limit of {MAX_TAGS_PER_BYTE} XML tags for each of its bytes "
                            "(MAX_TAGS_PER_BYTE); save it as CSV"
                        )
                    text = tail + chunk.replace(b"\0", b"")  # it may be UTF-16
                    if b"<!ENTITY" in text or b"<!ATTLIST" in text:
                        raise UnreadableFile("declares XML entities, whose size has no limit; save it again, or as CSV")
                    tail = text[-10:]


def _cells(sheet: Any, source: Source) -> Iterator[list[Any]]:
    """Every row from the first, without the empty cells at its end."""
    sheet.reset_dimensions()  # many programs write them wrongly
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _MOST_ROWS:
            raise UnreadableFile(f"has a sheet over the limit of {_MOST_ROWS:,} rows")
        source.count_unpacked(_CELL_BYTES * len(row))
        cells = [_unescaped(cell) if isinstance(cell, str) else cell for cell in row]
        source.count_unpacked(_characters(cells))
        while cells and cells[-1] is None:
            cells.pop()
        yield cells


def _unescaped(text: str) -> str:
    """A workbook may spell any UTF-16 code unit as `_xHHHH_`, and so spells a literal `_x0041_` as `_x005F_x0041_`."""
    units, count = _ESCAPE.subn(lambda escape: chr(int(escape[1], 16)), text)
    return units.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "surrogatepass") if count else text


def _top(sheet: Any, source: Source) -> list[Line]:
    rows = islice(_cells(sheet, source), HEADER_WITHIN_LINES)
    return [
        Line(number, "", ["" if cell is None else str(cell) for cell in cells]) for number, cells in enumerate(rows)
    ]


def _rows(sheet: Any, start: Start, source: Source) -> Iterator[Rows]:
    rows: Rows = []
    size, width = 0, len(start.table.columns)
    with library_faults("an xlsx workbook"):
        for number, cells in islice(enumerate(_cells(sheet, source), 1), start.lines_to_skip, None):
            if any(str(cell).strip() for cell in cells if cell is not None):
                rows.append((number, table_row(start.table, cells + [None] * (width - len(cells)), start.layout)))
                size += _CELL_BYTES * max(width, len(cells)) + _characters(cells)
                source.count_unpacked(_CELL_BYTES * max(0, width - len(cells)))
            if len(rows) >= _BATCH_ROWS or size >= CHUNK_BYTES:
                yield rows
                rows, size = [], 0
    yield rows


def _characters(cells: list[Any]) -> int:
    return sum(len(cell) for cell in cells if isinstance(cell, str))
