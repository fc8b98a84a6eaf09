"""The latest sightings of passages, as a ring. It only grows at its end, so a batch stores little more than it adds.

A sighting is a uint64: a hash of a source and a passage, and in the low bits how many different documents have had it.
The ring is stored in chunks, each under its number: how many sightings there were at its end, and its own.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import prefetch

CAPACITY = 2**19
"""A passage is forgotten after this many others: some 15,000 articles, or 150,000 short items."""
MAX_COUNT = 3
_CHUNK = 128
_TOTAL_BYTES = 8


class Ring(NamedTuple):
    """Sighting number n is at n modulo the size. Those with the same low bits are chained, the newest first."""

    sightings: np.ndarray
    newest: np.ndarray
    """int64, by low bits: 1 + the number of a sighting, or 0."""
    older: np.ndarray
    """int64, beside the sightings: the same for the next in the chain."""
    total: np.ndarray
    """int64[1]: how many there have been."""


class Sightings:
    def __init__(self, stored: Mapping[bytes, bytes], capacity: int = CAPACITY) -> None:
        """`stored` is what `changes` has given. The capacity is a power of two, and at least a chunk."""
        self.ring = Ring(np.zeros(capacity, np.uint64), *(np.zeros(size, np.int64) for size in (capacity, capacity, 1)))
        self._saved = 0
        for key, value in stored.items():
            start = int.from_bytes(key) * _CHUNK
            self.ring.sightings[start : start + _CHUNK] = np.frombuffer(value, "<u8", offset=_TOTAL_BYTES)
            self._saved = max(self._saved, int.from_bytes(value[:_TOTAL_BYTES]))
        if self._saved:
            _chain(self.ring, self._saved)

    def changes(self) -> dict[bytes, bytes]:
        """The chunks that have changed since the last call."""
        total, chunks = self.ring.total.item(), self.ring.sightings.reshape(-1, _CHUNK)
        numbers = range(self._saved // _CHUNK, (total - 1) // _CHUNK + 1) if total > self._saved else range(0)
        self._saved = total
        return {
            (n % len(chunks)).to_bytes(4): min(total, (n + 1) * _CHUNK).to_bytes(_TOTAL_BYTES)
            + chunks[n % len(chunks)].astype("<u8").tobytes()
            for n in numbers[-len(chunks) :]
        }


@kernel
def _chain(ring: Ring, total: int) -> None:
    """Make the chains of the stored sightings, by adding each again in its own place."""
    size = len(ring.sightings)
    ring.total[0] = max(total - size, 0)
    for number in range(ring.total[0], total):
        sighting = ring.sightings[number & size - 1]
        add(ring, sighting, int(np.int64(sighting & np.uint64(MAX_COUNT))))


@kernel
def expect(ring: Ring, hashed: np.uint64) -> None:
    """Start to load what `count_of` will need, so that the cache misses of a document's passages overlap."""
    mask = len(ring.sightings) - 1
    at = ring.newest[np.int64(hashed >> np.uint64(2)) & mask] - 1 & mask
    prefetch(ring.sightings, at)
    prefetch(ring.older, at)


@kernel
def count_of(ring: Ring, hashed: np.uint64) -> int:
    """On how many different documents the passage with this hash has been, up to `MAX_COUNT`."""
    link = _find(ring, hashed)[0]
    return int(np.int64(ring.sightings[link - 1 & len(ring.sightings) - 1] & np.uint64(MAX_COUNT))) if link else 0


@kernel
def add(ring: Ring, hashed: np.uint64, count: int) -> None:
    """A new sighting takes its passage's last one out of the chain, so that a common footer makes no chain long."""
    mask, number = len(ring.sightings) - 1, ring.total[0]
    slot = np.int64(hashed >> np.uint64(2)) & mask
    link, newer = _find(ring, hashed)
    if link and newer:
        ring.older[newer - 1 & mask] = ring.older[link - 1 & mask]
    elif link:
        ring.newest[slot] = ring.older[link - 1 & mask]
    ring.sightings[number & mask] = hashed >> np.uint64(2) << np.uint64(2) | np.uint64(count)
    ring.older[number & mask] = ring.newest[slot]
    ring.newest[slot] = ring.total[0] = number + 1


@kernel
def _find(ring: Ring, hashed: np.uint64) -> tuple[int, int]:
    """The links to a passage's sighting and to the one that precedes it in its chain. 0 is none."""
    mask = len(ring.sightings) - 1
    link, newer = ring.newest[np.int64(hashed >> np.uint64(2)) & mask], 0
    while link > max(ring.total[0] - mask - 1, 0):
        if (ring.sightings[link - 1 & mask] ^ hashed) >> np.uint64(2) == 0:
            return link, newer
        link, newer = ring.older[link - 1 & mask], link
    return 0, 0
