"""What the routes need of the process that they answer for: a worker, or a `LocalService`."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import Protocol, TypeVar

import msgspec

from stream_lsh.archive.reader import ArchiveReader
from stream_lsh.engine.engine import Engine
from stream_lsh.formats.records.layout import Layout
from stream_lsh.monitoring.metrics import Metrics
from stream_lsh.service.latest import LatestActivity
from stream_lsh.service.submissions import Result, Submission

Answer = TypeVar("Answer")


class Backend(Protocol):
    is_local: bool
    """It has no Kafka, and so may be all on one person's machine."""
    metrics: Metrics
    latest: LatestActivity

    def is_healthy(self) -> bool: ...
    def is_ready(self) -> bool: ...

    def ask(self, question: Callable[[Engine], Answer]) -> Answer:
        """Blocks until the engine is between two batches. Raises what `question` raises, or `Unavailable`."""

    def read_archive(self) -> AbstractContextManager[ArchiveReader]:
        """It does not wait for the engine. Raises `Unavailable`."""

    def submission_layout(self) -> Layout:
        """How submitted JSON is read. Raises `SettingsError` if none can be taken."""

    def submit(self, submissions: Sequence[Submission]) -> Future[list[Result]]:
        """It does not block. The results come once they would survive a power cut. Cancel the future to give up.

        It raises `Overloaded` or `Unavailable`, and the future may fail with the latter.
        """


class Offer(msgspec.Struct, frozen=True):
    title: str
    address: str
    """Relative to the server's."""


class FeedHealth(msgspec.Struct, kw_only=True, frozen=True):
    key: str
    """The `channel` of its documents in the archive."""
    title: str
    url: str
    """Without its login and query."""
    folders: tuple[str, ...]
    address: str
    """Of the feed of this source alone, relative to the server's."""
    fault: str | None
    """What was wrong with the last poll."""
    is_gone: bool
    polled_ms: int | None
    read_ms: int | None
    """When this process last polled it without a fault."""
    newest_ms: int | None
    """The time of its newest item."""


class FeedBackend(Protocol):
    """What `watch` has beyond a worker."""

    feed_count: int

    def failures(self) -> list[str]:
        """A line for each feed whose last poll failed."""

    def health(self) -> list[FeedHealth]:
        """Of each feed, in the user's order. It reads the archive once for each."""

    def offers(self) -> list[Offer]:
        """The feeds to subscribe to, other than that of each single source."""
