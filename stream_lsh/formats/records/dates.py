"""Times as people and spreadsheets write them. ISO 8601, RFC 822 and epoch numbers are left to `times`."""

import re
from datetime import UTC, datetime, timedelta, timezone

from stream_lsh.formats.errors import AmbiguousDate
from stream_lsh.times import time_ms, zone_named

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:n]: number for number, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
# Feeds often shorten the month in their own language: Portuguese, Spanish, French, Italian, German or Dutch.
_OTHER_MONTHS = {1: "ene gen janv", 2: "fev fév févr", 3: "mär mrz mrt mars", 4: "abr avr", 5: "mai mag mei"}
_OTHER_MONTHS |= {6: "giu juin", 7: "lug juil", 8: "ago août", 9: "set", 10: "out ott okt", 12: "dez dic déc"}
_MONTH_NUMBERS |= {name: number for number, names in _OTHER_MONTHS.items() for name in names.split()}
_LONGEST_TIME = 64

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |[^\d ,]{2,13}, )?"
_CLOCK = (
    r"(?:(?:,? |t| at )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(_WEEKDAY + date + _CLOCK, re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?" + _YEAR,  # nobody puts the month first with dots
        r"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/]" + _YEAR,
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /](?P<name>[a-zäéû]{3,9})\.?,?[- /]" + _YEAR,
        r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? " + _YEAR,
    )
]


def from_ms(milliseconds: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=milliseconds)


def read_time(text: str, date_order: str | None) -> datetime:
    """Read a time in any form that has one meaning. Raises `DocumentError`, or `AmbiguousDate` for 03/04/2026."""
    if not text[:9].isdigit():  # some epoch numbers would pass for ISO 8601 without dashes
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    if parts := _parts(text):
        try:
            return _assemble(parts, text, date_order)
        except AmbiguousDate:
            raise
        except (ValueError, KeyError):
            pass  # `time_ms` may know it, and has the words for it if not
    return from_ms(time_ms(text))


def order_shown_by(text: str) -> str | None:
    """`dmy` or `mdy`, if this date can be read in only that order."""
    parts = _parts(text)
    if not parts or "first" not in parts:
        return None
    first, second = int(parts["first"]), int(parts["next"])
    return "dmy" if second <= 12 < first <= 31 else "mdy" if first <= 12 < second <= 31 else None


def _parts(text: str) -> dict[str, str] | None:
    if len(text) > _LONGEST_TIME:
        return None
    tidy = " ".join(text.lower().split())
    return next((match.groupdict("") for form in _FORMS if (match := form.fullmatch(tidy))), None)


def _assemble(parts: dict[str, str], text: str, date_order: str | None) -> datetime:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000  # as POSIX has it
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    second, _, fraction = parts["second"].replace(",", ".").partition(".")
    clock = hour, int(parts["minute"] or 0), int(second or 0), int(fraction[:6].ljust(6, "0"))
    return datetime(year, *_month_and_day(parts, text, date_order), *clock, _zone(parts))


def _month_and_day(parts: dict[str, str], text: str, date_order: str | None) -> tuple[int, int]:
    if "name" in parts:
        return _MONTH_NUMBERS[parts["name"]], int(parts["day"])
    if "month" in parts:
        return int(parts["month"]), int(parts["day"])
    first, second = int(parts["first"]), int(parts["next"])
    order = date_order or order_shown_by(text)
    if order is None and first != second and 0 < first <= 12 and 0 < second <= 12:
        raise AmbiguousDate(
            f"the time {text!r} is ambiguous; give --date-order dmy if the day is first, or mdy if the month is"
        )
    return (second, first) if order == "dmy" else (first, second)


def _zone(parts: dict[str, str]) -> timezone:
    if not parts["sign"]:
        if zone := zone_named(parts["zone"] or "utc"):
            return zone
        raise KeyError
    offset = timedelta(hours=int(parts["zone_hours"]), minutes=int(parts["zone_minutes"] or 0))
    return timezone(-offset if parts["sign"] == "-" else offset)
