"""A state folder is one index, or holds a `shard-K` folder for each shard that its worker has served."""

from pathlib import Path

from stream_lsh.index.store import Store


def shard_folder(state: Path, shard: int, shards: int) -> Path:
    return state if shards == 1 else state / f"shard-{shard}"


def shard_folders(state: Path) -> dict[int, Path]:
    """The shards that a sharded worker's folder holds. Empty for any other folder."""
    folders = (folder for folder in state.glob("shard-*") if folder.name[6:].isdecimal() and Store.exists(folder))
    return dict(sorted((int(folder.name[6:]), folder) for folder in folders))
