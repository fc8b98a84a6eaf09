"""Stream time, and what has expired by it.

Whether two documents pair depends on their own times alone. The clock only decides when an entry may be forgotten:

- Each source (a partition, a file) has a time: the highest median of 32 consecutive timestamps. One wild timestamp
  cannot move it.
- Stream time is the lowest time among the sources that are waited for, so one that lags holds expiry back.
- A document more than a quarter of a window behind stream time is late. It is processed like any other, but some of
  its partners may be gone.
- So an entry is kept until stream time is a window and a quarter past it. A timestamp more than a window ahead of
  what its source sends next is not believed, and is kept as if it were a window ahead.

Only documents tell the time. A delete or an overrule often has just the time at which it was sent, which during a
backfill is years ahead, so its time counts only up to the latest document's.

Entries expire in order of arrival, so all that has expired is described by one number: the floor.
"""

from collections.abc import Collection, Mapping, Sequence

import msgspec
import numpy as np

from stream_lsh.engine.metadata_keys import CLOCK, CLOCK_SOURCES
from stream_lsh.kernels.compiling import kernel
from stream_lsh.times import NO_TIME

GROUP = 32
_YEAR_MS = 365 * 86_400_000
_MAX_HOLDS = 64
_WITNESSES = 5
"""The present is the median time of so many documents: one or two cannot move it, and it lags by only two."""
_ALL_DOCUMENTS = np.empty(0, np.bool_)


class _Source(msgspec.Struct, array_like=True):
    time: int = NO_TIME
    recent: list[int] = []
    """The timestamps of the group that is filling."""
    recent_from: int = 0
    doubted: tuple[int, int] | None = None
    """The first seq and latest time of the last full group, until the next says how far that can be believed."""
    holds: list[tuple[int, int]] = []
    """Rising pairs: entries from this seq on have times up to this."""


class _State(msgspec.Struct, array_like=True):
    latest: int = NO_TIME
    last: int = NO_TIME
    time: int = NO_TIME
    floor: int = 0
    sources: dict[str, _Source] = {}
    """Format 1 stored them here. Now each has a key of its own, so that a batch writes only those that it moved."""
    witnesses: tuple[int, ...] = ()
    """The times of the last few documents."""


class StreamClock:
    def __init__(
        self, window_ms: int | None, stored: bytes | None, sources: Mapping[bytes, bytes] | None = None
    ) -> None:
        """`stored` is the metadata under `CLOCK`, and `sources` is that under `CLOCK_SOURCES`."""
        self._window = window_ms or 0
        self._state = _State() if stored is None else msgspec.msgpack.decode(stored, type=_State)
        self._saved: tuple[object, ...] = ()
        if not self._state.witnesses and stored is not None:  # formats 1 and 2 have none
            self._state.witnesses = (self._state.latest,) * _WITNESSES
        self._changed = set(self._state.sources)
        for name, data in (sources or {}).items():
            self._state.sources[name.decode()] = msgspec.msgpack.decode(data, type=_Source)

    def forget_sources(self) -> None:
        """And stream time with them. The floor and the latest time stay."""
        self._state.time, self._state.sources = NO_TIME, {}

    def save(self, metadata: dict[bytes, bytes | None]) -> None:
        """Add to `metadata` what has changed since the last call."""
        state = self._state
        now: tuple[object, ...] = state.latest, state.last, state.time, state.floor, {}, state.witnesses
        if now != self._saved:
            metadata[CLOCK], self._saved = msgspec.msgpack.encode(now), now
        for name in sorted(self._changed):
            source = state.sources.get(name)
            metadata[CLOCK_SOURCES + name.encode()] = None if source is None else msgspec.msgpack.encode(source)
        self._changed.clear()

    @property
    def latest(self) -> int:
        """The latest time seen, wild ones aside."""
        return self._state.latest

    @property
    def floor(self) -> int:
        return self._state.floor

    @property
    def present(self) -> int:
        """The time of a query that has none."""
        times = sorted(self._state.witnesses)
        return times[(len(times) - 1) // 2] if times else NO_TIME

    def fill(self, times: np.ndarray, are_documents: np.ndarray | None = None) -> np.ndarray:
        """`times`, with the latest time seen wherever there is none. Without `are_documents`, all messages are."""
        state = self._state
        filled = times.copy()
        flags = _ALL_DOCUMENTS if are_documents is None else are_documents
        state.latest, state.last = _fill(filled, flags, state.latest, state.last)
        witnesses = filled if are_documents is None else filled[are_documents]
        state.witnesses = (*state.witnesses, *witnesses[-_WITNESSES:].tolist())[-_WITNESSES:]
        return filled

    def advance(
        self, first_seq: int, times: np.ndarray, sources: Sequence[str], waiting: Collection[str]
    ) -> tuple[np.ndarray, int]:
        """The floor as each message arrives, and how many were late."""
        state = self._state
        floors = np.empty(len(times), np.int64)
        floors.fill(state.floor)
        if not self._window:
            return floors, 0
        self._changed.update(sources)
        late, late_before = 0, state.time - self._window // 4
        for seq, (time, name) in enumerate(zip(times.tolist(), sources, strict=True), first_seq):
            source = state.sources.get(name) or state.sources.setdefault(name, _Source())
            if time < late_before:
                late += 1
            if not source.recent:
                source.recent_from = seq
            source.recent.append(time)
            if len(source.recent) == GROUP:
                self._close_group(source)
                if self._expire({name, *waiting}):
                    floors[seq - first_seq + 1 :] = state.floor
                late_before = state.time - self._window // 4
        return floors, late

    def _close_group(self, source: _Source) -> None:
        source.recent.sort()
        source.time = max(source.time, source.recent[GROUP // 2 - 1])
        if source.doubted:
            self._hold(source, source.doubted[0], min(source.doubted[1], source.time + self._window))
        source.doubted, source.recent = (source.recent_from, source.recent[-1]), []

    def _hold(self, source: _Source, seq: int, time: int) -> None:
        step = self._window // 16 + 1
        time = -(-max(time, self._state.time) // step) * step
        holds = source.holds
        if not holds or time > holds[-1][1]:
            holds.append((seq, time))
        if len(holds) == _MAX_HOLDS:  # this source is far ahead of another: keep every second step
            source.holds = [(first[0], second[1]) for first, second in zip(holds[::2], holds[1::2], strict=True)]

    def _expire(self, waiting: set[str]) -> bool:
        """Returns whether the floor rose."""
        state = self._state
        times = [state.sources[name].time if name in state.sources else NO_TIME for name in waiting]
        if (lowest := min(times)) == NO_TIME:
            return False
        state.time = max(state.time, lowest)
        horizon, needed = lowest - self._window - self._window // 4, []
        for name, source in list(state.sources.items()):
            if name not in waiting and (source.doubted or source.recent):
                self._retire(source)
                self._changed.add(name)
            while source.holds and source.holds[0][1] < horizon:
                del source.holds[0]
                self._changed.add(name)
            if source.holds or source.doubted:
                needed.append(source.holds[0][0] if source.holds else source.doubted[0])  # type: ignore[index]
            elif source.recent:
                needed.append(source.recent_from)
            elif name not in waiting:
                del state.sources[name]
                self._changed.add(name)
        floor, state.floor = state.floor, max(state.floor, min(needed))
        return state.floor > floor

    def _retire(self, source: _Source) -> None:
        """An idle source sends nothing to judge its last timestamps by, so believe all that are not a year ahead."""
        reach = max(source.time, self._state.time)
        times = [*source.recent, *(source.doubted or ())[1:]]
        believed = (time if time <= reach + max(_YEAR_MS, self._window) else reach + self._window for time in times)
        self._hold(source, source.doubted[0] if source.doubted else source.recent_from, max(believed))
        source.doubted, source.recent = None, []


@kernel
def _fill(times: np.ndarray, are_documents: np.ndarray, latest: int, last: int) -> tuple[int, int]:
    """A leap of over a year counts as seen only when the next timestamp agrees with it."""
    for i in range(len(times)):
        if times[i] == NO_TIME:
            times[i] = latest
            continue
        if len(are_documents) and not are_documents[i]:
            times[i] = min(times[i], latest)
            continue
        if latest == NO_TIME or (times[i] > latest and times[i] - max(latest, last) <= _YEAR_MS):
            latest = times[i]
        elif last == latest and latest - times[i] > 10 * _YEAR_MS and times[i] > 10 * _YEAR_MS:
            latest = times[i]  # it was the first timestamp that was wild
        last = times[i]
    return latest, last
