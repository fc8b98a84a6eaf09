"""Avro, JSON Schema and Protobuf messages, through confluent-kafka's deserialisers. Needs the `registry` extra."""

import base64
import io
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.common.serde import SchemaId
from confluent_kafka.schema_registry.json_schema import JSONDeserializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.formats.errors import SourceUnavailable
from stream_lsh.formats.json.decoding import check_size, parse_json, to_json
from stream_lsh.formats.records.fields import NO_ID, to_document
from stream_lsh.formats.records.layout import Layout
from stream_lsh.formats.records.paths import has_field, value_at

_TIMEOUT_S = 5
_SCHEMA_NOT_FOUND = 40403
_ASK_AGAIN_AFTER_S = 10  # about a schema that the registry does not have
_MOST_UNKNOWN = 10_000
_MAGIC_BYTES = (b"\0", b"\1")  # a schema's id follows, or its GUID
_NO_SCHEMA = bytes(5)  # ids start at 1, so this is the start of a small Long
_PLAIN_KEY_LENGTHS = (8, 16)  # of a Long and of a UUID
_NO_SUCH_ROUTE = (400, 404, 405, 501)
_UNUSED_ID = 2**31 - 1

Deserialize = Callable[[bytes], Any]


class RegistryDecoder:
    """Each message names its schema, and the schema its type. One that names none is left to `decode_plain`."""

    def __init__(self, layout: Layout, decode_plain: Callable[[bytes], Document]) -> None:
        self._layout, self._decode_plain = layout, decode_plain
        # A client caches a schema by its id alone, so one that has the text of a .proto never gets its descriptor.
        self._client, self._descriptor_client = (_Client(str(layout.schema_registry)) for _ in range(2))
        self._deserializers: dict[tuple[Any, ...], Deserialize] = {}
        self._unknown_until: dict[Any, float] = {}

    def document(self, value: bytes, headers: Any) -> Document:
        """Raises `DocumentError` if the message is at fault, and `SourceUnavailable` if the registry is."""
        check_size(len(value))
        framed = _framed(value, headers, "__value_schema_id")
        if not framed.startswith(_MAGIC_BYTES):
            return self._decode_plain(value)
        record = self._record(framed)
        return Document(id=NO_ID, text=record) if isinstance(record, str) else to_document(record, self._layout)

    def record(self, value: bytes, headers: Any) -> Any:
        """All the fields of a message that was written through the registry, or None for any other."""
        framed = _framed(value, headers, "__value_schema_id")
        return self._record(framed) if framed.startswith(_MAGIC_BYTES) else None

    def id_in_key(self, key: bytes, headers: Any) -> str | None:
        """The id that a key written through the registry holds, or None for any other key."""
        if (name := self.key(key, headers)) is None:
            return None
        if isinstance(name, dict):
            values = [value for value in name.values() if value is not None]
            inner = value_at(name, self._layout.id_field)
            name = inner if inner is not None else values[0] if len(values) == 1 else name
        return to_json(name).decode() if isinstance(name, dict) else str(name)

    def key(self, key: bytes, headers: Any) -> Any:
        """A key that was written through the registry, decoded, or None for any other."""
        framed = _framed(key, headers, "__key_schema_id")
        if not framed.startswith(_MAGIC_BYTES) or framed.startswith(_NO_SCHEMA):
            return None
        try:
            name = self._record(framed)
        except DocumentError:
            return None  # a binary key that only looks framed
        return None if len(framed) in _PLAIN_KEY_LENGTHS and not self._is_all_of(name, framed) else name

    def _is_all_of(self, name: Any, framed: bytes) -> bool:
        """Whether this is a key's schema, and every byte went into `name`.

        A Long of 16,777,216 or more starts as schema 1 would. Decoders pass over bytes that are left, so many such
        keys would give one name.
        """
        if isinstance(name, dict):
            is_document = any(has_field(name, path) for path in self._layout.text_paths)
            if is_document or all(value is None for value in name.values()):
                return False
        with suppress(DocumentError):
            if parse_json(payload := framed[len(_NO_SCHEMA) :]) == name:
                return payload == payload.strip()  # JSON passes over space
        with suppress(DocumentError):
            return bool(self._record(framed[:-1]) != name)
        return True

    def _record(self, framed: bytes) -> Any:
        try:
            return self._deserializer(framed)(framed)
        except (SourceUnavailable, DocumentError):
            raise
        except Exception as error:  # each library has its own, and some quote the message
            raise DocumentError(
                f"the message does not fit its schema ({type(error).__name__})", "undecodable"
            ) from None

    def _deserializer(self, framed: bytes) -> Deserialize:
        named = SchemaId("")
        named.from_bytes(io.BytesIO(framed))
        schema = self._schema(named, self._client)
        if schema.schema_type == "PROTOBUF":  # its frame goes on to say which of the file's messages this is
            named.schema_type = schema.schema_type
            named.from_bytes(io.BytesIO(framed))
            schema = self._schema(named, self._descriptor_client, "serialized")
        if (key := (named.id, named.guid, *(named.message_indexes or ()))) not in self._deserializers:
            self._deserializers[key] = self._build(schema, named)
        return self._deserializers[key]

    def _build(self, schema: Schema, named: SchemaId) -> Deserialize:
        try:
            if schema.schema_type == "JSON":
                conf = {"validate": False, "subject.name.strategy": lambda *_: None}
                return JSONDeserializer(schema, schema_registry_client=self._client, conf=conf, json_decode=parse_json)
            if schema.schema_type != "PROTOBUF":
                return AvroDeserializer(self._client, schema)
            pool = descriptor_pool.DescriptorPool()
            file = _add_schema(pool, "message.proto", schema, self._descriptor_client)
        except SourceUnavailable:
            raise
        except Exception as error:  # the message may well be good, so it must not be refused
            raise SourceUnavailable(
                f"Schema Registry gives schema {named.guid or named.id} in a form that cannot be used "
                f"({type(error).__name__}). Check --schema-registry, the schema and its references."
            ) from None
        return _protobuf_deserializer(pool, file, named.message_indexes or [0], self._layout)

    def _schema(self, named: SchemaId, client: "_Client", form: str | None = None) -> Schema:
        name = named.id if named.guid is None else str(named.guid)
        if self._unknown_until.get(name, 0) <= time.monotonic():
            with suppress(_NoSuchSchema):
                return client.get_schema_by_guid(name, form) if named.guid else client.get_schema(name, None, form)
            if len(self._unknown_until) >= _MOST_UNKNOWN:
                self._unknown_until.clear()
            self._unknown_until[name] = time.monotonic() + _ASK_AGAIN_AFTER_S
        raise DocumentError(f"the message names schema {name}, which the registry does not have", "undecodable")


class _NoSuchSchema(Exception):
    pass


class _NoSuchRoute(SourceUnavailable):
    pass


class _Client(SchemaRegistryClient):
    """Tells the registry's failures from a message's, also where a deserialiser does the asking."""

    def __init__(self, url: str) -> None:
        self._address = ",".join(re.sub(r"(?<=//).*@", "", one) for one in re.split(r",\s*(?=https?://)", url))
        try:
            super().__init__({"url": url, "timeout": _TIMEOUT_S, "max.retries": 0})
        except (ValueError, TypeError):
            raise SettingsError(f"schema_registry={self._address} is not a URL that can be used.") from None

    def get_schema(self, *arguments: Any, **options: Any) -> Any:
        return self._ask(super().get_schema, *arguments, **options)

    def get_schema_by_guid(self, *arguments: Any, **options: Any) -> Any:
        """Confluent's registry before 8.0 and Karapace have no GUIDs, and answer as a wrong URL would.

        So ask for an id, which shows whether a registry is there, and then once more.
        """
        request = partial(self._ask, super().get_schema_by_guid, *arguments, **options)
        with suppress(_NoSuchRoute):
            return request()
        with suppress(_NoSuchSchema):
            self.get_schema(_UNUSED_ID)
        with suppress(_NoSuchRoute):
            return request()
        raise _NoSuchSchema

    def get_version(self, *arguments: Any, **options: Any) -> Any:
        return self._ask(super().get_version, *arguments, **options)

    def _ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        failure = SourceUnavailable
        try:
            return request(*arguments, **options)
        except SchemaRegistryError as error:
            if error.error_code == _SCHEMA_NOT_FOUND:  # any other 404 is a wrong URL, or a proxy's
                raise _NoSuchSchema from None
            failure = _NoSuchRoute if error.http_status_code in _NO_SUCH_ROUTE else failure
            is_denied = error.http_status_code in (401, 403)
            cause, check = f"answers {error.http_status_code}", "the URL's user and password" if is_denied else "it"
        except Exception as error:  # no connection, a time-out, or an answer that is not the registry's
            cause, check = f"does not answer ({type(error).__name__})", "it"
        raise failure(f"Schema Registry at {self._address} {cause}. Check {check}, and --schema-registry.")


def _framed(data: bytes, headers: Any, header: str) -> bytes:
    """Newer producers may name the schema in a header, in the bytes that would otherwise lead the message."""
    return next((value + data for name, value in headers or () if name == header and value), data)


def _protobuf_deserializer(pool: Any, file: Any, indexes: list[int], layout: Layout) -> Deserialize:
    """confluent-kafka wants a generated class, so make one from the registry's descriptor."""
    names, siblings = [file.package] if file.package else [], file.message_type
    for index in indexes:
        names.append(siblings[index].name)
        siblings = siblings[index].nested_type
    descriptor = pool.FindMessageTypeByName(".".join(names))
    deserialize = ProtobufDeserializer(message_factory.GetMessageClass(descriptor))
    # Protobuf does not send an empty string, so a field that is declared counts as there.
    declared = dict.fromkeys(path for path in layout.content_paths if _declares(descriptor, path))
    return lambda framed: (
        declared
        | json_format.MessageToDict(deserialize(framed), preserving_proto_field_name=True, descriptor_pool=pool)
    )


def _add_schema(pool: Any, name: str, schema: Schema, client: _Client) -> Any:
    file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(schema.schema_str or "", validate=True))
    file.name = name
    references = {reference.name: reference for reference in schema.references or ()}
    for needed in file.dependency:
        if needed in references and not _has_file(pool, needed):
            found = client.get_version(references[needed].subject, references[needed].version, True, "serialized")
            _add_schema(pool, needed, found.schema, client)
        else:
            _add_well_known(pool, needed)
    pool.Add(file)
    return file


def _add_well_known(pool: Any, name: str) -> None:
    """Such as google/protobuf/timestamp.proto, which confluent-kafka has imported and no registry stores."""
    if not _has_file(pool, name):
        file = descriptor_pool.Default().FindFileByName(name)
        for needed in file.dependencies:
            _add_well_known(pool, needed.name)
        pool.AddSerializedFile(file.serialized_pb)


def _has_file(pool: Any, name: str) -> bool:
    try:
        return bool(pool.FindFileByName(name))
    except KeyError:
        return False


def _declares(descriptor: Any, path: str) -> bool:
    for step in path.split("."):
        if descriptor is None or step not in descriptor.fields_by_name:
            return False
        descriptor = descriptor.fields_by_name[step].message_type
    return True
