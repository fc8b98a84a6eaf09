import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from stream_lsh.formats.records.layout import Layout
from stream_lsh.kafka.connection import Connection
from stream_lsh.settings import Settings
from stream_lsh.worker.topology import Topology

log = logging.getLogger(__name__)


def worker(
    connection: Connection,
    topics: Topology,
    matching: Settings,
    layout: Layout,
    state: Annotated[Path, typer.Option(help="The folder for the index.")] = Path("state"),
    archive: Annotated[
        str | None,
        typer.Option(
            metavar="SPAN", help="Keep stories and excerpts this long, such as 90d, for search. none removes them."
        ),
    ] = None,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve /metrics, /healthz, /readyz and /v1.")
    ] = "127.0.0.1:9464",
    token: Annotated[
        str | None,
        typer.Option(help="The bearer token for /v1, which off loopback stays off without one.", show_default=False),
    ] = None,
    write_token: Annotated[
        str | None, typer.Option(help="The token for POST /v1/documents, which is off without one.", show_default=False)
    ] = None,
) -> None:
    """Run the service: documents in from Kafka, duplicate pairs out, exactly once.

    It creates the topics that it lacks. A second worker in the same group stands by with a warm copy, or with
    --shards takes a share of the index. SIGTERM or Ctrl-C stops it cleanly.

    Example:

        stream-lsh worker --input news --output duplicates --unique news-unique --window 7d
    """
    from stream_lsh.http.routes import Routes
    from stream_lsh.http.server import Server
    from stream_lsh.runtime.signals import stopping_on_signals
    from stream_lsh.worker.process import Worker

    sys.setswitchinterval(0.001)  # the threads trade the GIL at every kernel, and would wait 5 ms for it each time
    service = Worker(connection, topics, matching, layout, state, archive)
    with stopping_on_signals(service.stop), Server(http) as server:
        routes = Routes(service, server, token, write_token=write_token)
        with server.serving(routes.respond):
            note = "" if routes.offers_queries else " (/v1 is off: beyond loopback it needs STREAM_LSH_TOKEN)"
            log.info("Serving the page, metrics and health checks on %s%s", server.url, note)
            service.run()
