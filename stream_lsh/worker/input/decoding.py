"""Turning input messages into input batches."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import msgspec
import numpy as np
from confluent_kafka import Message

from stream_lsh.engine.engine import Pipeline
from stream_lsh.engine.sketch import REVISES
from stream_lsh.formats.errors import PassedOver
from stream_lsh.formats.messages import MessageDecoder, SourceUnavailable
from stream_lsh.formats.records.layout import Layout
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.offsets import Positions
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.monitoring.metrics import Metrics
from stream_lsh.times import NO_TIME
from stream_lsh.worker.input.batch import DeadLetter, InputBatch, originals_of
from stream_lsh.worker.input.tickets import tickets_of
from stream_lsh.worker.input.time_merge import ARRIVAL
from stream_lsh.worker.topology import Topology

log = logging.getLogger(__name__)
_ROW_BYTES = 500
"""About what a decoded and sketched message takes in memory, however short it is."""


@cache
def source_name(topic: str, partition: int) -> str:
    return f"{topic}:{partition}"


def without_start(connection: Connection) -> tuple[Connection, bool]:
    """`-X auto.offset.reset` says where a new group starts. It must not reach a consumer, which would skip gaps."""
    others = dict(connection.librdkafka)
    at_end = others.pop("auto.offset.reset", "earliest") in ("latest", "largest", "end")
    return msgspec.structs.replace(connection, librdkafka=others), at_end


class InputDecoder:
    """Decodes and sketches messages."""

    def __init__(self, pipeline: Pipeline, layout: Layout, topology: Topology, metrics: Metrics) -> None:
        self._pipeline, self._decoder, self._metrics = pipeline, MessageDecoder(layout, pipeline.settings), metrics
        self._passes_on = topology.unique is not None
        self._topics = topology.input

    def pack(self, messages: Sequence[Message], positions: Positions, keep_going: Callable[[], bool]) -> InputBatch:
        with self._metrics.timing("decode"):
            documents, undecodable = self._decode(messages, keep_going)
            arrivals, partitions = _arrivals_of(messages, self._topics)
        arrivals["has_row"][list(undecodable)] = False
        places = np.flatnonzero(arrivals["has_row"])
        with self._metrics.timing("sketch"):
            windowed = self._pipeline.settings.window is not None
            names = [source_name(*each) for each in partitions]
            sources = [names[number] for number in arrivals["partition"][places].tolist()] if windowed else ""
            batch = self._pipeline.sketcher.sketch(documents, sources)
        is_timed = batch.times != NO_TIME
        arrivals["time"][places[is_timed]] = batch.times[is_timed]

        refused = {place: error for place, error in undecodable.items() if not isinstance(error, PassedOver)}
        refused |= {int(places[row]): error for row, error in batch.rejected.items()}
        batch.rejected = {}
        arrivals["is_refused"][list(refused)] = True
        refusals = [DeadLetter.of(originals_of([messages[place]])[0], refused[place]) for place in sorted(refused)]
        keeps_originals = self._passes_on or batch.dimensions is not None or REVISES[batch.ops].any()
        originals = originals_of([messages[place] for place in places.tolist()]) if keeps_originals else []
        return InputBatch(batch, positions, originals, refusals, 0, arrivals, partitions)

    def _decode(self, messages: Sequence[Message], keep_going: Callable[[], bool]) -> tuple[list, dict]:
        """Good messages are never refused because Schema Registry is down."""
        pause_s = 0.25
        while True:
            try:
                return self._decoder.decode(messages)
            except SourceUnavailable as error:
                if not keep_going():
                    raise Interrupted(str(error)) from None
                log.warning("%s Trying again.", error)
                time.sleep(pause_s := min(2 * pause_s, 2.0))


def _arrivals_of(messages: Sequence[Message], topics: Sequence[str]) -> tuple[np.ndarray, list[tuple[str, int]]]:
    """As if each were a document without a time. A message without a timestamp counts as sent now."""
    each: Sequence[Any] = messages
    arrivals = np.zeros(len(messages), ARRIVAL)
    places = np.fromiter([m.partition() for m in each], np.int64, len(each)) * len(topics)
    if len(topics) > 1:  # each message has a string of its own, which is slow to read
        places += np.fromiter([topics.index(m.topic()) for m in each], np.int64, len(each))
    distinct, arrivals["partition"] = np.unique(places, return_inverse=True)
    arrivals["offset"] = np.fromiter([m.offset() for m in each], np.int64, len(each))
    sent = np.fromiter([m.timestamp()[1] for m in each], np.int64, len(each))
    arrivals["time"] = arrivals["sent"] = np.where(sent > 0, sent, time.time_ns() // 10**6)
    arrivals["size"] = np.fromiter(map(len, each), np.int64, len(each)) + _ROW_BYTES
    arrivals["ticket"] = tickets_of(messages)
    arrivals["has_row"] = True
    return arrivals, [(topics[place % len(topics)], place // len(topics)) for place in distinct.tolist()]
