"""Notices a service that has stopped getting anywhere: a thread that is stuck, or a role that only fails."""

import logging
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from stream_lsh.runtime.threads import BackgroundThread

log = logging.getLogger(__name__)
STUCK_AFTER_S = 60.0
SIT_OUT_S = 5.0
"""How long a worker that gives up its roles stays out of its group, so that they go to another."""
_TICK_S = 1.0
_BUSY_SHARE = 0.01
"""A thread that uses this share of a core is computing, and not blocked."""


@dataclass(slots=True)
class _Silence:
    """Since a thread's last beat. It is counted in the watchdog's ticks, so pausing the whole process adds nothing."""

    seconds: float = 0.0
    blocked_s: float = 0.0
    """The last part of it, in which the thread has used no CPU."""
    cpu_s: float = 0.0


class FailureStreak:
    """The failures of one role since its last success. Those that an outage of Kafka explains do not count."""

    def __init__(self) -> None:
        self._span: tuple[float, float] | None = None

    def add(self, now: float, *, kafka_is_well: bool) -> None:
        first = self._span[0] if self._span and now - self._span[1] < STUCK_AFTER_S else now
        self._span = (first, now) if kafka_is_well else None

    def end(self) -> None:
        self._span = None

    def is_stalled(self, now: float) -> bool:
        first, last = self._span or (now, now)
        return last - first >= STUCK_AFTER_S > now - last


class Watchdog:
    """A thread is watched from its first `beat` until it ends.

    One that is silent for `STUCK_AFTER_S` makes the worker unhealthy. One that is blocked for twice as long ends the
    process, since nothing else can free it and its roles. That is as safe as a kill.
    """

    def __init__(self) -> None:
        self.leading, self.sketching = FailureStreak(), FailureStreak()
        self._silences: dict[threading.Thread, _Silence] = {}

    def beat(self) -> None:
        self._silences[threading.current_thread()] = _Silence()

    def is_healthy(self) -> bool:
        """Waiting for Kafka, for Schema Registry or for a shard is healthy: a restart would not help."""
        is_stuck = any(silence.seconds >= STUCK_AFTER_S for silence in list(self._silences.values()))
        return not (is_stuck or any(role.is_stalled(time.monotonic()) for role in (self.leading, self.sketching)))

    @contextmanager
    def watching(self) -> Iterator[None]:
        def loop() -> None:
            while thread.sleep(_TICK_S):
                self._tick()

        thread = BackgroundThread("watchdog", loop)
        thread.start()
        try:
            yield
        finally:
            thread.close()

    def _tick(self) -> None:
        for thread, silence in self._silences.copy().items():
            if not thread.is_alive():
                del self._silences[thread]
                continue
            silence.seconds += _TICK_S
            if silence.seconds < STUCK_AFTER_S:
                silence.blocked_s = silence.seconds
                continue
            before_s, silence.cpu_s = silence.cpu_s, _cpu_seconds(thread)
            is_busy = before_s and silence.cpu_s - before_s > _BUSY_SHARE * _TICK_S
            silence.blocked_s = 0.0 if is_busy else silence.blocked_s + _TICK_S
            if silence.blocked_s >= 2 * STUCK_AFTER_S:
                _exit(thread, silence.blocked_s)


def _cpu_seconds(thread: threading.Thread) -> float:
    """Where the system cannot tell, as on macOS, the whole process's."""
    try:
        return time.clock_gettime(time.pthread_getcpuclockid(thread.ident or 0))
    except (AttributeError, OSError):
        return time.process_time()


def _exit(thread: threading.Thread, blocked_s: float) -> None:
    stack = "".join(traceback.format_stack(sys._current_frames().get(thread.ident or 0)))
    log.error(
        "Thread %s has been blocked for %.0f s. Exiting, so that another worker or a restart takes over. "
        "Nothing is lost. It is in:\n%s",
        *(thread.name, blocked_s, stack),
    )
    os._exit(1)
