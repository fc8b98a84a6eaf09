import json
import os
import platform
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

from stream_lsh.kernels import compiling
from stream_lsh.settings import MEASURES
from stream_lsh.text import folding, shingles

not_for_stock = pytest.mark.skipif(compiling.IS_STOCK, reason="This numba has its own cache.")
U8, U32, U64 = (np.zeros(1, dtype) for dtype in (np.uint8, np.uint32, np.uint64))


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="Other CPUs have other vector instructions.")
@pytest.mark.parametrize(
    ("kernel", "arguments", "instruction"),
    [
        (shingles._hash_runs, (U64, 3, U64), r"mul (\w+ )*<\d+ x i64>"),
        (folding._fold_ascii, (U8, U32, U32[0]), r"store <\d+ x i32>"),
    ],
    ids=["shingle hashes", "ASCII folding"],
)
def test_the_hot_loops_compile_to_vector_instructions(kernel, arguments, instruction):
    signature = tuple(map(numba.typeof, arguments))
    fresh = numba.njit(signature, error_model="numpy")(kernel.py_func)  # cached code cannot be inspected
    assert re.search(instruction, fresh.inspect_llvm(signature))


def run_python(program, **options):
    return subprocess.check_output([sys.executable, "-c", program], text=True, **options).strip()


@pytest.mark.slow
@not_for_stock
def test_cached_kernels_load_without_the_compiler_and_without_the_code_for_stories():
    program = """
import sys
from stream_lsh import Deduplicator, Document
with Deduplicator() as dedup:
    pairs = dedup.process([Document(id=id, text="one naïve text, twice") for id in "ab"])
print(len(pairs), *(name in sys.modules for name in ("numba.np.arraymath", "scipy.linalg", "stream_lsh.stories")))
"""
    run_python(program)
    assert run_python(program) == "1 False False False"


@pytest.fixture
def package(tmp_path):
    """A small stream_lsh, in which the kernel `outer.f` calls `middle.g`, which calls `deep.inner.h`."""
    package = tmp_path / "stream_lsh"
    (package / "deep").mkdir(parents=True)
    shutil.copytree(Path(compiling.__file__).parent, package / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").touch()
    head = "from stream_lsh.kernels.compiling import kernel\n"
    (package / "outer.py").write_text(f"{head}from stream_lsh.middle import g\n@kernel\ndef f(): return g()")
    (package / "middle.py").write_text(f"{head}from stream_lsh.deep import inner\n@kernel\ndef g(): return inner.h()")
    (package / "deep/inner.py").write_text(f"{head}@kernel\ndef h(): return 1")
    return package


def call_outer(package, **variables):
    program = """
import logging, sys
logging.basicConfig(level="INFO", stream=sys.stdout, format="%(message).17s.")
from stream_lsh.outer import f
print(f())
"""
    return run_python(program, cwd=package.parent, env=os.environ | {"NUMBA_CACHE_DIR": ""} | variables).split("\n")


@pytest.mark.slow
@pytest.mark.parametrize("stock", ["0", "1"])
def test_a_kernel_is_compiled_with_a_notice_and_again_only_when_a_callee_has_changed(package, monkeypatch, stock):
    monkeypatch.setenv("STREAM_LSH_STOCK_NUMBA", stock)
    assert call_outer(package) == ["Compiling kernels.", "1"]
    assert call_outer(package) == ["1"]
    with open(package / "deep/inner.py", "a") as file:
        file.write(" + 1")
    assert call_outer(package) == ["Compiling kernels.", "2"]


@pytest.mark.slow
@not_for_stock
@pytest.mark.parametrize(
    "damage", [lambda code: b"", lambda code: code[:-9], lambda code: code[:99] + b"x" + code[100:]]
)
def test_a_damaged_file_in_the_cache_is_a_miss(package, damage):
    call_outer(package)
    for file in package.rglob("*.nbc"):
        file.write_bytes(damage(file.read_bytes()))
    assert call_outer(package) == ["Compiling kernels.", "1"]
    assert call_outer(package) == ["1"]


@pytest.mark.slow
@not_for_stock
def test_first_runs_at_once_leave_the_right_code_for_each_signature(package):
    (package / "twice.py").write_text(
        "from stream_lsh.kernels.compiling import kernel\n@kernel\ndef f(x): return 2 * x"
    )

    def call(*arguments):
        program = f"from stream_lsh.twice import f; print(*map(f, {arguments}), sum(f.stats.cache_hits.values()))"
        return run_python(program, cwd=package.parent, env=os.environ | {"NUMBA_CACHE_DIR": ""})

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(call, [3, 0.25, 1j])) == ["6 0", "0.5 0", "2j 0"]
    assert call(3, 0.25, 1j) == "6 0.5 2j 3"


@pytest.mark.slow
@pytest.mark.parametrize("stock", ["0", "1"])
def test_a_read_only_install_with_no_home_keeps_its_kernels_in_a_private_temporary_folder(package, tmp_path, stock):
    for blocked in (package / "__pycache__", package / "deep/__pycache__", home := tmp_path / "home"):
        blocked.touch()  # a file in a folder's place stops root too
    variables = {
        "HOME": str(home),
        "XDG_CACHE_HOME": str(home),
        "TMPDIR": str(tmp_path),
        "STREAM_LSH_STOCK_NUMBA": stock,
    }
    assert call_outer(package, **variables) == ["Compiling kernels.", "1"]
    assert call_outer(package, **variables) == ["1"]
    next(tmp_path.glob("stream-lsh-kernels-*")).chmod(0o777)
    assert call_outer(package, **variables) == ["Compiling kernels.", "1"]


@pytest.mark.slow
def test_after_warming_up_sealing_searching_and_appending_load_no_further_kernel(tmp_path):
    program = f"""
from numba.core import event
from stream_lsh import Deduplicator, Document
from stream_lsh.engine.engine import Pipeline
from stream_lsh.index import segment
from stream_lsh.settings import Settings
from tests.twins import words
Pipeline(Settings()).warm_up()
segment.MAX_POSTINGS, pairs = 6000, 0
with event.install_recorder("numba:compiler_lock") as loads:
    for _ in range(2):
        with Deduplicator({str(tmp_path)!r}) as dedup:
            for batch in range(5):
                texts = [words(0, 50, f"d{{i}}w") for i in range(100)] + ["a flood"] * 600
                pairs += len(dedup.process(Document(id=f"{{batch}} {{i}}", text=text) for i, text in enumerate(texts)))
            dedup.process([Document(id="0 0", text=" and more", op="append"), Document(id="0 1", op="delete")])
print(pairs > 0, len(loads.buffer))
"""
    assert run_python(program, cwd=Path(__file__).parents[2]) == "True 0"


@pytest.mark.slow
def test_after_warming_up_a_story_that_splits_loads_no_further_kernel():
    program = """
from numba.core import event
from stream_lsh import Deduplicator
from stream_lsh.engine.engine import Pipeline
from stream_lsh.settings import Settings
from tests.stories.newsroom import two_in_one
Pipeline(Settings(stories=True)).warm_up()
with event.install_recorder("numba:compiler_lock") as loads, Deduplicator(stories=True) as dedup:
    dedup.process(two_in_one())
    print(dedup.look_up("r1").story, len(loads.buffer))
"""
    assert run_python(program, cwd=Path(__file__).parents[2]) == "r1 0"


@pytest.mark.slow
def test_a_version_of_numba_that_is_not_tested_gets_plain_kernels(package):
    program = """
import sys, numba
numba.version_info = numba.version_info._replace(short=(9, 0))
from stream_lsh.outer import f
print(f(), type(f) is type(numba.njit(f.py_func)), "stream_lsh.kernels.dispatchers" in sys.modules)
"""
    assert run_python(program, cwd=package.parent) == "1 True False"


@pytest.mark.slow
@pytest.mark.recompiles
@pytest.mark.timeout(1500)
def test_stock_numba_gives_the_same_events_for_every_measure_and_for_stories():
    def events(stock):
        variables = os.environ | {"STREAM_LSH_STOCK_NUMBA": stock}
        program = "from tests.kernels.every_measure import print_events; print_events()"
        return json.loads(run_python(program, cwd=Path(__file__).parents[2], env=variables))

    stock, usual = events("1"), events("0")
    assert (stock.pop("is stock"), usual.pop("is stock")) == (True, compiling.IS_STOCK)
    assert stock == usual
    assert stock.keys() == MEASURES.keys()
    assert all(any(event["type"] == "duplicate" for event in found) for found in stock.values())
