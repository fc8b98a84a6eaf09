"""Parquet, in bounded memory. Needs the `parquet` extra."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.errors import SettingsError
from stream_lsh.formats.bytes.sources import FREE_BYTES, MAX_EXPANSION, Source, library_faults
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.records.layout import Layout
from stream_lsh.formats.records.rows import Rows, Table, TableRow
from stream_lsh.formats.tables.headers import table_with

PARQUET_MAGIC = b"PAR1"

_BATCH_ROWS = 2048
_BATCH_BYTES = 2**26  # at the worst; most batches are far smaller
_LEAST_VALUE_BYTES = 32  # as a Python object
_ORDINARY_EXPANSION = 20
_MOST_PAGE_EXPANSION = 1000


def parquet_rows(source: Source, chunks: Iterator[bytes], layout: Layout) -> Iterator[Rows]:
    try:
        import pyarrow
        import pyarrow.parquet

        from stream_lsh.formats.tables.arrow_values import plain_bytes, python_values
    except ImportError:
        raise SettingsError("Parquet needs an extra: pip install 'stream-lsh[parquet]'") from None
    with source.seekable(chunks, PARQUET_MAGIC) as stream, library_faults("Parquet"):
        file = pyarrow.parquet.ParquetFile(stream, coerce_int96_timestamp_unit=_int96_unit(stream))
        schema = file.schema_arrow
        source.table = table = table_with(schema.names, layout, arrow=pyarrow.RecordBatch.from_pylist([], schema))
        rows: Rows = []
        done = size = 0
        for batch in _batches(file, stream):
            batch_bytes = sum(map(plain_bytes, batch.columns)) + _LEAST_VALUE_BYTES * len(batch)
            source.count_unpacked(batch_bytes)
            rows += enumerate(_rows(list(map(python_values, batch.columns)), replace(table, arrow=batch)), done + 1)
            done, size = done + len(batch), size + batch_bytes
            if len(rows) >= _BATCH_ROWS or size >= _BATCH_BYTES // 4:
                if source.size:
                    source.bytes_read = source.size * done // max(done, file.metadata.num_rows)
                yield rows
                rows, size = [], 0
        source.bytes_read = source.size or source.bytes_read
        yield rows


def _int96_unit(stream: Any) -> str:
    """Spark's and Hive's INT96 times have nanoseconds, but in that unit Arrow wraps around outside 1677 to 2262."""
    import pyarrow.compute
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us")
    for group, index in product(range(file.num_row_groups), _columns_of_type(file, "INT96")):
        _most_bytes(file, group, index)
        for batch in file.reader.iter_batches(_BATCH_ROWS, [group], [index], use_threads=False):
            microseconds = _leaves(batch.column(0)).cast(pyarrow.int64())
            if (pyarrow.compute.max(pyarrow.compute.abs(microseconds)).as_py() or 0) >= 2**63 // 1000:
                return "us"
    return "ns"


def _columns_of_type(file: Any, kind: str) -> list[int]:
    return [index for index in range(file.metadata.num_columns) if file.schema.column(index).physical_type == kind]


def _batches(file: Any, stream: Any) -> Iterator[Any]:
    """Batches that are sized by what a row can come to, which may be far more than is stored for it."""
    import pyarrow.parquet

    indexes = range(file.metadata.num_columns)
    strings = _columns_of_type(file, "BYTE_ARRAY")
    coded = pyarrow.parquet.ParquetFile(stream, metadata=file.metadata, read_dictionary=strings)
    for group in range(file.num_row_groups):
        most_bytes = 1 + sum(_most_bytes(coded, group, index) for index in indexes)
        batch_rows = _BATCH_BYTES * file.metadata.row_group(group).num_rows // most_bytes
        yield from file.iter_batches(max(1, min(_BATCH_ROWS, batch_rows)), row_groups=[group], use_threads=False)


def _most_bytes(coded: Any, group: int, index: int) -> int:
    """A bound on what one column of a row group decodes to. Raises `UnreadableFile` if no batch could be small."""
    column, chunk = coded.schema.column(index), coded.metadata.row_group(group).column(index)

    def check(size: int, most_expansion: int) -> None:
        if size > max(FREE_BYTES, most_expansion * chunk.total_compressed_size):
            raise UnreadableFile(
                f"has a column, {column.path[:60]!r}, that unpacks past the limit for its size (MAX_EXPANSION); "
                "write it with smaller row groups"
            )

    # One page may hold all of a column, and one row all of a column of lists.
    values_at_once = chunk.num_values if column.max_repetition_level else 0
    check(chunk.total_uncompressed_size, _MOST_PAGE_EXPANSION)
    check(values_at_once * _LEAST_VALUE_BYTES, MAX_EXPANSION)
    repeated = max(0, column.length)  # the bytes that a value can have without their being stored for it
    if column.physical_type == "BYTE_ARRAY" and chunk.num_values:
        if "DELTA_BYTE_ARRAY" in chunk.encodings:  # a value starts with some of the one before it
            repeated = min(chunk.total_uncompressed_size, _most_shared_bytes(chunk))
        elif any("DICTIONARY" in encoding for encoding in chunk.encodings):
            batches = coded.reader.iter_batches(_BATCH_ROWS // 8, [group], [index], use_threads=False)
            lengths = (_longest_in_dictionary(batch.column(0)) for batch in batches)
            repeated = next((length for length in lengths if length is not None), 0)
            check(values_at_once * repeated, MAX_EXPANSION)
    return chunk.total_uncompressed_size + chunk.num_values * (_LEAST_VALUE_BYTES + repeated)


def _most_shared_bytes(chunk: Any) -> int:
    """A column that compresses as text does is taken to have no huge values, or it would be read row by row."""
    is_ordinary = chunk.total_uncompressed_size < _ORDINARY_EXPANSION * chunk.total_compressed_size
    return MAX_MESSAGE_BYTES // 32 if is_ordinary else chunk.total_uncompressed_size


def _longest_in_dictionary(array: Any) -> int | None:
    """The array has one column of strings, perhaps inside lists or structs. Any value brings the whole dictionary."""
    import pyarrow.compute

    if pyarrow.types.is_dictionary((strings := _leaves(array)).type):
        return pyarrow.compute.max(pyarrow.compute.binary_length(strings.dictionary)).as_py()
    return None


def _leaves(array: Any) -> Any:
    """The values of one of the file's columns, out of the lists and structs around it."""
    import pyarrow

    if pyarrow.types.is_struct(array.type):
        return _leaves(array.field(0))
    return _leaves(array.values) if hasattr(array, "values") else array


def _rows(columns: list[list[Any]], table: Table) -> Iterator[TableRow]:
    for index, values in enumerate(zip(*columns, strict=True)):
        yield TableRow(zip(table.columns, values, strict=True), table, index)
