"""An index together with its place in one partition of the changelog. The two are always stored in one write."""

from pathlib import Path

import msgspec

from stream_lsh.errors import StateError
from stream_lsh.index.change import Change
from stream_lsh.index.index import Index
from stream_lsh.index.progress import UNFINISHED
from stream_lsh.worker.changelog.records import ChangelogContext, ChangelogPosition, ChangelogRecord, ImagePart


class ChangelogFolder:
    def __init__(self, context: ChangelogContext, path: Path, partition: int) -> None:
        self.context, self.partition, self.header = context, partition, context.header
        self.source = f"{context.topology.changelog} [{partition}]"
        self.index = Index(path, self.header)
        try:
            self.position = ChangelogPosition.of(self.index)
            self._check_origin()
            self.index.live_bytes()  # it may take long the first time
        except BaseException:
            self.index.close()
            raise

    def _check_origin(self) -> None:
        if self.position is None and self.index.progress.next_seq:
            raise StateError(
                f"{self.index.folder} was not built by a worker, so its documents are not in the changelog. "
                "Give an empty folder, and put the documents on the input topic with `stream-lsh produce`."
            )
        if self.position is not None and self.position.partition != self.partition:
            raise StateError(f"{self.index.folder} holds another shard. Give it its name back, or remove it.")

    @property
    def is_loading(self) -> bool:
        """Whether it holds a part of an image."""
        return self.index.progress.complete_from == UNFINISHED

    @property
    def needs_image(self) -> bool:
        """Whether the changes that it has applied began too late to give it all that is live."""
        return self.position is None or self.index.progress.complete_from >= max(self.index.progress.floor, 1)

    def apply(self, change: Change, record: ChangelogRecord, first_offset: int, next_offset: int) -> None:
        before = self.position or ChangelogPosition(stream=record.stream, partition=self.partition)
        self._store(change, before.after(record, first_offset, next_offset, has_window=self.index.expires_whole))

    def load(self, record: ChangelogRecord, part: ImagePart) -> None:
        """After the last part, it is as if the changes up to the image's had been applied."""
        self.index.progress.complete_from = 0 if part.is_last else UNFINISHED
        position = ChangelogPosition(
            stream=record.stream,
            partition=self.partition,
            serial=record.serial,
            first_offset=part.first_offset,
            next_offset=part.next_offset,
            size=self.index.live_bytes(),
            image=part.image,
            image_offset=part.first_offset,
        )
        self._store(record.change(), position)

    def _store(self, change: Change, position: ChangelogPosition) -> None:
        self.index.apply(change, msgspec.msgpack.encode(position))
        self.position = position

    def waste(self) -> int:
        """About how many bytes an image would take off the partition."""
        return ((self.position and self.position.size) or 0) - self.index.live_bytes()

    def note_image(self, image: str, offset: int, waste: int) -> None:
        """The changelog is about to forget what came before `offset`, so the folder forgets it too."""
        if self.position is not None and image != self.position.image and offset >= self.position.image_offset:
            size = max((self.position.size or 0) - waste, 0)
            self.position = msgspec.structs.replace(self.position, size=size, image=image, image_offset=offset)
            self.index.progress.changelog_position = msgspec.msgpack.encode(self.position)
            self.index.erase_soon()

    def empty(self) -> None:
        self.index.destroy()
        self.index, self.position = Index(self.index.folder, self.header), None
