import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_lsh.cli.options import OnlyGiven
from stream_lsh.cli.progress import counted
from stream_lsh.cli.signals import Signals
from stream_lsh.errors import SettingsError
from stream_lsh.kafka.connection import Connection
from stream_lsh.settings import Settings

if TYPE_CHECKING:
    from stream_lsh.engine.rebuild import Rebuild
    from stream_lsh.index.contents import IndexContents

log = logging.getLogger(__name__)
Convert = Callable[["IndexContents"], "IndexContents"]


def rebuild(
    connection: Connection,
    matching: Annotated[dict[str, Any], OnlyGiven(Settings)],
    state: Annotated[Path | None, typer.Option(help="The state folder to read.")] = None,
    to_state: Annotated[Path | None, typer.Option(help="A new or empty folder, which gets the index.")] = None,
    group: Annotated[str, typer.Option(help="The group that has the index now.")] = "stream-lsh",
    to_group: Annotated[str | None, typer.Option(help="The new group, which gets the index.")] = None,
    shards: Annotated[int | None, typer.Option(help="The new group's shards, instead of as many as now.")] = None,
    list_pairs: Annotated[
        bool, typer.Option("--list-pairs", help="Print the stored documents' pairs under the new settings.")
    ] = False,
) -> None:
    """Make an index with another threshold, recall, window or --max-matches, without the texts.

    Give only the settings that change. --radius, --bands, --rows and --probes can change too. Earlier pairs and
    verdicts stand, and the new settings decide what comes next.

    A folder is only read. For a group, stop its workers first. Afterwards, start them with the new --group and
    settings on empty folders: they go on where the old group stopped, and the old group can no longer run.

    Examples:

        stream-lsh rebuild --state state --to-state looser --threshold 0.6
        stream-lsh rebuild --group news --to-group news-30d --window 30d
    """
    from stream_lsh.engine.rebuild import Rebuild

    flags: list[str] = []

    def convert(old: "IndexContents") -> "IndexContents":
        plan = Rebuild(old, matching)
        for name, (before, after) in plan.changes.items():
            log.info("%s changes from %s to %s.", name, *("none" if each is None else each for each in (before, after)))
            flag = f"--{name.replace('_', '-')}"
            flags.append(f"no {flag}" if after is None else f"{flag} {after}")
        if list_pairs:
            _print_pairs(plan)
        return plan.contents()

    if to_state is not None and state is not None and to_group is None:
        _rebuild_folder(state, to_state, convert)
        log.info("Done. Go on with --state %s and %s.", to_state, ", ".join(flags))
    elif to_group is not None and to_state is None:
        shards = _rebuild_group(connection, group, to_group, shards, convert)
        where = f"--group {to_group} --shards {shards}"
        log.info("Done. Start the workers on empty folders, with %s and %s.", where, ", ".join(flags))
    else:
        raise SettingsError("Give --state and --to-state for a folder, or --group and --to-group for a worker's index.")


def _print_pairs(plan: "Rebuild") -> None:
    import msgspec

    encoder, count = msgspec.json.Encoder(), 0
    for pairs in plan.pairs():
        sys.stdout.buffer.write(encoder.encode_lines(pairs))
        count += len(pairs)
    sys.stdout.flush()
    log.info("The stored documents have %s under the new settings.", counted(count, "pair"))


def _rebuild_folder(state: Path, target: Path, convert: Convert) -> None:
    from dataclasses import replace

    import msgspec

    from stream_lsh.engine.snapshot import Snapshot
    from stream_lsh.index.contents import write_folder
    from stream_lsh.index.folders import new_folder

    with Signals(), Snapshot(state) as snapshot, new_folder(target) as unfinished:
        if snapshot.describe()["has_changelog"]:
            log.warning("%s is a worker's. The copy serves dedup and query; for workers, use --to-group.", state)
        contents = convert(snapshot.contents())
        write_folder(unfinished, replace(contents, header=msgspec.structs.replace(contents.header, shards=1)))


def _rebuild_group(connection: Connection, group: str, to_group: str, shards: int | None, convert: Convert) -> int:
    """Returns the new group's number of shards."""
    from stream_lsh.worker.changelog.group import StoredGroup
    from stream_lsh.worker.sharding.reshard import move_group
    from stream_lsh.worker.topology import Topology

    if shards is None:
        shards = StoredGroup.find(connection, group).topology.shards
    with Signals():
        move_group(connection, group, Topology(group=to_group, shards=shards), convert, "rebuilt")
    return shards
