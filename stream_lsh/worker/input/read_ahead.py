"""How far a partition may be read ahead of the merge. It is what bounds the merge's memory."""

import numpy as np

from stream_lsh.kafka.offsets import Positions
from stream_lsh.worker.input.batch import InputBatch
from stream_lsh.worker.input.time_merge import Partition

MAX_BYTES = 128 * 2**20
"""For all partitions together. Each may pass its share by one poll."""


def lookahead_bytes(partitions: int) -> int:
    """A partition that holds less is never paused, so the merge can safely wait for this much."""
    return MAX_BYTES // max(1, partitions) // 2


class ReadAhead:
    """Counts the messages that are read, until the merge has taken them."""

    def __init__(self) -> None:
        self._held: dict[Partition, tuple[np.ndarray, np.ndarray]] = {}
        """Their offsets and sizes."""
        self.full: set[Partition] = set()
        """Those to pause: they have reached their share, and are not yet down to half of it."""

    def add(self, batch: InputBatch) -> None:
        for partition, places in batch.places_by_partition().items():
            offsets, sizes = batch.arrivals["offset"][places], batch.arrivals["size"][places]
            if (held := self._held.get(partition)) and held[0][-1] < offsets[0]:  # or the topic was made again
                offsets, sizes = np.concatenate([held[0], offsets]), np.concatenate([held[1], sizes])
            self._held[partition] = offsets, sizes

    def release(self, taken: Positions, partitions: int) -> None:
        """`partitions` is how many the whole input has."""
        half, held, full = lookahead_bytes(partitions), {}, set()
        for partition, (offsets, sizes) in self._held.items():
            if (first := offsets.searchsorted(taken.get(partition, 0))) < len(offsets):
                held[partition] = offsets[first:], sizes[first:]
                if sizes[first:].sum() >= (half if partition in self.full else 2 * half):
                    full.add(partition)
        self._held, self.full = held, full
