"""How many messages one transaction may hold, so that it ends well within its timeout however slow Kafka is."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from stream_lsh.kafka.connection import Connection

MAX_MESSAGES = 20_000
_SHARE_OF_TIMEOUT = 1 / 6
_SHRINK_ON_FAILURE = 8


class BatchLimit:
    """It follows the time that batches take. It grows slowly, because a quota slows only the batch after a burst."""

    def __init__(self, connection: Connection, default_timeout_ms: int) -> None:
        self.messages = MAX_MESSAGES
        timeout_ms = connection.librdkafka.get("transaction.timeout.ms", "")
        self._target_s = _SHARE_OF_TIMEOUT * (int(timeout_ms) if timeout_ms.isdecimal() else default_timeout_ms) / 1000

    @contextmanager
    def measuring(self, messages: int) -> Iterator[None]:
        started, committed = time.monotonic(), False
        try:
            yield
            committed = True
        finally:
            self.adjust(messages, time.monotonic() - started, committed=committed)

    def adjust(self, messages: int, seconds: float, *, committed: bool) -> None:
        if not messages:
            return
        was_slow, would_fit = seconds > self._target_s, int(messages * self._target_s / max(seconds, 1e-6))
        if committed:
            wanted = would_fit if was_slow else max(self.messages, min(2 * self.messages, would_fit))
            self.messages = max(1, min(wanted, MAX_MESSAGES))
        elif was_slow:
            self.messages = max(1, min(messages, self.messages) // _SHRINK_ON_FAILURE)
