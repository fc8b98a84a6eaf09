"""What makes a function a kernel. It is compiled on first use, releases the GIL, and keeps its machine code on disk."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from stream_lsh.kernels.caching import source_stamp, use_temporary_folder

log = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])

TESTED_NUMBAS = ((0, 68),)
"""The versions on which `dispatchers` is known to work. Add one when the whole suite passes with it."""
IS_STOCK = os.environ.get("STREAM_LSH_STOCK_NUMBA") == "1" or numba.version_info.short not in TESTED_NUMBAS


def kernel(function: Function) -> Function:
    if IS_STOCK:
        return cast(Function, _stock_kernel(function))
    from stream_lsh.kernels.dispatchers import Kernel

    return cast(Function, Kernel(function))


def _stock_kernel(function: Callable[..., Any]) -> Any:
    """numba names a cache file after its function. So a stamp in that name renews it when a callee has changed."""
    if (file := Path(function.__code__.co_filename)).is_file():
        function.__qualname__ += f"_{source_stamp(file)[:16]}"
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # neither the package nor the home folder can be written to
        return numba.njit(cache=use_temporary_folder(), nogil=True, error_model="numpy")(function)


class _CompileNotice(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("stream_lsh"):
            self.said = True
            log.info("Compiling kernels for this CPU. It takes under a minute, and later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
