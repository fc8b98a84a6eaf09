import logging
from typing import Annotated

import typer

from stream_lsh.cli.signals import Signals
from stream_lsh.kafka.connection import Connection
from stream_lsh.worker.topology import Topology

log = logging.getLogger(__name__)


def reshard(
    connection: Connection,
    to_group: Annotated[str, typer.Option(help="The new group, which gets the index.")],
    shards: Annotated[int, typer.Option(help="Spread the index over this many shards.")],
    group: Annotated[str, typer.Option(help="The group that has the index now.")] = "stream-lsh",
) -> None:
    """Move an index to a new group with another number of shards.

    Stop the group's workers first. Afterwards, start them with the new --group and --shards on empty folders: they
    go on where the old group stopped, and the old group can no longer run. The index passes through a
    temporary folder, so TMPDIR needs room for it.

    Example:

        stream-lsh reshard --group news --to-group news-4 --shards 4
    """
    from stream_lsh.worker.sharding.reshard import move_group

    with Signals():
        move_group(connection, group, Topology(group=to_group, shards=shards))
    log.info("Done. Start the workers with --group %s --shards %d, on empty folders.", to_group, shards)
