"""Submissions through Kafka, so that there is one order and one path.

A worker produces each to the input topic, with a ticket in a header. The leader puts the results of a batch's tickets
into its change. Every worker applies that change once it has committed, and the one that holds a ticket answers.
"""

import secrets
import threading
from collections.abc import Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgspec
import numpy as np
from confluent_kafka import KafkaError, KafkaException, Producer

from stream_lsh.engine.engine import Engine
from stream_lsh.engine.outcome import Outcome
from stream_lsh.errors import Unavailable
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.polling import RECOVERY_DEFAULTS
from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.service.steps import Metadata
from stream_lsh.service.submissions import Refusal, Result, Room, Submission, results_of
from stream_lsh.worker.changelog.records import REPLIES
from stream_lsh.worker.input.batch import InputBatch
from stream_lsh.worker.input.tickets import ticket_header

_DEFAULTS = RECOVERY_DEFAULTS | {
    "partitioner": "murmur2_random",  # as `produce` and Java's producers do, so that an id's edits stay in order
    "message.max.bytes": 4 * 2**20,
    "message.timeout.ms": 20_000,
    "linger.ms": 1,
}
_RECORD_FAULTS = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE, KafkaError.INVALID_RECORD)
_POLL_S = 0.1
_STOPPING = "The worker is stopping. Send it again, to this or another worker."
_decode_replies = msgspec.msgpack.Decoder(dict[int, Result]).decode


def replies_to(batch: InputBatch, engine: Engine, outcome: Outcome) -> Metadata:
    """The leader's side. Call it before the outcome's own refusals are added to the batch's."""
    tickets = batch.arrivals["ticket"]
    if not tickets.any():
        return {}
    of_rows = tickets[batch.arrivals["has_row"]]
    rows = np.flatnonzero(of_rows).tolist()
    replies = dict(zip(of_rows[rows].tolist(), results_of(engine, outcome, rows), strict=True))
    for ticket, letter in zip(tickets[batch.arrivals["is_refused"]].tolist(), batch.refusals, strict=False):
        if ticket:
            replies[ticket] = Refusal(letter.reason.encode(errors="backslashreplace").decode(), letter.cause)
    return {REPLIES: msgspec.msgpack.encode(replies)}


@dataclass
class _Waiting:
    tickets: list[int]
    results: dict[int, Result]
    future: Future[list[Result]]


class Submitter:
    """Any thread may use it. It connects when it is first needed."""

    def __init__(self, connection: Connection, topic: str) -> None:
        self._connection = connection
        self._topic = topic
        self._room = Room()
        self._lock = threading.RLock()
        self._waiting: dict[int, _Waiting] = {}
        self._producer: Producer | None = None
        self._poller = BackgroundThread("submissions", self._poll)
        self._is_closed = False

    def submit(self, submissions: Sequence[Submission]) -> Future[list[Result]]:
        """It does not block. A caller that gives up must cancel the future."""
        with self._lock:
            producer = self._connected()
            give_back = self._room.take(submissions)
            waiting = _Waiting([secrets.randbits(62) + 1 for _ in submissions], {}, Future())
            self._waiting |= dict.fromkeys(waiting.tickets, waiting)
        waiting.future.add_done_callback(lambda _: self._forget(waiting))
        waiting.future.add_done_callback(lambda _: give_back())
        for ticket, (document, message) in zip(waiting.tickets, submissions, strict=True):
            key = str(document.id).encode(errors="backslashreplace")
            report = partial(self._on_delivery, ticket)
            try:
                producer.produce(self._topic, message, key, headers=[ticket_header(ticket)], on_delivery=report)
            except KafkaException as error:
                report(error.args[0], None)
            except BufferError:
                report(KafkaError(KafkaError._QUEUE_FULL), None)
            if waiting.future.done():
                break
        return waiting.future

    def _connected(self) -> Producer:
        if self._is_closed:
            raise Unavailable(_STOPPING)
        if self._producer is None:
            self._producer = self._connection.producer(_DEFAULTS, {"enable.idempotence": True})
            self._poller.start()
        return self._producer

    def _poll(self) -> None:
        """An idempotent producer's fatal error is for good, so the next submission gets a new one."""
        while self._poller.keep_going():
            assert self._producer is not None
            try:
                self._producer.poll(_POLL_S)
            except (KafkaException, SystemError):
                self._producer = self._connection.producer(_DEFAULTS, {"enable.idempotence": True})

    def _on_delivery(self, ticket: int, error: KafkaError | None, _message: Any) -> None:
        if error is None:
            return
        cause = self._connection.redact(error.str())
        if error.code() in _RECORD_FAULTS:
            remedy = f"check the max.message.bytes of topic {self._topic}"
            self._settle(ticket, Refusal(f"Kafka refuses the message ({cause}); {remedy}", "too_large"))
        elif waiting := self._waiting.get(ticket):
            remedy = "Check the brokers, and that the worker may write there. Then send it again."
            _fail(waiting, f"Cannot write to topic {self._topic}: {cause}. {remedy}")

    def hear(self, replies: bytes) -> None:
        """Take the replies of a change that has committed and been applied."""
        if self._waiting:
            for ticket, result in _decode_replies(replies).items():
                self._settle(ticket, result)

    def _settle(self, ticket: int, result: Result) -> None:
        with self._lock, suppress(InvalidStateError):  # its caller has just given up
            if waiting := self._waiting.get(ticket):
                waiting.results[ticket] = result
                if len(waiting.results) == len(waiting.tickets):
                    waiting.future.set_result([waiting.results[each] for each in waiting.tickets])

    def _forget(self, waiting: _Waiting) -> None:
        with self._lock:
            for ticket in waiting.tickets:
                del self._waiting[ticket]

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for waiting in list(self._waiting.values()):
                _fail(waiting, _STOPPING)
        if self._producer is not None:
            self._poller.close()
            self._producer.purge(blocking=False)


def _fail(waiting: _Waiting, why: str) -> None:
    with suppress(InvalidStateError):
        waiting.future.set_exception(Unavailable(why))
