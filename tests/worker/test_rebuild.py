"""Rebuilding a group's index."""

from pathlib import Path

import pytest

from stream_lsh.engine import rebuild as rebuilding
from stream_lsh.kafka.offsets import group_offsets
from stream_lsh.worker.input.progress import SEEK_NOTE
from tests.compatibility.record import SETTINGS
from tests.compatibility.test_released_formats import corrected_recording, replay_changelog
from tests.worker.rig import feed, undisturbed

RELEASED = Path(__file__).parents[1] / "compatibility" / "format-1"


@pytest.fixture
def rebuild(rig, run_cli):
    def run(to_group, *given):
        return run_cli(
            "rebuild", "--brokers", rig.connection.brokers, "--group", rig.group, "--to-group", to_group, *given
        )

    return run


def test_a_rebuilt_group_goes_on_where_the_old_one_stopped_and_only_one_of_them_can_run(rig, rebuild, monkeypatch):
    messages, new_group = feed(800), f"{rig.name}-new"
    first = " ".join(f"w{number}" for number in range(60))
    messages.insert(0, {"id": "first", "text": first, "ts": messages[0]["ts"]})
    rig.configure(stories=True).send(messages[:500])
    rig.drain(worker := rig.start())
    assert "Stop them" in rebuild(new_group, "--threshold", 0.7).err
    worker.stop()
    assert "the texts are needed" in rebuild(new_group, "--shingle", "word:2").err
    with monkeypatch.context() as patch:
        patch.setattr(rebuilding, "_entries_of", lambda _: 1 / 0)
        assert rebuild(f"{rig.name}-failed", "--threshold", 0.7).code == 1

    rig.send(messages[500:])
    done = rebuild(new_group, "--recall", 0.9999, "--window", "1d", "--shards", 2)
    assert f"--group {new_group} --shards 2 and --recall 0.9999, --window 1d" in done.err
    assert f"was rebuilt into group {new_group}" in rig.start().fails(1)
    rig.group, rig.settings = new_group, {"stories": True, "recall": 0.9999, "window": "1d"}
    rig.drain(worker := rig.start("--shards", "2", state="new"))
    for role in ("output", "verdicts", "unique"):
        assert rig.events(role) == undisturbed(rig.sent, **rig.settings)[role]
    worker.stop()

    assert "--shards 2 and --threshold 0.5" in rebuild(f"{rig.name}-loose", "--threshold", 0.5).err
    rig.group, rig.settings = f"{rig.name}-loose", rig.settings | {"threshold": 0.5}
    before = len(rig.events())
    rig.send([{"id": "distant", "text": first[50:], "ts": messages[-1]["ts"]}])
    rig.drain(rig.start("--shards", "2", state="loose"))
    [pair] = rig.events()[before:]
    assert (pair["id"], pair["duplicate_of"], pair["similarity"] < 0.8) == ("distant", "first", True)


def test_a_seek_that_no_worker_has_obeyed_yet_outlasts_a_rebuild_and_a_reshard(rig, rebuild, run_cli):
    flags, topic = ("--brokers", rig.connection.brokers), rig.topic("input")
    rig.configure().send([{"id": f"d{number}", "text": f"w{number}"} for number in range(3)])
    rig.drain(worker := rig.start())
    worker.stop()
    rig.send([{"id": f"d{number}", "text": f"w{number}"} for number in range(3, 8)])
    assert run_cli("seek", *flags, "--group", rig.group, "--input", topic, "--to", 6).code == 0

    assert "from offset 6, as `seek` asked" in rebuild(rebuilt := f"{rig.name}-rebuilt", "--threshold", 0.7).err
    rig.group = f"{rig.name}-resharded"
    assert run_cli("reshard", *flags, "--group", rebuilt, "--to-group", rig.group, "--shards", 2).code == 0
    assert group_offsets(rig.connection, rig.group, [(topic, 0)]) == {(topic, 0): (6, SEEK_NOTE)}
    rig.drain(rig.start("--shards", "2", "--threshold", "0.7", state="new"))
    assert [verdict["id"] for verdict in rig.events("verdicts")] == ["d0", "d1", "d2", "d6", "d7"]


@pytest.mark.parametrize("shards", [1, 2])
def test_a_released_changelog_is_rebuilt_and_gives_the_recorded_events(rig, rebuild, shards):
    recorded = corrected_recording(RELEASED)
    replay_changelog(rig, RELEASED / f"shards-{shards}/changelog.json")
    assert (done := rebuild(f"{rig.name}-new", "--recall", 0.9999, "--max-matches", 50)).code == 0, done.err
    rig.group, settings = f"{rig.name}-new", SETTINGS | {"recall": 0.9999, "max_matches": 50}
    rig.configure("--shards", str(shards), "--model", str(RELEASED / "model"), **settings).send(recorded.pop("input"))
    rig.drain(rig.start())
    for role, events in recorded.items():
        found = zip(rig.events(role), events, strict=True)
        assert [{field: event.get(field) for field in each} for event, each in found] == events
