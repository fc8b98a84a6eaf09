"""Sending an output batch, so that no one message can stop the stream.

Messages are sent as they are until Kafka refuses one. It then refuses the whole transaction, and does not say which
message it minds. So the publisher reads the topics' limits, and from then on fits its messages to them. If that is not
enough, it finds the culprits by trials: transactions that are always aborted, each with half of the last.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

from confluent_kafka.admin import AdminClient

from stream_lsh.kafka.limits import OutputMessage, Refused, TopicLimits
from stream_lsh.kafka.topics import topic_config
from stream_lsh.kafka.transaction import TransactionalProducer
from stream_lsh.worker.input.batch import DeadLetter
from stream_lsh.worker.output_batch import OutputBatch

log = logging.getLogger(__name__)
_LIMITS_LAST_S = 300.0
_PATIENCE = 3
"""How often a batch is sent again although no trial explains its refusal."""


class Publisher:
    """It lasts as long as its producer."""

    def __init__(self, producer: TransactionalProducer, admin: AdminClient) -> None:
        self._producer, self._admin = producer, admin
        self._configured: dict[str, TopicLimits] = {}
        self._limits: dict[str, TopicLimits] = {}
        """The configured limits, tightened by what trials have shown. Empty until the first refusal."""
        self._settled_at = 0.0

    def send(self, output: OutputBatch) -> None:
        """In the open transaction. If that raises `Refused`, call `amend` and try again."""
        if self._limits and time.monotonic() - self._settled_at > _LIMITS_LAST_S:  # a topic may have been loosened
            self._configured.clear()
            self._read_limits(list(self._limits))
        for topic, messages in output.messages.items():
            self._send(topic, messages)

    def amend(self, output: OutputBatch, refusal: Refused) -> None:
        """Make the batch acceptable. Raises `refusal` if none of it is to blame."""
        topics = [*(topic for topic in output.messages if topic != output.dead_letter_topic), output.dead_letter_topic]
        explained = self._read_limits(topics)
        if explained:
            log.warning("Kafka refused a batch (%s). Sending it again, fitted to the topics' limits.", refusal.reason)
        else:
            for topic in topics:
                while self._search(output, topic, output.messages[topic][:]):
                    explained = True
        self._settled_at = time.monotonic()
        output.amendments += 1
        if not explained and output.amendments > _PATIENCE:
            raise refusal

    def _read_limits(self, topics: Sequence[str]) -> bool:
        """Returns whether any are news."""
        read = {topic: TopicLimits.of(topic_config(self._admin, topic)) for topic in topics}
        news = {topic: limits for topic, limits in read.items() if limits != self._configured.get(topic)}
        self._configured |= news
        self._limits |= {topic: replace(limits) for topic, limits in news.items()}
        self._settled_at = time.monotonic()
        return bool(news)

    def _send(self, topic: str, messages: Sequence[OutputMessage]) -> None:
        if (limits := self._limits.get(topic)) is None:
            self._producer.send_all(topic, messages)
            return
        queued_bytes = 0
        for message in map(limits.fit, messages):
            if queued_bytes and queued_bytes + message.size > limits.max_bytes:  # or they might share a record batch
                self._producer.flush()
                queued_bytes = 0
            queued_bytes += message.size
            self._producer.send_all(topic, [message])

    def _search(self, output: OutputBatch, topic: str, suspects: list[OutputMessage]) -> bool:
        """Returns whether Kafka refuses these. If so, the batch or the limits have changed."""
        if (refusal := self._trial(topic, suspects)) is None:
            return False
        limits = self._limits[topic]
        if len(suspects) == 1:
            if not limits.learn(suspects[0], refusal.code):
                output.divert(topic, suspects[0], refusal.reason, limits.max_bytes)
        elif not sum(self._search(output, topic, part) for part in _parts(suspects, limits.max_bytes)):
            limits.max_bytes = min(limits.max_bytes, sum(each.size for each in suspects)) // 2  # too much at once
        return True

    def _trial(self, topic: str, messages: Sequence[OutputMessage]) -> Refused | None:
        try:
            if messages:
                with self._producer.trial():
                    self._send(topic, messages)
        except Refused as refusal:
            return refusal
        return None


def _parts(messages: list[OutputMessage], max_bytes: float) -> list[list[OutputMessage]]:
    """Each oversized message alone, and then the rest. If there is none, two halves."""
    if oversized := [[each] for each in messages if each.size > max_bytes]:
        return [*oversized, [each for each in messages if each.size <= max_bytes]]
    return [messages[: len(messages) // 2], messages[len(messages) // 2 :]]


def log_refusals(refusals: Sequence[DeadLetter], topic: str) -> None:
    """One line for a batch, since a wrong layout refuses every message."""
    first, count = refusals[0], len(refusals)
    origin = f"{first.original.topic} [{first.original.partition}] offset {first.original.offset}"
    log.warning("Sent %d refused message(s) to %s. The first, %s: %s", count, topic, origin, first.reason)
