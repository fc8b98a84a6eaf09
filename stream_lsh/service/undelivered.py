"""The events of batches that are stored, but that `Deduplicator.process` has not returned yet.

They are stored with their batch, so whatever cuts a call short, the next call on that folder can give them.
"""

import msgspec
from xxhash import xxh3_128

from stream_lsh.engine.outcome import Outcome
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.events import Event
from stream_lsh.index.index import Index
from stream_lsh.service.steps import Metadata, Sink

_PREFIX = b"undelivered/"


class _StoredBatch(msgspec.Struct, array_like=True):
    fingerprint: bytes
    events: list[Event]


_decode = msgspec.msgpack.Decoder(_StoredBatch).decode


class Messages:
    """A batch's messages as they came. Make it before the engine fills in their times and appends."""

    def __init__(self, batch: SketchBatch, *, verdicts: bool) -> None:
        self.wants_verdicts = verdicts
        self._labels = [verdicts, batch.names]
        self._records = batch.records
        self._columns = batch.ops, batch.times, batch.digests

    def fingerprint(self) -> bytes:
        """It is the same for the same messages. A batch that gives no event mostly needs none."""
        digest = xxh3_128(msgspec.msgpack.encode(self._labels))
        for column in (*self._columns, self._records.offsets, self._records.data):
            digest.update(column.data)
        return digest.digest()


class UndeliveredEvents(Sink):
    def __init__(self, index: Index) -> None:
        self._index = index
        self._batches = {_PREFIX + key: _decode(value) for key, value in index.metadata.under(_PREFIX).items()}

    def count_stored(self, batches: list[Messages]) -> int:
        """How many of a call's first batches are the last ones here, as they are when a call is tried again."""
        if not self._batches:
            return 0
        fingerprints = [each.fingerprint() for each in batches]
        stored = [batch.fingerprint for batch in self._batches.values()]
        counts = range(min(len(stored), len(fingerprints)), 0, -1)
        return next((count for count in counts if stored[-count:] == fingerprints[:count]), 0)

    def expect(self, messages: Messages, *, is_alone: bool) -> None:
        """Name the next batch. If it is the only one of its call and gives no event, nothing is stored for it."""
        self._next = messages, is_alone

    def prepare(self, outcome: Outcome) -> Metadata:
        messages, is_alone = self._next
        events: list[Event] = outcome.pairs_and_verdicts() if messages.wants_verdicts else [*outcome.pairs]
        if is_alone and not events:
            return {}
        key = _PREFIX + len(self._batches).to_bytes(8)
        self._batches[key] = batch = _StoredBatch(messages.fingerprint(), events)
        return {key: msgspec.msgpack.encode(batch)}

    def take(self) -> list[Event]:
        """All the events, oldest first. They are no longer stored."""
        batches = self._batches
        events = [event for batch in batches.values() for event in batch.events]
        try:
            if batches:
                self._batches = {}
                self._index.write_metadata(dict.fromkeys(batches))
            return events
        except KeyboardInterrupt:  # it is raised when the write is over
            self._index.write_metadata({key: msgspec.msgpack.encode(batch) for key, batch in batches.items()})
            raise
