"""A worker that gets nowhere mends itself, gives way or exits. It never just looks healthy."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from stream_lsh.kafka.connection import Connection
from stream_lsh.service.watchdog import STUCK_AFTER_S, FailureStreak
from stream_lsh.worker.batch_limit import MAX_MESSAGES, BatchLimit
from stream_lsh.worker.input.lag import STARVED_AFTER_S, StarvationCheck, Starved
from tests.worker.rig import Rig, feed
from tests.worker.test_faults import sabotaged


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setenv("HURRY", "1")


def test_a_client_call_that_never_returns_is_given_up_and_the_stream_goes_on(rig):
    rig.configure().send(feed(300))
    rig.drain(worker := rig.start(module=sabotaged("offsets:hang")))
    assert "overran its timeout" in worker.log
    rig.assert_undisturbed()


def test_sigterm_ends_a_worker_whose_main_thread_is_blocked(rig, hurried):
    rig.configure().send(feed(300))
    worker = rig.start(module=sabotaged("applied:hang")).says("Fault")
    worker.process.terminate()
    assert worker.process.wait(60) == 1
    assert "Timeout" in worker.log
    assert "has been blocked" not in worker.log


def test_a_blocked_shard_thread_fails_the_health_check_and_then_ends_the_worker(rig, hurried):
    rig.configure("--shards", "2").send(feed(300))
    worker = rig.start(module=sabotaged("find:hang")).says("Fault")
    worker.until(lambda: worker.get("/healthz")[0] == 503, "the health check to fail")
    assert worker.process.wait(60) == 1
    assert "Thread shard-" in worker.log


def test_a_leader_that_only_fails_while_kafka_is_well_gives_way_to_the_standby(rig, hurried):
    first = rig.configure().start(module=sabotaged("commit:abort-always")).leads()
    second = rig.start(state="second").says("Standing by")
    rig.send(feed(300))
    rig.drain(first, second)
    assert "Giving up this worker's roles" in first.log
    rig.assert_undisturbed()


def test_failures_are_a_stall_only_while_they_go_on_and_kafka_is_well():
    def is_stalled_after(*wellness, later_s=0):
        streak = FailureStreak()
        for number, is_well in enumerate(wellness):
            streak.add(now := number * STUCK_AFTER_S / 2, kafka_is_well=is_well)
        return streak.is_stalled(now + later_s)

    assert is_stalled_after(True, True, True)
    assert not is_stalled_after(True, True)
    assert not is_stalled_after(True, True, False, True, True)
    assert not is_stalled_after(True, True, True, later_s=STUCK_AFTER_S)


def test_a_consumer_is_starved_only_when_it_stands_still_before_a_partitions_end():
    check = StarvationCheck(SimpleNamespace(ends={("topic", 0): 10})).check
    for offset in (7, 8, 10, 10, 10, 9):
        check({("topic", 0): offset}, STARVED_AFTER_S)
    with pytest.raises(Starved, match=r"topic \[0\] has messages after offset 9"):
        check({("topic", 0): 9}, 1)


def test_batches_shrink_when_they_are_slow_and_grow_back_when_they_are_not():
    limit = BatchLimit(Connection(), 30_000)
    limit.adjust(MAX_MESSAGES, 0.1, committed=False)
    assert limit.messages == MAX_MESSAGES, "a quick failure is not the batch's fault"
    limit.adjust(8000, 30, committed=False)
    assert limit.messages == 1000
    limit.adjust(1000, 10, committed=True)
    assert limit.messages == 500
    for _ in range(6):
        limit.adjust(limit.messages, 0.1, committed=True)
    assert limit.messages == MAX_MESSAGES


def test_a_backlog_gets_through_a_producer_quota_that_a_whole_batch_cannot(new_broker, unique_name, tmp_path):
    with (
        new_broker(properties={"quota.window.num": 2}) as broker,
        closing(Rig(broker.brokers, unique_name, tmp_path)) as rig,
    ):
        quota = "--entity-type clients --entity-name slow --alter --add-config producer_byte_rate=50000"
        broker.run("org.apache.kafka.tools.ConfigCommand", "--bootstrap-server", broker.brokers, *quota.split())
        rig.configure("-X", "client.id=slow", "-X", "transaction.timeout.ms=4000", "-X", "batch.size=20000")
        rig.flags += ["-X", "compression.type=none"]
        rig.send(feed(2000))
        worker = rig.start()
        rig.drain(worker)
        assert worker.metric("transaction_aborts_total") >= 1
        rig.assert_undisturbed()
