"""One folder by two paths, forks, interrupted calls, power cuts, and readers beside a writer."""

import itertools
import os
import random
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from stream_lsh import Deduplicator, Document, StateError
from stream_lsh.index import segment, temporary
from stream_lsh.index.index import Index, read_header
from stream_lsh.index.store import Store, Writes
from stream_lsh.service import deduplicator
from tests.index.test_index import corpus
from tests.worker.rig import feed


def run(program, *arguments):
    imports = "import os, sys\nfrom stream_lsh import *\nfrom tests.index.test_index import corpus\n"
    command = [sys.executable, "-c", imports + program, *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=200).stdout


def test_a_folder_cannot_be_opened_twice_by_two_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Deduplicator("state"):
        Path("link").symlink_to("state")
        for path in (tmp_path / "state", "./state/../state", "link"):
            with pytest.raises(StateError, match="is in use"):
                Deduplicator(path)
        Path("state").rename("renamed")
        with pytest.raises(StateError, match="is in use"):
            Deduplicator("renamed")
        Path("renamed").rename("state")
    Deduplicator("link").close()


def test_a_relative_folder_survives_chdir_and_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(segment, "MAX_POSTINGS", 100)
    monkeypatch.setenv("HOME", str(tmp_path))
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    with Deduplicator("state") as dedup:
        os.chdir(elsewhere)
        for document in corpus(20):
            dedup.process([document])
    with Deduplicator("~/state") as dedup:
        assert len(dedup.process(corpus(20, "b"))) == 20
    assert not list(elsewhere.iterdir())


@pytest.mark.slow
def test_a_forked_child_is_refused_at_once_and_leaves_the_parents_index_alone():
    program = """
import signal
def in_child(work):
    if not (pid := os.fork()):
        signal.alarm(100)
        try:
            work()
        except StateError as error:
            sys.exit(7 if '"spawn"' in str(error) else 1)
        sys.exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)

in_child(lambda: Deduplicator().close())
dedup = Deduplicator()
dedup.process(corpus(10))
for work in (lambda: None, dedup.close, lambda: dedup.process(corpus(1)), lambda: dedup.query("a"), Deduplicator):
    in_child(work)
print(dedup._local.index.folder.exists(), len(dedup.process(corpus(10, "b"))), flush=True)
dedup.close()
in_child(Deduplicator)
"""
    assert run(program).split() == ["0", "0", "0", "7", "7", "7", "True", "10", "7"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["temporary", "temporary, moving to the disk", "same object", "opened again"])
@pytest.mark.parametrize(("write", "is_done"), [(1, False), (1, True), (3, False), (3, True), (5, True), (6, True)])
def test_a_call_that_is_interrupted_at_any_write_gives_all_its_events_when_tried_again(
    tmp_path, monkeypatch, write, is_done, kind
):
    """Five batches are written, and then their events are deleted."""
    monkeypatch.setattr(deduplicator, "BATCH_SIZE", 60)
    documents = [Document(**message) for message in feed(300)]
    with Deduplicator() as undisturbed:
        expected = undisturbed.process(documents, verdicts=True)
    dedup, writes = Deduplicator(None if "temporary" in kind else tmp_path), itertools.count(1)
    if kind == "temporary, moving to the disk":
        monkeypatch.setattr(temporary, "WRITE_BUFFER_BYTES", 1000)
        monkeypatch.setattr(temporary, "_VALUES_A_WRITE", 2)

    def interrupting(finish):
        def interrupted(*arguments):
            strikes = next(writes) == write
            if is_done or not strikes:
                finish(*arguments)
            if strikes:
                raise KeyboardInterrupt

        return interrupted

    for each in (Writes, temporary._HeldWrites):
        monkeypatch.setattr(each, "__exit__", interrupting(each.__exit__))
    with pytest.raises(KeyboardInterrupt):
        dedup.process(documents, verdicts=True)
    if kind == "opened again":
        dedup.close()
        dedup = Deduplicator(tmp_path)
    with dedup:
        assert dedup.process(documents, verdicts=True) == expected
    with Deduplicator(tmp_path) as dedup:
        assert dedup.process([]) == []


@pytest.mark.slow
def test_a_full_disk_in_the_middle_of_a_call_loses_no_event(tmp_path):
    program = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
documents = [each for pair in zip(corpus(4000), corpus(4000, "b")) for each in pair]
with Deduplicator() as undisturbed:
    expected = undisturbed.process(documents)
dedup = Deduplicator(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, -1))
try:
    dedup.process(documents)
except StateError as error:
    print("is full" in str(error))
resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
stored = dedup.process([])
print(0 < len(stored) < len(expected), stored + dedup.process(documents[2 * len(stored) :]) == expected)
"""
    assert run(program, tmp_path).split() == ["True"] * 3


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["cut", "zeros", "noise", "hole", "recycled"])
def test_a_folder_with_a_torn_log_opens_whole_up_to_some_batch(tmp_path, caplog, damage):
    with Deduplicator(tmp_path / "live") as dedup:
        for start in range(0, 1000, 100):
            dedup.process(corpus(1000)[start : start + 100])
        shutil.copytree(tmp_path / "live", state := tmp_path / "cut")
    log = max(state.glob("rocksdb/*.log"))
    data = log.read_bytes()
    at, rest = len(data) * 3 // 4, len(data) // 4
    tails = {"cut": b"", "zeros": bytes(rest), "noise": random.Random(0).randbytes(rest)}
    tails["recycled"] = bytes([5]) * rest  # the type of a recycled log's record, on which RocksDB would never return
    log.write_bytes(data[:at] + tails.get(damage, bytes(4096) + data[at + 4096 :]))
    (state / "rocksdb/rocksdict-config.json").write_bytes(b"")

    with closing(Index(state)) as snapshot:
        assert snapshot.count_live() == 700
    with Deduplicator(state) as dedup:
        assert [pair.duplicate_of for pair in dedup.process(corpus(1000, "b"))] == [f"a{n}" for n in range(700)]
    assert ("power cut" in caplog.text) == (damage != "cut")


def test_reading_a_folder_writes_nothing_in_it(tmp_path, run_cli):
    def files():
        return {path: path.stat().st_mtime_ns for path in (state, *state.rglob("*"))}

    with Deduplicator(state := tmp_path / "state") as dedup:
        dedup.process(corpus(10))
    before = files()
    assert read_header(state).settings["threshold"] == 0.8
    for command in (["inspect"], ["backup", tmp_path / "copy"], ["query", "some words"]):
        assert run_cli(*command, "--state", state).code == 0
    assert files() == before


@pytest.mark.parametrize("limit", [64, 1024])
@pytest.mark.slow
def test_a_snapshot_outlives_the_files_that_the_writer_deletes(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(segment, "MAX_POSTINGS", 1)
    with Deduplicator(tmp_path / "state") as dedup:
        for document in corpus(80):
            dedup.process([document])
    program = f"""
import resource
from pathlib import Path
from stream_lsh.index.index import Index
resource.setrlimit(resource.RLIMIT_NOFILE, ({limit}, {limit}))
os.chdir(sys.argv[1])
snapshot = Index(Path("state"))
print(len([file.unlink() for file in Path("state/rocksdb").glob("*.sst")]))
snapshot.copy_to(Path("copy"))
snapshot.close()
"""
    assert int(run(program, tmp_path)) > 64
    assert [path.name for path in (tmp_path / "state").iterdir()] == ["rocksdb"]
    with Deduplicator(tmp_path / "copy") as dedup:
        assert len(dedup.process(corpus(80, "b"))) == 80


def test_a_header_that_is_only_in_the_log_is_read(tmp_path):
    with Deduplicator(tmp_path / "model", threshold=0.6), closing(Store(tmp_path / "state")) as store:
        assert read_header(tmp_path / "state") is None
        with store.writing() as writes:
            writes.put("default", b"header", read_header(tmp_path / "model").encode())
        assert read_header(tmp_path / "state").settings["threshold"] == 0.6
