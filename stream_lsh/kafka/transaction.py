"""A transactional producer whose failures are either `Interrupted` or final."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message

from stream_lsh.errors import StreamLshError
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.frames import frames
from stream_lsh.kafka.limits import OutputMessage, Refused
from stream_lsh.kafka.offsets import Positions, with_note
from stream_lsh.kafka.polling import DENIED, RECOVERY_DEFAULTS, Interrupted
from stream_lsh.kafka.topics import LARGEST_MESSAGE
from stream_lsh.runtime.threads import call_within

TRANSACTION_TIMEOUT_MS = 30_000
_STEP_S = 2.0
_OVERRUN_S = 2.0
"""How long past its timeout a call may block before its producer is given up."""
_PATIENCE_S = 10.0
"""How long a step is tried again. After that a new producer, which has to find the brokers anew, is the better bet."""
PRODUCER_DEFAULTS = RECOVERY_DEFAULTS | {
    "partitioner": "murmur2_random",  # as Java's producers do
    "compression.type": "lz4",
    "message.max.bytes": LARGEST_MESSAGE,
    "transaction.timeout.ms": TRANSACTION_TIMEOUT_MS,
    "retry.backoff.ms": 5,  # a transaction often starts before Kafka has ended the last, and is told to try again
    "queue.buffering.max.kbytes": 2**18,
}
_TIGHT = {"compression.type": "zstd"}
"""It costs a worker about a sixth of its rate, so it is used only once a message has been too large."""
_ANY_PARTITION = -1
_FLUSH_STEP_S = 0.05
_TOO_LARGE = {KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE}
_REFUSED = {*_TOO_LARGE, KafkaError.INVALID_RECORD, KafkaError.INVALID_TIMESTAMP}


class TransactionalProducer:
    """Making one fences the last producer with this id, and settles the transaction that it left open.

    `keep_going` is asked, while Kafka does not answer, whether to keep waiting. After `Interrupted` it is not known
    whether the transaction committed: make a new producer, and read what did.
    """

    def __init__(
        self,
        connection: Connection,
        transactional_id: str,
        keep_going: Callable[[], bool],
        defaults: dict | None = None,
    ) -> None:
        self._keep_going = keep_going
        fixed = {"transactional.id": transactional_id, "delivery.report.only.error": False}
        self._errors = errors = set[int]()
        listening = {"error_cb": lambda error: errors.add(error.code())}
        self._defaults = PRODUCER_DEFAULTS | listening | (defaults or {})
        self._new_client = partial(connection.producer, self._defaults, fixed)
        self._producer = self._new_client()
        self._retry(self._producer.init_transactions)
        _calling_back(self._producer.poll, 0)
        errors.clear()

    @contextmanager
    def transaction(self, positions: Positions, group: object, note: str = "") -> Iterator[None]:
        """Commit what the block sends, with the offsets that it was made from and a `note` on each.

        Kafka checks `group`, a member's metadata, so a worker that has lost its place in the group commits nothing.
        """
        with self._begun():
            yield
            self.flush()  # else the offsets may reach Kafka while it ends the last transaction, and have to back off
            self._send_offsets(positions, group, note)
            self.check()
            self._retry(self._producer.commit_transaction)

    @contextmanager
    def trial(self) -> Iterator[None]:
        """A transaction that is always aborted. It raises `Refused` if Kafka does not take what the block sends."""
        with self._begun():
            yield
            self.flush()
            self._retry(self._producer.abort_transaction)

    @contextmanager
    def _begun(self) -> Iterator[None]:
        try:
            self._producer.begin_transaction()
            yield
        except BaseException as error:
            failure = _failure(error.args[0]) if isinstance(error, KafkaException) else error
            # An open transaction holds up readers. Failing this, the next producer ends it.
            with suppress(KafkaException, Interrupted):
                _bounded(self._producer.abort_transaction)
            if isinstance(failure, Refused):
                self._defaults.update(_TIGHT if failure.code in _TOO_LARGE else {})
                self._replace_client()
            raise failure from None

    def _replace_client(self) -> None:
        """After a refusal, librdkafka's sequence numbers for that partition are ahead of the broker's."""
        self.check()
        if not self._keep_going():  # the id may be another worker's by now
            raise Interrupted("this worker's role has ended")
        self.close()
        self._producer = self._new_client()
        self._retry(self._producer.init_transactions)

    def _raise_if_failed(self) -> None:
        """Inside a transaction, beginning another always fails: with the first one's error, if it has one."""
        try:
            self._producer.begin_transaction()
        except KafkaException as error:
            if error.args[0].code() != KafkaError._STATE:
                raise _failure(error.args[0]) from None

    def check(self) -> None:
        """After an outage, start again even if no call failed, so that `abort_leftovers` comes before any commit."""
        _calling_back(self._producer.poll, 0)
        if KafkaError._ALL_BROKERS_DOWN in self._errors:
            raise Interrupted("all brokers were down")

    def abort_leftovers(self, partitions: Sequence[tuple[str, int]], own_topic: str, group: object) -> None:
        """Abort a transaction that Kafka's coordinator takes for ended, but that these partitions still hold open.

        A broker that restarts can drop a transaction's end markers (seen with Kafka 4.4). No reader has seen its
        messages, but this id's next commit would commit them too. An abort on the same partitions covers them instead.
        `own_topic` is any that this worker may read.
        """
        self._producer.begin_transaction()
        for topic, partition in partitions:
            self.send(topic, b"aborted", b"", partition=partition)
        self.flush()
        with suppress(Interrupted):  # an offset is sent only so that the abort reaches the group's partition too
            self._send_offsets({(own_topic, 0): 0}, group, "")
        self._retry(self._producer.abort_transaction)

    def flush(self) -> None:
        """Wait until Kafka has taken all that the transaction has sent. A failed one would never send the rest."""
        while _calling_back(self._producer.flush, _FLUSH_STEP_S):
            self._raise_if_failed()
            self.check()
            if not self._keep_going():
                raise Interrupted("Kafka does not take what is sent")
        self._raise_if_failed()

    def _send_offsets(self, positions: Positions, group: object, note: str) -> None:
        if offsets := with_note(positions, note):
            self._retry(lambda timeout_s: self._producer.send_offsets_to_transaction(offsets, group, timeout_s))

    def send(self, topic: str, key: bytes | None, value: bytes | None, **options: Any) -> None:
        """`options` are those of `Producer.produce`."""
        while True:
            try:
                return self._producer.produce(topic, value, key, **options)
            except BufferError:
                if not self._keep_going():
                    raise Interrupted("Kafka does not take what is sent") from None
                _calling_back(self._producer.poll, 0.05)
            except KafkaException as error:
                if error.args[0].code() == KafkaError._STATE:  # which does not say why the transaction has failed
                    self._raise_if_failed()
                raise

    def send_all(self, topic: str, messages: Iterable[OutputMessage]) -> None:
        """`send` them in order. The client takes as long over keywords as over a message, so it gets none here."""
        produce = self._producer.produce
        for each in messages:
            try:
                produce(topic, each.value, each.key, _ANY_PARTITION, None, None, each.timestamp_ms, each.headers)
            except (BufferError, KafkaException):
                self.send(topic, each.key, each.value, headers=each.headers, timestamp=each.timestamp_ms)

    def send_payload(self, topic: str, partition: int, payload: bytes) -> list[int]:
        """Returns a list that holds the offsets of the payload's parts once the transaction has committed."""
        offsets: list[int] = []

        def delivered(_error: KafkaError | None, message: Message) -> None:
            offsets.append(message.offset() or 0)

        for key, value in frames(payload):
            self.send(topic, key, value, partition=partition, on_delivery=delivered)
        return offsets

    def _retry(self, step: Callable[[float], object]) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while True:
            try:
                return _bounded(step)
            except KafkaException as error:
                if not (error.args[0].retriable() and self._keep_going() and time.monotonic() < deadline):
                    raise _failure(error.args[0]) from None

    def close(self) -> None:
        """Drop what is unsent, or the library would wait for it."""
        self._producer.purge(in_queue=True, in_flight=True, blocking=False)


def _bounded(step: Callable[[float], object]) -> None:
    """A transactional call ignores its timeout while its coordinator is missing from the client's metadata."""
    try:
        call_within(_STEP_S + _OVERRUN_S, lambda: _calling_back(step, _STEP_S))
    except TimeoutError:
        raise Interrupted("a call to Kafka overran its timeout") from None


def _calling_back(call: Callable[[float], Any], timeout_s: float) -> Any:
    """The library goes on running callbacks after it has set a fatal error, which Python reports as a SystemError."""
    try:
        return call(timeout_s)
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        raise (cause if isinstance(cause, KafkaException) else error) from None


def _failure(error: KafkaError) -> Exception:
    """Trying again mends all but what the cluster's configuration forbids."""
    if error.code() in DENIED:
        return StreamLshError(f"Kafka denies this worker: {error.str()}. Grant the permission to this user.")
    if error.code() in _REFUSED:
        return Refused(error)
    if error.code() == KafkaError.INVALID_TRANSACTION_TIMEOUT:
        return StreamLshError(f"Kafka refuses this worker: {error.str()}. Lower -X transaction.timeout.ms.")
    return Interrupted(error.str())
