"""The real worker on librdkafka's built-in broker, which lives in this process and listens on loopback."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import msgspec
from confluent_kafka import Producer

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.events import Event
from stream_lsh.formats.records.layout import Layout
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.reading import read_committed
from stream_lsh.kafka.topics import TIMEOUT_S
from stream_lsh.settings import Settings
from stream_lsh.worker.process import Worker
from stream_lsh.worker.topology import Topology

log = logging.getLogger(__name__)

# The broker drops a partition's oldest messages beyond 5 MiB. These leave room for the framing.
MAX_BYTES = 4 * 2**20
MAX_MESSAGES = 20_000
TOO_LARGE = (
    f"That is too much for the demo's built-in broker, which takes {MAX_BYTES // 2**20} MiB and {MAX_MESSAGES:,} "
    "documents, and keeps a limited number of pairs.\nUse `stream-lsh dedup`, which runs the same engine on any size."
)


class DemoRun(NamedTuple):
    worker: Worker
    events: list[Event]
    """In order for each id."""
    refused: int
    wait: Callable[[], None]
    """Blocks until the worker is stopped. Raises what the worker raises."""


@contextmanager
def run_on_builtin_broker(
    messages: Sequence[tuple[bytes, bytes]], settings: Settings, archive: str | None = None
) -> Iterator[DemoRun]:
    """Put keys and values through a worker, which goes on running until the block ends."""
    topology = Topology(verdicts="verdicts", story_events="stories" if settings.stories else None)
    outputs = [topic for topic in (topology.output, topology.verdicts, topology.story_events) if topic]
    with _broker() as connection, TemporaryDirectory(prefix="stream-lsh-") as state:
        worker = Worker(connection, topology, settings, Layout(), Path(state), archive)
        _send(connection, topology.input[0], messages)
        with _running(worker) as running:
            while not wait([running], timeout=0.05).done and _processed(worker) < len(messages):
                pass
            if running.done():
                running.result()
            published = _read_whole(connection, [*outputs, topology.dead_letters])
            events = [msgspec.json.decode(value, type=Event) for topic, value in published if topic in outputs]
            yield DemoRun(worker, events, len(published) - len(events), running.result)


@contextmanager
def _broker() -> Iterator[Connection]:
    """It lives as long as the client that asked for it."""
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    [broker] = host.list_topics(timeout=TIMEOUT_S).brokers.values()
    log.info("Started a built-in Kafka broker on %s:%d.", broker.host, broker.port)
    yield Connection(brokers=f"{broker.host}:{broker.port}")


def _send(connection: Connection, topic: str, messages: Sequence[tuple[bytes, bytes]]) -> None:
    """To one partition, so that the worker sees the file's order."""
    producer = connection.producer({"enable.idempotence": True, "message.max.bytes": 2 * MAX_BYTES})
    for key, value in messages:
        producer.produce(topic, value, key, partition=0)
    if producer.flush(TIMEOUT_S):
        raise StreamLshError("The built-in broker takes no messages. Check that this machine allows loopback traffic.")


@contextmanager
def _running(worker: Worker) -> Iterator[Future[None]]:
    with ThreadPoolExecutor(1, thread_name_prefix="worker") as thread:
        running = thread.submit(worker.run)
        try:
            yield running
        finally:
            worker.stop()
        running.result()


def _processed(worker: Worker) -> float:
    families = (family for family in worker.metrics.collect() if family.name == "stream_lsh_documents")
    return sum(sample.value for sample in next(families).samples)


def _read_whole(connection: Connection, topics: Sequence[str]) -> list[tuple[str | None, bytes]]:
    messages = [message for batch in read_committed(connection, topics) for message in batch]
    partitions = {(message.topic(), message.partition()) for message in messages}
    if len(partitions) != sum(message.offset() == 0 for message in messages):  # one has lost its first messages
        raise SettingsError(TOO_LARGE)
    return [(message.topic(), message.value() or b"") for message in messages]
