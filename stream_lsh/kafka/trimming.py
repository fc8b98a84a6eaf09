"""Deleting the oldest records of a partition. A failure is tried again, since erasure depends on it."""

import logging
import time
from concurrent.futures import Future

from confluent_kafka import KafkaError, TopicPartition
from confluent_kafka.admin import AdminClient

from stream_lsh.kafka.polling import DENIED

log = logging.getLogger(__name__)
RETRY_S = 1.0
_RETRY_FORBIDDEN_S = 60.0
_WARN_EVERY_S = 60.0
_TIMEOUT_S = 5.0
_REPLICAS_S = 1.5
"""How long the broker waits for the replicas. It answers nothing else on that connection meanwhile, and by default it
would wait a minute for one that has just stopped."""
FORBIDDEN = {*DENIED, KafkaError.POLICY_VIOLATION, KafkaError.UNSUPPORTED_VERSION, KafkaError._UNSUPPORTED_FEATURE}
"""Failures that last until someone changes the cluster."""


class Trim:
    """Moves one partition's start forward. It never waits for Kafka."""

    def __init__(self, admin: AdminClient, partition: tuple[str, int]) -> None:
        self._admin, self._partition = admin, partition
        self.wanted = 0
        self._done = self._asked = 0
        self._answer: Future | None = None
        self._retry_at = self._quiet_until = 0.0

    def advance(self, offset: int = 0) -> None:
        """Have the records before `offset` deleted. Call it often: it also sends again what has failed."""
        self.wanted = max(self.wanted, offset)
        if self._answer is not None and self._answer.done():
            self._collect(self._answer)
        if self._answer is None and self._done < self.wanted and time.monotonic() >= self._retry_at:
            self._asked, cut = self.wanted, TopicPartition(*self._partition, self.wanted)
            answers = self._admin.delete_records([cut], request_timeout=_TIMEOUT_S, operation_timeout=_REPLICAS_S)
            (self._answer,) = answers.values()

    def _collect(self, answer: Future) -> None:
        self._answer, now = None, time.monotonic()
        if (failure := answer.exception()) is None:
            self._done = self._asked
            return
        error = failure.args[0]
        self._retry_at = now + (_RETRY_FORBIDDEN_S if error.code() in FORBIDDEN else RETRY_S)
        if now >= self._quiet_until:
            self._quiet_until = now + _WARN_EVERY_S
            log.warning("Cannot trim %s, so it grows until a later try succeeds: %s", self._partition[0], error.str())
