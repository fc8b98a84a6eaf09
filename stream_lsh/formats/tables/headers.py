"""What all tables share: finding the header, and naming the columns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from msgspec.structs import replace

from stream_lsh.errors import DocumentError
from stream_lsh.formats.bytes.sources import Source
from stream_lsh.formats.json.decoding import parse_json
from stream_lsh.formats.records.layout import BODY_FIELDS, CONTENT_FIELDS, Layout
from stream_lsh.formats.records.rows import Table, TableRow
from stream_lsh.formats.records.survey import word_count

HEADER_WITHIN_LINES = 30

_POSITION = re.compile(r"(?:column_)?([1-9]\d{0,3})", re.ASCII)
_READ_UNASKED = (*BODY_FIELDS, "url", "link", "source", "media")
_LEAST_WORDS_IN_PROSE = 5


class Line(NamedTuple):
    """One of a table's first lines, as it would be cut at one delimiter."""

    number: int
    """From 0."""
    delimiter: str
    cells: list[str]


class Start(NamedTuple):
    """How a table begins."""

    table: Table
    layout: Layout
    """For its rows. It names the text's column, if the table has no header to do so."""
    lines_to_skip: int
    is_guess: bool
    """Nothing showed that this is a table with a text in it."""


def find_start(lines: Sequence[Line], source: Source, layout: Layout) -> Start:
    """Find the header. A table has none if the options number its columns, or if its first row is prose already."""
    found, first = find_header(lines, layout), _likeliest_header(lines)
    if _is_numbered(first, layout) or (not found and (column := _prose_column(first, lines, layout))):
        table = table_with([""] * len(first.cells), layout, delimiter=first.delimiter)
        table.header = None
        if not layout.text_field:
            source.warn_once(f"has no header, so column {column} is taken for the text; see --text-field {column}")
            layout = replace(layout, text_field=(table.columns[column - 1],))
        start = Start(table, layout, 0, False)
    else:
        number, delimiter, header = found or first
        start = Start(table_with(header, layout, delimiter=delimiter), layout, number + 1, not found)
    start.table.has_bom, source.table = source.has_bom, source.table or start.table
    return start


def find_header(lines: Iterable[Line], layout: Layout) -> Line | None:
    """Of the lines that name a content field, the one that names most fields."""
    content = set(map(_folded, layout.content_paths))
    known = content.union(map(_folded, _wanted(layout)))
    best, most = None, 0
    for line in lines:
        names = set(map(_folded, line.cells))
        if names & content and len(names & known) > most:
            best, most = line, len(names & known)
    return best


def table_with(header: list[str], layout: Layout, **details: Any) -> Table:
    """Spell a column as the layout does if only case and spacing differ. Of columns with one name, the first has it."""
    names = [name.strip() for name in header]
    wanted = _wanted(layout)
    spellings = {_folded(name): name for name in wanted if name not in names}
    columns: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = spellings.get(_folded(name), name) or (str(number) if str(number) in wanted else "")
        columns[name if name and name not in columns else f"{name or 'column'}_{number}"] = None
    aliases = {_folded(name): name for name in reversed(columns)}
    aliases = {field: aliases[field] for field in _READ_UNASKED if field in aliases and field not in columns}
    return Table(header=header, columns=list(columns), aliases=aliases, **details)


def table_row(table: Table, cells: list[Any], layout: Layout) -> TableRow:
    """A row of a CSV file or a sheet, with its text trimmed and its lists decoded."""
    trimmed = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
    row = TableRow(zip(table.columns, trimmed, strict=False), table, cells)
    if str(row.get("op")).lower() == "append":  # a piece's outer spaces say where its words end
        texts = ("title", *layout.text_paths)
        row.update((name, cell) for name, cell in zip(table.columns, cells, strict=False) if name in texts)
    for name in ("items", "vector"):
        if isinstance(cell := row.get(name), str) and cell.startswith("["):
            with suppress(DocumentError):
                row[name] = parse_json(cell.encode())
    return row


def _wanted(layout: Layout) -> list[str]:
    paths = [layout.id_field, layout.time_field, layout.scope_path, "op", *(layout.text_field or CONTENT_FIELDS)]
    paths += [*layout.body_field, *layout.where_paths, *filter(None, [layout.url_field])]
    return [*(path.partition(".")[0] for path in paths), *paths]


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name[:200].lstrip("\ufeff#")).casefold()


def _likeliest_header(lines: Iterable[Line]) -> Line:
    """The first line of the commonest shape."""
    filled = [line for line in lines if any(line.cells[:2])]
    shapes = Counter((line.delimiter, len(line.cells)) for line in filled if len(line.cells) > 1)
    return max(filled, key=lambda line: shapes[line.delimiter, len(line.cells)], default=Line(0, ",", []))


def _is_numbered(first: Line, layout: Layout) -> bool:
    """Whether `--text-field` gives positions. Not if they are names, as in the header 0,1,2 that pandas writes."""
    matches = [_POSITION.fullmatch(path) for path in layout.text_field]
    if not matches or not all(match and int(match[1]) <= len(first.cells) for match in matches):
        return False
    names = {_folded(cell) for cell in first.cells if not cell.isdigit()} - {""}
    return bool(names) and names.isdisjoint(map(_folded, layout.text_field))


def _prose_column(first: Line, lines: Iterable[Line], layout: Layout) -> int:
    """The position of the column with most words, if even the first row has a sentence there. Otherwise 0."""
    rows = [line.cells for line in lines if (line.delimiter, len(line.cells)) == (first.delimiter, len(first.cells))]
    words = [sum(map(word_count, column)) for column in zip(*rows, strict=True)]
    if layout.text_field or layout.body_field or not words:
        return 0
    index = words.index(max(words))
    return index + 1 if word_count(first.cells[index]) >= _LEAST_WORDS_IN_PROSE and len(rows) > 1 else 0
