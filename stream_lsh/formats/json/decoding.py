"""One JSON record to one document, fast.

msgspec reads only the layout's fields, straight into a Struct. Whatever that will not take (a lone surrogate, an
envelope, a fault) goes through the standard library and `fields`, which has the rules and the wording.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from itertools import accumulate
from typing import Any

import msgspec

from stream_lsh.documents import MAX_MESSAGE_BYTES, MAX_NESTING, WITHOUT_CONTENT, Document
from stream_lsh.errors import DocumentError
from stream_lsh.formats.json.structs import struct_decoder
from stream_lsh.formats.records.changes import UNAVAILABLE_TEXTS, UNAVAILABLE_VALUES
from stream_lsh.formats.records.dates import read_time
from stream_lsh.formats.records.fields import (
    NO_ID,
    body_in,
    media_addresses,
    media_in,
    selected,
    source_in,
    to_document,
    url_in,
)
from stream_lsh.formats.records.layout import BODY_FIELDS, CONTENT_FIELDS, Layout

_NOT_FAST = (ValueError, RecursionError)  # msgspec's errors and UnicodeDecodeError are ValueErrors
_BRACE, _BRACKET = b"{["
_DEPTH_STEP = dict(zip(b"{[]}", (1, 1, -1, -1), strict=True))
_ALL_BUT_BRACKETS = bytes(byte for byte in range(256) if byte not in _DEPTH_STEP)
_ROOM_TO_NEST = 2 * MAX_NESTING
_STANDARD = Layout()
_DECIDING_FIELDS = ("id", "ts", "scope", "op", *CONTENT_FIELDS)
_decode_string = msgspec.json.Decoder(str | None).decode

Decode = Callable[[bytes], Document]


@lru_cache(maxsize=16)
def json_decoder(layout: Layout) -> Decode:
    """A function from UTF-8 JSON to a document, whose id may be `NO_ID`. It raises `DocumentError`."""

    def slow(data: bytes) -> Document:
        try:
            record = parse_json(data)
        except DocumentError:
            if not (rest := _without_origin(data, layout)):
                raise
            return fast(rest)
        return to_document(record, layout)

    def filtered(data: bytes) -> Document:
        if isinstance(record := parse_json(data), dict):
            selected(record, layout)
        return fast(data)

    fast = _fast_decoder(layout, slow) or slow
    return filtered if layout.where and fast is not slow else fast


def parse_json(data: bytes) -> Any:
    """Any JSON value within the limits. NaN, raw tabs, lone surrogates and a byte-order mark are let through."""
    check_limits(data)
    try:
        return msgspec.json.decode(data)
    except _NOT_FAST:
        pass
    try:
        return json.loads(data, strict=False)
    except json.JSONDecodeError as error:
        problem = f"not JSON ({error.msg.removesuffix(' at')} at character {error.pos + 1})"
        if data[:1] == b"\0":
            problem += "; if it was written through Schema Registry, give --schema-registry"
        elif error.pos == 0:
            problem += "; if it is meant as something else, give --format"
    except UnicodeDecodeError as error:
        problem = f"not UTF-8 (at byte {error.start + 1}); give --encoding, or --schema-registry for Avro or Protobuf"
    except (ValueError, RecursionError):
        problem = "not JSON that can be read (a number is too long, or it is nested too deeply)"
    raise DocumentError(f"the record is {problem}", "undecodable")


def to_json(record: Any) -> bytes:
    """One line of JSON. Values that JSON has no type for are written as text."""
    plain = msgspec.to_builtins(record, str_keys=True, enc_hook=str)
    try:
        return msgspec.json.encode(plain)
    except UnicodeEncodeError:  # a lone surrogate
        return json.dumps(plain).encode()


def standard_form(document: Document, record: Any) -> bytes:
    """A message from which a worker with no field options reads `document`.

    It is the record itself if that will do, else the document and the record's other fields. A body beside a title
    is sent as `body`, not as `text`, so that the worker reads it only if its index does (`Layout.for_rules`).
    """
    if isinstance(record, bytes):
        with suppress(DocumentError):
            read = json_decoder(_STANDARD)(record)
            if read.id == NO_ID:
                read.id = document.id  # the key
            if read == document:
                return record
        record = parse_json(record.decode("utf-8", "replace").encode())
    standard = msgspec.to_builtins(document)
    others = {name: value for name, value in record.items() if name not in _DECIDING_FIELDS}
    if document.op not in WITHOUT_CONTENT and standard.keys().isdisjoint(CONTENT_FIELDS):
        standard["text"] = ""  # it is empty, not without a content field
    if document.title and document.text and not record.get("text"):
        if body_in(others, _STANDARD) == document.text:
            del standard["text"]
        elif "body" not in others:
            standard["body"] = standard.pop("text")
    elif not (document.text or "").strip() and body_in(others, _STANDARD):  # the user's options leave it unread
        others = {name: value for name, value in others.items() if name not in BODY_FIELDS}
    origin = {"url": url_in(others, _STANDARD), "source": source_in(others), "media": media_in(others)}
    for name, theirs in origin.items():
        if name in standard and standard[name] != theirs:
            others.pop(name, None)
        else:  # the record's own says it, perhaps with more beside it
            standard.pop(name, None)
    return to_json(standard | others)


def check_size(size: int) -> None:
    if size > MAX_MESSAGE_BYTES:
        raise too_large()


def too_large() -> DocumentError:
    return DocumentError(
        f"the record is over the size limit of {MAX_MESSAGE_BYTES >> 20} MiB (MAX_MESSAGE_BYTES); "
        "send it in pieces with op=append",
        "too_large",
    )


def check_limits(data: bytes) -> None:
    check_size(len(data))
    # `replace` stops at a count and skips ahead with memchr, where `count` looks at every byte.
    openings = len(data) - len(data.replace(b"{", b"", MAX_NESTING + 1).replace(b"[", b"", MAX_NESTING + 1))
    if openings > MAX_NESTING and _depth(data) > MAX_NESTING:
        raise DocumentError(f"the record is over the nesting limit of {MAX_NESTING} levels (MAX_NESTING)", "too_large")


def _depth(data: bytes) -> int:
    outside_strings = b"".join(data.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    brackets = outside_strings.translate(None, _ALL_BUT_BRACKETS)
    return max(accumulate(map(_DEPTH_STEP.__getitem__, brackets)), default=0)


def _fast_decoder(layout: Layout, slow: Decode) -> Decode | None:
    """The rules of `fields.to_document` for the commonest records, in one function because calls cost."""
    decode_rfc3339, decode_any_time = struct_decoder(layout, datetime), struct_decoder(layout, str)
    if decode_rfc3339 is None or decode_any_time is None:
        return None
    decode = decode_rfc3339
    has_text_fields, has_body_fields = bool(layout.text_field), bool(layout.body_field and layout.body_paths)
    seeks_usual_bodies = not layout.body_field
    unavailable, unavailable_binary = UNAVAILABLE_TEXTS

    def fast(data: bytes) -> Document:
        nonlocal decode
        if (size := len(data)) > MAX_MESSAGE_BYTES:
            raise too_large()
        try:
            record = decode(data)
        except _NOT_FAST as error:
            if decode is decode_any_time or "RFC3339" not in str(error):
                return slow(data)
            decode = decode_any_time  # msgspec reads one form of time, and this stream has others
            return fast(data)
        id, ts = record.id, record.ts
        if type(id) is not str:
            id = NO_ID if id is None else str(id)
        if type(ts) is str:
            try:
                ts = read_time(ts.strip(), layout.date_order)
            except DocumentError:
                return slow(data)
        if has_text_fields:
            texts = record.texts
            if not (text := "\n".join(filter(None, texts))) or unavailable in texts or unavailable_binary in texts:
                return slow(data)
            document = Document(id=id, text=text, ts=ts)
        else:
            text = record.text
            document = Document(id=id, title=record.title, text=text, ts=ts)
            if record.items is not None or record.vector is not None or record.bits:
                contents = record.items, record.vector, record.bits
                if not any(contents) or any(content in UNAVAILABLE_VALUES for content in contents):
                    return slow(data)
                document.items, document.vector, document.bits = record.items, record.vector, record.bits or None
            elif not text or text.isspace():
                if not record.title:
                    return slow(data)
                if has_body_fields or (
                    seeks_usual_bodies and (record.body or record.content or record.description or record.summary)
                ):
                    try:
                        document.text = _first_filled(record.texts) or text
                    except _NOT_FAST:
                        return slow(data)
            if document.text in UNAVAILABLE_TEXTS or document.title in UNAVAILABLE_TEXTS:
                return slow(data)
        # Each level of nesting takes two bytes outside the text, so most records need no look at their brackets.
        if (size - len(text) if text else size) > _ROOM_TO_NEST and (_BRACKET in data or data.rfind(_BRACE) > 0):
            check_limits(data)
        if record.op or record.scope:
            if record.op in WITHOUT_CONTENT:
                return slow(data)
            document.scope, document.op = record.scope or None, record.op or "upsert"
        if url := record.url or record.link:
            if type(url) is not str:
                url = record.link if type(record.link) is str else None
            document.url = url or None
        if source := record.source or record.source_name:
            document.source = source if type(source) is str else _name_in(source, record)
        if record.media:
            document.media = media_addresses(record.media)
        return document

    return fast


def _first_filled(bodies: tuple[Any, ...]) -> str | None:
    for body in bodies:
        if body and (text := _decode_string(body)) and not text.isspace():
            return text
    return None


def _name_in(source: Any, record: Any) -> str | None:
    name = record.source_name
    if name is None and source is record.source and type(source) is dict:
        name = source.get("name")
    return name if name and type(name) is str else None


def _without_origin(data: bytes, layout: Layout) -> bytes | None:
    """The record without the addresses and source that nobody asked for, so that damage to them does not refuse it."""
    named = (layout.id_field, layout.time_field, layout.scope_path, layout.url_field or "", *layout.text_paths)
    unasked = {"url", "link", "source", "media"} - {path.partition(".")[0] for path in named}
    try:
        check_limits(data)
        fields = msgspec.json.decode(data, type=dict[str, msgspec.Raw])
    except _NOT_FAST:
        return None
    rest = {name: value for name, value in fields.items() if name not in unasked}
    return msgspec.json.encode(rest) if len(rest) < len(fields) else None
