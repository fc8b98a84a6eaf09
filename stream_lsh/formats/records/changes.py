"""Change streams: the row inside the envelope of Kafka Connect or of Debezium, and what is to be done with it."""

from contextlib import suppress
from typing import Any

import msgspec

from stream_lsh.errors import DocumentError
from stream_lsh.formats.errors import PassedOver
from stream_lsh.formats.records.layout import Layout

DELETED_FIELD = "__deleted"
"""Debezium's mark on a deleted row that it has taken out of its envelope."""

_CREATE, _UPDATE, _SNAPSHOT, _DELETE, _TRUNCATE, _MESSAGE = "curdtm"
_ENVELOPE_FIELDS = ("payload", "after", "before")


def out_of_envelope(record: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """The record as the field options are to see it. Any record without an envelope is returned as it is.

    Paths may lead through the envelope, as `payload.after.body` does, or start at the row. A delete has its row only
    in `before`, so that stands in for `after`.
    """
    if record.get(DELETED_FIELD) in ("true", True):
        return record | {"op": "delete"}
    change = payload_of(record)
    starts_at_row = not any(path.partition(".")[0] in _ENVELOPE_FIELDS for path in layout.text_paths)
    if not is_change(change):
        return record | change if change is not record and "schema" in record and starts_at_row else record
    if change["op"] == _MESSAGE:
        raise PassedOver
    if change["op"] == _TRUNCATE:
        raise DocumentError("the table was truncated, which names no document to delete; start a new index")
    row = _row(change.get("before" if change["op"] == _DELETE else "after"))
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


def _row(value: Any) -> dict[str, Any]:
    if isinstance(value, str):  # from MongoDB, a row comes as JSON inside a string
        with suppress(ValueError, RecursionError):
            value = msgspec.json.decode(value)
    return value if isinstance(value, dict) else {}
