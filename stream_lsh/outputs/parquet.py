"""Parquet. Rows that came from Parquet keep their schema, and the types of other records' columns are inferred."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import IO, Any

import numpy as np

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.formats.records.fields import without_surrogates
from stream_lsh.formats.records.rows import Record, Table
from stream_lsh.outputs.writer import Writer, as_text, block_of, by_table, distinct_names_of
from stream_lsh.runtime.arrow import filtered
from stream_lsh.runtime.spool import Spool

_ROW_GROUP_BYTES = 2**26


class ParquetWriter(Writer):
    """Any record may bring a new column or widen a type, so the rows wait on disk until the schema is known."""

    def __init__(self, stream: IO[bytes]) -> None:
        try:
            import pyarrow.parquet
        except ImportError:
            raise SettingsError("Parquet needs an extra: pip install 'stream-lsh[parquet]'") from None
        super().__init__(stream)
        self._arrow = pyarrow
        self._misfits = (pyarrow.ArrowException, OverflowError, UnicodeError)
        self._spool = Spool()
        self._schemas: list[Any] = []
        self._have_long_integers: set[str] = set()  # the columns that floats could not hold

    def write(self, records: list[Record]) -> None:
        for table, group in by_table(records):
            batch = self._batch_of(table, group)
            self._spool.extend([batch])
            self._note(batch.schema)

    def _note(self, schema: Any) -> None:
        if schema not in self._schemas[-8:]:
            self._schemas.append(schema)

    def _batch_of(self, table: Table | None, records: list[Any]) -> Any:
        if table is not None and table.arrow is not None:
            return filtered(table.arrow, np.isin(np.arange(len(table.arrow)), [record.cells for record in records]))
        names, rows = block_of(table, records)
        columns = [self._column_of([row[place] for row in rows]) for place in range(len(names))]
        names = list(map(without_surrogates, names if table is None else distinct_names_of(table, names)))
        for name, column in zip(names, columns, strict=True):
            if column.type == self._arrow.int64() and np.abs(column.drop_null().to_numpy()).max() > 2**53:
                self._have_long_integers.add(name)
        return self._arrow.record_batch(columns, names=names)

    def _column_of(self, values: list[Any]) -> Any:
        """Values of several types, or of none that Parquet has, become text."""
        with suppress(*self._misfits):
            column = self._arrow.array(values)
            if "struct<>" not in str(column.type) and _are_of_one_kind(values):
                return column
        return self._as_text(values)

    def _as_text(self, values: list[Any]) -> Any:
        texts = [None if value is None else without_surrogates(as_text(value)) for value in values]
        return self._arrow.array(texts, self._arrow.string())

    def finish(self, tables: Sequence[Table]) -> None:
        for table in tables:
            self._note(self._batch_of(table, []).schema)
        schema = self._common_schema()
        try:
            with self._arrow.parquet.ParquetWriter(self._stream, schema) as writer:
                for group in self._row_groups(schema):
                    writer.write_table(self._arrow.concat_tables(group))
        except self._misfits as error:
            if isinstance(error, OSError):
                raise
            raise StreamLshError(f"the records fit no one schema ({error}). Write .jsonl instead.") from None

    def _common_schema(self) -> Any:
        if len(self._schemas) == 1:
            return self._schemas[0]
        fields: dict[str, list[Any]] = {}
        for schema in self._schemas:
            for field in schema:
                fields.setdefault(field.name, []).append(field)
        return self._arrow.schema(map(self._common_field, fields.values()))

    def _common_field(self, fields: list[Any]) -> Any:
        with suppress(*self._misfits):
            schemas = [self._arrow.schema([field]) for field in fields]
            [common] = self._arrow.unify_schemas(schemas, promote_options="permissive")
            if not (self._arrow.types.is_floating(common.type) and common.name in self._have_long_integers):
                return common.with_nullable(True)
        return self._arrow.field(fields[0].name, self._arrow.string())

    def _row_groups(self, schema: Any) -> Iterator[list[Any]]:
        group, size = [], 0
        for batch in self._spool:
            columns = batch.columns if batch.schema == schema else [self._fitted(batch, field) for field in schema]
            group.append(self._arrow.table(columns, schema=schema))
            if (size := size + batch.get_total_buffer_size()) >= _ROW_GROUP_BYTES:
                yield group
                group, size = [], 0
        if group:
            yield group

    def _fitted(self, batch: Any, field: Any) -> Any:
        if field.name not in batch.schema.names:
            return self._arrow.nulls(len(batch), field.type)
        column = batch.column(field.name)
        if column.type == field.type:
            return column
        if field.type == self._arrow.string():
            return self._as_text(column.to_pylist())
        if self._arrow.types.is_nested(field.type):  # a cast cannot add or reorder the fields of a struct
            return self._arrow.array(column.to_pylist(), field.type)
        return column.cast(field.type)

    def close(self) -> None:
        self._spool.close()


def _are_of_one_kind(values: list[Any]) -> bool:
    """At every depth. Arrow would take true for 1.0, a string for a list of letters, and a time for its date."""
    filled = [value for value in values if value is not None]
    kinds = {float if type(value) is int else type(value) for value in filled}
    if kinds == {list}:
        return _are_of_one_kind([member for value in filled for member in value])
    if kinds == {dict}:
        by_name = defaultdict(list)
        for name, member in chain.from_iterable(map(dict.items, filled)):
            by_name[name].append(member)
        return all(map(_are_of_one_kind, by_name.values()))
    return len(kinds) <= 1
