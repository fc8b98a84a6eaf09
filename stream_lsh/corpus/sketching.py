"""Reading and sketching ahead of the engine, on other cores. Batches come back in order, so events do not change.

    the reader's thread  →  `jobs` sketching threads  →  the caller's thread, which decides

The kernels release the GIL, so threads are enough for plain text. Cleaning is Python. Where there is much of it, each
sketching thread hands its batches to a process of its own.
"""

import math
import os
import queue
import threading
import time
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from stream_lsh.corpus.sketch_process import SketchProcess
from stream_lsh.engine.engine import Pipeline
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.runtime.threads import BackgroundThread

Sketched = tuple[DocumentBatch, SketchBatch]

MOST_DEFAULT_JOBS = 16
"""One thread decides, and more jobs than these would only wait for it."""
_WORTH_PROCESSES_S = 2.0  # of sketching still to do; a process takes about a second to import and load the kernels
_READER_PATIENCE_S = 0.5


def default_jobs() -> int:
    """The cores that this process may use, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # no cgroup, or a quota of "max"
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return min(cores, MOST_DEFAULT_JOBS)


class Sketching:
    """With `jobs=None`, every core is used, and processes start only if enough of the input is left for them to pay."""

    def __init__(self, pipeline: Pipeline, jobs: int | None, total_bytes: int | None = None) -> None:
        self._pipeline, self._jobs = pipeline, jobs or default_jobs()
        self._threads = ThreadPoolExecutor(self._jobs, thread_name_prefix="sketch")
        self._processes: dict[int, SketchProcess] = {}
        self._cleans = pipeline.settings.cleans
        self._wants_processes = jobs is not None
        self._total_bytes, self._spent_s = total_bytes, 0.0

    def ahead(self, batches: Iterable[DocumentBatch]) -> Generator[Sketched, None, None]:
        """Each batch with its sketch, as soon as both are there. What reading raises is raised here, in its turn.

        The first batch stays on this thread: it loads the kernels, and a small input has no other.
        """
        batches = iter(batches)
        for batch in batches:
            yield batch, self._sketch(batch)
            if self._jobs > 1:
                yield from self._in_parallel(batches)

    def _in_parallel(self, batches: Iterable[DocumentBatch]) -> Generator[Sketched, None, None]:
        ready: queue.SimpleQueue[tuple[DocumentBatch, Future[SketchBatch]] | None] = queue.SimpleQueue()
        room, has_ended = threading.Semaphore(2 * self._jobs), threading.Event()

        def read() -> None:
            try:
                for batch in batches:
                    room.acquire()
                    if not reader.keep_going():
                        return
                    ready.put((batch, self._threads.submit(self._sketch_as_job, batch)))
            finally:
                ready.put(None)
                has_ended.set()

        reader = BackgroundThread("read", read)
        reader.start()
        try:
            for batch, future in iter(ready.get, None):
                yield batch, future.result()
                room.release()
        finally:
            reader.stop()
            room.release()
            has_ended.wait(_READER_PATIENCE_S)  # and no longer, since a silent pipe cannot be woken
        reader.close()
        reader.check()

    def _sketch(self, batch: DocumentBatch) -> SketchBatch:
        return self._pipeline.sketcher.sketch(batch.documents, str(batch.source))

    def _sketch_as_job(self, batch: DocumentBatch) -> SketchBatch:
        if self._cleans and self._wants_processes:
            if (thread := threading.get_ident()) not in self._processes:
                self._processes[thread] = SketchProcess(self._pipeline)
            return self._processes[thread].sketch(batch.documents, str(batch.source))
        started = time.thread_time()
        sketch = self._sketch(batch)
        self._spent_s += time.thread_time() - started
        if self._time_left_s(batch.bytes_read) > _WORTH_PROCESSES_S:
            self._wants_processes = True
        return sketch

    def _time_left_s(self, bytes_read: int) -> float:
        """An input of unknown size is taken to be half done."""
        if not (self._total_bytes and bytes_read):
            return self._spent_s
        return self._spent_s * (self._total_bytes - bytes_read) / bytes_read

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in list(self._processes.values()):
            process.kill()  # so that no thread goes on waiting for an answer
        self._threads.shutdown()
        for process in self._processes.values():
            process.close()
