"""From Kafka messages to documents."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import methodcaller
from typing import Any, Protocol

from stream_lsh.documents import WITHOUT_CONTENT, Document
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.formats.errors import SourceUnavailable, UnnamedDelete
from stream_lsh.formats.json.decoding import check_size, json_decoder, parse_json
from stream_lsh.formats.records.changes import payload_of
from stream_lsh.formats.records.dates import from_ms
from stream_lsh.formats.records.fields import NO_ID, name_at, selected
from stream_lsh.formats.records.layout import FILE_FORMATS, NO_FIELD, Layout
from stream_lsh.formats.records.survey import unread_body, unread_body_notice
from stream_lsh.settings import Settings
from stream_lsh.text.html import page_text

__all__ = ["KafkaMessage", "MessageDecoder", "SourceUnavailable", "headers_of"]

log = logging.getLogger(__name__)

_MESSAGE_FORMATS = ("json", "jsonl", "text", "html")
_LOOKS_FOR_A_BODY = 1000  # at one message of a batch each
# `times.time_ms` tells a number's unit by its size. Between these, it takes the number for milliseconds.
_LEAST_PLAIN_MS, _MOST_PLAIN_MS = 10**11, 10**14


class KafkaMessage(Protocol):
    """The part of `confluent_kafka.Message` that decoding reads."""

    def value(self) -> bytes | None: ...
    def key(self) -> bytes | None: ...
    def timestamp(self) -> tuple[int, int]: ...
    def headers(self) -> Any: ...
    def set_headers(self, headers: Any, /) -> None: ...
    def topic(self) -> str | None: ...
    def partition(self) -> int | None: ...
    def offset(self) -> int | None: ...


_read_headers = methodcaller("headers")
"""The client returns a broken list with its error. Python notices that here, but not in a hot direct call."""


def headers_of(message: KafkaMessage) -> Any:
    """Its headers, or none if a name is not UTF-8. The client fails on that, and would next give a broken list."""
    try:
        return _read_headers(message)
    except SystemError:
        message.set_headers([])
        return []


class MessageDecoder:
    """Decodes messages of one layout. What it gives for a message depends on that message alone.

    `settings` are those of the index that the documents are for.
    """

    def __init__(self, layout: Layout, settings: Settings) -> None:
        if layout.format in FILE_FORMATS and layout.format not in _MESSAGE_FORMATS:
            raise SettingsError(
                f"format={layout.format} is for files. Put them on the topic with `stream-lsh produce`, "
                "and run the worker without --format."
            )
        if layout.where and layout.format in ("text", "html"):
            raise SettingsError(f"--where looks at fields, and a message of format={layout.format} has none.")
        self._layout, self._rules = layout.for_rules(settings.active_rules), settings.active_rules
        self._decode_value = _value_decoder(self._layout, settings)
        self._looks_left = _LOOKS_FOR_A_BODY
        self._has_warned_of_tombstones = False
        self._registry = None
        if layout.schema_registry:
            try:
                from stream_lsh.formats.registry import RegistryDecoder
            except ImportError:
                raise SettingsError("--schema-registry needs an extra: pip install 'stream-lsh[registry]'") from None
            self._registry = RegistryDecoder(self._layout, self._decode_value)

    def decode(self, messages: Sequence[KafkaMessage]) -> tuple[list[Document], dict[int, DocumentError]]:
        """The good documents in order, and the refusals by position in `messages`. A `PassedOver` is no fault.

        Blocks while Schema Registry is asked for a new schema, and raises `SourceUnavailable` if it does not answer.
        """
        documents, refusals = [], {}
        decode_value, registry = self._decode_value, self._registry
        for position, message in enumerate(messages):
            try:
                if (value := message.value()) is None:
                    document = Document(id=NO_ID, op="delete")
                else:
                    try:
                        document = registry.document(value, headers_of(message)) if registry else decode_value(value)
                    except UnnamedDelete as unnamed:
                        document = self._named_by_key(message, unnamed)
                if not document.id:
                    document.id = self._default_id(message, document)
            except DocumentError as error:
                refusals[position] = error.with_traceback(None)
                continue
            if document.ts is None:
                kind, ms = message.timestamp()
                if kind and 0 <= ms < _MOST_PLAIN_MS:
                    document.ts = ms if ms >= _LEAST_PLAIN_MS else from_ms(ms)
            documents.append(document)
        if self._looks_left and documents and len(messages) - 1 not in refusals:
            self._look_for_a_body(documents[-1], messages[-1])
        return documents, refusals

    def _look_for_a_body(self, document: Document, message: KafkaMessage) -> None:
        """Warn, once, if a message is compared by its title while a longer text lies unread beside it."""
        if not document.title or document.text or not (value := message.value()):
            return
        self._looks_left -= 1
        with suppress(DocumentError):
            record = self._registry.record(value, headers_of(message)) if self._registry else None
            if path := unread_body([selected(record or parse_json(value), self._layout)], self._layout):
                log.warning("%s", unread_body_notice(path, self._rules))
                self._looks_left = 0

    def _named_by_key(self, message: KafkaMessage, unnamed: UnnamedDelete) -> Document:
        """A key of several columns or one, as Kafka Connect writes, must hold the id. Any other key is the id."""
        if not message.key():
            raise unnamed
        columns = self._key_columns(message)
        name = NO_ID if columns is None else _id_among(columns, self._layout)
        if name is None:
            raise unnamed
        unnamed.document.id = name
        return unnamed.document

    def _key_columns(self, message: KafkaMessage) -> dict[str, Any] | None:
        key = message.key() or b""
        columns = self._registry.key(key, headers_of(message)) if self._registry else None
        if columns is None and key.startswith(b"{"):
            with suppress(DocumentError):
                columns = payload_of(parse_json(key))
        return columns if isinstance(columns, dict) else None

    def _id_of_tombstone(self, message: KafkaMessage) -> str | None:
        """The id in a key of MongoDB's. Warns, once, of a key that lacks the column that --id-field names."""
        if self._layout.id_field in ("id", NO_FIELD) or (columns := self._key_columns(message)) is None:
            return None
        name = _id_among(columns, self._layout)
        if name is None and not self._has_warned_of_tombstones:
            self._has_warned_of_tombstones = True
            log.warning(
                "a tombstone's key lacks %r (--id-field), so it deletes nothing that is named by that field; "
                "put the field in the key, or send deletes that hold it",
                self._layout.id_field,
            )
        return name if _is_mongo_key(columns, self._layout) else None

    def _default_id(self, message: KafkaMessage, document: Document) -> str:
        if message.value() is None and (name := self._id_of_tombstone(message)):
            return name
        if key := message.key():
            named = self._registry.id_in_key(key, headers_of(message)) if self._registry else None
            if named is None and key[0] == ord("{") and self._rules.stored.reads_nested_ids:
                named = self._id_in_json(key)
            return named or key.decode("utf-8", "backslashreplace")
        if document.op == "delete":
            raise DocumentError("a delete or tombstone has neither an id nor a key, so it names no document")
        if document.op in WITHOUT_CONTENT:
            raise DocumentError(f"a {document.op} has neither an id nor a key, so it names no document")
        return f"{message.topic()}:{message.partition()}:{message.offset()}"

    def _id_in_json(self, key: bytes) -> str | None:
        """Kafka Connect's keys are objects. One whose only field is the id names the same document as its value."""
        with suppress(DocumentError):
            fields, name = payload_of(parse_json(key)), self._layout.id_field.rpartition(".")[2]
            return name_at(fields, name) if len(fields) == 1 else None
        return None


def _is_mongo_key(columns: dict[str, Any], layout: Layout) -> bool:
    """Debezium puts a document's `_id` in a key's one column `id`, as Extended JSON inside a string."""
    return columns.keys() == {"id"} and "_id" in layout.id_field.split(".")[-2:]


def _id_among(columns: dict[str, Any], layout: Layout) -> str | None:
    if not _is_mongo_key(columns, layout):
        return name_at(columns, layout.id_field.rpartition(".")[2])
    if isinstance(written := columns["id"], str) and written.startswith(("{", '"')):
        columns = {"id": parse_json(written.encode(errors="replace"))}
    return name_at(columns, "id")


def _value_decoder(layout: Layout, settings: Settings) -> Callable[[bytes], Document]:
    encoding = layout.encoding or "utf-8"
    if layout.format == "text":
        return lambda value: Document(id=NO_ID, text=_text(value, encoding))
    if layout.format == "html":
        return lambda value: Document(id=NO_ID, text=page_text(_text(value, encoding), settings))
    decode = json_decoder(layout)
    if layout.encoding:
        return lambda value: decode(_text(value, encoding).encode("utf-8", "surrogatepass"))
    return decode


def _text(value: bytes, encoding: str) -> str:
    check_size(len(value))
    try:
        return value.decode(encoding)
    except UnicodeError:
        raise DocumentError(f"the message is not {encoding}; give its --encoding", "undecodable") from None
