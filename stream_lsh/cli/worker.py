import signal
from pathlib import Path
from typing import Annotated

import typer

from stream_lsh.formats.layout import Layout
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.topology import Topology
from stream_lsh.settings import Settings


def worker(
    connection: Connection,
    topics: Topology,
    matching: Settings,
    layout: Layout,
    state: Annotated[Path, typer.Option(help="The folder for the index.")] = Path("state"),
    http: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve /metrics.")] = "127.0.0.1:9464",
) -> None:
    """Run the service: documents in from Kafka, duplicate pairs out, exactly once.

    It creates the topics that it lacks. A second worker in the same group stands by with a warm copy, or with
    --shards takes a share of the index. SIGTERM or Ctrl-C stops it cleanly.

    Example:

        stream-lsh worker --input news --output duplicates --unique news-unique --window 7d
    """
    from stream_lsh.kafka.worker import Worker

    service = Worker(connection, topics, matching, layout, state)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stop())
    service.run()
