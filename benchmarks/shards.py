"""The work of each role at 1, 2, 4 and 8 shards. It needs `make kafka`, Linux and `ss`.

    python -m benchmarks.shards [--documents 500000]

Each shard and the leader get a worker to themselves, and all workers share the sketching. CPU time is the kernel's
count for each thread, from when the workers have settled until the backlog is committed.
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.corpus import generate_texts
from benchmarks.processes import WorkerProcess, filling, scratch_topics
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.topics import ensure_topic

PARTITIONS = 45  # 3, 5 and 9 workers get equal shares
STEPS = ("sketch", "lead", "shard", "RocksDB", "Kafka client")


def usage(worker: WorkerProcess) -> Counter[str]:
    """CPU seconds by step, and megabytes in and out."""
    pid, used = worker.process.pid, Counter[str]()
    for task in Path(f"/proc/{pid}/task").iterdir():
        try:
            name, fields = (task / "stat").read_text().split("(", 1)[1].rsplit(")", 1)
        except OSError:  # a short-lived thread, such as an HTTP request's
            continue
        prefixes = {"sketcher": "sketch", "shard-": "shard", "rocksdb": "RocksDB", "rdk:": "Kafka client"}
        step = next((step for prefix, step in prefixes.items() if name.startswith(prefix)), "lead")
        used[step] += sum(map(int, fields.split()[11:13])) / os.sysconf("SC_CLK_TCK")
    for line in subprocess.check_output(["ss", "-tinpOH"], text=True).splitlines():
        if f"pid={pid}," in line:
            for way, count in re.findall(r"bytes_(received|sent):(\d+)", line):
                used[way] += int(count) / 1e6
    return used


def peak_mb(worker: WorkerProcess) -> float:
    return int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{worker.process.pid}/status").read_text())[0]) * 1024 / 1e6


def run(connection: Connection, shards: int, texts: list[str]) -> list[Counter[str]]:
    with ExitStack() as stack:
        group = stack.enter_context(scratch_topics(connection))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=".", prefix=".bench-")))
        ensure_topic(connection.admin(), source := f"{group}-in", PARTITIONS)
        flags, count = ("--input", source, "--shards", str(shards)), 1 if shards == 1 else shards + 1
        workers = [
            stack.enter_context(closing(WorkerProcess(connection, group, folder / str(number), *flags)))
            for number in range(count)
        ]
        while not all(each.metric("ready") and (each.metric("leader") or each.metric("shards")) for each in workers):
            time.sleep(0.5)
        time.sleep(5)
        workers.sort(key=lambda each: -each.metric("leader"))
        with filling(connection, source, texts, PARTITIONS):
            before = [usage(each) for each in workers]
        workers[0].wait_for("documents_total", len(texts))
        rows = [usage(each) - earlier for each, earlier in zip(workers, before, strict=True)]
        for worker, row in zip(workers, rows, strict=True):
            row.update(CPU=sum(row[step] for step in STEPS), memory=peak_mb(worker))
        for worker in workers:
            worker.process.terminate()
        for worker, row in zip(workers, rows, strict=True):
            worker.close()  # so that the disk is read without a write-ahead log
            row["disk"] = sum(file.stat().st_size for file in worker.state.rglob("*.sst")) / 1e6
        return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--documents", type=int, default=500_000)
    parser.add_argument("--shards", type=int, nargs="+", default=[2, 4, 8])
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    options = parser.parse_args()
    connection, texts = Connection(brokers=options.brokers), generate_texts(0, options.documents)
    connection.check()
    seconds, megabytes = ("CPU", *STEPS), ("memory", "disk", "received", "sent")
    titles = [*(f"{name}, s" for name in seconds), *(f"{name}, MB" for name in megabytes)]
    print(f"| shards | worker | {' | '.join(titles)} |\n|--:|---|{'--:|' * len(titles)}")
    shares = []
    for shards in (1, *options.shards):
        rows = run(connection, shards, texts)
        if shards == 1:
            single = rows[0]
        else:
            cpu, disk = (max(row[name] for row in rows[1:]) / single[name] for name in ("CPU", "disk"))
            shares.append(
                f"At {shards} shards the busiest has {disk:.0%} of one worker's disk and {cpu:.0%} of its CPU."
            )
        for number, row in enumerate(rows):
            figures = [*(f"{row[name]:.1f}" for name in seconds), *(f"{row[name]:.0f}" for name in megabytes)]
            print(f"| {shards} | {'a shard' if number else 'leader'} | {' | '.join(figures)} |", flush=True)
    print("", *shares, sep="\n")


if __name__ == "__main__":
    main()
