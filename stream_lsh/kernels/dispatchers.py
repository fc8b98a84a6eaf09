"""Kernels that compile in less time and load faster than numba's own.

This module and `pipeline` reach into numba's private parts, so `compiling` uses them only on a tested version.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import caching, registry, serialize
from numba.core.runtime import rtsys
from xxhash import xxh3_64_digest, xxh3_64_hexdigest

from stream_lsh.kernels.caching import source_stamp, use_temporary_folder

_COMPILER = Path(__file__).with_name("pipeline.py")
_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_CHECKSUM_BYTES = 8


def _new_compiler(*arguments: Any) -> Any:
    from stream_lsh.kernels.pipeline import Compiler

    return Compiler(*arguments)


_compiler = cast(Any, _new_compiler)  # numba asks for a class, and only calls it


class Kernel(registry.CPUDispatcher):
    """Python calls its machine code. Another kernel gets its `_callee` instead, which is far quicker to compile."""

    _cache: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=_OPTIONS | {"nogil": True}, pipeline_class=_compiler)

    def compile(self, sig: Any) -> Any:
        self._find_cache()
        return super().compile(sig)

    def _find_cache(self) -> None:
        if isinstance(self._cache, _Cache):
            return
        try:
            self._cache = _Cache(self.py_func)
        except RuntimeError:  # neither the package nor the home folder can be written to
            if use_temporary_folder():
                self._cache = _Cache(self.py_func)

    @cached_property
    def _callee(self) -> registry.CPUDispatcher:
        options = _OPTIONS | {"no_cpython_wrapper": True}
        return registry.CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=_compiler)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        file = Path(function.__code__.co_filename)
        stamp = source_stamp(file) if file.is_file() else repr(self._impl.locator.get_source_stamp())  # or an archive's
        stamp += source_stamp(_COMPILER) if _COMPILER.is_file() else ""
        self._cache_file = _CacheFiles(Path(self.cache_path), f"{file.stem}.{function.__qualname__}", stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import its whole compiler, and SciPy. Finished code needs only the runtime."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class _CacheFiles:
    """A file for each compiled form of a kernel, named after all that decides its content. It has a checksum.

    numba's own layout has an index beside numbered files. Two first runs at once can cross those, and a damaged one
    fails every later run. Here a damaged file is a miss, and two writers of one name write the same code.
    """

    def __init__(self, folder: Path, kernel_name: str, stamp: str) -> None:
        self._folder, self._kernel = folder, f"{kernel_name}.{sys.implementation.cache_tag}"
        self._version = xxh3_64_hexdigest(f"{numba.__version__} {stamp}".encode())

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._kernel}.{self._version}.{xxh3_64_hexdigest(repr(key).encode())}.nbc"

    def load(self, key: object) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == xxh3_64_digest(code) else None

    def save(self, key: object, compiled: Any) -> None:
        """A full disk only means compiling again next time."""
        code, path = serialize.dumps(compiled), self._path(key)
        partial = path.with_suffix(f".{os.urandom(8).hex()}.partial")
        with suppress(OSError):
            try:
                partial.write_bytes(xxh3_64_digest(code) + code)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            for other in self._folder.glob(f"{self._kernel}.*.nbc"):
                if self._version not in other.name:
                    other.unlink()
