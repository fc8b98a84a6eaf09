"""Real workers forget: by themselves, and when `stream-lsh erase` tells them to."""

import re
import shutil

import msgspec
import pytest

from stream_lsh.worker.changelog import erasing
from tests.index.test_forgetting import deletes, readable_ids, secrets
from tests.worker.rig import wait_for
from tests.worker.test_changelog import edits

IMPATIENT = "tests.worker.impatient"


def messages(documents):
    return [
        {name: value for name, value in msgspec.to_builtins(each).items() if value is not None} for each in documents
    ]


def ids_in_kafka(rig):
    topics = [topic for topic in rig.admin.list_topics(timeout=30).topics if topic.startswith(f"{rig.group}-")]
    own = [topic for topic in topics if topic.rpartition("-")[2] in ("changelog", "sketches", "probes", "findings")]
    data = b"".join(message.value() for topic in own for message in rig.messages(topic))
    return {id.decode() for id in re.findall(rb"secret-\d+!", data)}


def test_shards_that_compact_all_the_time_give_the_same_events_through_a_lost_disk_and_a_reshard(rig, run_cli):
    def send(start, stop, worker):
        for first in range(start, stop, 200):
            rig.send(messages(edits(first, first + 200)))
            rig.drain(worker)
        changelog = f"{rig.group}-changelog"
        worker.until(lambda: all(first > 0 for first, _ in rig.bounds(changelog)[1:]), "the changelog's trim")

    rig.configure()
    send(0, 1000, worker := rig.start("--shards", "2", module=IMPATIENT))
    worker.kill()
    shutil.rmtree(worker.state)
    send(1000, 2000, worker := rig.start("--shards", "2", module=IMPATIENT))
    worker.stop()

    flags = "--brokers", rig.connection.brokers, "--group", rig.group, "--to-group", f"{rig.name}-new"
    done = run_cli("reshard", *flags, "--shards", 1)
    assert done.code == 0, done.err
    rig.group = f"{rig.name}-new"
    rig.send(messages(edits(2000, 2200)))
    rig.drain(rig.start(state="moved", module=IMPATIENT))
    rig.assert_undisturbed()


@pytest.mark.parametrize("shards", [1, 2])
def test_erase_clears_the_topics_and_the_folders_of_running_workers(rig, run_cli, monkeypatch, shards):
    monkeypatch.setattr(erasing, "GRACE_S", 1)
    rig.configure("--shards", str(shards))
    workers = [rig.start(state=name, module=IMPATIENT) for name in "ab"[: 3 - shards]]
    for worker in workers:
        worker.until(lambda worker=worker: worker.metric("ready"), "the worker to be ready")
    for part in (secrets(range(300)), deletes(range(10))):
        rig.send(messages(part))
        rig.drain(*workers)
    live = {f"secret-{n}!" for n in range(10, 300)}
    assert ids_in_kafka(rig) > live and readable_ids(workers[0].state) > live

    done = run_cli("erase", "--brokers", rig.connection.brokers, "--group", rig.group)
    assert done.code == 0, done.err
    assert ids_in_kafka(rig) == live
    for worker in workers:
        wait_for(lambda worker=worker: readable_ids(worker.state) == live, "the folder to be erased")
    rig.send(messages([msgspec.structs.replace(secrets([n])[0], id=f"copy-{n}") for n in (5, 50)]))
    rig.drain(*workers)
    assert [event["duplicate_of"] for event in rig.events()] == ["secret-50!"]
