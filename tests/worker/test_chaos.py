"""Faults on three brokers. For the long form: TEST_FAULTS=150 pytest -s tests/worker/test_chaos.py -k random_faults"""

import os
import signal
import time
from collections import Counter
from contextlib import closing

import pytest
from confluent_kafka import KafkaException

from stream_lsh.kafka.offsets import ends_of
from stream_lsh.kafka.trimming import Trim
from tests.broker import Cluster
from tests.worker.chaos import BROKER_FAULTS, PARTITIONS, WORKER_FAULTS, Chaos
from tests.worker.rig import STREAMS, Rig, feed

FAULTS = int(os.environ.get("TEST_FAULTS", "0"))
SETTINGS = {"measure": "news", "window": "20m", "stories": True, "story_window": "30m"}
ONE_INDEX = {"a": (), "b": ()}
SHARDED = {"a": ("--shards", "2"), "b": ("--shards", "2"), "c": ("--shards", "2", "--spare")}
LONGEST_PAUSE_S = 30


@pytest.fixture
def cluster(new_broker, tmp_path):
    """`new_broker` skips the test where Kafka cannot run."""
    with Cluster(tmp_path / "kafka") as cluster:
        yield cluster


@pytest.fixture
def rig(cluster, unique_name, tmp_path):
    with closing(Rig(cluster.brokers, unique_name, tmp_path)) as rig:
        yield rig.configure(partitions=PARTITIONS, **SETTINGS)


def test_the_stream_goes_on_when_a_quiet_group_loses_its_coordinator_and_a_busy_one_a_worker_or_broker(rig, cluster):
    with closing(Chaos(rig, cluster, SHARDED, faults=3, seed=1)) as chaos:
        chaos.strike("stop the coordinator", quiet=True)
        chaos.strike("kill a worker and lose its disk", quiet=False)
        chaos.strike("kill a broker", quiet=False)
    rig.drain(*chaos.workers.values())
    rig.assert_undisturbed(chaos.expected())
    for worker in chaos.workers.values():
        worker.stop()


def test_a_trim_that_waits_for_a_lost_replica_leaves_its_client_free(rig, cluster):
    rig.send(feed(10), partition=0)
    place = rig.topic("input"), 0
    state = rig.admin.list_topics(place[0], timeout=60).topics[place[0]].partitions[0]
    assert ends_of(rig.admin, [place]) == {place: 10}
    cluster.nodes[next(node for node in state.replicas if node != state.leader)].kill()
    Trim(rig.admin, place).advance(5)
    time.sleep(0.5)  # for the request to reach the broker first
    assert ends_of(rig.admin, [place]) == {place: 10}


def test_an_offset_that_a_busy_broker_does_not_give_is_an_error(rig, cluster):
    place = rig.topic("input"), 0
    leader = cluster.nodes[rig.admin.list_topics(place[0], timeout=60).topics[place[0]].partitions[0].leader]
    assert ends_of(rig.admin, [place]) == {place: 0}
    leader.process.send_signal(signal.SIGSTOP)
    with pytest.raises(KafkaException):
        ends_of(rig.admin, [place])
    leader.process.send_signal(signal.SIGCONT)


@pytest.mark.skipif(not FAULTS, reason="The long form runs when TEST_FAULTS says how long.")
@pytest.mark.timeout(0)
@pytest.mark.parametrize("flags", [ONE_INDEX, SHARDED], ids=["one-index", "sharded"])
def test_random_faults_lose_and_repeat_nothing_and_output_soon_comes_again(rig, cluster, flags):
    struck, pauses = Counter(), []
    with closing(Chaos(rig, cluster, flags, faults=FAULTS, seed=len(flags))) as chaos:
        for number in range(FAULTS):
            fault, quiet = chaos.random.choice(WORKER_FAULTS + BROKER_FAULTS), chaos.random.random() < 0.25
            pauses.append(chaos.strike(fault, quiet=quiet))
            struck.update([fault, *["in a quiet spell"] * quiet])
            print(time.strftime("%T"), number + 1, fault, "(quiet)" * quiet, f"{pauses[-1]:.1f} s", flush=True)
    rig.drain(*chaos.workers.values())
    rig.assert_undisturbed(chaos.expected())
    events, median_s = sum(len(rig.events(role)) for role in STREAMS), sorted(pauses)[len(pauses) // 2]
    print(f"{dict(struck)}\n{len(rig.sent)} messages, {events} events, 0 lost, 0 repeated")
    print(f"Pauses: median {median_s:.1f} s, longest {max(pauses):.1f} s")
    assert max(pauses) <= LONGEST_PAUSE_S
