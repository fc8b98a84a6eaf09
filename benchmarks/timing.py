"""What the benchmarks of speed share: one core, new processes, the engine's time, and ratios."""

import argparse
import gc
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from stream_lsh import Deduplicator, Document

BATCH = 1000


def pin_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):  # RocksDB's background threads inherit it
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def in_new_processes(run: Callable[[argparse.Namespace], Any], options: argparse.Namespace) -> list[Any]:
    """`options.runs` results, one after the other."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes:
        return list(processes.map(run, [options] * options.runs))


@contextmanager
def on_disk(**settings: Any) -> Iterator[Deduplicator]:
    """A new index in the working folder, since /tmp may be memory."""
    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as folder, Deduplicator(folder, **settings) as dedup:
        yield dedup


def engine_seconds(documents: Sequence[Document], *, verdicts: bool = False, **settings: Any) -> float:
    """The time inside `Deduplicator.process`, on a new index."""
    with on_disk(**settings) as dedup:
        gc.collect()
        started = time.perf_counter()
        for start in range(0, len(documents), BATCH):
            dedup.process(documents[start : start + BATCH], verdicts=verdicts)
        return time.perf_counter() - started


def rounded(rate: float) -> str:
    """To three digits, which is more than two runs agree on."""
    return f"{float(f'{rate:.3g}'):,.0f}"


def with_range(ratios: Sequence[float]) -> str:
    places = 1 if min(ratios) >= 2 else 2
    spread = f" ({min(ratios):.{places}f} to {max(ratios):.{places}f})" if len(ratios) > 1 else ""
    return f"{statistics.median(ratios):.{places}f}×{spread}"
