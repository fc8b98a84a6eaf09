"""Three brokers in three racks, whose followers hear of each commit a second or so late."""

from contextlib import closing

import pytest

from stream_lsh.kafka.polling import new_consumer
from stream_lsh.worker.changelog import replica
from stream_lsh.worker.changelog.group import patience
from tests.broker import Cluster
from tests.worker.rig import Rig
from tests.worker.test_changelog import Group, edits, held


def properties(node):
    return {
        "broker.rack": f"rack-{node}",
        "replica.selector.class": "org.apache.kafka.common.replica.RackAwareReplicaSelector",
        "replica.fetch.min.bytes": 10**6,
        "replica.fetch.wait.max.ms": 700,
    }


@pytest.mark.kafka
def test_a_new_leader_that_reads_from_a_follower_still_reaches_the_true_end(tmp_path, unique_name, monkeypatch):
    def on_a_follower(connection, group):
        topic = f"{group}-changelog"
        leader = rig.admin.list_topics(topic, timeout=60).topics[topic].partitions[0].leader
        return new_consumer(connection, group, {"enable.partition.eof": True, "client.rack": f"rack-{leader % 3 + 1}"})

    monkeypatch.setattr(replica, "changelog_consumer", on_a_follower)
    with (
        Cluster(tmp_path / "cluster", properties=properties) as cluster,
        closing(rig := Rig(cluster.brokers, unique_name, tmp_path)),
        Group(rig) as group,
    ):
        standby = group.restore("standby")
        for start in range(0, 30, 10):
            group.process(edits(start, start + 10))
            group.settle()
            assert standby.catch_up(patience())
            assert held(standby.index) == held(group.leader.index)
