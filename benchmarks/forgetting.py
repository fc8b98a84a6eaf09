"""Disk, memory, the changelog and a restore while a few documents are edited again and again.

    python -m benchmarks.forgetting folder   a `Deduplicator`
    python -m benchmarks.forgetting group    a worker; it needs `make kafka`

Each edit gives one of `--ids` documents a new text. Disk and memory are the highest of 20 readings in a stage. The
changelog is read at the end of a stage, before the worker has had a rest, and then again after a last rest.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
from confluent_kafka import OFFSET_END, TopicPartition

from benchmarks.corpus import generate_texts
from benchmarks.processes import WorkerProcess, message, scratch_topics
from stream_lsh import Deduplicator, Document
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.offsets import delete_before
from stream_lsh.kafka.reading import read_committed
from stream_lsh.kafka.topics import ensure_topic
from stream_lsh.worker.changelog.group import StoredGroup
from stream_lsh.worker.changelog.trimmer import GRACE_S

STAGES, READINGS = 10, 20


def steps(stage: int, options: argparse.Namespace) -> Iterator[list[tuple[int, str]]]:
    """The ids and texts that come between two readings."""
    size = options.edits // STAGES // READINGS
    for start in range(stage * READINGS * size, (stage + 1) * READINGS * size, size):
        ids = np.random.default_rng(start).integers(options.ids, size=size).tolist()
        yield list(zip(ids, generate_texts(start, start + size), strict=True))


def reading(folder: Path, pid: int) -> tuple[int, int]:
    """The bytes of disk, and of resident memory."""
    disk = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            disk += path.stat().st_size
    return disk, int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def print_row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:,.1f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def folder(state: Path, options: argparse.Namespace) -> None:
    print(f"| edits | disk, MB | memory, MB |\n|{'--:|' * 3}")
    with Deduplicator(state) as dedup:
        for stage in range(STAGES):
            readings = []
            for step in steps(stage, options):
                dedup.process(Document(id=id, text=text) for id, text in step)
                readings.append(reading(state, os.getpid()))
            print_row(f"{(stage + 1) * options.edits // STAGES:,}", *np.max(readings, axis=0) / 1e6)
    print_row("closed", reading(state, os.getpid())[0] / 1e6, "")


def changelog_figures(connection: Connection, name: str) -> tuple[float, float]:
    """Its megabytes, and the seconds that restoring all of its partitions takes."""
    stored = StoredGroup.find(connection, name)
    batches = read_committed(connection, [stored.topology.changelog])
    size, started = sum(len(each.value() or b"") for batch in batches for each in batch), time.perf_counter()
    for partition in stored.partitions:
        with stored.restored(partition):
            pass
    return size / 1e6, time.perf_counter() - started


def group(state: Path, options: argparse.Namespace) -> None:
    connection, sent = Connection(brokers=options.brokers), 0
    admin, producer = connection.admin(), connection.producer({"linger.ms": 50, "queue.buffering.max.messages": 10**7})
    with scratch_topics(connection) as name:
        ensure_topic(admin, source := f"{name}-input", 1, {"segment.bytes": str(2**27)})
        with closing(WorkerProcess(connection, name, state, "--input", source, "--shards", options.shards)) as worker:
            print(f"| edits | disk, MB | memory, MB | changelog, MB | restore, s |\n|{'--:|' * 5}")
            for stage in range(STAGES):
                readings = []
                for step in steps(stage, options):
                    for id, text in step:
                        producer.produce(source, message(id, text))
                    assert producer.flush(300) == 0
                    worker.wait_for("documents_total", sent := sent + len(step))
                    readings.append(reading(state, worker.process.pid))
                    delete_before(admin, TopicPartition(source, 0, OFFSET_END))
                print_row(f"{sent:,}", *np.max(readings, axis=0) / 1e6, *changelog_figures(connection, name))
            time.sleep(4 * GRACE_S)
            at_rest = np.array(reading(state, worker.process.pid)) / 1e6
            print_row("at rest", *at_rest, *changelog_figures(connection, name))


def main() -> None:
    runs = {run.__name__: run for run in (folder, group)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", choices=runs)
    parser.add_argument("--edits", type=int, default=10**7)
    parser.add_argument("--ids", type=int, default=2000)
    parser.add_argument("--shards", default="1")
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as state:
        runs[options.run](Path(state), options)


if __name__ == "__main__":
    main()
