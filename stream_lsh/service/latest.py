"""The rate of messages and the latest pairs, in memory. With these and no text, the page works without an archive."""

import threading
import time
from collections import deque

import numpy as np

from stream_lsh.engine.outcome import Outcome
from stream_lsh.engine.sketch import DELETE
from stream_lsh.events import Duplicate, Retracted
from stream_lsh.service.steps import Committed, Sink

MOST_PAIRS = 200
RATE_SPAN_S = 60


class LatestActivity(Sink):
    """`add` takes each committed batch. Any thread may call any method."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pairs: list[Duplicate] = []
        self._messages: deque[tuple[int, int]] = deque(maxlen=RATE_SPAN_S)
        """How many came in each of the last seconds that had any."""

    def receive(self, batch: Committed) -> None:
        self.add(batch.outcome)

    def add(self, outcome: Outcome) -> None:
        batch = outcome.batch
        deleted = {(batch.scopes[at], batch.ids[at]) for at in np.flatnonzero(batch.ops == DELETE).tolist()}
        ended = {(each.scope, each.id, each.duplicate_of) for each in outcome.pairs if isinstance(each, Retracted)}

        def stands(pair: Duplicate) -> bool:
            names = (pair.scope, pair.id), (pair.scope, pair.duplicate_of)
            return deleted.isdisjoint(names) and (pair.scope, pair.id, pair.duplicate_of) not in ended

        with self._lock:
            self._count(len(batch))
            pairs = (_best_pairs(outcome) + self._pairs)[:MOST_PAIRS]
            self._pairs = list(filter(stands, pairs)) if deleted or ended else pairs

    def clear(self) -> None:
        """For when later deletes will no longer come here."""
        with self._lock:
            self._pairs = []

    def pairs(self) -> list[Duplicate]:
        """Newest first."""
        with self._lock:
            return list(self._pairs)

    def recent_messages(self) -> int:
        """How many came in the last `RATE_SPAN_S` seconds."""
        with self._lock:
            return sum(count for second, count in self._messages if second > time.monotonic() - RATE_SPAN_S)

    def _count(self, count: int) -> None:
        second = int(time.monotonic())
        if self._messages and self._messages[-1][0] == second:
            count += self._messages.pop()[1]
        self._messages.append((second, count))


def _best_pairs(outcome: Outcome) -> list[Duplicate]:
    """Newest first, one for each of the last messages that made any.

    It is the pair with the message's original, and otherwise its first, which has the best score.
    """
    best: dict[int, Duplicate] = {}
    for position, pair in zip(reversed(outcome.pair_positions), reversed(outcome.pairs), strict=True):
        if position not in best and len(best) == MOST_PAIRS:
            break
        if isinstance(pair, Duplicate) and (position not in best or best[position].duplicate_of != pair.cluster):
            best[position] = pair
    return list(best.values())
