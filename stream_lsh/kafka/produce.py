"""Putting documents on a topic, in the form that a worker reads with no field options."""

from collections.abc import Callable
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from stream_lsh.errors import DocumentError, StreamLshError
from stream_lsh.formats.json.decoding import standard_form
from stream_lsh.formats.records.batches import DocumentBatch, RejectedRecord
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.topics import LARGEST_MESSAGE, ROOMY_SIZES, ensure_topic, topic_config

_LEAST_LIMIT_BYTES = 1000  # that librdkafka accepts
_DEFAULTS = {
    "partitioner": "murmur2_random",  # an id goes where a Java producer would put it
    "enable.idempotence": True,  # retries keep the order of an id's edits
    "message.timeout.ms": 60_000,
    "queue.buffering.max.kbytes": 2 * LARGEST_MESSAGE // 1024,
    "linger.ms": 20,
}
_RECORD_FAULTS = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE, KafkaError.INVALID_RECORD)


class DocumentProducer:
    """Sends batches to one topic, which it creates if need be. `refuse` hears of each record that Kafka will not take.

    A message gets the time of sending, not its document's: Kafka would soon delete one that is dated years ago.
    """

    def __init__(
        self, connection: Connection, topic: str, partitions: int, refuse: Callable[[RejectedRecord], None]
    ) -> None:
        connection.check()
        admin = connection.admin()
        ensure_topic(admin, topic, partitions, preferences={"max.message.bytes": list(map(str, ROOMY_SIZES))})
        self._connection, self._topic, self._refuse = connection, topic, refuse
        self._producer = connection.producer(_DEFAULTS | {"message.max.bytes": _size_limit(admin, topic)})
        self._failure: KafkaError | None = None
        self.delivered = 0

    def send(self, batch: DocumentBatch) -> None:
        """Blocks only while the queue is full. Raises `StreamLshError` once Kafka has failed."""
        for document, record, place in zip(batch.documents, batch.records, batch.places, strict=True):
            self._produce(str(document.id).encode(), standard_form(document, record), partial(self._on_delivery, place))
        self._serve(0)

    def flush(self) -> None:
        """Wait until Kafka has acknowledged or refused everything."""
        while self._producer.flush(0.2):  # in steps, so that Ctrl-C is heard
            self._serve(0)
        self._serve(0)

    def _produce(self, key: bytes, value: bytes, on_delivery: Callable[[Any, Any], None]) -> None:
        while True:
            try:
                return self._producer.produce(self._topic, value, key, on_delivery=on_delivery)
            except BufferError:
                self._serve(0.1)
            except KafkaException as error:
                on_delivery(error.args[0], None)
                return self._serve(0)

    def _serve(self, timeout_s: float) -> None:
        self._producer.poll(timeout_s)
        if self._failure:
            raise StreamLshError(
                f"Cannot write to topic {self._topic} at {self._connection.brokers}: "
                f"{self._connection.redact(self._failure.str())}. {self.delivered:,} documents were sent.\n"
                "Check the brokers and this user's permissions."
            )

    def _on_delivery(self, place: tuple[str, int], error: KafkaError | None, _message: Any) -> None:
        if error is None:
            self.delivered += 1
        elif error.code() in _RECORD_FAULTS:
            cause = f"Kafka refuses the record ({error.str()}); check the topic's max.message.bytes"
            self._refuse(RejectedRecord(f"{place[0]}:{place[1]}", DocumentError(cause, "too_large")))
        else:
            self._failure = self._failure or error


def _size_limit(admin: AdminClient, topic: str) -> int:
    """The topic's limit. A record over it must not leave the producer, or the broker refuses its neighbours too."""
    limit = int(topic_config(admin, topic).get("max.message.bytes", LARGEST_MESSAGE))
    return max(_LEAST_LIMIT_BYTES, min(limit, LARGEST_MESSAGE))
