"""Change streams: the row inside the envelope of Kafka Connect or of Debezium, and what is to be done with it."""

import base64
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgspec

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError
from stream_lsh.formats.errors import PassedOver, UnnamedDelete
from stream_lsh.formats.records.dates import from_ms
from stream_lsh.formats.records.layout import NO_FIELD, Layout
from stream_lsh.formats.records.paths import has_field, is_missing, value_at

DELETED_FIELD = "__deleted"
"""Debezium's mark on a deleted row that it has taken out of its envelope."""

_UNAVAILABLE = "__debezium_unavailable_value"
UNAVAILABLE_TEXTS = (_UNAVAILABLE, base64.b64encode(_UNAVAILABLE.encode()).decode())
"""What stands for a large column that an update did not change: in a text column, and in a binary one in JSON."""
UNAVAILABLE_VALUES = (
    *UNAVAILABLE_TEXTS,
    _UNAVAILABLE.encode(),
    [_UNAVAILABLE],
    list(_UNAVAILABLE.encode()),  # in an array of numbers
)

_CREATE, _UPDATE, _SNAPSHOT, _DELETE, _TRUNCATE, _MESSAGE = "curdtm"
_ENVELOPE_FIELDS = ("payload", "after", "before")
_FULL_ROWS = "on PostgreSQL, set REPLICA IDENTITY FULL"
_FULL_DELETES = f"{_FULL_ROWS}, and on MongoDB a capture.mode with pre-images"

_DAY_MS = 86_400_000
_MOST_DAYS = 2_932_896  # up to 9999-12-31. As seconds, they would all be in the first five weeks of 1970.
_UNIT_MS = {
    "io.debezium.time.Date": _DAY_MS,
    "io.debezium.time.Timestamp": 1,
    "io.debezium.time.MicroTimestamp": 1e-3,
    "io.debezium.time.NanoTimestamp": 1e-6,
    "org.apache.kafka.connect.data.Date": _DAY_MS,
    "org.apache.kafka.connect.data.Timestamp": 1,
}


def out_of_envelope(record: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """The record as the field options are to see it. Any record without an envelope is returned as it is.

    Paths may lead through the envelope, as `payload.after.body` does, or start at the row. A delete has its row only
    in `before`, so that stands in for `after`.
    """
    change = payload_of(record)
    starts_at_row = not any(path.partition(".")[0] in _ENVELOPE_FIELDS for path in layout.text_paths)
    if not is_change(change):
        opened = record | change if change is not record and "schema" in record and starts_at_row else record
        return opened | {"op": "delete"} if _is_marked_deleted(change) else opened
    if change["op"] == _MESSAGE:
        raise PassedOver
    if change["op"] == _TRUNCATE:
        raise DocumentError("the table was truncated, which names no document to delete; start a new index")
    row = _row_of(change)
    opened = change | {"after": row}
    if change is not record:
        opened = record | {"payload": opened}
    if starts_at_row and not any(path in record for path in (*layout.text_paths, "title")):
        opened |= {"source": None} | row  # the envelope's source is the database, not a publisher
    return opened | {"op": "delete" if change["op"] == _DELETE else "upsert"}


def payload_of(record: dict[str, Any]) -> dict[str, Any]:
    """Kafka Connect writes a value or a key beside its schema."""
    payload = record.get("payload")
    return payload if isinstance(payload, dict) and record.keys() <= {"schema", "payload"} else record


def is_change(record: dict[str, Any]) -> bool:
    op = record.get("op")
    if op in (_TRUNCATE, _MESSAGE):
        return isinstance(source := record.get("source"), dict) and "connector" in source
    return op in (_CREATE, _UPDATE, _SNAPSHOT, _DELETE) and ("after" in record or "before" in record)


def check_available(envelope: dict[str, Any], contents: Iterable[Any]) -> None:
    """Raises `PassedOver` for an update that leaves out some of what is compared, so that the stored text stays."""
    if not any(value in UNAVAILABLE_VALUES for value in contents):
        return
    if payload_of(envelope).get("op") == _CREATE:
        raise DocumentError(f"the row is new, as when its key changes, but Debezium left out its text; {_FULL_ROWS}")
    raise PassedOver


def check_delete(envelope: dict[str, Any], record: dict[str, Any], document: Document, layout: Layout) -> None:
    """Refuse a change stream's delete that would miss its document. `record` is out of its `envelope`.

    By default PostgreSQL logs only a deleted row's key. Debezium fills the other columns with null, or with "" and 0
    where they cannot be null.
    """
    change = payload_of(envelope)
    if not (is_change(change) or _is_marked_deleted(change)):
        return
    contents = (value_at(record, path) for path in (*layout.content_paths, *layout.text_paths))
    is_whole = any(value and value not in UNAVAILABLE_VALUES for value in contents)
    if layout.scope_field not in (None, NO_FIELD) and not is_whole and document.scope is None:
        raise DocumentError(f"the deleted row lacks its scope, {layout.scope_field!r}; {_FULL_DELETES}")
    row = _row_of(change) if is_change(change) else change
    has_other_key = any(value for column, value in row.items() if not column.startswith("__"))
    is_filler = value_at(record, layout.id_field) == 0 and has_other_key and not is_whole
    is_expected = layout.id_field not in ("id", NO_FIELD) or has_field(record, layout.id_field)
    if is_filler or (is_expected and is_missing(document.id)):
        remedy = f"name the key's column with --id-field, or {_FULL_DELETES}"
        raise UnnamedDelete(f"the deleted row lacks its id, {layout.id_field!r}; {remedy}", document)


def column_time(envelope: dict[str, Any], path: str, value: Any) -> Any:
    """The time that a column's integer stands for, if the schema or Debezium's custom tells. Else the value itself."""
    if type(value) is not int:
        return value
    change = payload_of(envelope)
    if change is not envelope and (declared := _declaration(envelope, path.rpartition(".")[2])):
        unit_ms = _UNIT_MS.get(str(declared.get("name")))
    else:
        is_date = abs(value) <= _MOST_DAYS and (is_change(change) or DELETED_FIELD in change)
        unit_ms = _DAY_MS if is_date else None
    try:
        return value if unit_ms is None else from_ms(round(value * unit_ms))
    except OverflowError:
        raise DocumentError(f"{path} is outside the years 1 to 9999; name another with --time-field") from None


def _declaration(envelope: dict[str, Any], column: str) -> dict[str, Any] | None:
    """What Kafka Connect's schema says of one of the row's columns."""
    schema = envelope.get("schema")
    for name in ("after", column) if is_change(payload_of(envelope)) else (column,):
        fields = schema.get("fields") if isinstance(schema, dict) else None
        if not isinstance(fields, list):
            return None
        schema = next((field for field in fields if isinstance(field, dict) and field.get("field") == name), None)
    return schema


def _is_marked_deleted(row: dict[str, Any]) -> bool:
    return DELETED_FIELD in row and str(row[DELETED_FIELD]).lower() == "true"


def _row_of(change: dict[str, Any]) -> dict[str, Any]:
    """A column that the new row leaves out is taken from the old one, if that has it."""
    before = _row(change.get("before"))
    if change["op"] == _DELETE:
        return before
    if change["op"] == _UPDATE and change.get("after") is None:
        raise DocumentError("the update lacks its row; on MongoDB, set capture.mode=change_streams_update_full")
    after = _row(change.get("after"))
    return after | {name: old for name, old in before.items() if old and after.get(name) in UNAVAILABLE_VALUES}


def _row(value: Any) -> dict[str, Any]:
    if isinstance(value, str):  # from MongoDB, a row comes as JSON inside a string
        with suppress(ValueError, RecursionError):
            value = msgspec.json.decode(value)
    return value if isinstance(value, dict) else {}
