"""Keeping a partition of the changelog about as small as what is live in it. Only the partition's holder does this."""

import logging
import time
from concurrent.futures import Future

from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec

from stream_lsh.kafka.polling import Interrupted
from stream_lsh.kafka.trimming import Trim
from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.worker.changelog.folder import ChangelogFolder
from stream_lsh.worker.changelog.image import Image

log = logging.getLogger(__name__)
MIN_WASTE = 2**20
"""An image is due when the partition is this many bytes more than twice as large as what is live."""
GRACE_S = 10.0
"""From an image to the trim that it allows, so that workers which lag a little need not start again."""
WATCH_EVERY_S = 5.0
_RETRY_S = 60.0


class _ImageWriter(BackgroundThread):
    def __init__(self, image: Image, waste: int) -> None:
        self.image, self.waste = image, waste
        self.is_over = False
        super().__init__("image", self._write)
        self.start()

    def _write(self) -> None:
        try:
            self.image.write(self.keep_going)
        finally:
            self.is_over = True


class ChangelogTrimmer:
    def __init__(self, folder: ChangelogFolder) -> None:
        self._folder, self._context = folder, folder.context
        self._place = folder.context.topology.changelog, folder.partition
        self._writer: _ImageWriter | None = None
        self._trim = Trim(folder.context.trimming_admin, self._place)
        self._image = ""
        """The image whose grace has begun."""
        self._paused_until = 0.0
        self._first_offset: int | None = None
        """Where the partition started when `watch` last heard."""
        self._question: Future | None = None
        self._asked_at = 0.0

    def advance(self) -> None:
        """Do what is due. It does not wait."""
        self._trim.advance()
        if self._writer and self._writer.is_over:
            self._collect(self._writer)
        if (position := self._folder.position) is None:
            return
        if position.checkpoints and position.checkpoints[0][0] < self._folder.index.progress.floor:
            self._trim.advance(position.checkpoints[0][1])
        if position.image != self._image:
            self._image, self._paused_until = position.image, time.monotonic() + GRACE_S
        if self._writer is None and time.monotonic() >= self._paused_until:
            self._trim.advance(position.image_offset)
            if (waste := self._folder.waste()) > self._folder.index.live_bytes() + MIN_WASTE:
                self._writer = _ImageWriter(Image(self._context, self._folder.index, position), waste)

    def _collect(self, writer: _ImageWriter) -> None:
        self._writer = None
        try:
            writer.check()
        except (Interrupted, KafkaException) as error:
            log.warning("Cannot compact %s, so it grows for now: %s", self._folder.source, error)
            self._paused_until = time.monotonic() + _RETRY_S
        else:
            log.debug("Wrote an image of %s to %s.", self._folder.index.folder, self._folder.source)
            self._folder.note_image(writer.image.name, writer.image.position.first_offset, writer.waste)

    def watch(self) -> None:
        """A leader does not read the changelog. It learns of `stream-lsh erase` from a trim that is not its own."""
        if self._question is None and time.monotonic() - self._asked_at > WATCH_EVERY_S:
            self._asked_at, asked = time.monotonic(), {TopicPartition(*self._place): OffsetSpec.earliest()}
            (self._question,) = self._context.admin.list_offsets(asked, request_timeout=WATCH_EVERY_S).values()
        elif self._question is not None and self._question.done():
            answer, self._question = self._question, None
            if answer.exception() is None:
                before, self._first_offset = self._first_offset, answer.result().offset
                if before is not None and self._first_offset > max(before, self._trim.wanted):
                    self._folder.note_image(f"at {self._first_offset}", self._first_offset, self._folder.waste())

    def stop(self) -> None:
        """Give up the image that is being written. Call it before the index is closed."""
        if self._writer:
            self._writer.close()
            self._writer = None
