"""The engine on long streams, on one core.

    python -m benchmarks.scale growth [--millions 10]   rate, memory and disk as the index grows; then reopening it
    python -m benchmarks.scale cold --keep FOLDER       more documents for the index that `growth --keep` left
    python -m benchmarks.scale window [--size 500000]   ten windows of that many documents
    python -m benchmarks.scale news [--items 2000000]   `news` with stories and the archive, over ten windows
    python -m benchmarks.scale floods                   copies of one text, and appends to one document

Only the time inside `process` counts, but RocksDB's background threads share its core. For `news` it is the CPU time of
all threads, which other programs on the machine disturb less.
"""

import argparse
import os
import resource
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.corpus import FIRST_TIME_S, generate_items, generate_texts
from benchmarks.timing import pin_to_one_core
from stream_lsh import Deduplicator, Document
from stream_lsh.service.archiving import DEFAULT_SPAN
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings

BATCH = 2000
TURN = 100_000
WINDOWS = 10


def feed(dedup: Deduplicator, start: int, stop: int) -> tuple[np.ndarray, int]:
    """Each batch's seconds, and the number of pairs. A document's time is its number, in seconds."""
    seconds, pairs = [], 0
    for first in range(start, stop, BATCH):
        texts = generate_texts(first, min(first + BATCH, stop))
        documents = [Document(id=str(n), text=text, ts=FIRST_TIME_S + n) for n, text in enumerate(texts, first)]
        started = time.perf_counter()
        pairs += len(dedup.process(documents))
        seconds.append(time.perf_counter() - started)
    return np.array(seconds), pairs


def disk_mb(folder: Path) -> float:
    return sum(entry.stat().st_size for entry in os.scandir(folder / "rocksdb") if os.path.exists(entry)) / 1e6


def memory_mb() -> tuple[float, float]:
    """Resident now, and at its peak."""
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * resource.getpagesize() / 1e6, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def stages(dedup: Deduplicator, folder: Path, name: str, count: int, size: int) -> list[float]:
    print(f"| {name} | documents a second | slowest batch, ms | pairs | memory, MB | disk, MB |\n|{'--:|' * 6}")
    totals = []
    for stage in range(count):
        seconds, pairs = feed(dedup, stage * size, (stage + 1) * size)
        totals.append(seconds.sum())
        figures = size / totals[-1], 1000 * seconds.max(), pairs, memory_mb()[0], disk_mb(folder)
        print(f"| {stage + 1} |", " | ".join(f"{figure:,.0f}" for figure in figures), "|", flush=True)
    return totals


def growth(folder: Path, options: argparse.Namespace) -> None:
    with Deduplicator(folder) as dedup:
        totals = stages(dedup, folder, "million", options.millions, 10**6)
    peak_mb, started = memory_mb()[1], time.perf_counter()
    del dedup
    with Deduplicator(folder) as dedup:
        assert dedup.query(generate_texts(5, 6)[0])
        reopening_s = time.perf_counter() - started
        size_mb, end = disk_mb(folder), options.millions * 10**6
        # The machine's speed drifts over minutes. So also take turns between one more million and a first one.
        with Deduplicator(folder / "new") as new:
            turns = [(feed(new, n, n + TURN), feed(dedup, end + n, end + n + TURN)) for n in range(0, 10**6, TURN)]
    first_s, later_s = (sum(seconds.sum() for seconds, _ in side) for side in zip(*turns, strict=True))
    print(f"\nThe last million ran at {totals[0] / totals[-1]:.0%} of the first's rate.")
    print(f"Taking turns with a new index, the next million ran at {first_s / later_s:.0%} of a first's rate.")
    print(f"Peak memory {peak_mb:,.0f} MB; {size_mb / options.millions:.0f} bytes of disk a document.")
    print(
        f"Reopening took {reopening_s:.1f} s, {reopening_s / sum(totals):.1%} of the {sum(totals):.0f} s of building."
    )


def cold(folder: Path, options: argparse.Namespace) -> None:
    """The index starts outside the page cache. Run it under a cap on memory, and it stays so."""
    for file in (folder / "rocksdb").iterdir():
        with file.open("rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    end, count = (options.millions + 1) * 10**6, 5 * TURN
    with Deduplicator(folder) as dedup, Deduplicator(folder / "new-beside-cold") as new:
        read_before = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
        turns = [(feed(new, n, n + TURN), feed(dedup, end + n, end + n + TURN)) for n in range(0, count, TURN)]
        read_bytes = 512 * (resource.getrusage(resource.RUSAGE_SELF).ru_inblock - read_before)
    new_s, cold_s = (sum(seconds.sum() for seconds, _ in side) for side in zip(*turns, strict=True))
    print(f"{count / cold_s:,.0f} documents a second into {disk_mb(folder):,.0f} MB of index.")
    print(f"That is {new_s / cold_s:.0%} of a new index's rate.")
    print(f"It read {read_bytes / count:,.0f} bytes from the disk a document. Peak memory {memory_mb()[1]:,.0f} MB.")


def window(folder: Path, options: argparse.Namespace) -> None:
    with Deduplicator(folder, window=f"{options.size}s") as dedup:
        stages(dedup, folder, "window", WINDOWS, options.size)


def news(folder: Path, options: argparse.Namespace) -> None:
    """The archive has the span that `serve` gives it, which is longer than this stream. So it only grows."""
    size = options.items // WINDOWS
    settings = Settings(measure="news", stories=True, window=f"{size}s", story_window=f"{size // 2}s")
    print(f"| Window | Items a second | Live stories | Memory, MB | Index, MB | Archive, MB |\n|{'--:|' * 6}")
    with closing(LocalEngine(folder, settings, DEFAULT_SPAN)) as local:
        local.engine.pipeline.warm_up()
        live_stories = 0
        for stage in range(WINDOWS):
            seconds = 0.0
            for start in range(stage * size, (stage + 1) * size, BATCH):
                items = generate_items(start, min(start + BATCH, (stage + 1) * size))
                started = time.process_time()
                events = local.process(local.sketch(items)).story_events
                seconds += time.process_time() - started
                live_stories += sum(1 if event.status == "started" else -1 for event in events)
            archive_mb = local.index.archive.disk_bytes() / 1e6
            figures = stage + 1, size / seconds, live_stories, memory_mb()[0], disk_mb(folder), archive_mb
            print("|", " | ".join(f"{figure:,.0f}" for figure in figures), "|", flush=True)
    print(f"\nPeak memory {memory_mb()[1]:,.0f} MB.")


def floods(folder: Path, _options: argparse.Namespace) -> None:
    template = generate_texts(0, 1)[0]
    streams = {
        "50,000 exact copies": [Document(id=n, text="Page not found") for n in range(50_000)],
        "50,000 near copies": [Document(id=n, text=f"{template} {n}") for n in range(50_000)],
        "5,000 appends to one document": [Document(id=0, op="append", text=t) for t in generate_texts(0, 5000)],
    }
    print(f"| seconds for each fifth of | 1 | 2 | 3 | 4 | 5 | pairs |\n|---|{'--:|' * 6}")
    for number, (name, documents) in enumerate(streams.items()):
        seconds, pairs, fifth = [], 0, len(documents) // 5
        with Deduplicator(folder / str(number)) as dedup:
            for start in range(0, len(documents), fifth):
                started = time.perf_counter()
                pairs += len(dedup.process(documents[start : start + fifth]))
                seconds.append(f"{time.perf_counter() - started:.2f}")
        print(f"| {name} | {' | '.join(seconds)} | {pairs:,} |")


def main() -> None:
    runs = {run.__name__: run for run in (growth, cold, window, news, floods)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", choices=runs)
    parser.add_argument("--millions", type=int, default=10)
    parser.add_argument("--size", type=int, default=500_000)
    parser.add_argument("--items", type=int, default=2_000_000)
    parser.add_argument("--keep", type=Path, help="a folder for the index, which is then not removed")
    options = parser.parse_args()
    if options.run == "cold" and not options.keep:
        parser.error("cold needs the folder that was given to growth --keep")
    pin_to_one_core()
    with Deduplicator(window="1d") as warm:
        feed(warm, 0, 3 * BATCH)
    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as folder:
        runs[options.run](options.keep or Path(folder), options)


if __name__ == "__main__":
    main()
