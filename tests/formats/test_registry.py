import random

import pytest
from confluent_kafka import Message
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from stream_lsh.documents import Document
from stream_lsh.formats.messages import MessageDecoder, SourceUnavailable
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings
from tests.formats.serializers import KINDS, TS, serializer
from tests.formats.servers import Registry, serving


@pytest.fixture
def registry():
    registry = Registry()
    with serving(registry) as registry.url:
        yield registry


def decoder(url):
    decode = MessageDecoder(Layout(schema_registry=url, text_field=("body.plain_text",)), Settings()).decode
    return lambda *values, **parts: decode([Message("t", 0, 0, value=value, **parts) for value in values])


def test_one_topic_may_mix_all_three_kinds_and_plain_json(registry):
    values = [serializer(kind, registry.url)(number, "café") for number, kind in enumerate(KINDS, 1)]
    values.append(b'{"id": 4, "ts": "2026-03-01T09:30:00Z", "body": {"plain_text": "caf\\u00e9"}}')
    decode = decoder(registry.url)
    expected = [Document(id=id, text="café", ts=TS) for id in "1234"], {}
    assert decode(*values) == expected
    registry.status = 503  # each schema is asked for once
    assert decode(*values) == expected


@pytest.mark.parametrize("kind", KINDS)
def test_the_schema_may_be_named_in_a_header_and_the_text_may_be_empty(registry, kind):
    headers = []
    value = serializer(kind, registry.url, headers, **{"schema.id.serializer": header_schema_id_serializer})(1, "")
    assert decoder(registry.url)(value, headers=headers) == ([Document(id="1", text="", ts=TS)], {})


@pytest.mark.slow
@pytest.mark.parametrize("status", [401, 403, 404, 429, 500, 503])
def test_a_registry_that_fails_refuses_no_message_and_the_retry_succeeds(registry, status):
    value, decode = serializer("protobuf", registry.url)(1, "x"), decoder(registry.url.replace("//", "//me:hush@"))
    registry.status = status
    with pytest.raises(SourceUnavailable, match=f"at {registry.url} answers {status}") as raised:
        decode(value)
    assert "hush" not in str(raised.value)
    registry.status = None
    assert decode(value)[0][0].text == "x"


@pytest.mark.parametrize("answer", [(None, {}, b""), (200, {}, b"<html>Sign in</html>"), (200, {}, b"{}")])
def test_a_server_that_is_no_registry_refuses_no_message(answer):
    with serving(lambda request: answer) as url, pytest.raises(SourceUnavailable):
        decoder(url)(b"\0\0\0\0\1\2x")


def test_a_schema_that_the_registry_lacks_is_the_messages_fault_and_is_asked_for_once(registry):
    _, refusals = decoder(registry.url)(*[b"\0\0\0\0\x09\2x"] * 3)
    assert ["schema 9, which the registry does not have" in str(error) for error in refusals.values()] == [True] * 3
    assert registry.requests == 1


@pytest.mark.parametrize(
    ("schema", "key"),
    [('"string"', "k"), ('{"type": "record", "name": "K", "fields": [{"name": "n", "type": "string"}]}', {"n": "k"})],
)
def test_a_tombstones_key_may_be_written_through_the_registry(registry, schema, key):
    write = AvroSerializer(
        SchemaRegistryClient({"url": registry.url}), schema, conf={"subject.name.strategy.type": "TOPIC"}
    )
    framed = write(key, SerializationContext("t", MessageField.KEY))
    assert decoder(registry.url)(None, key=framed) == ([Document(id="k", op="delete")], {})


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_message_is_a_document_or_a_refusal_that_does_not_quote_it(registry, kind):
    chance, value = random.Random(1), serializer(kind, registry.url)(1, "private words")
    places = [chance.randrange(5, len(value)) for _ in range(300)]
    values = [value[:at] + chance.randbytes(2) + value[at + chance.randrange(4) :] for at in places]
    documents, refusals = decoder(registry.url)(*values, b"\0", b"\1\0")
    assert len(documents) + len(refusals) == 302
    assert len(refusals) > 50
    assert not [error for error in refusals.values() if "private words" in str(error) and "fields" not in str(error)]


def test_a_schema_that_cannot_be_used_refuses_no_message(registry):
    value = serializer("avro", registry.url)(1, "x")
    registry.schemas[0]["schema"] = '{"type": "no-such-type"}'
    with pytest.raises(SourceUnavailable, match="schema 1 in a form that cannot be used"):
        decoder(registry.url)(value)


@pytest.mark.parametrize("answer", [(404, {}, b'{"error_code": 404, "message": "HTTP 404"}'), (404, {}, b"Not Found")])
def test_a_stray_value_is_refused_by_a_registry_without_guids_but_waits_at_a_wrong_url(answer):
    stray, registry = b"\1" + b"stray bytes of another kind", Registry()
    with serving(lambda request: answer if "guids" in request.path else registry(request)) as url:
        assert "which the registry does not have" in str(decoder(url)(stray)[1][0])
    with serving(lambda request: answer) as url, pytest.raises(SourceUnavailable):
        decoder(url)(stray)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["null", "string", "long", *KINDS])
@pytest.mark.parametrize("start", [0, 2**24, 2**24 + 0x020000, 2**24 + 0x202000])
def test_plain_long_keys_each_keep_an_id_of_their_own(registry, first, start):
    if first in KINDS:
        serializer(first, registry.url)(1, "x")
    else:
        SchemaRegistryClient({"url": registry.url}).register_schema("t-key", Schema(f'"{first}"', "AVRO"))
    keys = [number.to_bytes(8) for number in range(start, start + 1000)]
    decode = decoder(registry.url)
    assert len({decode(None, key=key)[0][0].id for key in keys}) == 1000


def test_a_registry_key_as_long_as_a_long_is_still_decoded(registry):
    SchemaRegistryClient({"url": registry.url}).register_schema("t-key", Schema('"string"', "AVRO"))
    assert decoder(registry.url)(None, key=b"\0\0\0\0\1\4ab")[0][0].id == "ab"
