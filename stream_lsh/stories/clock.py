"""How far the stream has got, judged by many messages so that neither a wild time nor a lagging partition misleads."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import mix
from stream_lsh.stories.lookup import greatest
from stream_lsh.times import NO_TIME

HISTORY = 1 << 15
"""How many messages' times are remembered."""
WILD_MS = 10 * 365 * 86_400_000
"""A time this far from the usual says nothing about the stream."""
PREFIX = b"t"
_SAMPLE = 32


class StoryClock:
    """The times of the latest messages. Each batch's are stored under the count of messages at its end."""

    def __init__(self, metadata: Mapping[bytes, bytes]) -> None:
        self._times = np.zeros(HISTORY, np.int64)
        self._ends = deque(sorted(int.from_bytes(key[len(PREFIX) :]) for key in metadata))
        self.messages = self._ends[-1] if self._ends else 0
        times = np.frombuffer(b"".join(metadata[_key(end)] for end in self._ends), np.int64)[-HISTORY:]
        self._times[np.arange(self.messages - len(times), self.messages) % HISTORY] = times

    def observe(self, times: np.ndarray) -> None:
        kept = times[-HISTORY:]
        at = (self.messages + len(times) - len(kept)) % HISTORY
        self._times[at : at + len(kept)] = kept[: HISTORY - at]
        self._times[: max(0, at + len(kept) - HISTORY)] = kept[HISTORY - at :]
        self.messages += len(times)

    def watermark(self, quorum: int) -> int:
        """A time that nearly all of the last `quorum` messages have passed, and any partition that lags behind them."""
        return _watermark(self._times, self.messages, min(quorum, self.messages))

    def front(self) -> int:
        """The time that the foremost of the latest messages have reached."""
        if not self.messages:
            return NO_TIME
        latest = _sample(self._times, self.messages, min(self.messages, _SAMPLE))
        return int(_octiles(latest, _usual(self._times, self.messages))[1])

    def save(self, metadata: dict[bytes, bytes | None]) -> None:
        saved = self._ends[-1] if self._ends else 0
        if self.messages > saved:
            unsaved = np.arange(max(saved, self.messages - HISTORY), self.messages)
            metadata[_key(self.messages)] = self._times[unsaved % HISTORY].tobytes()
            self._ends.append(self.messages)
            while self._ends[0] <= self.messages - HISTORY:
                metadata[_key(self._ends.popleft())] = None


def _key(end: int) -> bytes:
    return PREFIX + end.to_bytes(8)


@kernel
def _watermark(times: np.ndarray, messages: int, quorum: int) -> int:
    """Look back over 4, 8, 16... messages. Where the two halves overlap in time, wait for the newer half's laggards."""
    usual = _usual(times, messages)
    low, _ = _octiles(_sample(times, messages, quorum), usual)
    half = int(np.int64(2))  # not a literal, for which numba would compile `_sample` again
    while 2 * half <= min(messages, HISTORY):
        newer_low, _ = _octiles(_sample(times, messages, half), usual)
        _, older_high = _octiles(_sample(times, messages - half, half), usual)
        if older_high > newer_low:
            low = min(low, newer_low)
        half *= 2
    return int(low)


@kernel
def _usual(times: np.ndarray, messages: int) -> float:
    """The median time of the latest messages."""
    latest = _sample(times, messages, min(messages, _SAMPLE))
    return latest[greatest(latest, len(latest))[len(latest) // 2]]


@kernel
def _sample(times: np.ndarray, end: int, count: int) -> np.ndarray:
    """Times from the `count` messages before `end`, newest first. Jitter keeps it out of step with a round robin."""
    sample = np.empty(min(count, _SAMPLE), np.float64)
    stride = count // len(sample)
    for i in range(len(sample)):
        jitter = np.int64(mix(np.uint64(i)) >> np.uint64(48)) * stride >> 16
        sample[i] = times[(end - 1 - i * stride - jitter) & (HISTORY - 1)]
    return sample


@kernel
def _octiles(sample: np.ndarray, usual: float) -> tuple[float, float]:
    """The times that an eighth of the sample is below, and above, with wild ones taken for the usual."""
    for i in range(len(sample)):
        if abs(sample[i] - usual) > WILD_MS:
            sample[i] = usual
    order = greatest(sample, len(sample))
    return sample[order[-1 - len(sample) // 8]], sample[order[len(sample) // 8]]


@kernel
def overdue(slots: np.ndarray, live: np.ndarray, messages: int, quorum: int, low: int, window_ms: int) -> np.ndarray:
    """Those of the `live` slots whose story is over, given the watermark `low`."""
    over, count = np.empty(len(live), np.int64), 0
    for slot in live:
        story = slots[slot]
        idle = messages - story.touched
        if low == NO_TIME or story.last_ms == NO_TIME:
            is_over = idle >= HISTORY
        elif story.first_ms > low + window_ms:  # the stream may never get there
            is_over = idle >= (quorum + _SAMPLE if story.first_ms > low + WILD_MS else HISTORY)
        else:
            is_over = story.last_ms + window_ms < low and idle >= quorum
        over[count] = slot
        count += is_over
    return over[:count]
