"""Memory for the index's large arrays."""

import mmap
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

_HUGE_PAGE = 2**21


def mapped_zeros(count: int, dtype: DTypeLike, *, is_scattered: bool = True) -> np.ndarray:
    """Zeros straight from the system. They start on a cache line, and cost nothing until they are touched.

    malloc would keep arrays of tens of megabytes in its heap, where the holes between them are never given back.
    An array whose use `is_scattered` gets huge pages, each of which is zeroed whole at its first touch.
    """
    size = count * np.dtype(dtype).itemsize
    region = mmap.mmap(-1, max(size, 1), access=mmap.ACCESS_COPY)
    if is_scattered and size > _HUGE_PAGE:
        with suppress(AttributeError, OSError):  # not every system has huge pages
            region.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(region, dtype, count)
