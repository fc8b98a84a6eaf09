from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka.admin import ConfigResource

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.topics import ensure_topic, topic_exists


@pytest.fixture
def admin(kafka):
    return Connection(brokers=kafka).admin()


def test_a_missing_topic_is_created_as_asked_and_then_left_alone(admin, unique_name):
    assert not topic_exists(admin, unique_name)
    assert ensure_topic(admin, unique_name, 3, {"retention.ms": "-1"}) == 3
    assert ensure_topic(admin, unique_name, 5, {"retention.ms": "1000"}) == 3
    [config] = admin.describe_configs([ConfigResource("topic", unique_name)]).values()
    assert config.result()["retention.ms"].value == "-1"


def test_workers_that_start_together_agree_on_the_topic(kafka, unique_name):
    admins = [Connection(brokers=kafka).admin() for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda admin: ensure_topic(admin, unique_name, 2), admins)) == [2] * 4


def test_a_topic_that_cannot_be_created_says_what_to_create(admin, unique_name):
    with pytest.raises(StreamLshError, match=r"Create it yourself \(2 partitions, retention.ms=never\)"):
        ensure_topic(admin, unique_name, 2, {"retention.ms": "never"})


def test_a_name_that_kafka_cannot_take_is_a_wrong_setting(admin):
    with pytest.raises(SettingsError, match="cannot name a topic"):
        ensure_topic(admin, "two words", 1)
