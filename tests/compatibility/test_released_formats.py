"""What a release stored must open, whole, and go on as it would have. Never record these files again."""

import base64
import json
import shutil
from itertools import groupby
from pathlib import Path

import pytest

from stream_lsh.index.header import FORMAT
from tests.compatibility.record import configure
from tests.worker.rig import wait_for

FORMATS = sorted(Path(__file__).parent.glob("format-*"))


def test_the_current_format_is_recorded():
    assert f"format-{FORMAT}" in [folder.name for folder in FORMATS]


def corrected_recording(stored):
    """The recording, with the decisions that later releases have corrected, and all else as it was.

    corrections.json lists each `reason` with its `changes`. A change has a `role` and the place `at` which an event was
    recorded. It gives the `fields` that differ now, or says that the event is `gone`, or has a `new` one before it.
    """
    recording, path = json.loads((stored / "afterwards.json").read_text()), stored / "corrections.json"
    changes = [change for each in json.loads(path.read_text()) for change in each["changes"]] if path.exists() else []
    for role in {change["role"] for change in changes}:
        events = [[event] for event in recording[role]] + [[None]]
        for change in (change for change in changes if change["role"] == role):
            place = events[change["at"]]
            if "new" in change:
                place.insert(-1, change["new"])
            else:
                place[-1] = None if change.get("gone") else place[-1] | change["fields"]
        recording[role] = [event for place in events for event in place if event]
    return recording


def replay_changelog(rig, path):
    """A transaction for each change puts every message at the offset that the folder remembers."""
    rows, topic = json.loads(path.read_text()), f"{rig.group}-changelog"
    rig.create("changelog", rows[-1][0] + 1, retention_ms="-1")
    producer = rig.connection.producer({"transactional.id": rig.name})
    producer.init_transactions()
    for offset, change in groupby(sorted(rows, key=lambda row: row[1]), key=lambda row: row[1]):
        producer.begin_transaction()
        for partition, _, key, value in change:
            producer.produce(topic, base64.b64decode(value), base64.b64decode(key), partition=partition)
        producer.commit_transaction()
        wait_for(lambda end=offset + 2: set(rig.bounds(topic)) == {(0, end)}, "the commit's markers")


@pytest.mark.parametrize("has_folder", [True, False], ids=["folder", "changelog alone"])
@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.parametrize("stored", FORMATS, ids=lambda folder: folder.name)
def test_a_worker_goes_on_from_a_released_format_with_the_same_events(rig, stored, shards, has_folder):
    expected = corrected_recording(stored)
    replay_changelog(rig, stored / f"shards-{shards}/changelog.json")
    if has_folder:
        shutil.copytree(stored / f"shards-{shards}/state", rig.folder / "state")
    configure(rig, stored, shards)
    rig.send(expected.pop("input"))
    rig.drain(worker := rig.start())
    for role, events in expected.items():  # an event may gain fields, but each recorded one stays as it was
        found = zip(rig.events(role), events, strict=True)
        assert [{field: event.get(field) for field in recorded} for event, recorded in found] == events
    if (answers := stored / "answers.json").exists():
        for path, recorded in json.loads(answers.read_text()).items():
            assert json.loads(worker.get(path)[1]).items() >= recorded.items()
    assert "Rebuilding" not in worker.log
    assert ("state from" in worker.log or "leader from" in worker.log) != has_folder
