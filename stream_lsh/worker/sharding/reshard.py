"""Moving an index to a new group, with another number of shards or, for `rebuild`, with other settings."""

import logging
import time
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing

import msgspec

from stream_lsh.errors import SettingsError, StateError
from stream_lsh.index.change import Change
from stream_lsh.index.contents import IndexContents, contents_of
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.frames import pack
from stream_lsh.kafka.offsets import copy_group_offsets
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.kafka.topics import topic_exists
from stream_lsh.kafka.transaction import TransactionalProducer
from stream_lsh.worker.changelog.group import StoredGroup, explaining_interruptions, patience
from stream_lsh.worker.changelog.reader import changelog_header
from stream_lsh.worker.changelog.records import HALTED, ChangelogRecord, split
from stream_lsh.worker.changelog.replica import Replica
from stream_lsh.worker.input.progress import SEEK_NOTE
from stream_lsh.worker.topic_setup import prepare_changelog
from stream_lsh.worker.topology import LEADER, Topology

log = logging.getLogger(__name__)
_REPORT_EVERY_S = 5.0


@explaining_interruptions("the copy", "Run it again with a new --to-group; it will say so if this one did finish.")
def move_group(
    connection: Connection,
    group: str,
    new: Topology,
    convert: Callable[[IndexContents], IndexContents] = lambda contents: contents,
    verb: str = "resharded",
) -> None:
    """The index is restored to a temporary folder, and given to `convert` before anything is created.

    Until its last transaction the new group is halted, and from then on the old one is. So whenever it fails, exactly
    one of them can run, and no event is given twice.
    """
    if group == new.group:
        raise SettingsError("--to-group must be a new group, since a changelog cannot be written again in place.")
    old = StoredGroup.find(connection, group)
    if workers := old.count_workers():
        raise StateError(f"Group {group} still has {workers} worker(s). Stop them, and try again.")
    if topic_exists(old.admin, new.changelog) and changelog_header(connection, new, patience()):
        raise SettingsError(f"Group {new.group} has an index, or a part of one. Give a new --to-group.")
    with ExitStack() as stack:
        copier = stack.enter_context(closing(_Copier(old, new)))
        replicas = [stack.enter_context(old.restored(partition)) for partition in old.partitions]
        leader, *shards = (replica.index for replica in replicas)
        if reason := leader.metadata.get(HALTED):
            raise StateError(reason.decode())
        if len({replica.position and replica.position.serial for replica in replicas}) > 1:
            raise Interrupted(f"the partitions of {old.topology.changelog} end at different changes")
        contents = convert(contents_of(leader, shards))
        prepare_changelog(old.admin, new)
        copier.copy(contents)
        _hand_over_offsets(old, new)
        moved = f"Group {group} was {verb} into group {new.group}. Start workers with that --group."
        copier.switch(contents, replicas, moved)


def _hand_over_offsets(old: StoredGroup, new: Topology) -> None:
    """The group's offsets are not in the changelog, and may hold a `seek` that no leader has obeyed yet."""
    own_topics = old.topology.sketches, old.topology.changelog
    for (topic, number), at in copy_group_offsets(old.admin, old.topology.group, new.group, own_topics).items():
        if at.note == SEEK_NOTE:
            log.info(
                "Group %s will go on in %s [%d] from offset %d, as `seek` asked.", new.group, topic, number, at.offset
            )


class _Copier:
    def __init__(self, old: StoredGroup, new: Topology) -> None:
        self._old, self._new = old.topology, new
        self._stream, self._serial = uuid.uuid4().hex, 0
        self._is_patient = patience()
        # The old leader's id: this fences one that is only paused, and is fenced in turn if one starts.
        self._producer = TransactionalProducer(old.connection, self._old.transactional_id, lambda: self._is_patient())

    def copy(self, contents: IndexContents) -> None:
        remedy = f"Go on with group {self._old.group}, or run the command again with a new --to-group."
        halted = f"Group {self._new.group} is an unfinished copy. {remedy}".encode()
        reported_at = time.monotonic()
        for change in contents.changes():
            with self._transaction():
                self._write(contents, msgspec.structs.replace(change, metadata=change.metadata | {HALTED: halted}))
            if time.monotonic() - reported_at > _REPORT_EVERY_S:
                reported_at = time.monotonic()
                log.info("Copied the index up to message %d of %d.", change.next_seq, contents.next_seq)

    def switch(self, contents: IndexContents, old_replicas: list[Replica], reason: str) -> None:
        with self._transaction():
            self._write(contents, Change.of_metadata(contents.next_seq, contents.floor, {HALTED: None}))
            for partition, replica in enumerate(old_replicas):
                assert replica.position is not None
                progress = replica.index.progress
                change = Change.of_metadata(
                    progress.next_seq, progress.floor, {HALTED: reason.encode()} if partition == LEADER else {}
                )
                record = ChangelogRecord.of(change, b"", replica.position.stream, replica.position.serial + 1)
                self._producer.send_payload(self._old.changelog, partition, pack(record))

    def _transaction(self) -> AbstractContextManager[None]:
        self._is_patient = patience()
        return self._producer.transaction({}, None)

    def _write(self, contents: IndexContents, change: Change) -> None:
        header = msgspec.structs.replace(contents.header, shards=self._new.shards).encode()
        for partition, share in enumerate(split(change, self._new.shards)):
            record = ChangelogRecord.of(share, header, self._stream, self._serial)
            self._producer.send_payload(self._new.changelog, partition, pack(record))
        self._serial += 1

    def close(self) -> None:
        self._producer.close()
