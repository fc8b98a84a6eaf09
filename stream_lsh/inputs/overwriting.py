"""Whether writing a file would overwrite one that is being read."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from stream_lsh.errors import SettingsError
from stream_lsh.formats.bytes.sources import STDIN

_LOCAL_SCHEMES = ("file://", "local://")


def refuse_overwriting(option: str, path: Path, inputs: Iterable[str]) -> None:
    """Raises `SettingsError` if `path` is an input or lies in one, under whatever name."""
    if not path.is_file():
        return
    real = path.resolve()
    places = [place.stat() for place in (real, *real.parents)]
    for status in _statuses(inputs):
        if any(os.path.samestat(status, place) for place in places):
            raise SettingsError(f"{option} {path} is also an input, and would be overwritten. Give another file.")


def _statuses(inputs: Iterable[str]) -> Iterator[os.stat_result]:
    for name in inputs:
        with suppress(OSError, ValueError, AttributeError, ImportError):  # what cannot be read is reported elsewhere
            yield from [os.fstat(sys.stdin.fileno())] if name == STDIN else map(os.stat, _local_paths(name))


def _local_paths(name: str) -> list[str]:
    """fsspec takes patterns, and chains such as `zip://*.csv::file://all.zip`, which end in what is stored."""
    stored = name.rpartition("::")[2]
    if os.path.exists(name) or (stored == name and not name.lower().startswith(_LOCAL_SCHEMES)):
        return [name]
    if "://" in stored and not stored.lower().startswith(_LOCAL_SCHEMES):
        return []
    import fsspec

    system, path = fsspec.core.url_to_fs(stored)
    return system.glob(path) if "*" in path else [path]
