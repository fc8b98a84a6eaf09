"""CSV and TSV."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.errors import DocumentError
from stream_lsh.formats.bytes.sources import Source
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.json.decoding import check_size, too_large
from stream_lsh.formats.json.splitting import line_lists
from stream_lsh.formats.records.layout import Layout
from stream_lsh.formats.records.rows import Record, Rows, Table
from stream_lsh.formats.tables.headers import HEADER_WITHIN_LINES, Line, find_header, find_start, table_row

_DELIMITERS = ",;\t|"
_LINE_END = re.compile("\r\n?")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def csv_rows(chunks: Iterator[bytes], source: Source, layout: Layout) -> tuple[Layout, Iterator[Rows]]:
    """The rows under the header, whatever the delimiter and whatever stands above the header."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_MESSAGE_BYTES))
    lines = _Lines(chunks)
    while not find_header(split_lines(lines.waiting), layout) and len(lines.waiting) < HEADER_WITHIN_LINES:
        if not lines.fill():
            break
    start = find_start(list(split_lines(lines.waiting)), source, layout)
    is_padded = False
    if start.table.header:
        written = _with_spaces(start.table.header, lines.waiting[start.lines_to_skip - 1] or "")
        is_padded = len(written) > 1 and all(name.startswith(" ") for name in written[1:])
        start.table.header = start.table.header if is_padded else written
    lines.skip(start.lines_to_skip)
    if start.table.header and start.is_guess and not any(map(_without_end, lines.waiting)):
        raise UnreadableFile("has no header that names the text's column, and no rows; see --text-field")
    return start.layout, _csv_rows(lines, start.table, start.layout, is_padded)


def split_lines(lines: Iterable[str | None]) -> Iterator[Line]:
    """The first lines, each cut at each delimiter."""
    for number, line in zip(range(HEADER_WITHIN_LINES), lines, strict=False):
        for delimiter in _DELIMITERS:
            with suppress(csv.Error):
                reader = csv.reader([_without_end(line)], delimiter=delimiter, skipinitialspace=True)
                yield Line(number, delimiter, next(reader, []))


def _csv_rows(lines: "_Lines", table: Table, layout: Layout, is_padded: bool) -> Iterator[Rows]:
    """If the file `is_padded`, as its header `id, text` shows, the spaces after a delimiter belong to no cell."""
    rows: Rows = []
    fills = lines.fills
    try:
        for number, cells in _parse(lines, str(table.delimiter), table.columns, is_padded):
            if isinstance(cells, DocumentError):
                rows.append((number, cells))
            elif any(map(str.strip, cells)) and cells != table.header:  # joined files repeat their header
                rows.append((number, _record(table, cells, layout)))
            if not lines.waiting or lines.fills > fills:
                yield rows
                rows, fills = [], lines.fills
    except UnreadableFile:
        yield rows
        raise
    yield rows


def _record(table: Table, cells: list[str], layout: Layout) -> Record | DocumentError:
    if any(map(str.strip, cells[len(table.columns) :])):
        return DocumentError(
            f"the row has {len(cells)} cells and the header {len(table.columns)}; "
            "quote a cell that holds the delimiter",
            "undecodable",
        )
    if any(not cell.isascii() and _NOT_UTF8.search(cell) for cell in cells):
        return DocumentError("the row is not in the file's encoding; give --encoding", "undecodable")
    # What is compared does not depend on how the file ends its lines.
    row = table_row(table, [_LINE_END.sub("\n", cell) if "\r" in cell else cell for cell in cells], layout)
    row.cells = cells
    return row


class _Lines:
    """The lines for `csv.reader`, which remembers those of the current row so that they can be read again."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._lists = line_lists(chunks, with_ends=True)
        self.waiting: deque[str | None] = deque()
        self.taken: list[str | None] = []
        self.number = 1  # of the first line taken
        self.fills = 0
        self._size = 0

    def fill(self) -> bool:
        lines = next(self._lists, [])
        self.waiting.extend(None if line is None else line.decode("utf-8", "surrogateescape") for line in lines)
        self.fills += 1
        return bool(lines)

    def skip(self, count: int) -> None:
        for _ in range(min(count, len(self.waiting))):
            self.waiting.popleft()
        self.number += count

    def end_row(self, keep: int) -> None:
        """Finish with the first `keep` lines taken, and put the others back."""
        self.waiting.extendleft(reversed(self.taken[keep:]))
        self.number += keep
        self.taken, self._size = [], 0

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        if not (self.waiting or self.fill()):
            raise StopIteration
        self.taken.append(line := self.waiting.popleft())
        if line is None:
            raise too_large()
        self._size += len(line)
        check_size(self._size)
        return "\n" if line.startswith("\x1a") and _without_end(line) == "\x1a" else line


def _parse(
    lines: _Lines, delimiter: str, columns: list[str], is_padded: bool
) -> Iterator[tuple[int, list[str] | DocumentError]]:
    """Each row with its first line. A stray quote costs at most its own line, not those that it would swallow."""
    skips_spaces = "op" not in columns  # so that a quote may follow them
    reader = csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=skips_spaces)
    reread_until = 0
    while True:
        number = lines.number
        try:
            cells = next(reader)
            if skips_spaces and not is_padded:
                cells = _with_spaces(cells, "".join(filter(None, lines.taken)))
            row: list[str] | DocumentError = cells
            lines.end_row(len(lines.taken))
        except StopIteration:
            return
        except (csv.Error, DocumentError) as error:
            row = error if isinstance(error, DocumentError) else _loosely(lines.taken, delimiter, len(columns))
            # Lines are read again only once, which keeps the time linear.
            keep = 1 if number + len(lines.taken) > reread_until or len(lines.taken) < 100 else len(lines.taken)
            reread_until = max(reread_until, number + len(lines.taken))
            lines.end_row(keep)
        yield number, row


def _with_spaces(cells: list[str], written: str) -> list[str]:
    """Give the cells that are not quoted their leading spaces back, from the text that they were read from."""
    whole, at = [], 0
    for cell in cells:
        start = at
        while written.startswith(" ", at):
            at += 1
        is_quoted = written.startswith('"', at)
        whole.append(cell if is_quoted else written[start:at] + cell)
        at += len(cell) + 1 + (cell.count('"') + 2 if is_quoted else 0)
    return whole


def _without_end(line: str | None) -> str:
    return (line or "").rstrip("\r\n")


def _loosely(taken: list[str | None], delimiter: str, width: int) -> list[str] | DocumentError:
    """A line that breaks the rules of quoting may be from a program that does not quote at all, as is usual in TSV."""
    line = _without_end(taken[0])
    cells = line.split(delimiter)
    if len(cells) == width and (delimiter == "\t" or line.count('"') % 2 == 0):
        return cells
    if len(taken) == 1 and line.count('"') % 2 == 0:
        with suppress(csv.Error):
            if len(cells := next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))) == width:
                return cells
    return DocumentError('the row has a stray quote; inside a quoted cell, write it twice ("")', "undecodable")
