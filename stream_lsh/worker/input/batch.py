"""An input batch: a run of input messages, decoded and sketched, on its way to the leader."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import msgspec
import numpy as np
from confluent_kafka import Message

from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.errors import DocumentError
from stream_lsh.formats.messages import headers_of
from stream_lsh.kafka.offsets import Positions


class InputMessage(msgspec.Struct, array_like=True, gc=False):
    """An input message as it came."""

    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]] | None
    timestamp_ms: int


def originals_of(messages: Sequence[Message]) -> list[InputMessage]:
    each: Sequence[Any] = messages
    return [
        InputMessage(m.topic(), m.partition(), m.offset(), m.key(), m.value(), headers_of(m), m.timestamp()[1])
        for m in each
    ]


class DeadLetter(NamedTuple):
    original: InputMessage
    cause: str
    reason: str

    @classmethod
    def of(cls, original: InputMessage, error: DocumentError) -> "DeadLetter":
        return cls(original, error.cause, str(error))


@dataclass(slots=True)
class InputBatch:
    sketches: SketchBatch
    """The messages that are documents. None of its rows is refused yet."""
    positions: Positions
    originals: list[InputMessage] = field(default_factory=list)
    """One for each row, if the leader may have to pass it on or refuse it."""
    refusals: list[DeadLetter] = field(default_factory=list)
    lost: int = 0
    """Offsets that fell out of retention before they were read."""
    sent_ms: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    """The Kafka timestamps of a sample of the messages, to measure latency by."""

    @classmethod
    def merge(cls, batches: Sequence["InputBatch"]) -> "InputBatch":
        if len(batches) == 1:
            return batches[0]
        return cls(
            SketchBatch.concatenate([input_batch.sketches for input_batch in batches]),
            dict(chain.from_iterable(input_batch.positions.items() for input_batch in batches)),
            list(chain.from_iterable(input_batch.originals for input_batch in batches)),
            list(chain.from_iterable(input_batch.refusals for input_batch in batches)),
            sum(input_batch.lost for input_batch in batches),
            np.concatenate([input_batch.sent_ms for input_batch in batches]),
        )

    @property
    def messages(self) -> int:
        return len(self.sketches) + len(self.refusals)

    @property
    def size_bytes(self) -> int:
        """Roughly."""
        held = chain(self.originals, (refusal.original for refusal in self.refusals))
        return self.sketches.records.data.nbytes + sum([len(original.value) for original in held if original.value])
