"""Deleted data goes even when a command is killed, or Kafka fails to delete records."""

import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import Future

import pytest
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from stream_lsh.kafka import trimming
from stream_lsh.runtime.scratch import remove_abandoned, scratch_folder
from stream_lsh.worker.changelog import erasing
from tests.index.test_forgetting import deletes, readable_ids, secrets
from tests.worker.test_changelog import Group, edits, low_limits  # noqa: F401

STRUCK_WHEN_RESTORED = """
import os, sys
from stream_lsh.cli import main
from stream_lsh.worker.changelog.replica import Replica
Replica.pause = lambda self: os.kill(os.getpid(), int(sys.argv[1]))
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def failures(monkeypatch):
    """The next requests to delete records fail with the codes in this list."""
    codes, delete_records = [], AdminClient.delete_records

    def failing(admin, cuts, **options):
        if not codes:
            return delete_records(admin, cuts, **options)
        (answer := Future()).set_exception(KafkaException(KafkaError(codes.pop(0))))
        return dict.fromkeys(cuts, answer)

    monkeypatch.setattr(AdminClient, "delete_records", failing)
    for module in (trimming, erasing):
        monkeypatch.setattr(module, "RETRY_S", 0.01)
    return codes


def test_a_stopped_command_removes_its_copy_of_the_index_and_erase_removes_a_killed_ones(rig, run_cli, temporary):
    flags = "--brokers", rig.connection.brokers, "--group", rig.group
    with Group(rig) as group:
        group.process(secrets(range(20)))
        group.process(deletes(range(10)))
        group.settle()

    def strike(number, *command):
        arguments = [sys.executable, "-c", STRUCK_WHEN_RESTORED, str(number.value), *command, *flags]
        return subprocess.run(arguments, env=os.environ | {"TMPDIR": str(temporary)}, check=False).returncode

    for command in (["erase"], ["reshard", "--to-group", f"{rig.name}-new", "--shards", "2"]):
        assert strike(signal.SIGTERM, *command) == 128 + signal.SIGTERM
        assert list(temporary.iterdir()) == []
    assert strike(signal.SIGKILL, "erase") == -signal.SIGKILL
    assert "secret-5!" in readable_ids(temporary)
    assert run_cli("erase", *flags).code == 0
    assert list(temporary.iterdir()) == []


def test_a_scratch_folder_that_is_in_use_is_left_alone(temporary):
    with scratch_folder() as folder:
        remove_abandoned()
        assert list(temporary.iterdir()) == [folder]
    assert list(temporary.iterdir()) == []


def test_a_trim_that_fails_is_tried_again_though_nothing_more_is_written(rig, failures, caplog):
    failures += [KafkaError.NOT_LEADER_FOR_PARTITION, KafkaError._TIMED_OUT]
    with Group(rig) as group:
        for start in range(0, 1000, 200):
            group.process(edits(start, start + 200))
        group.settle()
        group.compact()
    assert failures == []
    assert caplog.text.count("Cannot trim") == 1


def test_erase_tries_again_unless_it_is_denied(rig, run_cli, failures):
    flags = "--brokers", rig.connection.brokers, "--group", rig.group
    with Group(rig) as group:
        group.process(secrets(range(20)))
        group.process(deletes(range(10)))
        group.settle()
        failures += [KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.NOT_LEADER_FOR_PARTITION]
        assert "Grant DELETE" in run_cli("erase", *flags).err
        assert group.bounds()[0] == 0
        assert run_cli("erase", *flags).code == 0
        assert group.bounds()[0] > 0
