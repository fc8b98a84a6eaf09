"""Turning input messages into input batches."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import cache

import msgspec
import numpy as np
from confluent_kafka import Message

from stream_lsh.engine.engine import Pipeline
from stream_lsh.formats.errors import PassedOver
from stream_lsh.formats.messages import MessageDecoder, SourceUnavailable
from stream_lsh.formats.records.layout import Layout
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.offsets import Positions
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.monitoring.metrics import Metrics
from stream_lsh.worker.input.batch import DeadLetter, InputBatch, originals_of
from stream_lsh.worker.topology import Topology

log = logging.getLogger(__name__)
_LATENCY_SAMPLE = 16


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

    def pack(self, messages: Sequence[Message], positions: Positions, keep_going: Callable[[], bool]) -> InputBatch:
        with self._metrics.timing("decode"):
            documents, undecodable = self._decode(messages, keep_going)
        stride = len(messages) // _LATENCY_SAMPLE + 1
        sent_ms = np.array([message.timestamp()[1] for message in messages[::stride]], np.int64)
        refused = [
            (messages[position], error) for position, error in undecodable.items() if not isinstance(error, PassedOver)
        ]
        if undecodable:
            messages = [message for position, message in enumerate(messages) if position not in undecodable]
        with self._metrics.timing("sketch"):
            windowed = self._pipeline.settings.window is not None
            sources = [source_name(m.topic(), m.partition()) for m in messages] if windowed else ""
            batch = self._pipeline.sketcher.sketch(documents, sources)
        refused += [(messages[position], error) for position, error in sorted(batch.rejected.items())]
        batch.rejected = {}
        refusals = [DeadLetter.of(originals_of([message])[0], error) for message, error in refused]
        originals = originals_of(messages) if self._passes_on or batch.dimensions is not None else []
        return InputBatch(batch, positions, originals, refusals, sent_ms=sent_ms)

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
