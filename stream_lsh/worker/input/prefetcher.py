"""The leader's second core: the next input batches are read and sketched while this one is decided and stored."""

import threading
from collections import deque
from collections.abc import Callable

from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.worker.input.batch import InputBatch

MAX_BYTES = 32 * 2**20
Read = Callable[[int, Callable[[], bool]], InputBatch | None]
"""Takes the most messages wanted, and a function that says whether to keep waiting. It may block."""


class Prefetcher:
    """Calls `read` on its own thread until a transaction's worth is waiting, and then pauses."""

    def __init__(self, read: Read, most_messages: Callable[[], int], beat: Callable[[], object]) -> None:
        self._read, self._most_messages = read, most_messages
        self._waiting: deque[tuple[InputBatch, int]] = deque()
        """Each with its size in bytes."""
        self._paused = False
        self._changed = threading.Condition()
        self._thread = BackgroundThread("prefetcher", self._loop, beat)
        self._thread.start()

    def _loop(self) -> None:
        while self._thread.keep_going():
            if (batch := self._read(self._most_messages(), self._thread.keep_going)) is None:
                continue
            size_bytes = batch.size_bytes
            with self._changed:
                self._waiting.append((batch, size_bytes))
                self._paused = self._is_full()
                self._changed.notify_all()
                while self._paused and self._thread.keep_going():
                    self._changed.wait(1)

    def _is_full(self) -> bool:
        messages = sum(batch.messages for batch, _ in self._waiting)
        return messages >= self._most_messages() or sum(size for _, size in self._waiting) >= MAX_BYTES

    def take(self, timeout_s: float) -> InputBatch | None:
        """All that is waiting, up to the limit. So a lone message goes at once, and batches grow with the load."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._waiting, timeout_s):
                self._thread.check()
                return None
            batches, room = [], self._most_messages()
            while self._waiting and room > 0:
                batches.append(self._waiting.popleft()[0])
                room -= batches[-1].messages
            self._paused = self._is_full()
            self._changed.notify_all()
        return InputBatch.merge(batches)

    def close(self) -> None:
        with self._changed:
            self._thread.stop()
            self._changed.notify_all()
        self._thread.close()
