"""Writing an image of an index to its partition of the changelog.

It needs no transaction and no fence. An image depends only on the changes up to one serial, so whoever has applied
those may write it, beside the leader's later changes. One that is cut short has no last part, and is never used.
"""

import uuid
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice, pairwise

from confluent_kafka import KafkaError, KafkaException, Message

from stream_lsh.index.contents import contents_of
from stream_lsh.index.index import Index
from stream_lsh.kafka.frames import frames, pack
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.kafka.transaction import PRODUCER_DEFAULTS
from stream_lsh.worker.changelog.reader import read_payloads
from stream_lsh.worker.changelog.records import (
    ChangelogContext,
    ChangelogPosition,
    ChangelogRecord,
    ImagePart,
    decode_record,
)

_DEFAULTS = PRODUCER_DEFAULTS | {"message.timeout.ms": 60_000}


class Image:
    """The index as it is now. It may change afterwards, but must stay open until `write` is over."""

    def __init__(self, context: ChangelogContext, index: Index, position: ChangelogPosition) -> None:
        self._context, self.position, self.name = context, position, uuid.uuid4().hex
        self._written = 0
        contents = contents_of(index)
        entries = contents.entries()
        started = chain(list(islice(entries, 1)), entries)  # RocksDB's iterator sees the moment at which it is made
        self._contents = replace(contents, entries=lambda: started)

    def count_written(self) -> int:
        """How many of its parts Kafka has taken."""
        return self._written

    def write(self, keep_going: Callable[[], bool]) -> None:
        """When it returns, the records before `position` may be deleted. Raises `Interrupted` or `KafkaException`."""
        try:
            self._require_committed(self.position.first_offset, self.position.serial, keep_going)
            last_offset = self._send(keep_going)
        finally:
            del self._contents  # its iterator holds the database open
        while self._first_at(last_offset, keep_going) is None:
            pass  # an open transaction before it hides it from readers

    def _require_committed(self, offset: int, serial: int, keep_going: Callable[[], bool]) -> None:
        """A leader has not read its own change back, and a broker that restarts can abort one after all."""
        while (found := self._first_at(offset, keep_going)) is None:
            pass  # its commit marker is on the way
        if found != (offset, serial):
            raise Interrupted(f"change {serial} is not at offset {offset} any more")

    def _first_at(self, offset: int, keep_going: Callable[[], bool]) -> tuple[int, int] | None:
        """The offset and serial of the first committed record from `offset` on."""
        context, partition = self._context, self.position.partition
        with closing(read_payloads(context.connection, context.topology, partition, offset, keep_going)) as payloads:
            return next(((each.first_offset, decode_record(each.data).serial) for each in payloads), None)

    def _send(self, keep_going: Callable[[], bool]) -> int:
        """Returns the offset at which the last part starts."""
        producer = self._context.connection.producer(
            _DEFAULTS, {"enable.idempotence": True, "delivery.report.only.error": False}
        )
        reports: list[tuple[KafkaError | None, Message]] = []
        try:
            for record in self._records():
                reports.clear()
                for key, value in frames(pack(record)):
                    producer.produce(
                        self._context.topology.changelog,
                        value,
                        key,
                        partition=self.position.partition,
                        on_delivery=lambda *report: reports.append(report),
                    )
                while (unsent := producer.flush(0.2)) and keep_going():
                    pass
                if unsent or not keep_going():
                    raise Interrupted("the image was not written to its end")
                for error in filter(None, (error for error, _ in reports)):
                    raise KafkaException(error)
                self._written += 1
        finally:
            producer.purge(blocking=False)
        return min(message.offset() or 0 for _, message in reports)

    def _records(self) -> Iterator[ChangelogRecord]:
        position, header = self.position, self._contents.header.encode()
        for number, (change, following) in enumerate(pairwise(chain(self._contents.changes(), [None]))):
            assert change is not None
            part = ImagePart(
                image=self.name,
                number=number,
                is_last=following is None,
                first_offset=position.first_offset,
                next_offset=position.next_offset,
            )
            yield ChangelogRecord.of(change, b"" if number else header, position.stream, position.serial, part)
