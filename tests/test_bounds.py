import os
import subprocess
import sys
from pathlib import Path

import pytest

KERNEL_TESTS = [
    "tests/text/test_shingles.py",
    "tests/index/test_index.py::test_find_gives_the_newest_live_entries_of_each_key_as_a_dictionary_would",
    "tests/index/test_filters.py",
    "tests/engine/test_against_brute_force.py",
    "tests/formats/test_json_bodies.py",
    "tests/measures",
    "tests/stories",
    "--ignore=tests/stories/test_embedding.py",
]
OVERRUNS = """
import numpy as np
from stream_lsh.index.entries import write_keys
from stream_lsh.kernels.ragged import append_rows, row_of
from stream_lsh.measures.minhash import sign
offsets, data, lows = np.array([0, 5]), np.zeros(5, np.uint8), np.ones(32, np.uint32)
for kernel, *arguments in [
    (row_of, (data, offsets), 1),
    (append_rows, data, offsets, 1, data, np.array([1])),
    (write_keys, data, 0, np.ones(1, np.uint64)),
    (sign, lows, lows, lows[1:]),
]:
    try:
        kernel(*arguments)
    except IndexError:
        print("caught")
"""
"""An index, a copy, a stored number and a vector, each one step too far."""


@pytest.mark.slow
@pytest.mark.recompiles
@pytest.mark.timeout(1500)
def test_no_kernel_steps_outside_an_array(tmp_path):
    """numba checks no bounds unless told to, and its cache does not know the difference. So compile afresh."""
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "1"}

    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=environment, cwd=Path(__file__).parents[1], capture_output=True, text=True)

    assert python("-c", OVERRUNS).stdout.split() == ["caught"] * 4
    finished = python("-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", "-m", "not real_data", *KERNEL_TESTS)
    assert finished.returncode == 0, finished.stdout[-5000:]
