"""What the live page costs the stream. It needs `make kafka`.

    python -m benchmarks.page [CORPUS.jsonl]

A worker with stories works through a backlog, with the page closed and with it open in 20 browsers. The readers run in
this process, so on a small machine their own work counts against the page. The texts that the page quotes are kept
whether or not anyone reads it, so that cost is given apart, in processor time beside the engine's.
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
from stream_lsh import Document
from stream_lsh.kafka.connection import Connection
from stream_lsh.runtime.threads import BackgroundThread
from stream_lsh.service.folder import LocalEngine
from stream_lsh.service.latest import LatestDocuments
from stream_lsh.settings import Settings
from stream_lsh.worker.batch_limit import MAX_MESSAGES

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
    flags = "--input", source, "--stories", "--keep-headlines"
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


def keeping_share(texts: list[str]) -> float:
    """The processor time of keeping the latest texts, over that of a plain engine, in a backlog's batches."""
    latest, engine_s, keeping_s = LatestDocuments(), 0.0, 0.0
    with closing(LocalEngine(None, Settings())) as local:
        local.engine.pipeline.warm_up()
        for start in range(0, len(texts), MAX_MESSAGES):
            batch = [Document(id=n, text=text) for n, text in enumerate(texts[start : start + MAX_MESSAGES], start)]
            started = time.process_time()
            outcome = local.process(local.sketch(batch))
            decided = time.process_time()
            latest.add(outcome)
            engine_s, keeping_s = engine_s + decided - started, keeping_s + time.process_time() - decided
    return keeping_s / engine_s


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
            share = keeping_share(texts)
        for turn in range(options.rounds):
            for readers, found in runs.items():
                found.append(drain_rate(connection, f"{prefix}-{turn}-{readers}", source, len(texts), readers))
    rates = {readers: statistics.median(rate for rate, _ in found) for readers, found in runs.items()}
    print("| readers | answers | documents a second | of the rate with none |\n|--:|--:|--:|--:|")
    for readers, rate in rates.items():
        print(f"| {readers} | {sum(answers for _, answers in runs[readers]):,} | {rate:,.0f} | {rate / rates[0]:.0%} |")
    print(f"\nKeeping the latest texts takes {share:.1%} of the engine's processor time.")


if __name__ == "__main__":
    main()
