"""What a group's index was built with, read before the index is opened."""

from collections.abc import Callable
from pathlib import Path

from stream_lsh.index.header import Header
from stream_lsh.index.index import read_header
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.worker.changelog.reader import changelog_header
from stream_lsh.worker.topology import Topology


def stored_header(
    connection: Connection, topology: Topology, folder: Path, keep_going: Callable[[], bool]
) -> Header | None:
    """The folder's header, else the changelog's, else None. It blocks while Kafka is silent, and `keep_going`."""
    try:
        return read_header(folder) or changelog_header(connection, topology, keep_going)
    except Interrupted:
        return None
