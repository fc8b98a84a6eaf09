import logging
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from stream_lsh.cli.progress import counted
from stream_lsh.cli.signals import Signals
from stream_lsh.errors import SettingsError, StateError
from stream_lsh.kafka.connection import Connection
from stream_lsh.runtime.scratch import remove_abandoned

log = logging.getLogger(__name__)


def erase(
    connection: Connection,
    state: Annotated[Path | None, typer.Option(help="A state folder or a backup that no process holds.")] = None,
    group: Annotated[str | None, typer.Option(help="A group of workers, running or not.")] = None,
) -> None:
    """Erase now what was deleted, replaced or has expired.

    Live documents stay, and later events do not change. Send the deletes first, and let them be processed. With
    --group it erases the group's own topics, and running workers then erase their folders. The index passes through
    a temporary folder, so TMPDIR needs room for the largest shard. What a killed run left there is erased too.

    Examples:

        stream-lsh erase --state state

        stream-lsh erase --group news
    """
    if state is None and group is None:
        raise SettingsError("Give --state, --group or both, to say what to erase.")
    remove_abandoned()
    if group is not None:
        from stream_lsh.worker.changelog.erasing import erase_group

        with Signals():
            _report(f"the topics of group {group}", erase_group(connection, group))
    if state is not None:
        _report(str(state), _erase_folder(state.expanduser()))


def _report(where: str, messages: int) -> None:
    log.info("Erased from %s all that the first %s replaced or deleted.", where, counted(messages, "message"))


def _erase_folder(state: Path) -> int:
    from stream_lsh.index.folders import index_folders
    from stream_lsh.index.index import Index, read_header

    covered = []
    for folder in index_folders(state):
        if (header := read_header(folder)) is None:
            raise StateError(f"{folder} holds no index. Give the folder that was the --state of a worker or of dedup.")
        with closing(Index(folder, header)) as index:
            index.erase()
            covered.append(index.progress.erased_before)
    return min(covered)
