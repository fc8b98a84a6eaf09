"""When a kernel's cached machine code is out of date, and where it goes if the usual folders cannot be written to."""

import os
import re
import tempfile
from functools import cache
from pathlib import Path

import numba
from xxhash import xxh3_128_hexdigest

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from stream_lsh\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def source_stamp(file: Path) -> str:
    """A digest of a module's source, and of the package's modules that it imports, however indirectly.

    numba watches only a kernel's own file, but its machine code holds that of all the kernels that it calls.
    """
    source, stamps = file.read_bytes(), []
    for module, names in _IMPORT.findall(source):
        path = _PACKAGE.joinpath(*module.decode().split("."))
        files = [path.with_suffix(".py"), *(path / f"{name}.py" for name in re.findall(r"\w+", names.decode()))]
        stamps += [source_stamp(each) for each in files if each.exists()]
    return xxh3_128_hexdigest(source + "".join(stamps).encode())


def use_temporary_folder() -> bool:
    """Use a folder that only this user can write to, because its files are loaded as code."""
    try:
        folder = Path(tempfile.gettempdir(), f"stream-lsh-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return False
    if status.st_uid != os.getuid() or status.st_mode & 0o077 or not os.access(folder, os.W_OK):
        return False
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    return True
