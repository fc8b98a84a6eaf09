"""What the writers of all formats share."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, time
from itertools import groupby
from typing import IO, Any, NamedTuple

from stream_lsh.formats.json.decoding import parse_json, to_json
from stream_lsh.formats.records.rows import Record, Table, TableRow
from stream_lsh.runtime.spool import Spool


class Writer(ABC):
    """Writes to a stream that the caller owns. A record that the format cannot hold raises `StreamLshError`."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    @abstractmethod
    def write(self, records: list[Record]) -> None: ...

    def finish(self, tables: Sequence[Table]) -> None:  # noqa: B027
        """Write what was held back. `tables` are the inputs'."""

    def close(self) -> None:  # noqa: B027
        """Let go of temporary files, whether or not it has finished."""


class Block(NamedTuple):
    """Consecutive records that have the same columns. Each row is as long as `names`."""

    names: list[str]
    rows: list[list[Any]]


def by_table(records: list[Record]) -> Iterator[tuple[Table | None, list[Any]]]:
    """Runs of the rows of one table, and of records that come from none."""
    for table, group in groupby(records, lambda record: record.table if isinstance(record, TableRow) else None):
        yield table, list(group)


def names_of(table: Table) -> list[str]:
    return table.columns if table.header is None else table.header


def distinct_names_of(table: Table, names: list[str]) -> list[str]:
    """The names of a block of the table, for a format in which no two columns can have one name."""
    return names if len(set(names)) == len(names) else [*table.columns, *names[len(table.columns) :]]


def block_of(table: Table | None, records: list[Any]) -> Block:
    """The records with the names and values that their file gave them."""
    if table is None:
        objects = [parse_json(record) if isinstance(record, bytes) else record for record in records]
        names = list({name: None for each in objects for name in each})
        return Block(names, [list(map(each.get, names)) for each in objects])
    names = names_of(table)
    if table.arrow is not None:
        return Block(names, [list(map(record.get, table.columns)) for record in records])
    # A sheet's row may have values to the right of its header.
    beyond = (enumerate(record.cells[len(names) :], len(names) + 1) for record in records)
    width = max((number for cells in beyond for number, cell in cells if as_text(cell).strip()), default=0)
    names = [*names, *(f"column_{number}" for number in range(len(names) + 1, width + 1))]
    gap = [None] * len(names)
    return Block(names, [[*record.cells, *gap][: len(names)] for record in records])


def as_text(value: Any) -> str:
    """For a cell that can hold only text. A missing value is empty, and a list or an object is JSON."""
    if isinstance(value, str):
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool | list | tuple | dict):
        return to_json(value).decode()
    return to_json(value).decode().strip('"') if isinstance(value, bytes) else str(value)


class GridWriter(Writer):
    """For a format that starts with a header. Any record may bring a new column, so the rows wait on disk."""

    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream)
        self._spool = Spool()
        self._places: dict[tuple[str, int], int] = {}  # by a name, and how often its table has had it so far
        self._has_header = False

    def write(self, records: list[Record]) -> None:
        for table, group in by_table(records):
            block = block_of(table, group)
            self._spool.extend([(self._place(block.names), block.rows)])
            self._has_header |= table is None

    def finish(self, tables: Sequence[Table]) -> None:
        for table in tables:
            self._place(names_of(table))
            self._has_header |= table.header is not None
        self._write_grid(self._grid(), tables)

    @abstractmethod
    def _write_grid(self, blocks: Iterator[list[list[Any]]], tables: Sequence[Table]) -> None:
        """`blocks` has lists of whole rows, starting with the header if there is one."""

    def _place(self, names: list[str]) -> list[int]:
        seen: Counter[str] = Counter()
        places = []
        for name in names:
            seen[name] += 1
            places.append(self._places.setdefault((name, seen[name]), len(self._places)))
        return places

    def _grid(self) -> Iterator[list[list[Any]]]:
        if self._has_header:
            yield [[name for name, _ in self._places]]
        everywhere = list(self._places.values())
        for places, rows in self._spool:
            if places != everywhere:
                rows = [list(map(dict(zip(places, row, strict=True)).get, everywhere)) for row in rows]
            yield rows

    def close(self) -> None:
        self._spool.close()
