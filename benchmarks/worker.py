"""The worker from Kafka to Kafka, beside the engine alone and a bare transactional loop. It needs `make kafka`.

    python -m benchmarks.worker drain [CORPUS.jsonl]     documents a second through a backlog
    python -m benchmarks.worker backlog [--beside DIR]   the same for dated documents, beside another source tree
    python -m benchmarks.worker latency                  from input to committed event, at 1,000 documents a second
    python -m benchmarks.worker queries                  200 queries a second to a leader that has a backlog

The bare loop forwards each message in a transaction with its offsets, with the worker's client settings, and
does nothing else. Those settings compress, so `drain` also runs it without compression.
"""

import argparse
import json
import multiprocessing
import statistics
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from urllib.request import Request, urlopen

import msgspec
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition

from benchmarks.corpus import FIRST_TIME_S, generate_texts, read_texts
from benchmarks.processes import WorkerProcess, filling, message, partition_of, scratch_topics
from benchmarks.timing import engine_seconds, rounded, with_range
from stream_lsh import Document
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.polling import new_consumer, poll_many
from stream_lsh.kafka.topics import ensure_topic
from stream_lsh.kafka.transaction import PRODUCER_DEFAULTS
from stream_lsh.worker.batch_limit import MAX_MESSAGES

PARTITIONS = 6
UNCOMPRESSED = "bare loop, uncompressed"
QUERIES_PER_S, QUERY_CLIENTS, QUERY_S = 200, 20, 10
WARMING_ROUNDS = 3
"""Until its JVM has compiled them, a new broker's paths are too slow for this load, and hide all other latency."""


def reader(connection: Connection, group: str, topic: str, partitions: int) -> Consumer:
    consumer = new_consumer(connection, group, {})
    consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in range(partitions)])
    return consumer


def forward(connection: Connection, group: str, source: str) -> None:
    consumer = reader(connection, group, source, PARTITIONS)
    producer = connection.producer(PRODUCER_DEFAULTS | {"transactional.id": group})
    producer.init_transactions()
    target = f"{group}-out"
    while True:
        if messages := poll_many(consumer, MAX_MESSAGES, 0.1):
            producer.begin_transaction()
            for each in messages:
                producer.produce(target, each.value(), each.key())
            producer.flush()
            positions = [each for each in consumer.position(consumer.assignment()) if each.offset >= 0]
            producer.send_offsets_to_transaction(positions, consumer.consumer_group_metadata())
            producer.commit_transaction()


@contextmanager
def running(
    name: str, connection: Connection, group: str, source: str, *flags: str, tree: Path = Path()
) -> Iterator[None]:
    """The worker is that of the source `tree`."""
    ensure_topic(connection.admin(), f"{group}-out", 1)
    if name.startswith("bare loop"):
        if name == UNCOMPRESSED:
            connection = Connection(brokers=connection.brokers, librdkafka={"compression.type": "none"})
        process = multiprocessing.get_context("spawn").Process(target=forward, args=(connection, group, source))
        process.start()
        try:
            yield
        finally:
            process.kill()
        return
    with tempfile.TemporaryDirectory(dir=Path.cwd(), prefix=".bench-") as state:
        with chdir(tree):
            worker = WorkerProcess(connection, group, Path(state), "--input", source, *flags)
        with closing(worker):
            yield


def drain_rate(
    name: str, connection: Connection, group: str, source: str, count: int, *flags: str, tree: Path = Path()
) -> float:
    """From the first commit that is seen to the last, so that start-up does not count."""
    partitions, seen = [TopicPartition(source, number) for number in range(PARTITIONS)], []
    flags += ("--unique", f"{group}-out") if "unique" in name else ()
    with (
        running(name, connection, group, source, *flags, tree=tree),
        closing(new_consumer(connection, group, {})) as consumer,
    ):
        while not seen or seen[-1][1] < count:
            time.sleep(0.05)
            with suppress(KafkaException):  # a new broker has no coordinator yet
                if done := sum(max(each.offset, 0) for each in consumer.committed(partitions, 60)):
                    seen.append((time.perf_counter(), done))
    assert len(seen) > 1, "One transaction took the whole backlog. Give a larger corpus."
    return (count - seen[0][1]) / (seen[-1][0] - seen[0][0])


def engine_rate(texts: list[str]) -> float:
    return len(texts) / engine_seconds([Document(id=str(number), text=text) for number, text in enumerate(texts)])


def deal(connection: Connection, topic: str, documents: Sequence[Document]) -> None:
    """Each document goes to the next partition. So the merge by time has the most to do."""
    ensure_topic(connection.admin(), topic, PARTITIONS)
    producer = connection.producer({"linger.ms": 50, "queue.buffering.max.messages": 10**7})
    for number, document in enumerate(documents):
        producer.produce(topic, msgspec.json.encode(document), str(document.id), number % PARTITIONS)
    assert producer.flush(300) == 0


def drain(connection: Connection, prefix: str, options: argparse.Namespace) -> None:
    texts = read_texts(options.corpus) if options.corpus else generate_texts(0, options.documents)
    with filling(connection, f"{prefix}-in", texts, PARTITIONS):
        engine_rate(texts[:4000])
    rates: dict[str, list[float]] = {
        name: [] for name in ("engine alone", UNCOMPRESSED, "bare loop", "worker", "worker with --unique")
    }
    for turn in range(options.rounds):
        rates["engine alone"].append(engine_rate(texts))
        for number, name in enumerate(list(rates)[1:]):
            rates[name].append(drain_rate(name, connection, f"{prefix}-{turn}-{number}", f"{prefix}-in", len(texts)))
    print("| | Documents a second | Of the bare loop | Of it uncompressed |\n|---|--:|--:|--:|")
    for name, each in rates.items():
        shares = (with_range(np.divide(each, rates[other]).tolist()) for other in ("bare loop", UNCOMPRESSED))
        print(f"| The {name} | {rounded(statistics.median(each))} | {' | '.join(shares)} |")


def backlog(connection: Connection, prefix: str, options: argparse.Namespace) -> None:
    texts = read_texts(options.corpus) if options.corpus else generate_texts(0, options.documents)
    documents = [Document(id=str(number), text=text, ts=FIRST_TIME_S + number) for number, text in enumerate(texts)]
    deal(connection, source := f"{prefix}-in", documents)
    rates: dict[Path, list[float]] = {tree.resolve(): [] for tree in (Path(), options.beside) if tree}
    for turn in range(options.rounds):
        for number, (tree, each) in enumerate(
            list(rates.items())[:: -1 if turn % 2 else 1]
        ):  # the first gets new memory
            group, flags = f"{prefix}-{turn}-{number}", ("--shards", str(options.shards))
            each.append(drain_rate("worker", connection, group, source, len(texts), *flags, tree=tree))
    print("| source tree | documents a second | lowest | highest |\n|---|--:|--:|--:|")
    for tree, each in rates.items():
        print(f"| {tree} | {statistics.median(each):,.0f} | {min(each):,.0f} | {max(each):,.0f} |")
    if options.beside:
        print(f"\nRound by round, the first has {with_range(np.divide(*rates.values()).tolist())} the second's rate.")


def latencies_ms(name: str, connection: Connection, group: str, texts: list[str], per_second: float) -> list[float]:
    """The worker's event is its verdict, since every document has one. The first fifth is left out as warm-up."""
    ensure_topic(connection.admin(), source := f"{group}-in", PARTITIONS)
    producer, sent, seen = connection.producer(), {}, {}

    def send(numbers: range) -> None:
        started = time.perf_counter()
        for number in numbers:
            time.sleep(max(0, started + number / per_second - time.perf_counter()))
            sent[b"%d" % number] = time.perf_counter()
            producer.produce(source, message(number, texts[number]), b"%d" % number, partition_of(number, PARTITIONS))
        producer.flush()

    with (
        running(name, connection, group, source, "--verdicts", f"{group}-out"),
        closing(reader(connection, f"{group}-reader", f"{group}-out", 1)) as consumer,
    ):
        send(range(1))
        assert consumer.poll(120)
        threading.Thread(target=send, args=(range(1, len(texts)),)).start()
        while len(seen) < len(texts) - 1:
            keys = [each.key() for each in poll_many(consumer, 1000, 1)]
            seen.update(dict.fromkeys(keys, time.perf_counter()))
    return [1000 * (seen[key] - at) for key, at in list(sent.items())[len(texts) // 5 :]]


def latency(connection: Connection, prefix: str, options: argparse.Namespace) -> None:
    for turn in range(WARMING_ROUNDS):
        latencies_ms("bare loop", connection, f"{prefix}-warming-{turn}", generate_texts(0, 10_000), 1000)
    print("| From input to committed event | The worker, ms | The bare loop, ms |\n|---|--:|--:|")
    for per_second, count in ((1000, 10_000), (5, 25)):
        found: dict[str, list[float]] = {"worker": [], "bare loop": []}
        for turn in range(options.rounds):
            for name, milliseconds in found.items():
                group = f"{prefix}-{per_second}-{turn}-{name[0]}"
                milliseconds += latencies_ms(name, connection, group, generate_texts(0, count), per_second)
        cells = ("{:.0f}, {:.0f}".format(*np.percentile(milliseconds, [50, 99])) for milliseconds in found.values())
        print(f"| {per_second:,} documents a second: median, p99 | {' | '.join(cells)} |")


def query_delays_ms(address: str, texts: list[str]) -> np.ndarray:
    """Each counts from when its query was due, so a slow answer cannot hide those that it holds up. In that order."""
    started = time.perf_counter()

    def client(first: int) -> list[float]:
        delays = []
        with closing(HTTPConnection(address)) as connection:
            for number in range(first, QUERIES_PER_S * QUERY_S, QUERY_CLIENTS):
                time.sleep(max(0, (due := started + number / QUERIES_PER_S) - time.perf_counter()))
                body = json.dumps({"text": texts[number % len(texts)]}).encode()
                connection.request("POST", "/v1/query", body, {"Content-Type": "application/json"})
                response = connection.getresponse()
                answer = response.read()
                assert response.status == 200, answer
                delays.append(1000 * (time.perf_counter() - due))
        return delays

    with ThreadPoolExecutor(QUERY_CLIENTS) as pool:
        return np.ravel(list(pool.map(client, range(QUERY_CLIENTS))), order="F")


def queries(connection: Connection, prefix: str, options: argparse.Namespace) -> None:
    texts = read_texts(options.corpus) if options.corpus else generate_texts(0, 2 * options.documents)
    with filling(connection, source := f"{prefix}-in", texts, PARTITIONS):
        pass
    print("| p50, ms | p99, ms | p99 after the first second | documents a second meanwhile |\n|--:|--:|--:|--:|")
    for turn in range(options.rounds):
        with (
            tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as state,
            closing(WorkerProcess(connection, f"{prefix}-{turn}", Path(state), "--input", source)) as worker,
        ):
            worker.wait_for("documents_total", 1)
            query = json.dumps({"text": texts[0]}).encode()  # the first loads kernels
            urlopen(Request(f"http://{worker.address}/v1/query", query, {"Content-Type": "application/json"})).close()
            before, started = worker.metric("documents_total"), time.perf_counter()
            p50, p99 = np.percentile(delays := query_delays_ms(worker.address, texts), [50, 99])
            settled = np.percentile(delays[QUERIES_PER_S:], 99)
            done, seconds = worker.metric("documents_total"), time.perf_counter() - started
            assert done < len(texts), "The backlog ran out. Give a larger corpus."
        print(f"| {p50:.0f} | {p99:.0f} | {settled:.0f} | {(done - before) / seconds:,.0f} |")


def main() -> None:
    runs = {"drain": drain, "backlog": backlog, "latency": latency, "queries": queries}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", choices=runs)
    parser.add_argument("corpus", type=Path, nargs="?", help="JSON Lines; else generated documents")
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--documents", type=int, default=300_000, help="how many to generate")
    parser.add_argument("--beside", type=Path, help="for backlog: another source tree, such as the last release")
    parser.add_argument("--shards", type=int, default=1, help="for backlog")
    options = parser.parse_args()
    connection = Connection(brokers=options.brokers)
    connection.check()
    with scratch_topics(connection) as prefix:
        runs[options.run](connection, prefix, options)


if __name__ == "__main__":
    main()
