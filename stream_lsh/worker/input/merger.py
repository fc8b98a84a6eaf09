"""Holds input batches back, and gives their messages out again in the order of `time_merge`."""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator

import numpy as np
from confluent_kafka import KafkaException

from stream_lsh.kafka.offsets import Positions, ends_of
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.input.batch import InputBatch
from stream_lsh.worker.input.lag import LagMonitor
from stream_lsh.worker.input.prefetcher import MAX_BYTES, Read
from stream_lsh.worker.input.read_ahead import lookahead_bytes
from stream_lsh.worker.input.time_merge import Partition, TimeMerge

log = logging.getLogger(__name__)
_BURST_MESSAGES, _BURST_BYTES = 100, 2**18
"""So much in one read is the sign of a backlog, which the other partitions may have too."""
_ENDS_FRESH_S = 0.1
_ASK_AFTER_FAILURE_S = 30.0
"""Asking about a partition without a leader takes seconds. Meanwhile the lag monitor's ends will do."""
_WARN_AFTER_S = 30.0


def _is_burst(batch: InputBatch, most: int) -> bool:
    return len(batch.arrivals) >= min(most, _BURST_MESSAGES) or batch.arrivals["size"].sum() >= _BURST_BYTES


class _Held:
    """One partition's messages, in the parts in which they came."""

    def __init__(self) -> None:
        self.parts: deque[InputBatch] = deque()
        self._gone = 0
        """How many of the first part's messages are removed."""

    @property
    def first_offset(self) -> int:
        return int(self.parts[0].arrivals["offset"][self._gone])

    def remove(self, count: int) -> Iterator[InputBatch]:
        while count:
            part = self.parts[0]
            places = np.arange(self._gone, min(self._gone + count, len(part.arrivals)))
            count, self._gone = count - len(places), self._gone + len(places)
            if self._gone == len(part.arrivals):
                self.parts.popleft()
                self._gone = 0
            yield part.select(places)


class Merger:
    """It commits nothing, and its batches' positions never pass a message that it holds. So a crash loses nothing."""

    def __init__(self, context: WorkerContext, lag_monitor: LagMonitor, source: Read, start: Positions) -> None:
        self._context, self._lag_monitor, self._source = context, lag_monitor, source
        self._merge = TimeMerge()
        self._held: defaultdict[Partition, _Held] = defaultdict(_Held)
        self._read = dict(start)
        self._lost = 0
        self.taken = dict(start)
        """Where the batches that it has given out end."""
        self._ends: Positions = {}
        self._may_ask_at = 0.0
        self._is_catching_up = False
        """From an answer that shows a backlog until messages go. Ever newer ends would hold a steady load back."""
        self._wait: tuple[Partition, int] | None = None
        self._waiting_since = 0.0
        self._ask_for_ends()

    @property
    def _partitions(self) -> list[Partition]:
        return [each for each in self._read if each[0] in self._context.topology.input]

    def read(self, most: int, keep_going: Callable[[], bool]) -> InputBatch | None:
        if (batch := self._take(most)) is not None:
            return batch
        if (arrived := self._source(most, keep_going)) is not None:
            self._hold(arrived)
            if not self._is_catching_up and _is_burst(arrived, most) and self._behind() != self._partitions:
                self._ask_for_ends()
        if (batch := self._take(most)) is None:
            self._watch_wait()
        return batch

    def _hold(self, batch: InputBatch) -> None:
        for partition, places in batch.places_by_partition().items():
            self._held[partition].parts.append(part := batch.select(places))
            self._merge.add(partition, part.arrivals)
        self._read |= batch.positions
        self._lost += batch.lost

    def _behind(self) -> list[Partition]:
        """The partitions that are known to have messages which have not come yet."""
        asked, seen = self._ends, self._lag_monitor.ends
        return [each for each in self._partitions if self._read[each] < max(asked.get(each, 0), seen.get(each, 0))]

    def _ask_for_ends(self) -> None:
        if time.monotonic() < self._may_ask_at:
            return
        try:
            self._ends = ends_of(self._context.admin, self._partitions)
            self._may_ask_at, self._is_catching_up = time.monotonic() + _ENDS_FRESH_S, bool(self._behind())
        except KafkaException as error:
            log.debug("Cannot look at the input's ends: %s", error.args[0].str())
            self._may_ask_at = time.monotonic() + _ASK_AFTER_FAILURE_S

    def _watch_wait(self) -> None:
        awaited = self._merge.awaited(self._behind(), lookahead_bytes(len(self._partitions)))
        wait, now = (awaited[0], self._read[awaited[0]]) if awaited else None, time.monotonic()
        if wait is None or wait != self._wait:
            self._wait, self._waiting_since = wait, now
        elif now - self._waiting_since > _WARN_AFTER_S:
            log.warning("Nothing is decided until %s [%d] delivers its backlog. Check its broker.", *wait[0])
            self._waiting_since = now
            self._ask_for_ends()  # the partition may have been cut short

    def _take(self, most: int) -> InputBatch | None:
        """It has no messages if only a position has moved."""
        behind = self._behind()
        places = self._merge.take(behind, most, MAX_BYTES // 2, lookahead_bytes(len(self._partitions)))
        if places or not behind:
            self._is_catching_up, self._wait = False, None
        parts = [part for partition, some in places.items() for part in self._held[partition].remove(len(some))]
        positions = self._read | {each: held.first_offset for each, held in self._held.items() if held.parts}
        moved = {each: offset for each, offset in positions.items() if self.taken.get(each) != offset}
        if parts:
            batch = InputBatch.merge(parts).select(np.argsort(np.concatenate(list(places.values()))))
        elif moved:
            batch = self._context.input_decoder.pack([], {}, lambda: True)
        else:
            return None
        batch.positions, batch.lost = moved, self._lost
        self.taken, self._lost = positions, 0
        return batch
