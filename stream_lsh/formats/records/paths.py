"""The values of a decoded record, by their dotted paths."""

import math
from collections.abc import Iterator
from typing import Any

ABSENT = object()


def value_at(record: dict[str, Any], path: str, default: Any = None) -> Any:
    """Follow a dotted path, in which a number picks from a list. A key that is the whole path comes first."""
    if (value := record.get(path)) is not None:
        return value
    value = record
    for step in path.split("."):
        if isinstance(value, dict) and step in value:
            value = value[step]
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None if path in record else default
    return value


def has_field(record: dict[str, Any], path: str) -> bool:
    """Even if it is empty."""
    return value_at(record, path, ABSENT) is not ABSENT


def paths_in(record: dict[str, Any], depth: int = 4) -> Iterator[str]:
    """The dotted paths of a record's values."""
    for key, value in record.items():
        if isinstance(value, dict) and value and depth > 1:
            yield from (f"{key}.{path}" for path in paths_in(value, depth - 1))
        else:
            yield str(key)


def is_missing(value: Any) -> bool:
    """pandas writes NaN for a missing value of any type."""
    return value is None or value == "" or (isinstance(value, float) and math.isnan(value))
