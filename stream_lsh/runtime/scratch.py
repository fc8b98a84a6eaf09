"""Temporary folders that hold users' data. One that a killed process left behind is removed by the next.

A folder's process holds a lock on it, which the system releases however that process ends.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from stream_lsh.errors import StateError

_PREFIX = "stream-lsh-scratch-"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Raises `StateError` if it, or one that was left behind, cannot be removed."""
    remove_abandoned()
    with ExitStack() as stack:
        while True:
            folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
            with suppress(BlockingIOError, FileNotFoundError):  # another process took it for abandoned
                stack.enter_context(_locked(folder))
                if folder.exists():
                    break
        owner = os.getpid()
        try:
            yield folder
        finally:
            if os.getpid() == owner:  # and not a forked child, at its exit
                _remove(folder)


def remove_abandoned() -> None:
    """Those of this user, in the present temporary folder."""
    if sys.platform == "win32":  # it has no such locks
        return
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(BlockingIOError, FileNotFoundError):  # its process is alive, or has just ended
            if folder.lstat().st_uid == os.getuid() and not folder.is_symlink():
                with _locked(folder):
                    _remove(folder)


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        raise StateError(f"Cannot remove {folder}, which may hold deleted documents. Remove it, and try again.")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
