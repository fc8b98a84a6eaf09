"""What the live page costs the stream. It needs `make kafka`.

    python -m benchmarks.page [CORPUS.jsonl]

A worker with stories and an archive works through a backlog, with the page closed and with it open in 20 browsers. The
readers run in this process, so on a small machine their own work counts against the page.
"""

import argparse
import statistics
import tempfile
import time
import urllib.request
from contextlib import closing, suppress
from pathlib import Path

from benchmarks.corpus import generate_texts, read_texts
from benchmarks.processes import WorkerProcess, filling, scratch_topics
from stream_lsh.kafka.connection import Connection
from stream_lsh.runtime.threads import BackgroundThread

READERS = 20
EVERY_S = 3.0
"""As the page's script asks."""


class Reader:
    def __init__(self, address: str) -> None:
        self._url, self.answers = f"http://{address}/page/overview", 0
        self.thread = BackgroundThread("reader", self._read)

    def _read(self) -> None:
        while self.thread.keep_going():
            with suppress(OSError), urllib.request.urlopen(self._url, timeout=30) as response:
                self.answers += bool(response.read())
            self.thread.sleep(EVERY_S)


def drain_rate(connection: Connection, group: str, source: str, count: int, reader_count: int) -> tuple[float, int]:
    """Documents a second from the first commit on, and how many answers the readers got."""
    flags = "--input", source, "--stories", "--archive", "7d"
    with (
        tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as state,
        closing(WorkerProcess(connection, group, Path(state), *flags)) as worker,
    ):
        worker.wait_for("documents_total", 1)
        readers = [Reader(worker.address) for _ in range(reader_count)]
        started, before = time.perf_counter(), worker.metric("documents_total")
        for reader in readers:
            reader.thread.start()
        worker.wait_for("documents_total", count)
        rate = (count - before) / (time.perf_counter() - started)
        for reader in readers:
            reader.thread.close()
    return rate, sum(reader.answers for reader in readers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, nargs="?", help="JSON Lines; else 200,000 generated documents")
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    connection = Connection(brokers=options.brokers)
    connection.check()
    texts = read_texts(options.corpus) if options.corpus else generate_texts(0, 200_000)
    runs: dict[int, list[tuple[float, int]]] = {0: [], READERS: []}
    with scratch_topics(connection) as prefix:
        with filling(connection, source := f"{prefix}-in", texts, 6):
            pass
        for turn in range(options.rounds):
            for readers, found in runs.items():
                found.append(drain_rate(connection, f"{prefix}-{turn}-{readers}", source, len(texts), readers))
    rates = {readers: statistics.median(rate for rate, _ in found) for readers, found in runs.items()}
    print("| readers | answers | documents a second | of the rate with none |\n|--:|--:|--:|--:|")
    for readers, rate in rates.items():
        print(f"| {readers} | {sum(answers for _, answers in runs[readers]):,} | {rate:,.0f} | {rate / rates[0]:.0%} |")


if __name__ == "__main__":
    main()
