"""Kernels go through a shortened compiler. It must mean what numba's own does."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy, doubled, load, store
from stream_lsh.kernels.ragged import row_of

pytestmark = pytest.mark.slow


def choices(first, second):
    return min(first, second), max(first, second), int(first)


def elements(column, index, value):
    made = np.zeros((2, len(column)), np.int16)
    made[1, index] = column[index]
    column[index] = value
    return made, column[index], column[-1]


@pytest.mark.parametrize(
    "values",
    [(-3, 7), (np.uint64(2**63), np.uint64(1)), (np.uint8(200), -1), (np.float32(-2.5), 1), (np.uint64(5), -1)],
    ids=repr,
)
def test_min_max_and_int_give_numbas_values_and_types(values):
    ours, theirs = kernel(choices), numba.njit(choices)
    for arguments in itertools.permutations(values):
        assert repr(ours(*arguments)) == repr(theirs(*arguments))


@pytest.mark.parametrize("index", [1, -2, np.uint8(200), np.int8(-1)], ids=repr)
def test_an_element_is_read_and_written_as_by_numba(index):
    ours, theirs = (np.arange(256, dtype=np.uint8) for _ in range(2))
    np.testing.assert_equal(kernel(elements)(ours, index, 259), numba.njit(elements)(theirs, index, 259))
    assert ours.tolist() == theirs.tolist()


@kernel
def moved(data, value):
    store(data, 1, value, 6)
    copy(data[1:7], data[3:])
    return load(data, 3, 6), load(data, 0, 2)


def test_numbers_are_little_endian_and_a_copy_may_overlap():
    data = np.full(10, 0xFF, np.uint8)
    assert moved(data, 0x07_F6_05_04_03_02_01) == (0xF6_05_04_03_02_01, 0x01FF)
    assert data[-1] == 0xFF


@kernel
def last_of(row):
    return row[-1] + len(row[1:])


@kernel
def grown(rows):
    total, room = 0, np.zeros(1, np.int64)
    for i in range(len(rows[1]) - 1):
        room = doubled(room)
        total += last_of(row_of(rows, i))
    return total, room[:3], row_of(rows, 0)


def test_kernels_free_what_they_make_and_let_go_of_what_they_are_given():
    program = """
import sys, numpy as np
from numba.core.runtime import rtsys
from tests.kernels.test_pipeline import grown, last_of
data = np.arange(9)
for _ in range(3):
    total, room, row = grown((data, np.array([0, 3, 6, 9])))
    assert (total, type(room), row.tolist(), last_of(data)) == (21, np.ndarray, [0, 1, 2], 16)
del room, row
made = rtsys.get_allocation_stats()
print(made.mi_alloc > 0, made.mi_alloc - made.mi_free, sys.getrefcount(data))
"""
    options = {"cwd": Path(__file__).parents[2], "env": os.environ | {"NUMBA_NRT_STATS": "1"}, "text": True}
    assert subprocess.check_output([sys.executable, "-c", program], **options).split() == ["True", "0", "2"]
