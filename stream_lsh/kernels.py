"""How kernels are compiled, and the bit mixing that they share."""

import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

log = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk.

    numba renews a cached kernel when its own file changes, but not when a kernel that it calls in another file does.
    After such an edit, delete the `__pycache__` folders.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the package nor the home folder can be written to
        if _cache_in_temporary_folder():
            compiled.enable_caching()
    return cast(Function, compiled)


def _cache_in_temporary_folder() -> bool:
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


@intrinsic
def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.types.void(array, index), generate


prefetch = cast(Callable[[np.ndarray, Any], None], _prefetch)
"""Inside a kernel: start to load `array[index]`, so that the cache misses of a run of look-ups overlap."""
PREFETCH_AHEAD = 24


@kernel
def mix(value: Any) -> Any:
    """The SplitMix64 finaliser: a bijection on uint64 (or an array of them) in which every bit moves every other."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def first_at_least(ordered: np.ndarray, value: Any) -> int:
    """`np.searchsorted` for one value, which compiles far more slowly."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) >> 1
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


def random_words(count: int, seed: int) -> np.ndarray:
    """uint64[count] from SplitMix64. Unlike numpy's generators it can never change, so stored hashes stay valid."""
    steps = np.arange(1, count + 1, dtype=np.uint64)
    return mix(steps * GOLDEN + mix(np.array([seed], np.uint64)))
