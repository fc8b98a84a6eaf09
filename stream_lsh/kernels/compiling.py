"""What makes a function a kernel, and how its machine code is kept between runs.

This and the compiler in `pipeline` reach into numba's internals, which is why pyproject.toml bounds numba's version.
"""

import gc
import logging
import os
import pickle
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching, event, registry, serialize
from numba.core.runtime import rtsys
from xxhash import xxh3_64_digest, xxh3_64_hexdigest, xxh3_128_hexdigest

log = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
ARRAY_CLASS = "stream_lsh_array_class"
"""The symbol by which machine code refers to `np.ndarray`."""
llvmlite.binding.add_symbol(ARRAY_CLASS, id(np.ndarray))
_COMPILER = Path(__file__).with_name("pipeline.py")
_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_CHECKSUM_BYTES = 8
_IMPORT = re.compile(rb"^from stream_lsh\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    return cast(Function, _Kernel(function))


def _new_compiler(*arguments: Any) -> Any:
    from stream_lsh.kernels.pipeline import Compiler

    return Compiler(*arguments)


_compiler = cast(Any, _new_compiler)  # numba asks for a class, and only calls it


class _Kernel(registry.CPUDispatcher):
    """Python calls its machine code. Another kernel gets its `_callee` instead, which is far quicker to compile."""

    _cache: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=_OPTIONS | {"nogil": True}, pipeline_class=_compiler)
        self.helper: threading.Thread | None = None
        """See `ahead`."""

    def compile(self, sig: Any) -> Any:
        """The compiler makes millions of objects that live until it is done, so collecting meanwhile finds nothing."""
        if self.helper:
            self.helper.join()
        self._find_cache()
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if was_collecting:
                gc.enable()

    def is_missing_from_cache(self) -> bool:
        """Whether there is a cache, and it has no form of this kernel."""
        if self.overloads:
            return False
        self._find_cache()
        return isinstance(self._cache, _Cache) and self._cache._cache_file.is_empty()

    def _find_cache(self) -> None:
        if isinstance(self._cache, _Cache):
            return
        try:
            self._cache = _Cache(self.py_func)
        except RuntimeError:  # neither the package nor the home folder can be written to
            if _cache_in_temporary_folder():
                self._cache = _Cache(self.py_func)

    @cached_property
    def _callee(self) -> "_Callee":
        return _Callee(self.py_func, targetoptions=_OPTIONS | {"no_cpython_wrapper": True}, pipeline_class=_compiler)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)


class _Callee(registry.CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile it again for each constant that it is called with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        """numba watches only a kernel's own file, but its code holds that of all the kernels that it calls."""
        super().__init__(function)
        file = Path(function.__code__.co_filename)
        stamp = _stamp(file) if file.is_file() else repr(self._impl.locator.get_source_stamp())  # or an archive's
        stamp += _stamp(_COMPILER) if _COMPILER.is_file() else ""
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

    def is_empty(self) -> bool:
        return not any(self._folder.glob(f"{self._kernel}.{self._version}.*.nbc"))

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


@cache
def _stamp(file: Path) -> str:
    """A digest of a module's source, and of the package's modules that it imports, however indirectly."""
    source, stamps = file.read_bytes(), []
    for module, names in _IMPORT.findall(source):
        path = _PACKAGE.joinpath(*module.decode().split("."))
        files = [path.with_suffix(".py"), *(path / f"{name}.py" for name in re.findall(r"\w+", names.decode()))]
        stamps += [_stamp(each) for each in files if each.exists()]
    return xxh3_128_hexdigest(source + "".join(stamps).encode())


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
