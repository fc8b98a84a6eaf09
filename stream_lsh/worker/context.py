"""What the roles in one worker process share."""

import threading
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka.admin import AdminClient

from stream_lsh.engine.engine import Pipeline
from stream_lsh.index.header import Header
from stream_lsh.kafka.connection import Connection
from stream_lsh.monitoring.metrics import Metrics
from stream_lsh.service.latest import LatestActivity
from stream_lsh.service.steps import Sink
from stream_lsh.service.watchdog import Watchdog
from stream_lsh.worker.input.decoding import InputDecoder
from stream_lsh.worker.topology import Topology


@dataclass(kw_only=True)
class WorkerContext:
    connection: Connection
    admin: AdminClient
    trimming_admin: AdminClient
    """A trim waits for the replicas, and would hold up the questions that each batch asks of the other."""
    topology: Topology
    pipeline: Pipeline
    input_decoder: InputDecoder
    metrics: Metrics
    state: Path
    archive: str | None = None
    """The span that this worker gives the archive when it leads, or "none"."""
    starts_at_end: bool
    stopping: threading.Event
    watchdog: Watchdog
    latest: LatestActivity
    sinks: list[Sink]
    """They follow the batches that this worker commits as the leader."""

    @property
    def header(self) -> Header:
        return self.pipeline.header(self.topology.shards)

    def beat(self) -> bool:
        """The main loop calls this wherever it waits. Returns whether to go on."""
        self.watchdog.beat()
        return not self.stopping.is_set()
