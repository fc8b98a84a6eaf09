"""Questions from other threads, answered by the main loop between batches. They get a bounded share of its time."""

import math
import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from stream_lsh.engine.engine import Engine
from stream_lsh.errors import DocumentError, SettingsError, Unavailable
from stream_lsh.kafka.polling import Interrupted

Answer = TypeVar("Answer")
MAX_WAITING = 64
TIMEOUT_S = 5.0
_SHORTEST_TURN_S, _LONGEST_TURN_S = 0.005, 0.1
_BUSY_PER_S = 5
_BATCH_CPU_S = 0.008
"""What a batch may cost the main loop while queries are frequent, since they wait for it."""
_SMALLEST_BATCH = 50


class QueryQueue:
    def __init__(self, on_ask: Callable[[], None] = lambda: None) -> None:
        """`on_ask` wakes a main loop that sleeps."""
        self._on_ask = on_ask
        self._questions: queue.Queue[tuple[Callable[[Engine], Any], Future]] = queue.Queue(MAX_WAITING)
        self._asked_at = deque([-math.inf], maxlen=_BUSY_PER_S)
        self._served_at = self._closed_until = 0.0
        self._brief_batch = _SMALLEST_BATCH

    def batch_size(self, otherwise: int) -> int:
        """The most messages for the next batch. A query now and then is not worth slowing the stream for."""
        is_busy = time.monotonic() - self._asked_at[0] < 1
        return min(self._brief_batch, otherwise) if is_busy else otherwise

    @contextmanager
    def measuring(self, messages: int) -> Iterator[None]:
        """Around a batch. It counts CPU time, because a smaller batch would wait just as long for Kafka."""
        started_s = time.thread_time()
        yield
        self._brief_batch = max(_SMALLEST_BATCH, int(messages * _BATCH_CPU_S / (time.thread_time() - started_s + 1e-6)))

    def ask(self, question: Callable[[Engine], Answer]) -> Answer:
        """Blocks. Raises what `question` raises, or `Unavailable`."""
        answer: Future[Answer] = Future()
        self._asked_at.append(time.monotonic())
        try:
            self._questions.put_nowait((question, answer))
            self._on_ask()
            return answer.result(TIMEOUT_S)
        except queue.Full:
            raise Unavailable("Too many queries are waiting. Try again in a moment.") from None
        except TimeoutError:
            answer.cancel()
            raise Unavailable(f"The worker gave no answer within {TIMEOUT_S:g} s. Try again.") from None

    def next_turn_s(self, at_most: float) -> float:
        """How long a main loop with nothing else to do may sleep."""
        return at_most if self._questions.empty() else min(max(0, self._closed_until - time.monotonic()), at_most)

    def serve(self, engine: Callable[[], Engine]) -> None:
        """Answer for about as long as the stream has had since the last turn, then leave it as long again.

        The askers are woken together at the end, or each would take the GIL from the answers after its own.
        """
        if self._questions.empty() or (started := time.monotonic()) < self._closed_until:
            return
        turn_s = min(max(_SHORTEST_TURN_S, started - self._served_at), _LONGEST_TURN_S)
        with ExitStack() as replies:
            while not self._questions.empty() and time.monotonic() - started < turn_s:
                question, answer = self._questions.get_nowait()
                if not answer.set_running_or_notify_cancel():
                    continue
                try:
                    replies.callback(answer.set_result, question(engine()))
                except (DocumentError, SettingsError, Unavailable) as error:
                    answer.set_exception(error)
                except Interrupted as error:
                    answer.set_exception(Unavailable(f"No answer for the whole index: {error}. Try again."))
        self._served_at = time.monotonic()
        self._closed_until = 2 * self._served_at - started
