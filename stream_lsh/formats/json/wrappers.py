"""JSON whose records are not its top-level values: a list inside an object, a list of strings, or columns."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import msgspec

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.errors import DocumentError
from stream_lsh.formats.bytes.sources import Source, peek
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.json.decoding import parse_json, to_json
from stream_lsh.formats.json.splitting import json_rows, list_rows, numbered, open_list_in
from stream_lsh.formats.records.changes import is_change, payload_of
from stream_lsh.formats.records.chats import is_chat
from stream_lsh.formats.records.fields import listing
from stream_lsh.formats.records.layout import Layout
from stream_lsh.formats.records.paths import has_field, value_at
from stream_lsh.formats.records.rows import BareText, Record, Rows

_STRINGS = re.compile(rb'\s*+\[\s*+(?:null\s*+,\s*+){0,1000}"')
_LIST_OF_RECORDS = re.compile(rb'\[\s*+(?:"|\{\s*+("[^"]*+"))')
_ALSO_OF_A_LIST = ("title", "description", "summary")  # a wrapper may have these of its own
_DEEPEST_LIST = 5
_SAMPLE_MEMBERS = 50

_Keys = tuple[str, ...]


class _LargeValue(Exception):
    pass


def json_records(chunks: Iterator[bytes], source: Source, layout: Layout) -> Iterator[Rows]:
    """The records of any JSON. Each has a number of its own: its line's, or one more than the record before it."""
    head, chunks = peek(chunks)
    if head.lstrip().startswith(b"{"):
        return _of_objects(chunks, source, layout)
    return map(_as_texts, json_rows(chunks)) if _STRINGS.match(head) else json_rows(chunks)


def _of_objects(chunks: Iterator[bytes], source: Source, layout: Layout) -> Iterator[Rows]:
    """The first object shows whether the objects are records, or pages of them."""
    start: list[bytes] = []
    rows: Rows = []

    def watched() -> Iterator[bytes]:
        size = 0
        for chunk in chunks:
            if not rows:
                start.append(chunk)
                if (size := size + len(chunk)) > MAX_MESSAGE_BYTES:
                    raise _LargeValue
            yield chunk

    all_rows = json_rows(watched())
    try:
        rows += next(filter(None, all_rows), [])
    except _LargeValue:
        yield from _of_large_object(b"".join(start), chunks)
        return
    start.clear()
    first = _parsed(rows[0][1]) if rows else None
    if not isinstance(first, dict) or _is_record(first, layout) or not (_lists(first) or _as_table(first, layout)):
        yield from chain([rows], all_rows)
        return
    if len(rows) == 1:
        rows += next(filter(None, all_rows), [])
    if len(rows) == 1 and (records := _as_table(first, layout)):
        yield list(enumerate(map(to_json, records), 1))
    elif paths := _lists_to_read(first, layout, is_alone=len(rows) == 1):
        source.warn_once(f"has its records in {listing('.'.join(keys) for keys in paths)}", level=logging.INFO)
        all_pages = chain([rows], all_rows)
        yield from numbered([row for line, page in pages for row in _members(line, page, paths)] for pages in all_pages)
    else:
        yield from chain([rows], all_rows)


def _of_large_object(start: bytes, chunks: Iterator[bytes]) -> Iterator[Rows]:
    """An object past the size limit is no record. If a list is what makes it so large, that is streamed."""
    at = open_list_in(start)
    if at is None or not (opening := _LIST_OF_RECORDS.match(start, at)):
        yield from json_rows(chain([start], chunks))
        return
    around, after = start[:at], bytearray()
    for rows in numbered(list_rows(chain([start[at:]], chunks), after)):
        yield rows if opening[1] else _as_texts(rows)
    while len(after) <= MAX_MESSAGE_BYTES and (chunk := next(chunks, None)) is not None:
        after += chunk
    try:
        parse_json(rest := around + b"[" + after)
        is_all = not any(other[1] and other[1] == opening[1] for other in _LIST_OF_RECORDS.finditer(rest))
    except DocumentError:
        is_all = False
    if not is_all:
        raise UnreadableFile(
            "is cut short, or has more than its one large list, and only that was read; "
            "past the size limit (MAX_MESSAGE_BYTES), put each list in a file of its own"
        )


def _is_record(value: dict[str, Any], layout: Layout) -> bool:
    """Whether it has content that a wrapper would not have."""
    if ("schema" in value and payload_of(value) is not value) or is_change(payload_of(value)):
        return True
    if any(is_chat(value_at(value, path)) for path in layout.text_field):
        return True
    paths = {*layout.content_paths, *layout.text_paths}
    contents = (value_at(value, path) for path in paths if path not in _ALSO_OF_A_LIST)
    return any(
        isinstance(content, str) or (isinstance(content, list) and content and not isinstance(content[0], dict))
        for content in contents
    ) and not _as_table(value, layout)


def _lists(value: dict[str, Any], keys: _Keys = ()) -> dict[_Keys, list[Any]]:
    """The lists of objects or of strings that objects alone lead to."""
    found: dict[_Keys, list[Any]] = {}
    for key, inner in value.items():
        if isinstance(inner, dict) and len(keys) + 1 < _DEEPEST_LIST:
            found |= _lists(inner, (*keys, key))
        elif isinstance(inner, list) and inner and isinstance(inner[0], dict | str):
            found[*keys, key] = inner
    return found


def _lists_to_read(value: dict[str, Any], layout: Layout, is_alone: bool) -> list[_Keys]:
    """The largest list whose members have content, and any others like it. None, if the object is itself a record."""
    lists = _lists(value)
    sizes = {keys: len(to_json(members)) for keys, members in lists.items()}
    contents = {keys: _content_paths(members[:_SAMPLE_MEMBERS], layout) for keys, members in lists.items()}
    best = max(lists, key=lambda keys: (bool(contents[keys]), sizes[keys]), default=None)
    if best is None:
        return []
    chosen = [keys for keys in lists if keys == best or (contents[best] and contents[keys] == contents[best])]
    is_most = 2 * sum(sizes[keys] for keys in chosen) >= len(to_json(value))
    own = _content_paths([value], layout) - {keys[0] for keys in chosen}
    has_id = value_at(value, layout.id_field) is not None
    if not contents[best]:  # strings, or objects whose fields the user has yet to name
        return chosen if is_alone and is_most and not (own or has_id) else []
    if is_alone and not own:
        return chosen
    return chosen if is_most and (not has_id or (is_alone and own & contents[best])) else []


def _content_paths(members: list[Any], layout: Layout) -> set[str]:
    objects = [member for member in members if isinstance(member, dict)]
    return {path for path in layout.content_paths if any(has_field(member, path) for member in objects)}


def _members(line: int, page: Record | DocumentError, paths: list[_Keys]) -> Rows:
    """The members of a page's lists, untouched. A page that has none of the lists is left to be refused."""
    rows: Rows = []
    is_page = False
    for keys in paths if isinstance(page, bytes) else ():
        with suppress(KeyError, TypeError, DocumentError):
            members = [(line, member) for member in _raw_members(page, keys)]
            rows += _as_texts(members) if members and members[0][1].startswith(b'"') else members
            is_page = True
    return rows if is_page else [(line, page)]


def _raw_members(page: Any, keys: _Keys) -> list[bytes]:
    try:
        inner = page
        for key in keys:
            inner = msgspec.json.decode(inner, type=dict[str, msgspec.Raw])[key]
        return [bytes(member) for member in msgspec.json.decode(inner, type=list[msgspec.Raw])]
    except (ValueError, RecursionError):  # such as NaN, which only the slower parser takes
        value = parse_json(page)
        for key in keys:
            value = value[key]
        if not isinstance(value, list):
            raise TypeError from None
        return [to_json(member) for member in value]


def _as_table(value: dict[str, Any], layout: Layout) -> list[dict[str, Any]]:
    """The records of a data frame that was saved by its columns or by its index, as pandas and datasets can."""
    names, parts = value.get("columns"), list(value.values())
    if isinstance(names, list) and isinstance(data := value.get("data"), list):
        rows = [dict(zip(map(str, names), row, strict=False)) for row in data if isinstance(row, list)]
        return rows if len(rows) == len(data) else []
    is_by_column = any(path in value for path in layout.content_paths)
    if len(parts) > 1 and is_by_column and all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(value, row, strict=True)) for row in zip(*parts, strict=True)]
    if not parts or not all(isinstance(part, dict) for part in parts):
        return []
    if is_by_column and all(part.keys() == parts[0].keys() for part in parts):
        is_indexed = len(parts[0]) > 2 or all(map(str.isdigit, parts[0]))  # not {"title": {"rendered": …}}
        return [{name: part[row] for name, part in value.items()} for row in parts[0] if is_indexed]
    is_by_row = len(parts) > 1 and all(_content_paths([part], layout) for part in parts)
    return (
        [{"id": key} | part for key, part in value.items()] if is_by_row and not _content_paths([value], layout) else []
    )


def _as_texts(rows: Any) -> Rows:
    return [(line, _as_text(record)) for line, record in rows]


def _as_text(record: Record | DocumentError) -> Record | DocumentError:
    if record == b"null":
        return BareText(text=None)
    return BareText(text=text) if isinstance(text := _parsed(record), str) else record


def _parsed(record: Record | DocumentError) -> Any:
    with suppress(DocumentError):
        return parse_json(record) if isinstance(record, bytes) else None
    return None
