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
from stream_lsh.worker.input.time_merge import ARRIVAL, joined

_LATENCY_SAMPLE = 16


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
    arrivals: np.ndarray = field(default_factory=lambda: np.empty(0, ARRIVAL))
    """One for each message. The rows and the refusals are in the same order."""
    partitions: list[tuple[str, int]] = field(default_factory=list)

    @classmethod
    def merge(cls, batches: Sequence["InputBatch"]) -> "InputBatch":
        if len(batches) == 1:
            return batches[0]
        partitions = list(dict.fromkeys(chain.from_iterable(input_batch.partitions for input_batch in batches)))
        numbers = {partition: number for number, partition in enumerate(partitions)}
        arrivals = joined([input_batch.arrivals for input_batch in batches])
        arrivals["partition"] = np.concatenate(
            [np.array([numbers[p] for p in each.partitions], np.int32)[each.arrivals["partition"]] for each in batches]
        )
        return cls(
            SketchBatch.concatenate([input_batch.sketches for input_batch in batches]),
            dict(chain.from_iterable(input_batch.positions.items() for input_batch in batches)),
            list(chain.from_iterable(input_batch.originals for input_batch in batches)),
            list(chain.from_iterable(input_batch.refusals for input_batch in batches)),
            sum(input_batch.lost for input_batch in batches),
            arrivals,
            partitions,
        )

    def select(self, places: np.ndarray) -> "InputBatch":
        """These of its messages, in this order, with no positions and nothing lost."""
        if len(places) == len(self.arrivals) and (places[1:] > places[:-1]).all():
            return InputBatch(self.sketches, {}, self.originals, self.refusals, 0, self.arrivals, self.partitions)
        rows = _among(self.arrivals["has_row"], places)
        originals = [self.originals[row] for row in rows.tolist()] if self.originals else []
        refusals = [self.refusals[n] for n in _among(self.arrivals["is_refused"], places)] if self.refusals else []
        sketches = self.sketches.take(rows)
        return InputBatch(sketches, {}, originals, refusals, 0, self.arrivals.take(places), self.partitions)

    def places_by_partition(self) -> dict[tuple[str, int], np.ndarray]:
        numbers = self.arrivals["partition"]
        return {self.partitions[each]: np.flatnonzero(numbers == each) for each in np.bincount(numbers).nonzero()[0]}

    @property
    def sent_ms(self) -> np.ndarray:
        """The Kafka timestamps of a sample of the messages, to measure latency by."""
        return self.arrivals["sent"][:: len(self.arrivals) // _LATENCY_SAMPLE + 1]

    @property
    def messages(self) -> int:
        return len(self.sketches) + len(self.refusals)

    @property
    def size_bytes(self) -> int:
        """Roughly."""
        held = chain(self.originals, (refusal.original for refusal in self.refusals))
        return self.sketches.records.data.nbytes + sum([len(original.value) for original in held if original.value])


def _among(is_marked: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each of the places that is marked, how many marked ones come before it."""
    return (is_marked.cumsum() - 1)[places[is_marked[places]]]
