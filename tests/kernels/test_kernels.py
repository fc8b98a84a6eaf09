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

from stream_lsh import Deduplicator, Document
from stream_lsh.kernels import compiling
from stream_lsh.measures import jaccard
from stream_lsh.settings import Settings
from stream_lsh.stories.runs import place_run
from stream_lsh.stories.tracker import Stories
from stream_lsh.text import folding, shingles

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
def test_a_kernel_is_compiled_with_a_notice_and_again_only_when_one_that_it_calls_has_changed(package):
    assert call_outer(package) == ["Compiling kernels.", "1"]
    assert call_outer(package) == ["1"]
    with open(package / "deep/inner.py", "a") as file:
        file.write(" + 1")
    assert call_outer(package) == ["Compiling kernels.", "2"]


@pytest.mark.slow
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
def test_a_read_only_install_with_no_home_keeps_its_kernels_in_a_private_temporary_folder(package, tmp_path):
    for blocked in (package / "__pycache__", package / "deep/__pycache__", home := tmp_path / "home"):
        blocked.touch()  # a file in a folder's place stops root too
    variables = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "TMPDIR": str(tmp_path)}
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
@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="With one core, nothing is compiled ahead.")
@pytest.mark.parametrize(("python", "hits"), [(sys.executable, 1), ("/no/such/python", 0)])
def test_a_kernel_that_is_compiled_ahead_comes_from_the_cache_unless_the_helper_fails(package, python, hits):
    program = f"""
import sys
from stream_lsh.kernels.ahead import compile_ahead
from stream_lsh.outer import f
sys.executable = {python!r}
compile_ahead(f, tuple)
print(f(), sum(f.stats.cache_hits.values()))
"""
    assert run_python(program, cwd=package.parent, env=os.environ | {"NUMBA_CACHE_DIR": ""}) == f"1 {hits}"


def test_kernels_are_compiled_ahead_for_the_types_that_they_are_called_with():
    with Deduplicator(stories=True) as dedup:
        dedup.process([Document(id="a", text="Ferry fares will double in March")])
    assert tuple(map(numba.typeof, Stories(Settings(stories=True), {})._empty_run())) in place_run.signatures
    assert tuple(map(numba.typeof, jaccard.Jaccard(Settings())._no_sets())) in jaccard._sketch_all.signatures
