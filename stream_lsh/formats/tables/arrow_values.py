"""From Arrow's columns to Python's values. Arrow's times are finer than Python's, and reach further."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow

_DOES_NOT_FIT = (OverflowError, ValueError)  # `ArrowInvalid` is a ValueError
_VIEWS = {pyarrow.string_view().id: pyarrow.large_string(), pyarrow.binary_view().id: pyarrow.large_binary()}


def python_values(column: Any) -> list[Any]:
    """A time that Python cannot hold exactly, with nanoseconds or past the year 9999, is given as ISO 8601 text."""
    try:
        return column.cast(_plain_type(column.type)).to_pylist()
    except _DOES_NOT_FIT:
        return list(map(_value, column))


def plain_bytes(column: Any) -> int:
    """The size of the column's values, each of a dictionary's as often as it is used."""
    return column.cast(_plain_type(column.type), safe=False).nbytes


def _value(scalar: Any) -> Any:
    kind = scalar.type
    if not scalar.is_valid:
        return None
    if pyarrow.types.is_dictionary(kind):
        return _value(scalar.value)
    if pyarrow.types.is_struct(kind):
        return {field.name: _value(scalar[number]) for number, field in enumerate(kind)}
    if pyarrow.types.is_map(kind):
        return [(_value(entry[0]), _value(entry[1])) for entry in scalar.values]
    if pyarrow.types.is_nested(kind):
        return python_values(scalar.values)
    if not pyarrow.types.is_temporal(kind):
        return scalar.as_py()
    with suppress(*_DOES_NOT_FIT):
        return scalar.cast(_plain_type(kind)).as_py()
    return _iso_8601(scalar.value, kind)


def _iso_8601(count: int, kind: Any) -> str:
    if pyarrow.types.is_date(kind):
        return str(np.datetime64(count, "D" if pyarrow.types.is_date32(kind) else "ms"))
    if pyarrow.types.is_duration(kind):
        digits = {"s": 0, "ms": 3, "us": 6, "ns": 9}[kind.unit]
        seconds, fraction = divmod(abs(count), 10**digits)
        return f"{'-' * (count < 0)}PT{seconds}.{fraction:0{digits}}S"
    moment = str(np.datetime64(count, kind.unit))
    if pyarrow.types.is_time(kind):
        return moment.partition("T")[2]
    return f"{moment}Z" if kind.tz else moment


def _plain_type(kind: Any) -> Any:
    """The type with no nanoseconds, which are what pandas writes, and with dictionaries and views spelled out."""
    if pyarrow.types.is_struct(kind):
        return pyarrow.struct([field.with_type(_plain_type(field.type)) for field in kind])
    if pyarrow.types.is_list(kind) or pyarrow.types.is_large_list(kind):
        make = pyarrow.list_ if pyarrow.types.is_list(kind) else pyarrow.large_list
        return make(kind.value_field.with_type(_plain_type(kind.value_type)))
    if pyarrow.types.is_dictionary(kind):
        return _plain_type(kind.value_type)
    if kind.id in _VIEWS:
        return _VIEWS[kind.id]
    if getattr(kind, "unit", None) != "ns":
        return kind
    if pyarrow.types.is_timestamp(kind):
        return pyarrow.timestamp("us", kind.tz)
    return pyarrow.duration("us") if pyarrow.types.is_duration(kind) else pyarrow.time64("us")
