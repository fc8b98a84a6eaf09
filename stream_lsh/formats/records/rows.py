"""What a reader gives: records, and for a table what it takes to write them back as they were."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from stream_lsh.errors import DocumentError
from stream_lsh.formats.records.layout import Layout

Record = bytes | dict[str, Any]
"""One line of JSON, or the fields of a record of another format."""
Rows = list[tuple[int, Record | DocumentError]]
"""Records that are at hand, each with the number of the line (or row, or item) at which it starts."""


class Reading(NamedTuple):
    """The records of a file, or of one sheet of it."""

    name: str
    format: str
    layout: Layout
    """Where the fields are in these records."""
    rows: Iterator[Rows]
    """May raise `UnreadableFile`."""


@dataclass(slots=True, eq=False, kw_only=True)
class Table:
    """A CSV or TSV file, a sheet of a workbook, or a run of a Parquet file's rows."""

    header: list[str] | None
    """The columns' names exactly as they are written, or None if the file has no header."""
    columns: list[str]
    """The same columns as the keys of a row: trimmed, all different, and spelled as the layout spells them."""
    aliases: dict[str, str]
    """The columns, such as `URL` or `Body`, that differ only in case from a field that is read unasked, by field."""
    delimiter: str | None = None
    has_bom: bool = False
    sheet: str | None = None
    arrow: Any = None
    """For Parquet, the `pyarrow.RecordBatch` with the file's own types."""


class TableRow(dict[str, Any]):
    """A row's values by column. `cells` has them untouched: as a list, or as the row's index in `table.arrow`."""

    __slots__ = ("cells", "table")

    def __init__(self, values: Any, table: Table, cells: Any) -> None:
        super().__init__(values)
        self.table, self.cells = table, cells


class BareText(dict[str, Any]):
    """A member of a JSON list of strings, as a record with only `text`."""

    __slots__ = ()
