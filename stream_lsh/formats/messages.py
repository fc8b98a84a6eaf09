"""From Kafka messages to documents."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.formats.dates import from_ms
from stream_lsh.formats.errors import SourceUnavailable
from stream_lsh.formats.fields import NO_ID
from stream_lsh.formats.json_records import check_size, json_decoder
from stream_lsh.formats.layout import Layout
from stream_lsh.text.html import visible_text

__all__ = ["KafkaMessage", "MessageDecoder", "SourceUnavailable"]

# `times.time_ms` tells a number's unit by its size. Between these, it takes the number for milliseconds.
_LEAST_PLAIN_MS, _MOST_PLAIN_MS = 10**11, 10**14


class KafkaMessage(Protocol):
    """The part of `confluent_kafka.Message` that decoding reads."""

    def value(self) -> bytes | None: ...
    def key(self) -> bytes | None: ...
    def timestamp(self) -> tuple[int, int]: ...
    def headers(self) -> Any: ...
    def topic(self) -> str | None: ...
    def partition(self) -> int | None: ...
    def offset(self) -> int | None: ...


class MessageDecoder:
    """Decodes messages of one layout. What it gives for a message depends on that message alone."""

    def __init__(self, layout: Layout) -> None:
        if layout.format in ("csv", "tsv", "parquet", "feed", "lines"):
            raise SettingsError(
                f"format={layout.format} is for files. Put them on the topic with `stream-lsh produce`, "
                "and run the worker without --format."
            )
        self._decode_value = _value_decoder(layout)
        self._registry = None
        if layout.schema_registry:
            try:
                from stream_lsh.formats.registry import RegistryDecoder
            except ImportError:
                raise SettingsError("--schema-registry needs an extra: pip install 'stream-lsh[registry]'") from None
            self._registry = RegistryDecoder(layout, self._decode_value)

    def decode(self, messages: Sequence[KafkaMessage]) -> tuple[list[Document], dict[int, DocumentError]]:
        """The good documents in order, and the refusals by position in `messages`.

        Blocks while Schema Registry is asked for a new schema, and raises `SourceUnavailable` if it does not answer.
        """
        documents, refusals = [], {}
        decode_value, registry = self._decode_value, self._registry
        for position, message in enumerate(messages):
            try:
                if (value := message.value()) is None:
                    document = Document(id=NO_ID, op="delete")
                else:
                    document = registry.document(value, message.headers()) if registry else decode_value(value)
                if document.id == NO_ID:
                    document.id = self._default_id(message, document)
            except DocumentError as error:
                refusals[position] = error.with_traceback(None)
                continue
            if document.ts is None:
                kind, ms = message.timestamp()
                if kind and 0 <= ms < _MOST_PLAIN_MS:
                    document.ts = ms if ms >= _LEAST_PLAIN_MS else from_ms(ms)
            documents.append(document)
        return documents, refusals

    def _default_id(self, message: KafkaMessage, document: Document) -> str:
        if key := message.key():
            named = self._registry.id_in_key(key, message.headers()) if self._registry else None
            return named or key.decode("utf-8", "backslashreplace")
        if document.op == "delete":
            raise DocumentError("a delete or tombstone has neither an id nor a key, so it names no document")
        return f"{message.topic()}:{message.partition()}:{message.offset()}"


def _value_decoder(layout: Layout) -> Callable[[bytes], Document]:
    encoding = layout.encoding or "utf-8"
    if layout.format == "text":
        return lambda value: Document(id=NO_ID, text=_text(value, encoding))
    if layout.format == "html":
        return lambda value: Document(id=NO_ID, text=visible_text(_text(value, encoding)))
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
