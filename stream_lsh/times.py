"""Times and durations. Inside the engine both are whole milliseconds."""

import math
import re
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

from stream_lsh.errors import DocumentError, SettingsError

NO_TIME = -(2**62)
"""Stands in an integer column for a time that is not known."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MS, _LAST_MS = -62_135_596_800_000, 253_402_300_799_999  # the years 1 to 9999
_UNIT_MS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|[wdhms])\s*")
_EPOCH_DIGITS = re.compile(r"-?\d{9,19}(\.\d+)?")


def time_ms(value: datetime | str | float) -> int:
    """Read a datetime, ISO 8601, RFC 822 or an epoch number. A time without a zone is UTC."""
    if type(value) is int and 0 <= value < 10**14:  # the commonest, from Kafka
        return value if value >= 10**11 else value * 1000
    if isinstance(value, str):
        value = _parse(value.strip())
    if isinstance(value, datetime):
        milliseconds = round((value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp() * 1000)
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e20:
        milliseconds = _epoch_ms(value)
    else:
        raise DocumentError("ts is not a time; give ISO 8601, RFC 822, or epoch seconds or milliseconds")
    if not _FIRST_MS <= milliseconds <= _LAST_MS:
        raise DocumentError("ts is outside the years 1 to 9999; give ISO 8601, or epoch seconds or milliseconds")
    return milliseconds


def _parse(text: str) -> datetime | float:
    if _EPOCH_DIGITS.fullmatch(text):
        return float(text)
    for parser in (datetime.fromisoformat, parsedate_to_datetime):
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
    moment = _EPOCH + timedelta(milliseconds=milliseconds)
    return moment.isoformat(timespec="milliseconds" if milliseconds % 1000 else "seconds")[:-6] + "Z"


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
