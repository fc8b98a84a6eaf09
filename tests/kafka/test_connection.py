import logging
import socket

import pytest

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.kafka.connection import Connection


@pytest.fixture
def closed_port():
    """Bound, so that nobody else takes it, but not listening."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def test_a_running_broker_passes_the_check(kafka):
    assert Connection(brokers=kafka).check() is None


def test_an_unreachable_broker_is_named_with_the_cause(closed_port):
    with pytest.raises(StreamLshError, match=rf"(?s)Cannot reach Kafka at {closed_port}: .*refused.*Check --brokers"):
        Connection(brokers=closed_port).check(timeout_s=1)


def test_a_server_that_never_answers_is_not_waited_for():
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(StreamLshError, match="gives no answer"):
        Connection(brokers=f"127.0.0.1:{silent.getsockname()[1]}").check(timeout_s=1)


def test_the_users_setting_overrides_a_default(kafka, unique_name):
    producer = Connection(brokers=kafka, librdkafka={"message.max.bytes": "1000"}).producer({"message.max.bytes": 9999})
    with pytest.raises(Exception, match="MSG_SIZE_TOO_LARGE"):
        producer.produce(unique_name, b"x" * 2000)


def test_a_setting_that_contradicts_a_fixed_one_is_refused(closed_port):
    fixed = {"enable.idempotence": True, "acks": "all"}
    for key, value in (("enable.idempotence", "false"), ("request.required.acks", "0")):
        with pytest.raises(SettingsError, match=f"-X {key} cannot be changed"):
            Connection(brokers=closed_port, librdkafka={key: value}).producer(fixed=fixed)
    Connection(brokers=closed_port, librdkafka={"enable.idempotence": "true"}).producer(fixed=fixed)


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("sasl.pasword", "hunter2", "sasl.pasword"),
        ("sasl.password:hunter2", "", "sasl.password..."),
        ("sasl.jaas.config", 'password="hunter2"', "JAAS"),
        ("socket.timeout.ms", "soon", "socket.timeout.ms"),
        ("error_cb", "hunter2", "error_cb"),
    ],
)
def test_a_setting_that_librdkafka_refuses_is_named_without_a_secret(closed_port, key, value, said):
    with pytest.raises(SettingsError) as refused:
        Connection(brokers=closed_port, librdkafka={key: value}).producer()
    assert said in str(refused.value) and "hunter2" not in str(refused.value)


def test_settings_for_the_other_kind_of_client_cause_no_warning(kafka, caplog, capfd):
    connection = Connection(brokers=kafka, librdkafka={"linger.ms": "1", "session.timeout.ms": "9000"})
    consumer = connection.consumer({"group.id": "unused"})
    for client in (connection.producer(), connection.admin(), consumer):
        client.poll(0.05)
    consumer.close()
    assert (caplog.text, capfd.readouterr().err) == ("", "")


def test_librdkafka_logs_go_to_logging_without_secrets(kafka, caplog):
    connection = Connection(
        brokers=kafka, librdkafka={"debug": "conf", "sasl.password": "hunter2", "client.id": "hunter2"}
    )
    with caplog.at_level(logging.INFO):
        connection.producer().poll(0.1)
    assert "client.id = [redacted]" in caplog.text
    assert "hunter2" not in caplog.text + repr(connection)
