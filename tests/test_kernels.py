import platform
import re

import numba
import numpy as np
import pytest

from stream_lsh.measures import minhash
from stream_lsh.ragged import copy
from stream_lsh.text import folding, shingles

U8, U32, U64 = (np.zeros(1, dtype) for dtype in (np.uint8, np.uint32, np.uint64))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="Other CPUs have other vector instructions.")
@pytest.mark.parametrize(
    ("kernel", "arguments", "instruction"),
    [
        (minhash._minimise, (U64, np.zeros(1, int), U32, U32[None]), r"mul (\w+ )*<\d+ x i32>"),
        (shingles._hash_runs, (U64, 3, U64), r"mul (\w+ )*<\d+ x i64>"),
        (folding._fold_ascii, (U8, U32), r"store <\d+ x i32>"),
        (copy, (U8, U8), r"store <\d+ x i8>|llvm\.memcpy"),
    ],
    ids=["MinHash", "shingle hashes", "ASCII folding", "copy"],
)
def test_the_hot_loops_compile_to_vector_instructions(kernel, arguments, instruction):
    signature = tuple(map(numba.typeof, arguments))
    fresh = numba.njit(signature, error_model="numpy")(kernel.py_func)  # cached code cannot be inspected
    assert re.search(instruction, fresh.inspect_llvm(signature))
