import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest

from stream_lsh.corpus.sketching import Sketching
from stream_lsh.documents import Document
from stream_lsh.engine.engine import Pipeline
from stream_lsh.errors import SettingsError
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.settings import Settings
from tests.corpus.texts import save, story

PROGRAM = [sys.executable, "-m", "stream_lsh", "dedup"]
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
on_linux = pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="needs Linux's lists of children")


def children_of(pid):
    return {int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()}


@pytest.mark.parametrize("flags", [[], ["--html", "--strip", "w.x0"]], ids=["threads", "processes"])
@pytest.mark.slow
def test_the_events_and_the_errors_do_not_depend_on_the_jobs(run_cli, tmp_path, flags):
    def message(n):
        """Copies, edits, appends and bad records, all across files."""
        content = {"vector": [1]} if n % 97 == 0 else {"text": f"<p>{story(n % 130, 20 + n % 3)}</p>"}
        return {"id": n % 700, "op": "append" if n % 50 == 0 else "upsert", "ts": 1_772_000_000 + n, **content}

    paths = [save(tmp_path / f"{n}.jsonl", map(message, range(100 * n, 100 * n + 100))) for n in range(10)]
    alone, together = (run_cli("dedup", *paths, *flags, "--jobs", jobs) for jobs in (1, 2))
    assert {event["type"] for event in alone.events} == {"duplicate", "retracted"}
    assert together.out == alone.out
    errors = [[line for line in done.err.splitlines() if line.startswith("error")] for done in (alone, together)]
    assert errors[0] == errors[1] and len(errors[0]) == 11


def batches(count, read):
    for number in range(count):
        read.append(number)
        yield DocumentBatch(number, [Document(id=number, text="a")])
    raise SettingsError("the reader failed")


def test_a_failure_to_read_comes_after_all_that_was_read_before_it():
    seen = []
    with closing(Sketching(Pipeline(Settings()), 3)) as sketching, pytest.raises(SettingsError, match="the reader"):
        seen.extend(sketch.ids[0] for _, sketch in sketching.ahead(batches(40, [])))
    assert seen == [str(number) for number in range(40)]


def test_the_reader_stays_a_few_batches_ahead_and_one_batch_starts_no_thread():
    read, threads = [], set(threading.enumerate())
    with closing(Sketching(Pipeline(Settings()), 2)) as sketching, closing(sketching.ahead(batches(999, read))) as all:
        next(all)
        assert set(threading.enumerate()) <= threads
        for taken in range(2, 200):
            next(all)
            assert len(read) <= taken + 4


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize(("total_bytes", "starts"), [(20, False), (None, False), (10**12, True)])
def test_processes_start_unasked_only_for_an_input_that_is_long_enough(monkeypatch, total_bytes, starts):
    monkeypatch.setattr("stream_lsh.corpus.sketching.default_jobs", lambda: 2)
    before = children_of(os.getpid())
    pages = [DocumentBatch(0, [Document(id=n, text="<p>a</p>")], bytes_read=n + 1) for n in range(20)]
    with closing(Sketching(Pipeline(Settings(html=True)), None, total_bytes)) as sketching:
        assert {sketch.documents[0].text.strip() for _, sketch in sketching.ahead(pages)} == {"a"}
        assert bool(children_of(os.getpid()) - before) == starts


def answer(process):
    process.stdin.write(b'{"text": "<b>Ferry</b> delayed"}\n')
    return json.loads(process.stdout.readline())["status"]


@on_linux
@pytest.mark.parametrize("ending", ["Ctrl-C", "a child is killed"])
@pytest.mark.slow
def test_processes_answer_a_slow_pipe_line_by_line_and_end_with_the_run(tmp_path, ending):
    command = [*PROGRAM, "-", "--html", "--jobs", "2", "--emit", "verdicts", "-o", tmp_path / "kept.csv"]
    with subprocess.Popen(command, bufsize=0, start_new_session=True, **PIPES) as process:
        assert [answer(process) for _ in range(3)] == ["unique", "duplicate", "duplicate"]
        children = children_of(process.pid)
        assert children
        if ending == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
            assert (process.stderr.read(), process.wait()) == (b"", 130)
        else:
            for child in children:
                os.kill(child, signal.SIGKILL)
            process.stdin.write(b'{"text": "more"}\n')
            assert (b"fewer --jobs" in process.stderr.read(), process.wait()) == (True, 1)
    assert [child for child in children if Path(f"/proc/{child}").exists()] == []
    assert list(tmp_path.iterdir()) == []
