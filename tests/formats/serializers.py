"""One article, written through Schema Registry by confluent-kafka's own serialisers."""

import json
from datetime import UTC, datetime

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2

KINDS = ("avro", "json-schema", "protobuf")
TS = datetime(2026, 3, 1, 9, 30, tzinfo=UTC)

AVRO = {
    "type": "record",
    "name": "Article",
    "fields": [
        {"name": "id", "type": "long"},
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {
            "name": "body",
            "type": {"type": "record", "name": "Body", "fields": [{"name": "plain_text", "type": "string"}]},
        },
    ],
}
BODY_PROTO = """name: "body.proto" package: "news" syntax: "proto3"
message_type { name: "Body" field { name: "plain_text" number: 1 type: TYPE_STRING } }"""
ARTICLE_PROTO = """name: "article.proto" package: "news" syntax: "proto3"
dependency: "google/protobuf/timestamp.proto" dependency: "body.proto"
message_type { name: "Other" }
message_type { name: "Desk" nested_type { name: "Article"
  field { name: "id" number: 1 type: TYPE_INT64 }
  field { name: "ts" number: 2 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
  field { name: "body" number: 3 type: TYPE_MESSAGE type_name: ".news.Body" } } }"""


def serializer(kind, url, headers=None, **conf):
    """A function from an id and a text to a message's value. The text is at `body.plain_text`."""
    client, context = SchemaRegistryClient({"url": url}), SerializationContext(kind, MessageField.VALUE, headers)
    conf["subject.name.strategy.type"] = "TOPIC"
    if kind == "protobuf":
        article = _article_class()
        write = ProtobufSerializer(article, client, conf)
        return lambda id, text: write(article(id=id, ts=TS, body={"plain_text": text}), context)
    if kind == "avro":
        write, ts = AvroSerializer(client, json.dumps(AVRO), conf=conf), TS
    else:
        write, ts = JSONSerializer('{"title": "Article", "type": "object"}', client, conf=conf), TS.isoformat()
    return lambda id, text: write({"id": id, "ts": ts, "body": {"plain_text": text}}, context)


def _article_class():
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    for text in (BODY_PROTO, ARTICLE_PROTO):
        pool.AddSerializedFile(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()).SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("news.Desk.Article"))
