"""The leader's side of the changelog: write a change in the open transaction, and apply it once that has committed."""

import uuid
from typing import NamedTuple

from stream_lsh.index.change import Change
from stream_lsh.kafka.frames import pack
from stream_lsh.kafka.transaction import TransactionalProducer
from stream_lsh.worker.changelog.records import ChangelogRecord, split
from stream_lsh.worker.changelog.replica import Replica
from stream_lsh.worker.topology import LEADER, Topology


class WrittenChange(NamedTuple):
    """The leader's own share of a change."""

    change: Change
    record: ChangelogRecord
    offsets: list[int]
    """Of the record's messages. It is filled as Kafka acknowledges them."""


class ChangelogWriter:
    def __init__(self, replica: Replica, topology: Topology) -> None:
        self._replica, self._topology = replica, topology

    def write(self, producer: TransactionalProducer, change: Change) -> WrittenChange:
        """Send each partition its share of the change."""
        index, position = self._replica.index, self._replica.position
        for key, value in index.metadata.written_before(change.floor).items():  # or trimming would take them
            change.metadata.setdefault(key, value)
        stream, serial = (position.stream, position.serial + 1) if position else (uuid.uuid4().hex, 0)
        can_be_first = position is None or (index.expires_whole and position.is_time_for_a_checkpoint(change))
        header, written = index.header.encode() if can_be_first else b"", []
        for partition, share in enumerate(split(change, self._topology.shards)):
            record = ChangelogRecord.of(share, header, stream, serial)
            offsets = producer.send_payload(self._topology.changelog, partition, pack(record))
            written.append(WrittenChange(share, record, offsets))
        return written[LEADER]

    def apply(self, written: WrittenChange) -> None:
        self._replica.apply(written.change, written.record, min(written.offsets), max(written.offsets) + 1)
