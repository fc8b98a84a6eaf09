"""JSON Lines, JSON, plain lines, CSV and TSV. All are written in UTF-8, with a line feed after each record."""

import codecs
import math
from collections.abc import Iterator, Sequence
from typing import IO, Any

from stream_lsh.errors import StreamLshError
from stream_lsh.formats.json.decoding import to_json
from stream_lsh.formats.records.rows import BareText, Record, Table
from stream_lsh.outputs.writer import GridWriter, Writer, as_text, block_of, by_table, distinct_names_of


class JsonLinesWriter(Writer):
    def write(self, records: list[Record]) -> None:
        self._stream.write(b"\n".join([*_as_json(records, strings=False), b""]))


class JsonArrayWriter(Writer):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream)
        self._is_begun = False

    def write(self, records: list[Record]) -> None:
        self._stream.write((b",\n" if self._is_begun else b"[\n") + b",\n".join(_as_json(records, strings=True)))
        self._is_begun = True

    def finish(self, tables: Sequence[Table]) -> None:
        self._stream.write(b"\n]\n" if self._is_begun else b"[]\n")


def _as_json(records: list[Record], *, strings: bool) -> Iterator[bytes]:
    """A record that was JSON is untouched. With `strings`, one that was a bare string is so again."""
    for table, group in by_table(records):
        if table is not None:
            names, rows = block_of(table, group)
            names = distinct_names_of(table, names)
            yield from (to_json(dict(zip(names, map(_without_infinity, row), strict=True))) for row in rows)
            continue
        for record in group:
            if isinstance(record, bytes):
                yield record.removeprefix(codecs.BOM_UTF8)
            else:
                yield to_json(record["text"] if strings and isinstance(record, BareText) else record)


def _without_infinity(value: Any) -> Any:
    """JSON has no number for it, and null would say that the value is missing. So it becomes text, as in CSV."""
    if isinstance(value, dict):
        return {name: _without_infinity(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_infinity, value))
    return str(value) if isinstance(value, float) and math.isinf(value) else value


class LinesWriter(Writer):
    def write(self, records: list[Record]) -> None:
        for table, group in by_table(records):
            names, rows = block_of(table, group)
            lines = [as_text(value) for row in rows for value in row]
            if len(names) > 1 or any("\n" in line for line in lines):
                raise StreamLshError("a line holds one field, with no line break. Write .jsonl or .csv instead.")
            self._stream.write(_encoded(lines))


class CsvWriter(GridWriter):
    """Has the first CSV input's delimiter and byte-order mark, which are what its spreadsheet expects."""

    def _delimiter(self, tables: Sequence[Table]) -> str:
        return next((table.delimiter for table in tables if table.delimiter and table.delimiter != "\t"), ",")

    def _write_grid(self, blocks: Iterator[list[list[Any]]], tables: Sequence[Table]) -> None:
        delimiter = self._delimiter(tables)
        if tables and tables[0].has_bom:
            self._stream.write(codecs.BOM_UTF8)

        def cell(value: Any) -> str:
            """Python's `csv` leaves a lone carriage return unquoted, unless lines end in one."""
            text = as_text(value)
            is_plain = not (delimiter in text or '"' in text or "\n" in text or "\r" in text or text[:1] == " ")
            return text if is_plain else '"' + text.replace('"', '""') + '"'

        for rows in blocks:
            self._stream.write(_encoded([delimiter.join(map(cell, row)) or '""' for row in rows]))


class TsvWriter(CsvWriter):
    def _delimiter(self, tables: Sequence[Table]) -> str:
        return "\t"


def _encoded(lines: list[str]) -> bytes:
    """JSON can hold half of a surrogate pair, and UTF-8 cannot."""
    return "\n".join([*lines, ""]).encode(errors="backslashreplace")
