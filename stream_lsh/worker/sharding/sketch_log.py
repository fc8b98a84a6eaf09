"""The sketch log. With shards, it brings the batches of all workers to the leader, which merges them."""

import time
from collections import deque
from collections.abc import Callable

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, KafkaError, Message, TopicPartition

from stream_lsh.documents import Document, Retitled, with_shown_title
from stream_lsh.engine.sketch import APPEND, MOVE, SketchBatch
from stream_lsh.index.header import Header
from stream_lsh.kafka.frames import FrameAssembler, pack
from stream_lsh.kafka.offsets import Positions
from stream_lsh.kafka.polling import Interrupted, close_consumer, new_consumer, poll_many, report
from stream_lsh.kafka.trimming import Trim
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.worker.changelog.records import decode_positions, encode_positions
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.input.batch import DeadLetter, InputBatch, InputMessage
from stream_lsh.worker.input.lag import LagMonitor, StarvationCheck
from stream_lsh.worker.input.merger import Merger
from stream_lsh.worker.input.progress import InputProgress
from stream_lsh.worker.input.time_merge import ARRIVAL

TRIM_EVERY = 100
"""Offsets of the sketches topic."""
TRIM_WITHIN_S = 10.0
"""Records can hold texts, so those that the leader has read are not left on a quiet stream either."""
_WAIT_S = 0.1
_BLANK = Document(id="")


class SketchRecord(msgspec.Struct, kw_only=True):
    """An input batch as MessagePack, with its arrays as little-endian bytes."""

    header: bytes
    positions: bytes
    originals: list[InputMessage]
    refusals: list[DeadLetter]
    lost: int
    ids: list[str]
    scopes: list[str | None]
    names: list[bytes]
    sources: list[str]
    contents: dict[int, tuple[bytes, bytes, list[bytes] | None, list[float] | None]]
    """The title, text, items and vector of the rows whose documents the leader reads."""
    arrays: dict[str, tuple[str, memoryview]]
    publishers: dict[int, tuple[bytes, bytes]] = {}
    """The url and source of those of the same rows that have either."""
    stories: dict[int, str] = {}
    """By row, the story that a move names."""
    shown_titles: dict[int, bytes] = {}
    epoch: int = 0
    starts: bytes | None = None
    """Where its sketcher began to read for it, in the partitions of `positions`. Format 1 did not say."""
    partitions: list[tuple[str, int]] = []
    arrivals: memoryview | None = None
    """An array of `ARRIVAL`. Formats 1 and 2 had none."""


class OutOfStep(Interrupted):
    """A record begins after the end of the one before it, so it would skip input."""


def encode_batch(
    input_batch: InputBatch, header: bytes, epoch: int, starts: Positions, *, with_contents: bool
) -> bytes:
    batch = input_batch.sketches
    arrays = {"ops": batch.ops, "times": batch.times, "digests": batch.digests}
    for name, column in (("records", batch.records), ("keys", batch.keys), ("probes", batch.probes)):
        arrays |= {name: column.data, f"{name}_offsets": column.offsets}
    if batch.dimensions is not None:
        arrays["dimensions"] = batch.dimensions
    rows = range(len(batch)) if with_contents else np.flatnonzero(batch.ops == APPEND).tolist()
    documents = {row: batch.documents[row] for row in rows}
    moves = np.flatnonzero(batch.ops == MOVE).tolist()
    sketched = SketchRecord(
        header=header,
        positions=encode_positions(input_batch.positions),
        originals=input_batch.originals,
        refusals=[each._replace(reason=each.reason.encode(errors="replace").decode()) for each in input_batch.refusals],
        lost=input_batch.lost,
        ids=list(batch.ids),
        scopes=batch.scopes,
        names=batch.names,
        sources=list(batch.sources),
        contents={row: _content(document) for row, document in documents.items()},
        publishers={row: (_bytes(d.url), _bytes(d.source)) for row, d in documents.items() if d.url or d.source},
        stories={row: story for row in moves if (story := batch.documents[row].story)},
        shown_titles={row: _bytes(d.shown_title) for row, d in documents.items() if isinstance(d, Retitled)},
        epoch=epoch,
        partitions=input_batch.partitions,
        arrivals=memoryview(input_batch.arrivals.tobytes()),
        starts=encode_positions({each: starts[each] for each in input_batch.positions if each in starts}),
        arrays={name: (array.dtype.str, np.ascontiguousarray(array).data) for name, array in arrays.items()},
    )
    return pack(sketched)


def decode_batch(sketched: SketchRecord) -> InputBatch:
    arrays = {name: np.frombuffer(data, dtype).copy() for name, (dtype, data) in sketched.arrays.items()}
    records, keys, probes = (Ragged(arrays[name], arrays[f"{name}_offsets"]) for name in ("records", "keys", "probes"))
    documents = [_BLANK] * len(sketched.ids)
    for row, content in sketched.contents.items():
        documents[row] = _document(*content, sketched.publishers.get(row, (b"", b"")))
    for row, title in sketched.shown_titles.items():
        documents[row] = with_shown_title(documents[row], _text(title))
    for row, story in sketched.stories.items():
        documents[row] = Document(id="", story=story)
    batch = SketchBatch(
        documents=documents,
        ids=sketched.ids,
        scopes=sketched.scopes,
        names=sketched.names,
        ops=arrays["ops"],
        times=arrays["times"],
        sources=sketched.sources,
        digests=arrays["digests"],
        dimensions=arrays.get("dimensions"),
        records=records,
        keys=keys,
        probes=probes,
        rejected={},
    )
    positions = decode_positions(sketched.positions)
    arrivals = np.frombuffer(bytes(sketched.arrivals or b""), ARRIVAL)
    return InputBatch(
        batch, positions, sketched.originals, sketched.refusals, sketched.lost, arrivals, sketched.partitions
    )


def _bytes(text: str | None) -> bytes:
    """MessagePack's strings cannot hold a lone surrogate, nor its integers every item."""
    return (text or "").encode(errors="surrogatepass")


def _text(data: bytes) -> str:
    return data.decode(errors="surrogatepass")


def _content(document: Document) -> tuple[bytes, bytes, list[bytes] | None, list[float] | None]:
    items = None if document.items is None else [_bytes(str(item)) for item in document.items]
    vector = None if document.vector is None else [float(number) for number in document.vector]
    return _bytes(document.title), _bytes(document.text), items, vector


def _document(
    title: bytes, text: bytes, items: list[bytes] | None, vector: list[float] | None, publisher: tuple[bytes, bytes]
) -> Document:
    url, source = publisher
    return Document(
        id="",
        title=_text(title) or None,
        text=_text(text) or None,
        items=None if items is None else [_text(item) for item in items],
        vector=vector,
        url=_text(url) or None,
        source=_text(source) or None,
    )


class SketchLog:
    """The leader's side. It takes only records of the current epoch, and each only if it leaves no gap."""

    def __init__(self, context: WorkerContext, lag_monitor: LagMonitor, progress: InputProgress) -> None:
        self._context, self._partition = context, (context.topology.sketches, 0)
        self._header, self._epoch, self._positions = context.header, progress.epoch, dict(progress.positions)
        self._starvation = StarvationCheck(lag_monitor)
        self._merger = Merger(context, lag_monitor, self._next_record, progress.positions)
        fixed = {"auto.offset.reset": "error", "enable.partition.eof": False}
        self._consumer = new_consumer(context.connection, context.topology.group, fixed)
        self._consumer.assign(
            [TopicPartition(*self._partition, self._positions.get(self._partition, OFFSET_BEGINNING))]
        )
        self._polled: deque[Message] = deque()
        self._assembler = FrameAssembler()
        self._trim, self._trimmed_at = Trim(context.trimming_admin, self._partition), time.monotonic()

    def read(self, most: int, keep_going: Callable[[], bool]) -> InputBatch | None:
        """The next messages in time order. Raises `OutOfStep` or `Starved`."""
        return self._merger.read(most, keep_going)

    def _next_record(self, _most: int, _keep_going: Callable[[], bool]) -> InputBatch | None:
        if not self._polled:
            self._poll()
        while self._polled:
            if payload := self._assembler.add(self._polled.popleft()):
                sketched = msgspec.msgpack.decode(payload.data, type=SketchRecord)
                if sketched.epoch == self._epoch:
                    self._check(sketched)
                    input_batch = self._new_part(decode_batch(sketched), decode_positions(sketched.starts))
                    input_batch.positions[self._partition] = payload.next_offset
                    self._positions |= input_batch.positions
                    return input_batch
        return None

    def _poll(self) -> None:
        for message in poll_many(self._consumer, 8, _WAIT_S):
            if (error := message.error()) is None:
                self._polled.append(message)
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                raise OutOfStep(f"topic {self._partition[0]} has lost records, so the input is sketched again")
            else:
                report(error, message.topic())
        if not self._polled:
            (at,) = self._consumer.position([TopicPartition(*self._partition)])
            if (offset := max(at.offset, self._positions.get(self._partition, -1))) >= 0:
                self._starvation.check({self._partition: offset}, _WAIT_S)

    def _check(self, sketched: SketchRecord) -> None:
        if sketched.header != self._header.encode():
            where = f"Topic {self._partition[0]}"
            Header.decode(sketched.header, where).require(self._header, where)
        if sketched.arrivals is None:
            raise OutOfStep("a worker of an older version is still sketching. Upgrade it too")

    def _new_part(self, batch: InputBatch, starts: Positions) -> InputBatch:
        """A sketcher that starts again goes back to what is committed, and so repeats what the merge holds."""
        places, offsets = batch.places_by_partition(), batch.arrivals["offset"]
        is_new, repeated = np.ones(len(offsets), bool), {}
        for each in batch.positions.keys() & self._positions.keys():
            start, reached, own = starts.get(each, 0), self._positions[each], places.get(each, slice(0))
            if start == reached:
                continue
            if start > reached or offsets[own].min(initial=batch.positions[each]) < start:  # a gap, or a new topic
                raise OutOfStep(
                    f"sketches of {each[0]} [{each[1]}] do not follow on from offset {reached}, "
                    "so the input is sketched again from there"
                )
            is_new[own] = offsets[own] >= reached
            repeated[each] = max(reached, batch.positions[each])
        new = batch.select(np.flatnonzero(is_new))
        new.positions, new.lost = batch.positions | repeated, 0 if repeated else batch.lost
        return new

    def trim(self, committed: Positions) -> None:
        offset, now = committed.get(self._partition, 0), time.monotonic()
        if offset >= self._trim.wanted + (1 if now - self._trimmed_at > TRIM_WITHIN_S else TRIM_EVERY):
            self._trim.wanted, self._trimmed_at = offset, now
        self._trim.advance()

    def close(self) -> None:
        close_consumer(self._consumer)
