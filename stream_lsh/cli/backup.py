import logging
from pathlib import Path
from typing import Annotated

import typer

from stream_lsh.cli.progress import counted

log = logging.getLogger(__name__)


def backup(
    target: Annotated[Path, typer.Argument(help="A new or empty folder for the copy.")],
    state: Annotated[Path, typer.Option(help="The state folder to read.")],
) -> None:
    """Make a consistent copy of a state folder.

    It works while a worker holds the folder. To restore, point --state at the copy: a worker then replays only the
    part of the changelog that is newer.

    Example:

        stream-lsh backup --state state backups/monday
    """
    from stream_lsh.engine.snapshot import Snapshot

    with Snapshot(state) as snapshot:
        snapshot.copy_to(target)
        documents = sum(index.count_live() for index in snapshot.shards.values())
    log.info("Copied %s to %s.", counted(documents, "live document"), target)
