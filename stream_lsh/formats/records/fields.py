"""From a decoded record, of any format, to a document. Every rule about fields is here."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import Any, cast, get_args
from uuid import UUID

import msgspec

from stream_lsh.documents import WITHOUT_CONTENT, Document, Op
from stream_lsh.errors import DocumentError
from stream_lsh.formats.errors import PassedOver
from stream_lsh.formats.records.changes import check_available, check_delete, column_time, out_of_envelope
from stream_lsh.formats.records.chats import chat_text, is_chat
from stream_lsh.formats.records.dates import from_ms, read_time
from stream_lsh.formats.records.layout import BODY_FIELDS, CONTENT_FIELDS, Layout
from stream_lsh.formats.records.paths import has_field, is_missing, paths_in, value_at
from stream_lsh.formats.records.rows import TableRow

OPS = get_args(Op)
NO_ID = ""
"""The id of a document whose record has none, until the caller gives it the default."""

_MOST_NAMES = 30
_FILE_ADDRESS = re.compile(r"https?://[^\s/]+/\S", re.IGNORECASE)  # a site's home page is no picture
_KINDS = {dict: "an object", list: "a list", str: "text", bool: "true or false", int: "a number", float: "a number"}


def to_document(record: Any, layout: Layout) -> Document:
    """Raises `DocumentError` if the record is not a document, and `PassedOver` if it is not meant to be one."""
    if not isinstance(record, dict):
        raise DocumentError(f"the record is {_kind(record)}, not an object; for plain text give --format text")
    envelope = record
    record = selected(envelope, layout)
    time = column_time(envelope, layout.time_field, value_at(record, layout.time_field))
    document = Document(
        id=name_at(record, layout.id_field) or NO_ID,
        ts=_time(_from_mongo(time), layout),
        scope=name_at(record, layout.scope_path),
        op=_op(record.get("op"), layout),
    )
    if document.op == "delete":
        check_delete(envelope, record, document, layout)
    elif document.op in WITHOUT_CONTENT and any(has_field(record, path) for path in layout.text_field):
        document.op = "upsert"  # in someone else's layout, a record with a text means something else by it
    elif document.op == "move":
        document.story = name_at(record, "story")
    if document.op in WITHOUT_CONTENT:
        return document
    document.url = url_in(record, layout)
    document.source = source_in(record)
    document.media = media_in(record)
    if not any(has_field(record, path) for path in layout.content_paths):
        raise DocumentError(
            f"the record has no {listing(layout.text_field or CONTENT_FIELDS, 'or')}; "
            f"its fields are {listing(paths_in(record))}; "
            "name the one to compare with --text-field, or pass over such records with --where"
        )
    if layout.text_field:
        check_available(envelope, [value_at(record, path) for path in layout.text_field])
        document.text = "\n".join(filter(None, (_text(value_at(record, path), path) for path in layout.text_field)))
        return document
    check_available(envelope, map(record.get, CONTENT_FIELDS))
    document.title, document.text = _text(record.get("title"), "title"), _text(record.get("text"), "text")
    document.items = _typed(record, "items", list[str | int] | None, "a list of strings or integers")
    document.vector = _typed(record, "vector", list[float] | None, "a list of numbers")
    document.bits = _typed(record, "bits", str | None, "a string of hex digits")
    has_text = document.text and not document.text.isspace()
    if not (has_text or document.items or document.vector or document.bits):
        document.text = body_in(record, layout) or document.text
        check_available(envelope, [document.text])
    return document


def selected(record: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """The record out of any envelope. Raises `PassedOver` unless it meets `--where`."""
    record = out_of_envelope(record, layout)
    for path, (wanted, unwanted) in _conditions(layout).items() if layout.where else ():
        value = value_at(record, path)
        if is_missing(value):
            is_met = record.get("op") in WITHOUT_CONTENT or (unwanted and not wanted)  # these may bring only an id
        else:
            words = {_as_typed(one) for one in (value if isinstance(value, list) else [value])}
            is_met = words.isdisjoint(unwanted) and (not wanted or not words.isdisjoint(wanted))
        if not is_met:
            raise PassedOver
    return record


def body_in(record: dict[str, Any], layout: Layout) -> str | None:
    """The first of the body fields that is filled. Those that the user picked must be text."""
    are_picked = bool(layout.body_field) and not set(BODY_FIELDS).issubset(layout.body_field)
    for path in layout.body_paths:
        value = value_at(record, _key(record, path))
        if (are_picked or _is_prose(value)) and (text := _text(value, path)) and not text.isspace():
            return text
    return None


def url_in(record: dict[str, Any], layout: Layout) -> str | None:
    """Only a field that the user named must be text. In somebody else's layout, `link` may be anything."""
    if layout.url_field is None:
        return _label(record.get(_key(record, "url"))) or _label(record.get(_key(record, "link")))
    value = value_at(record, layout.url_field)
    if not (isinstance(value, str) or is_missing(value)):
        raise DocumentError(f"{layout.url_field} is {_kind(value)}; name a web address with --url-field")
    return _label(value)


def source_in(record: dict[str, Any]) -> str | None:
    """Who published the record. A flattened table has a column `source.name`."""
    return _label(record.get(_key(record, "source"))) or _label(value_at(record, "source.name"))


def media_in(record: dict[str, Any]) -> list[str] | None:
    """A table's cell may hold the list as JSON."""
    value = record.get(_key(record, "media"))
    if isinstance(record, TableRow) and isinstance(value, str) and value.startswith("["):
        with suppress(ValueError, RecursionError):
            value = msgspec.json.decode(value)
    return media_addresses(value)


def media_addresses(value: Any) -> list[str] | None:
    """The web addresses in a value or a list. In somebody else's layout, `media` may be "print" or anything else."""
    members = value if isinstance(value, list) else [value]
    return [without_surrogates(one) for one in members if isinstance(one, str) and _FILE_ADDRESS.match(one)] or None


def name_at(record: dict[str, Any], path: str) -> str | None:
    """An id or a scope."""
    value = _from_mongo(value_at(record, path))
    if is_missing(value):
        return None
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        value = int(value)  # a column of integers with a gap becomes floats
    if isinstance(value, bool) or not isinstance(value, str | int | UUID | Decimal):
        raise DocumentError(f"{path} is {_kind(value)}; give a string or an integer")
    return without_surrogates(str(value))


def listing(names: Iterable[str], last: str = "and") -> str:
    """`'a', 'b' and 'c'`: short, and safe to print whatever the names hold."""
    shown = [repr(name[:60]) for name in islice(names, _MOST_NAMES + 1)]
    if len(shown) > _MOST_NAMES:
        shown[-1] = "more"
    return f"{', '.join(shown[:-1])} {last} {shown[-1]}" if len(shown) > 1 else "".join(shown) or "none"


def without_surrogates(name: str) -> str:
    """Ids and scopes are written to events as UTF-8, which has no place for a lone surrogate."""
    return name if name.isascii() else name.encode("utf-8", "backslashreplace").decode()


def _label(value: Any) -> str | None:
    return without_surrogates(value) if value and isinstance(value, str) else None


def _is_prose(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, list) and all(isinstance(part, str) for part in value))


def _key(record: dict[str, Any], field: str) -> str:
    return record.table.aliases.get(field, field) if isinstance(record, TableRow) else field


@lru_cache(maxsize=16)
def _conditions(layout: Layout) -> dict[str, tuple[set[str], set[str]]]:
    """For each path, the values of which it must have one, and those that it must not have."""
    conditions: dict[str, tuple[set[str], set[str]]] = {}
    for path, condition in zip(layout.where_paths, layout.where, strict=True):
        left, equals, value = condition.partition("=")
        wanted, unwanted = conditions.setdefault(path, (set(), set()))
        if equals:
            (unwanted if left.endswith("!") else wanted).add(value.strip())
    return conditions


def _as_typed(value: Any) -> str:
    """A value as one would type it on a command line."""
    return str(value).lower() if isinstance(value, bool) else str(_from_mongo(value))


def _from_mongo(value: Any) -> Any:
    """The plain value of MongoDB's Extended JSON, such as `{"$oid": "65f0…"}`. Any other is returned as it is."""
    if not isinstance(value, dict):
        return value
    match value:
        case {"$oid": str(text)} | {"$uuid": str(text)} | {"$binary": {"base64": str(text)}} | {"$date": str(text)}:
            return text
        case {"$numberLong": str(digits)} | {"$numberInt": str(digits)}:
            with suppress(ValueError):
                return int(digits)
        case {"$date": {"$numberLong": milliseconds}} | {"$date": milliseconds}:
            with suppress(ValueError, TypeError, OverflowError):
                return from_ms(int(milliseconds))
    return value


def _time(value: Any, layout: Layout) -> datetime | float | None:
    if isinstance(value, str):
        return read_time(value.strip(), layout.date_order) if value.strip() else None
    if is_missing(value):
        return None
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise DocumentError(
            f"{layout.time_field} is {_kind(value)}; give ISO 8601, RFC 822, or epoch seconds or milliseconds"
        )
    return value


def _op(value: Any, layout: Layout) -> Op:
    if isinstance(value, str) and (op := value.strip().lower()) in OPS:
        return cast(Op, op)
    if is_missing(value) or layout.text_field:  # in someone else's layout, `op` may mean something else
        return "upsert"
    raise DocumentError("op is not one of upsert, append, delete, keep and move")


def _text(value: Any, path: str) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise DocumentError(f"{path} holds bytes that are not UTF-8", "undecodable") from None
    if isinstance(value, int | float) and not isinstance(value, bool):
        return None if is_missing(value) else str(value)
    if isinstance(value, list) and all(isinstance(paragraph, str) for paragraph in value):
        return "\n".join(value)
    if is_chat(value):
        return chat_text(value)
    if isinstance(value, list) and isinstance(value[0], dict):
        first = listing(paths_in({f"{path}.0": value[0]}))
        raise DocumentError(f"{path} is a list of objects, but no chat; name its text ({first}) with --text-field")
    inside = f" ({listing(paths_in({path: value}))})" if isinstance(value, dict) else ""
    raise DocumentError(f"{path} is {_kind(value)}, not text; name the text{inside} with --text-field")


def _typed(record: dict[str, Any], field: str, kind: Any, wanted: str) -> Any:
    if is_missing(value := record.get(field)):
        return None
    try:
        return msgspec.convert(value, kind)
    except ValueError:  # msgspec's own, or a lone surrogate where a list should be
        raise DocumentError(f"{field} is not {wanted}; to compare only text, name it with --text-field") from None


def _kind(value: Any) -> str:
    return "null" if value is None else _KINDS.get(type(value), type(value).__name__)
