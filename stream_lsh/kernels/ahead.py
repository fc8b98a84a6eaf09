"""Compiling a large kernel in another process, while this one compiles those that it needs first.

The other process only fills the cache. If it fails, the kernel is compiled here when its turn comes.
"""

import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

_PATIENCE_S = 60


def compile_ahead(kernel: Any, examples: Callable[[], tuple]) -> None:
    """`examples` gives arguments of the types that the kernel will get. It is called only if there is work to do."""
    if kernel.helper is None and kernel.is_missing_from_cache() and _cores() > 1:
        request = pickle.dumps((kernel.py_func.__module__, kernel.__name__, tuple(map(numba.typeof, examples()))))
        kernel.helper = threading.Thread(target=_ask, args=(request,), name="compile", daemon=True)
        kernel.helper.start()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _ask(request: bytes) -> None:
    with suppress(OSError, subprocess.TimeoutExpired):
        subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=request,
            capture_output=True,
            timeout=_PATIENCE_S,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )


if __name__ == "__main__":
    module, name, signature = pickle.load(sys.stdin.buffer)
    getattr(importlib.import_module(module), name).compile(signature)
    os._exit(0)  # the parent is waiting, and taking the compiler apart is slow
