"""The order in which the messages of several partitions are decided. It knows nothing of Kafka or the wall clock.

Each message has a *turn*, which is usually its document's time. The next to go is the first message of the partition
where that turn is earliest. A turn depends only on its message and the `LOOKAHEAD` that follow it in the partition, so
a merge that starts again in the middle of a backlog goes on in the same order.
"""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Partition = tuple[str, int]
ARRIVAL = np.dtype(
    [
        ("offset", "<i8"),
        ("time", "<i8"),  # the document's, or else the same as `sent`
        ("sent", "<i8"),  # the Kafka timestamp
        ("size", "<i8"),  # about what it takes in memory, in bytes
        ("partition", "<i4"),  # its place in its batch's `partitions`
        ("ticket", "<u8"),  # of a submission that waits for a reply, or 0
        ("has_row", "?"),  # in its batch's sketches
        ("is_refused", "?"),
    ],
    align=True,
)
"""What is known of a message apart from its content. The merge reads the first four."""

UNDATED_REACH = 1000
"""A message without a time of its own goes with the next one that has a time, if that is at most this far behind."""
WITNESSES = 32
"""So many following messages can show that a time is too late. They expose a run of up to half as many."""
LOOKAHEAD = UNDATED_REACH + WITNESSES
_OUTVOTED_BY = 2
"""With 1, a single time that is far too early would make its predecessor seem too late."""
_NEVER = np.iinfo(np.int64).max


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays of `ARRIVAL`, end to end. numpy would copy them one field at a time."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(ARRIVAL)


def turns_of(times: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """For consecutive messages of one partition, given their documents' times and their Kafka timestamps.

    A time that is too early only makes its own message go at once. One that is too late would hold back all that
    follows it, so two rules bring it forward:

    1. A document is not newer than its message. One that says so, or has no time, is *undated*. It takes the time of
       the next dated message within `UNDATED_REACH`, or its Kafka timestamp if that is earlier.
    2. A time is *wild* if, at some point among its `WITNESSES`, the earlier times outnumber the others by two. It is
       replaced by the earliest of them.
    """
    count, is_dated = len(times), times < sent
    turns = np.minimum(times, sent)
    if is_dated.any() and not is_dated.all():
        places = np.arange(count)
        next_dated = np.minimum.accumulate(np.where(is_dated, places, _NEVER)[::-1])[::-1]
        follows = next_dated - places <= UNDATED_REACH
        turns[follows] = np.minimum(turns[follows], turns[next_dated[follows]])
    if len(doubted := np.flatnonzero(turns > np.minimum.accumulate(turns[::-1])[::-1])):
        witnesses = sliding_window_view(np.append(turns[1:], np.full(WITNESSES, _NEVER)), WITNESSES)[doubted]
        votes = np.where(witnesses < turns[doubted, None], np.int8(1), np.int8(-1))
        is_wild = votes.cumsum(axis=1, dtype=np.int8).max(axis=1) >= _OUTVOTED_BY
        turns[doubted[is_wild]] = witnesses[is_wild].min(axis=1)
    return turns


class _Queue:
    """The waiting messages of one partition."""

    def __init__(self) -> None:
        self.arrivals = np.empty(0, ARRIVAL)
        self.turns = np.empty(0, np.int64)

    def add(self, arrivals: np.ndarray) -> None:
        final = max(0, len(self.turns) - LOOKAHEAD)
        self.arrivals = joined([self.arrivals, arrivals])
        unsure = self.arrivals[final:]
        self.turns = np.concatenate([self.turns[:final], turns_of(unsure["time"], unsure["sent"])])

    def count_settled(self, lookahead_bytes: int) -> int:
        """How many of the first messages have enough behind them for their turns to count."""
        last_bytes = self.arrivals["size"][: -LOOKAHEAD - 1 : -1].cumsum()
        return len(self.turns) - int(last_bytes.searchsorted(lookahead_bytes))

    def drop(self, count: int) -> None:
        self.arrivals = self.arrivals[count:]
        self.turns = self.turns[count:]


class TimeMerge:
    """Equal turns go in the order of sending, and then by offset and by partition."""

    def __init__(self) -> None:
        self._queues: dict[Partition, _Queue] = {}

    def add(self, partition: Partition, arrivals: np.ndarray) -> None:
        """The partition's next messages."""
        if len(arrivals):
            self._queues.setdefault(partition, _Queue()).add(arrivals)

    def awaited(self, behind: Collection[Partition], lookahead_bytes: int) -> list[Partition]:
        """Those of the partitions with a backlog that must bring more before anything can go."""
        queues = self._queues
        return [each for each in behind if each not in queues or not queues[each].count_settled(lookahead_bytes)]

    def take(
        self, behind: Collection[Partition], most: int, most_bytes: int, lookahead_bytes: int
    ) -> dict[Partition, np.ndarray]:
        """Remove the messages that go next. Returns, by partition, the places of its first ones in the merged order.

        The partitions in `behind` have a backlog, and are waited for until they hold `LOOKAHEAD` messages after their
        first, or `lookahead_bytes`. No other is waited for. The last message taken may pass `most_bytes`.
        """
        if not self._queues or self.awaited(behind, lookahead_bytes):
            return {}
        partitions = sorted(self._queues)
        queues = [self._queues[each] for each in partitions]
        settled = {each: self._queues[each].count_settled(lookahead_bytes) for each in behind}
        turns = [self._queues[each].turns[: min(most, settled.get(each, most))] for each in partitions]
        horizon = min(
            (some.max() for each, some in zip(partitions, turns, strict=True) if each in settled), default=_NEVER
        )
        counts = [int(np.maximum.accumulate(some).searchsorted(horizon, "right")) for some in turns]

        heads = list(zip(queues, counts, strict=True))
        arrivals = joined([queue.arrivals[:count] for queue, count in heads])
        order = _merged(arrivals, np.concatenate([queue.turns[:count] for queue, count in heads]), counts)
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        by_partition = dict(zip(partitions, np.split(places, np.cumsum(counts[:-1], dtype=np.int64)), strict=True))

        end = min(most, int(arrivals["size"][order].cumsum().searchsorted(most_bytes)) + 1)
        for each, count in settled.items():
            if len(by_partition[each]) == count:  # after that message, this partition's next turn is not known
                end = min(end, int(by_partition[each][-1]) + 1)
        taken = {each: some[: some.searchsorted(end)] for each, some in by_partition.items()}
        for each, some in taken.items():
            self._queues[each].drop(len(some))
        self._queues = {each: queue for each, queue in self._queues.items() if len(queue.turns)}
        return {each: some for each, some in taken.items() if len(some)}


def _merged(arrivals: np.ndarray, turns: np.ndarray, counts: list[int]) -> np.ndarray:
    """The merged order of queues that are laid end to end, and have these lengths.

    Taking the earliest head again and again is the same as sorting by the highest rank so far in each queue.
    """
    # Documents that are dated ahead of their messages have the time of sending as their turn, and their own on a tie.
    ties = np.maximum(arrivals["time"], arrivals["sent"])
    ranks = np.empty(len(turns), np.int64)
    ranks[np.lexsort((arrivals["offset"], ties, turns))] = np.arange(len(turns))
    apart = np.repeat(np.arange(len(counts)) * len(turns), counts)  # so that one running maximum serves all queues
    return np.argsort(np.maximum.accumulate(ranks + apart) - apart, kind="stable")
