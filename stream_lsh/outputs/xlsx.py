"""Excel workbooks. Text is always written as text, so that nothing in a document can run as a formula."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import chain
from typing import IO, Any

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.formats.records.fields import without_surrogates
from stream_lsh.formats.records.rows import Table
from stream_lsh.outputs.writer import GridWriter, as_text
from stream_lsh.runtime.scratch import scratch_folder

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS, _MOST_DIGITS = 1_048_576, 16_384, 32_767, 15
_FIRST_DAY = date(1900, 3, 1)  # before it, Excel's calendar is wrong or has no dates at all
_TIME_FORMATS = {datetime: "yyyy-mm-dd hh:mm:ss", date: "yyyy-mm-dd", time: "hh:mm:ss", timedelta: "[h]:mm:ss"}
_OTHERWISE = "Write .csv or .parquet instead."
# XlsxWriter protects text that looks like an escape, but not where the next escape would lend it its last underscore.
_UNPROTECTED = re.compile("_x[0-9A-Fa-f]{4}(?:_x[0-9A-Fa-f]{4}_|[\0-\x08\x0b-\x1f\ufffe\uffff])")


class _ExactFloat(float):
    """XlsxWriter formats a number to 16 digits, and a float may need 17."""

    def __format__(self, specification: str) -> str:
        return repr(float(self)).upper()


class XlsxWriter(GridWriter):
    def __init__(self, stream: IO[bytes]) -> None:
        try:
            import xlsxwriter
        except ImportError:
            raise SettingsError("Writing xlsx needs an extra: pip install 'stream-lsh[xlsx]'") from None
        super().__init__(stream)
        self._library = xlsxwriter

    def _write_grid(self, blocks: Iterator[list[list[Any]]], tables: Sequence[Table]) -> None:
        with scratch_folder() as folder:
            options = {"constant_memory": True, "tmpdir": str(folder), "use_zip64": True}
            book = self._library.Workbook(self._stream, options)
            try:
                sheet = book.add_worksheet(next((table.sheet for table in tables if table.sheet), None))
            except self._library.exceptions.InvalidWorksheetName:
                sheet = book.add_worksheet()
            formats = {kind: book.add_format({"num_format": shown}) for kind, shown in _TIME_FORMATS.items()}
            for row, values in enumerate(chain.from_iterable(blocks)):
                if row == _MOST_ROWS or len(values) > _MOST_COLUMNS:
                    limits = f"a sheet holds {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns"
                    raise StreamLshError(f"{limits}. {_OTHERWISE}")
                for column, value in enumerate(values):
                    _write_cell(sheet, (row, column), value, formats)
            try:
                book.close()
            except self._library.exceptions.FileCreateError as error:
                raise error.args[0] from None


def _write_cell(sheet: Any, place: tuple[int, int], value: Any, formats: dict[type, Any]) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(*place, value)
    elif _is_number(value):
        sheet.write_number(*place, _ExactFloat(value) if isinstance(value, float) else value)
    elif _is_time(value):
        sheet.write_datetime(*place, value, next(formats[kind] for kind in formats if isinstance(value, kind)))
    elif text := without_surrogates(as_text(value)):
        if len(text.encode("utf-16-le")) > 2 * _MOST_CHARACTERS:
            raise StreamLshError(
                f"row {place[0] + 1:,} has over {_MOST_CHARACTERS:,} characters in a cell. {_OTHERWISE}"
            )
        if found := _UNPROTECTED.search(text):
            raise StreamLshError(f"row {place[0] + 1:,} has {found[0]!r}, which Excel would alter. {_OTHERWISE}")
        if text.startswith("<r>") and text.endswith("</r>"):  # which the library would copy into the file as XML
            sheet.write_rich_string(*place, text[0], text[1], text[2:])
        else:
            sheet.write_string(*place, text)


def _is_number(value: Any) -> bool:
    """A long id would lose its last digits as a number."""
    if isinstance(value, int | Decimal):
        return len(Decimal(value).as_tuple().digits) <= _MOST_DIGITS
    return isinstance(value, float) and math.isfinite(value)


def _is_time(value: Any) -> bool:
    """Excel's times have no zone, and nothing finer than milliseconds."""
    if not isinstance(value, date | time | timedelta) or getattr(value, "tzinfo", None):
        return False
    if getattr(value, "microseconds" if isinstance(value, timedelta) else "microsecond", 0) % 1000:
        return False
    return not isinstance(value, date) or value.toordinal() >= _FIRST_DAY.toordinal()
