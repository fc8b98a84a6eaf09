"""What feeds the local loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from stream_lsh.documents import Document
from stream_lsh.service.steps import Sink


class Source(Sink, ABC):
    """Feeds the loop. It is also a sink of the batches that it gave, to store its progress with them or to answer."""

    name: str
    """The label of its lag."""

    @abstractmethod
    def start(self, wake: Callable[[], None]) -> None:
        """Call `wake`, from any thread, whenever there is something to take."""

    @abstractmethod
    def take(self) -> Sequence[Document] | None:
        """The next batch, or None. It returns within moments. An empty batch is committed too, for `prepare`."""

    @abstractmethod
    def waiting(self) -> int:
        """How many documents have come and are not stored yet. Any thread may ask."""

    @abstractmethod
    def is_ready(self) -> bool:
        """Whether what it had at the start is stored. Any thread may ask."""

    @abstractmethod
    def close(self) -> None:
        """Blocks until its threads have ended."""
