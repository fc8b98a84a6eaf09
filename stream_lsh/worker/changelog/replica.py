"""A state folder that follows one partition of the changelog."""

import logging
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import msgspec
from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from stream_lsh.errors import StateError
from stream_lsh.index.change import Change
from stream_lsh.index.header import Header
from stream_lsh.index.index import Index
from stream_lsh.kafka.frames import FrameAssembler, Payload
from stream_lsh.kafka.offsets import bounds_of, extent_of
from stream_lsh.kafka.polling import close_consumer, poll_many, report
from stream_lsh.worker.changelog.folder import ChangelogFolder
from stream_lsh.worker.changelog.reader import changelog_consumer
from stream_lsh.worker.changelog.records import (
    REPLIES,
    ChangelogContext,
    ChangelogPosition,
    ChangelogRecord,
    ImagePart,
    decode_record,
)
from stream_lsh.worker.changelog.trimmer import ChangelogTrimmer

log = logging.getLogger(__name__)
PROGRESS_EVERY_S = 5.0
_MAX_REBUILDS = 5
_ABORTED = "has a change that Kafka has since aborted"
_STALE = "is older than all that is left of its changelog"


class Replica:
    """Replay loads what was decided, and matches nothing again. It joins no group, so it can take any time."""

    def __init__(self, context: ChangelogContext, folder: Path, partition: int) -> None:
        self._admin, self._place = context.admin, (context.topology.changelog, partition)
        self._folder = ChangelogFolder(context, folder, partition)
        try:
            self._consumer = changelog_consumer(context.connection, context.topology.group)
        except BaseException:
            self.index.close()
            raise
        self._trimmer = ChangelogTrimmer(self._folder)
        self.hear_replies: Callable[[bytes], None] = lambda _: None
        self.restored = False
        """Whether it has been up to date at some moment."""
        self.caught_up = False
        """Whether it has reached the changelog's end since `follow`."""
        self.offsets_behind = 0
        self._confirmed = False
        """Whether the change at the position has been seen among the committed ones since `follow`."""
        self._end: int | None = None
        """The end that the partition's leader gave at the first EOF since `follow`."""
        self._is_paused = False
        self._assembler, self._reported_at = FrameAssembler(), 0.0
        self._also: tuple[TopicPartition, ...] = ()
        self._seen = deque[int](maxlen=2**16)
        """The offsets of the latest committed changes. An image counts only if its change is among them."""
        self._images: dict[str, int] = {}
        """Those whose first part has passed, and the waste that there was then."""
        self._loaded: ImagePart | None = None
        """The last part taken of the image that is being loaded."""
        self._unfinished_images: set[str] = set()
        self._rebuilds: list[tuple[str, int]] = []
        """Why and where it has started again, since it was last up to date."""

    @property
    def index(self) -> Index:
        """A rebuild replaces it."""
        return self._folder.index

    @property
    def position(self) -> ChangelogPosition | None:
        return self._folder.position

    def follow(self, *also: TopicPartition) -> None:
        """Start at the last change applied, to see that the changelog still has it."""
        if self._folder.is_loading:
            self._empty()
        start = OFFSET_BEGINNING if self.position is None else self.position.first_offset
        self._consumer.assign([TopicPartition(*self._place, start), *also])
        self._also, self._assembler, self._loaded, self._end = also, FrameAssembler(), None, None
        self.caught_up = self._confirmed = self._is_paused = False

    def pause(self) -> None:
        """A leader applies its own changes, and need not read them back."""
        self._consumer.unassign()
        self._is_paused = True

    def poll(self, timeout_s: float) -> list[Message]:
        """Apply what has come. Returns the messages of the partitions that `follow` was given."""
        others, assembler = [], self._assembler
        for message in poll_many(self._consumer, 64, timeout_s):
            if self._assembler is not assembler:  # it follows from another offset now
                break
            error, ours = message.error(), message.topic() == self._place[0]
            if error is not None and error.code() != KafkaError._PARTITION_EOF:
                report(error, message.topic())
            elif not ours:
                others += [message] if error is None else []
            elif error is not None:
                try:
                    self._reach_end(message.offset() or 0)
                except KafkaException as failure:
                    report(failure.args[0], self._place[0])
                    self.follow(*self._also)
            elif payload := assembler.add(message):
                self._take(payload)
        self.index.tidy()
        return others

    def catch_up(self, keep_going: Callable[[], bool]) -> bool:
        """Read to the end as it is now. Returns False if `keep_going` said to stop first."""
        self.follow()
        while not self.caught_up and keep_going():
            self.poll(0.1)
        return self.caught_up

    def _take(self, payload: Payload) -> None:
        record, topic = decode_record(payload.data), f"Topic {self._place[0]}"
        if record.header and record.header != self.index.header.encode():
            Header.decode(record.header, topic).require(self._folder.header, topic)
        if self.position is not None and record.stream != self.position.stream:
            raise self._ahead()
        if not self.caught_up and not self._is_at(record, payload):
            self._report_progress(payload.next_offset)
        if record.part is not None:
            self._take_part(record, record.part)
        elif self._loaded is None:
            self._seen.append(payload.first_offset)
            self._replay(record, payload)

    def _is_at(self, record: ChangelogRecord, payload: Payload) -> bool:
        position = self.position
        return position is not None and (record.serial, payload.first_offset) == (
            position.serial,
            position.first_offset,
        )

    def _replay(self, record: ChangelogRecord, payload: Payload) -> None:
        if (position := self.position) is None:
            if record.header:  # without one it cannot be the first, and an image will follow
                self.apply(record.change(), record, payload.first_offset, payload.next_offset)
        elif self._is_at(record, payload):
            self._confirmed = True
        elif payload.first_offset < position.first_offset:
            pass  # the changelog ends before the position
        elif record.serial == position.serial + 1:
            self.apply(record.change(), record, payload.first_offset, payload.next_offset)
        else:
            self._rebuild(_ABORTED if record.serial <= position.serial else _STALE, position.serial)

    def _take_part(self, record: ChangelogRecord, part: ImagePart) -> None:
        if self._loaded is not None:
            if part.image == self._loaded.image and part.number == self._loaded.number + 1:
                self._load(record, part)
        elif part.number == 0 and part.first_offset in self._seen:
            if self._folder.needs_image and part.image not in self._unfinished_images:
                self._empty()
                self._load(record, part)
            else:
                self._images[part.image] = self._folder.waste()
        elif part.is_last and part.image in self._images:
            self._folder.note_image(part.image, part.first_offset, self._images.pop(part.image))

    def _load(self, record: ChangelogRecord, part: ImagePart) -> None:
        self._folder.load(record, part)
        self._loaded = part
        if part.is_last:
            self.follow(*self._also)

    def _empty(self) -> None:
        self._trimmer.stop()
        self.restored = False
        self._folder.empty()

    def _rebuild(self, why: str, where: int) -> None:
        if (why, where) in self._rebuilds:
            raise StateError(
                f"{self._folder.source} cannot be replayed: after change {where}, a change is repeated or missing.\n"
                "Start from a folder or a backup that is newer than that, or start again with another --group."
            )
        if len(self._rebuilds) == _MAX_REBUILDS:
            raise StateError(
                f"{self.index.folder} was rebuilt {_MAX_REBUILDS} times, and {self._folder.source} was trimmed faster "
                "than it could be read.\nGive this worker more CPU or a faster disk, or start it from a new backup."
            )
        self._rebuilds.append((why, where))
        log.warning("%s %s. Rebuilding it from %s.", self.index.folder, why, self._folder.source)
        self._unfinished_images.clear()
        self._empty()
        self.follow(*self._also)

    def _report_progress(self, offset: int) -> None:
        bounds = self._consumer.get_watermark_offsets(TopicPartition(*self._place), cached=True)
        self.offsets_behind = max(0, (end := bounds[1]) - offset)
        if time.monotonic() - self._reported_at > PROGRESS_EVERY_S:
            self._reported_at = time.monotonic()
            log.info("Restoring %s from %s: at offset %d of %d.", self.index.folder, self._folder.source, offset, end)

    def _reach_end(self, offset: int) -> None:
        """`offset` is the end of what is settled. The folder may be past it, if Kafka has yet to mark its commit."""
        if self._end is None:
            _, self._end = bounds_of(self._admin, [self._place])[self._place]
        if offset < self._end:  # a follower that lags answered, or more has come; another EOF will follow
            return
        if self._loaded is not None:
            self._unfinished_images.add(self._loaded.image)
            self.follow(*self._also)
        elif (self._confirmed and self.index.progress.is_whole) or self._check_end(offset):
            if not self.restored:
                log.info("%s is up to date, with %d live documents.", self.index.folder, self.index.count_live())
            self.restored = self.caught_up = True
            self.offsets_behind, self._rebuilds = 0, []

    def _check_end(self, offset: int) -> bool:
        """Whether the folder is right although no change has confirmed it. If not, it raises or starts again."""
        (first, end), position = extent_of(self._admin, self._place), self.position
        if position is not None and end < position.next_offset:
            raise self._ahead()
        if position is not None and not self._confirmed and first <= position.first_offset < offset:
            self._rebuild(_ABORTED, position.serial)
            return False
        if first == 0 if position is None else self.index.progress.is_whole:
            return True
        if (why := "lacks live documents", first) not in self._rebuilds:  # a trim may have overtaken the restore
            self._rebuild(why, first)
            return False
        raise StateError(
            f"{self.index.folder} lacks documents that are still live, because {self._folder.source} has lost its "
            "oldest records.\nUse a backup, or start again with another --group."
        )

    def _ahead(self) -> StateError:
        return StateError(
            f"{self.index.folder} is ahead of its changelog, {self._folder.source}: the topic was deleted or made "
            "again, or the folder belongs to another group or cluster.\nCheck --brokers and --group. To go on from "
            "what Kafka has instead, move the folder away and start again."
        )

    def apply(self, change: Change, record: ChangelogRecord, first_offset: int, next_offset: int) -> None:
        """Store a committed change together with its place in the changelog."""
        stored = {key: value for key, value in change.metadata.items() if key != REPLIES}
        self._folder.apply(msgspec.structs.replace(change, metadata=stored), record, first_offset, next_offset)
        self._confirmed = True
        if replies := change.metadata.get(REPLIES):
            self.hear_replies(replies)

    def trim(self) -> None:
        """Keep the folder and the partition small. Its holder calls this often, idle or not. It does not wait."""
        self.index.tidy()
        if self.caught_up:
            self._trimmer.advance()
        if self._is_paused:
            self._trimmer.watch()

    def close(self) -> None:
        try:
            self._trimmer.stop()
            close_consumer(self._consumer)
        finally:
            self.index.close()
