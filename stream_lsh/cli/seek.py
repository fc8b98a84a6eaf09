import logging
from typing import Annotated

import typer

from stream_lsh.kafka.connection import Connection

log = logging.getLogger(__name__)


def seek(
    connection: Connection,
    input: Annotated[str, typer.Option(help="The input topic to move in.")],
    to: Annotated[
        str, typer.Option(help="Where to go on: earliest, latest, a time such as 2025-03-01T12:00:00Z, or an offset.")
    ],
    group: Annotated[str, typer.Option(help="The consumer group.")] = "stream-lsh",
    partition: Annotated[
        list[int] | None, typer.Option(help="Move only in this partition. Repeatable.", show_default=False)
    ] = None,
) -> None:
    """Skip or replay input.

    Stop the group's workers first. When they start again, they go on from the new place, with the index as it is.
    Kafka's own tools for resetting a group's offsets have no effect on a group that has an index.

    Example:

        stream-lsh seek --group news --input news --to 2025-03-01T12:00:00Z
    """
    from stream_lsh.worker.input.seeking import request_seek

    for (topic, number), (before, after) in request_seek(connection, group, input, partition or [], to).items():
        log.info("%s [%d]: from %s to offset %d.", topic, number, "no offset" if before is None else before, after)
    log.info("Start the workers of group %s, and they go on from there.", group)
