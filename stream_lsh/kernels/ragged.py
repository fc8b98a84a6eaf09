"""A column whose rows differ in length: the shape in which a batch moves between kernels."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import accumulate
from typing import Self

import msgspec
import numpy as np
from numpy.typing import DTypeLike

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy

_MOST_SHARED = 2048


Rows = tuple[np.ndarray, np.ndarray]
"""A `Ragged` as a kernel takes it: its data and its offsets."""


class Ragged(msgspec.Struct, frozen=True, eq=False, gc=False):
    """Row `i` is `data[offsets[i]:offsets[i + 1]]`. Offsets are int64, from 0 to `len(data)`."""

    data: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[np.ndarray], dtype: DTypeLike) -> Self:
        data = np.concatenate(rows, dtype=dtype) if rows else np.empty(0, dtype)
        return cls(data, offsets_of([len(row) for row in rows]))

    @classmethod
    def of_bytes(cls, rows: Sequence[bytes | memoryview]) -> Self:
        # A bytearray, because a read-only array is another type to numba and would compile every kernel twice.
        data = np.frombuffer(bytearray().join(rows), np.uint8)
        return cls(data, np.fromiter(accumulate(map(len, rows), initial=0), np.int64, len(rows) + 1))

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> Self:
        return cls(matrix.ravel(), even_offsets(len(matrix), matrix.shape[1]))

    @classmethod
    def blank(cls, count: int, dtype: DTypeLike) -> Self:
        return cls(np.empty(0, dtype), even_offsets(count, 0))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        filled = [part for part in parts if len(part.offsets) > 1] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        starts = accumulate(len(part.data) for part in filled)
        offsets = [
            filled[0].offsets,
            *(part.offsets[1:] + start for part, start in zip(filled[1:], starts, strict=False)),
        ]
        return cls(np.concatenate([part.data for part in filled]), np.concatenate(offsets))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> np.ndarray:
        return self.data[self.offsets[row] : self.offsets[row + 1]]

    @property
    def rows(self) -> Rows:
        return self.data, self.offsets

    @property
    def lengths(self) -> np.ndarray:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def owners(self) -> np.ndarray:
        """For each element of `data`, the row that it is in."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def take(self, rows: np.ndarray) -> "Ragged":
        return gather(self.data, self.offsets[rows], self.offsets[rows + 1])

    def replace(self, rows: np.ndarray, others: "Ragged") -> "Ragged":
        """A copy in which the given rows are those of `others`."""
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(others))
        return Ragged.concatenate([self, others]).take(order)

    def view(self, dtype: DTypeLike) -> "Ragged":
        data = self.data.view(dtype)
        ours, theirs = self.data.itemsize, data.itemsize
        return Ragged(data, self.offsets * (ours // theirs) if ours >= theirs else self.offsets // (theirs // ours))


def offsets_of(lengths: Sequence[int] | np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def even_offsets(count: int, length: int) -> np.ndarray:
    """The offsets of so many rows of one length. They may be shared, so they must not be changed."""
    return (_even_offsets if count <= _MOST_SHARED else _even_offsets.__wrapped__)(count, length)


@lru_cache(maxsize=64)
def _even_offsets(count: int, length: int) -> np.ndarray:
    return np.arange(0, (count + 1) * length, length) if length else np.zeros(count + 1, np.int64)


def gather(data: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Ragged:
    """The slices `data[starts[i]:ends[i]]`, as rows."""
    gathered, offsets = _gather(data.view(np.uint8), data.itemsize, starts, ends)
    return Ragged(gathered.view(data.dtype), offsets)


def side_by_side(columns: Sequence[Ragged]) -> Ragged:
    """Row `i` is row `i` of each column in turn."""
    filled = [column for column in columns if len(column.data)] or columns[:1]
    if len(filled) == 1:
        return filled[0]
    offsets = reduce(np.add, [column.offsets for column in filled])
    joined = np.empty(offsets[-1], filled[0].data.dtype)
    places = offsets[:-1] * joined.itemsize
    for column in filled:
        append_rows(column.data.view(np.uint8), column.offsets, joined.itemsize, joined.view(np.uint8), places)
    return Ragged(joined, offsets)


@kernel
def _gather(data: np.ndarray, size: int, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slices of uint8 `data`, whose elements have `size` bytes, and int64[slices + 1] offsets in elements."""
    offsets = np.empty(len(starts) + 1, np.int64)
    offsets[0] = 0
    for i in range(len(starts)):
        offsets[i + 1] = offsets[i] + ends[i] - starts[i]
    gathered = np.empty(offsets[-1] * size, np.uint8)
    for i in range(len(starts)):
        copy(data[starts[i] * size : ends[i] * size], gathered[offsets[i] * size :])
    return gathered, offsets


@kernel
def append_rows(data: np.ndarray, offsets: np.ndarray, size: int, target: np.ndarray, places: np.ndarray) -> None:
    """Copy each row of uint8 `data`, whose elements have `size` bytes, to its place in `target`, and move that on."""
    for i in range(len(places)):
        row = data[offsets[i] * size : offsets[i + 1] * size]
        copy(row, target[places[i] :])
        places[i] += len(row)


@kernel
def longest_row(offsets: np.ndarray) -> int:
    """The greatest length of a row, or 0 if there is none."""
    longest = 0
    for i in range(len(offsets) - 1):
        longest = max(longest, offsets[i + 1] - offsets[i])
    return longest


@kernel
def row_of(rows: Rows, row: int) -> np.ndarray:
    return rows[0][rows[1][row] : rows[1][row + 1]]
