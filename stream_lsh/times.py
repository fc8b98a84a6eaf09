"""Times and durations. Inside the engine both are whole milliseconds."""

import logging
import math
import numbers
import re
from datetime import UTC, date, datetime, timedelta, timezone
from email.utils import parsedate_to_datetime
from functools import lru_cache
from types import NoneType
from typing import Any

from stream_lsh.errors import DocumentError, SettingsError

log = logging.getLogger(__name__)

NO_TIME = -(2**62)
"""Stands in an integer column for a time that is not known."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = _EPOCH.replace(tzinfo=None)
_FIRST_MS, _LAST_MS = -62_135_596_800_000, 253_402_300_799_999  # the years 1 to 9999
_UNIT_MS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|[wdhms])\s*")
_EPOCH_DIGITS = re.compile(r"-?\d{9,19}(\.\d+)?")
_ZONE_NAME = re.compile(r"\d:\d\d(?: ?[ap]m)? \(?(?![ap]m)([a-z]{1,5})\)?(?: \d{4})?$", re.IGNORECASE)
# Where a name has several meanings, this is the commonest in feeds: CST is America's, BST Britain's and IST India's.
_ZONE_HOURS = {
    name: hours
    for hours, names in {
        -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt cot pet", -4: "ast edt clt",
        -3.5: "nst", -3: "adt art brt clst", -2.5: "ndt", 0: "z ut utc gmt wet", 1: "cet met mez bst west wat",
        2: "cest mest mesz eet sast cat", 3: "eest msk eat idt trt", 3.5: "irst", 4: "gst", 5: "pkt", 5.5: "ist",
        5.75: "npt", 7: "ict wib", 8: "hkt sgt myt pht awst wita", 9: "jst kst wit", 9.5: "acst", 10: "aest",
        10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
    }.items()
    for name in names.split()
}  # fmt: skip


def time_ms(value: datetime | str | float) -> int:
    """Read a datetime, ISO 8601, RFC 822 or an epoch number. A time without a zone is UTC.

    Dates, and numpy's and pandas' times and numbers, will do too. Their missing values give `NO_TIME`.
    """
    if type(value) is int and 0 <= value < 10**14:  # the commonest, from Kafka
        return value if value >= 10**11 else value * 1000
    if isinstance(value, str):
        value = _parse(value.strip())
    elif type(value) is not datetime:
        if _is_missing(value):
            return NO_TIME
        value = _builtin(value)
    if type(value) is datetime and value.tzinfo is None:  # giving it a zone would take longer than all the rest
        milliseconds = round((value - _NAIVE_EPOCH).total_seconds() * 1000)
    elif isinstance(value, datetime):
        milliseconds = round((value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp() * 1000)
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e20:
        milliseconds = _epoch_ms(value)
    else:
        raise DocumentError("ts is not a time; give ISO 8601, RFC 822, or epoch seconds or milliseconds")
    if not _FIRST_MS <= milliseconds <= _LAST_MS:
        raise DocumentError("ts is outside the years 1 to 9999; give ISO 8601, or epoch seconds or milliseconds")
    return milliseconds


def all_times_ms(values: list[Any]) -> list[int]:
    """`time_ms` of each, or `NO_TIME` for None. Most batches have only None, or only epoch numbers in one unit."""
    kinds = set(map(type, values))
    if kinds == {NoneType}:
        return [NO_TIME] * len(values)
    if kinds == {int} and min(values) >= 10**11 and max(values) < 10**14:
        return values
    if kinds == {int} and min(values) >= 0 and max(values) < 10**11:
        return [1000 * value for value in values]
    return [NO_TIME if value is None else time_ms(value) for value in values]


def zone_named(name: str) -> timezone | None:
    hours = _ZONE_HOURS.get(name.lower())
    return None if hours is None else timezone(timedelta(hours=hours))


def _is_missing(value: Any) -> bool:
    """NaN and NaT differ from themselves."""
    return (isinstance(value, date | numbers.Real) or type(value).__name__ == "datetime64") and bool(value != value)


def _builtin(value: Any) -> Any:
    if type(value).__name__ == "datetime64":  # numpy is not imported, since help must come quickly
        value = value.astype("datetime64[ms]").item()
        return value if isinstance(value, datetime) else math.inf
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return value


def _parse_rfc822(text: str) -> datetime:
    """The standard library knows only America's zones, and takes any other for UTC."""
    moment = parsedate_to_datetime(text)
    if moment.tzinfo is None and (name := _ZONE_NAME.search(text)):
        if zone := zone_named(name[1]):
            return moment.replace(tzinfo=zone)
        _warn_of_zone(name[1].upper())
    return moment


@lru_cache(maxsize=100)
def _warn_of_zone(name: str) -> None:
    log.warning("the time zone %s is not known, and is read as UTC; write an offset such as +0200", name)


def _parse(text: str) -> datetime | float:
    if _EPOCH_DIGITS.fullmatch(text):
        return float(text)
    for parser in (datetime.fromisoformat, _parse_rfc822):
        try:
            return parser(text)
        except (ValueError, OverflowError, IndexError):
            continue
    raise DocumentError(f"ts {text[:40]!r} is not a time; give ISO 8601, RFC 822, or epoch seconds or milliseconds")


def _epoch_ms(number: float) -> int:
    """Tell the unit by size: 1e11 is the year 5138 in seconds, and 1973 in the next smaller unit."""
    for below, scale in ((1e11, 1e3), (1e14, 1.0), (1e17, 1e-3)):
        if abs(number) < below:
            return round(number * scale)
    return round(number * 1e-6)


def format_time(milliseconds: int) -> str | None:
    """ISO 8601 in UTC, with a fraction only where there is one."""
    if milliseconds == NO_TIME:
        return None
    seconds, fraction = divmod(milliseconds, 1000)
    return f"{_format_second(seconds)}.{fraction:03}Z" if fraction else f"{_format_second(seconds)}Z"


@lru_cache(maxsize=256)
def _format_second(seconds: int) -> str:
    return (_NAIVE_EPOCH + timedelta(0, seconds)).isoformat()


def duration_ms(value: str | timedelta, setting: str) -> int:
    """Read `90s`, `1h30m` or `7d`. `setting` is the name to blame."""
    total = 0.0
    if isinstance(value, timedelta):
        total = value.total_seconds() * 1000
    elif isinstance(value, str) and not _DURATION_PART.sub("", value.strip()):
        total = sum(float(count) * _UNIT_MS[unit] for count, unit in _DURATION_PART.findall(value))
    if not (math.isfinite(total) and 1 <= total <= _LAST_MS):
        raise SettingsError(f"{setting}={value} is not a duration. Give a number and a unit, such as 90s, 12h or 7d.")
    return round(total)


def format_duration(milliseconds: int) -> str:
    """The one spelling of a duration, so that `24h` and `1d` are the same setting."""
    unit = next(unit for unit, size in _UNIT_MS.items() if unit != "w" and milliseconds % size == 0)
    return f"{milliseconds // _UNIT_MS[unit]}{unit}"
