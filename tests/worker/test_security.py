"""TLS, SASL and permissions, against a real broker that denies whatever it was not told to allow."""

import json
import re
from contextlib import closing
from pathlib import Path

import pytest
from confluent_kafka.admin import AclBinding, AclBindingFilter

from stream_lsh.errors import StreamLshError
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.topics import ensure_topic
from stream_lsh.worker.topic_setup import prepare_topics
from stream_lsh.worker.topology import Topology
from tests.broker import PASSWORD, USERNAME
from tests.worker.rig import STREAMS, Rig, feed, wait_for


@pytest.fixture(scope="module")
def broker(new_broker):
    permissions = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    broker = new_broker(secure=True, properties=permissions)
    with open(broker.folder / "log4j2.properties", "a") as logging:
        logging.write("logger.denials.name=kafka.authorizer.logger\nlogger.denials.level=INFO\n")
    with broker:
        yield broker


@pytest.fixture
def rig(broker, unique_name, tmp_path):
    """The test itself uses the plain listener."""
    with closing(Rig(broker.brokers, unique_name, tmp_path)) as rig:
        rig.group = f"group-{unique_name}"  # or its prefix would cover the input and the outputs
        yield rig.configure()


def grant(rig, *bindings):
    """Each is a resource type, a name, a pattern type and an operation."""
    acls = [AclBinding(*binding[:3], f"User:{USERNAME}", "*", binding[3], "allow") for binding in bindings]
    for created in rig.admin.create_acls(acls).values():
        created.result()
    last = AclBindingFilter(*bindings[-1][:3], None, None, bindings[-1][3], "allow")
    wait_for(lambda: rig.admin.describe_acls(last).result(), "the broker to learn of them")


def documented(rig, *, optional=True):
    """The table of permissions in the docs, as bindings."""
    page = (Path(__file__).parents[2] / "docs/reference/kafka.md").read_text()
    rows = re.findall(
        r"^\| (Topic|Group|TransactionalId) \| (.*?) \|(.*)\|(.*)\|$", page.split("## Permissions")[1], re.M
    )
    names = {
        "Each input": [(rig.topic("input"), "literal")],
        "Each output": [(rig.topic(role), "literal") for role in STREAMS],
        "`GROUP`": [(rig.group, "literal")],
        "Prefix `GROUP-`": [(f"{rig.group}-", "prefixed")],
    }
    return [
        (snake_case(kind), *name, snake_case(operation))
        for kind, which, needed, further in rows
        for name in names[which]
        for operation in re.findall(r"`(\w+)`", needed + further * optional)
    ]


def snake_case(name):
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def as_user(broker):
    return ["--brokers", broker.sasl_brokers, *(f"-X{key}={value}" for key, value in sasl(broker).items())]


def sasl(broker, password=PASSWORD):
    return {
        "security.protocol": "sasl_ssl",
        "ssl.ca.location": str(broker.certificate),
        "sasl.mechanism": "PLAIN",
        "sasl.username": USERNAME,
        "sasl.password": password,
    }


def test_a_worker_runs_over_tls_given_by_flags(broker, rig):
    flags = ("-X", "security.protocol=ssl", "-X", f"ssl.ca.location={broker.certificate}")
    worker = rig.start("--brokers", broker.tls_brokers, *flags)
    rig.send(feed(200))
    rig.drain(worker, timeout_s=120)
    rig.assert_undisturbed()


def test_a_worker_runs_over_sasl_from_its_file_and_shows_no_secret_even_when_debugging(broker, rig, tmp_path):
    lines = [f"{key} = {json.dumps(value)}" for key, value in sasl(broker).items()]
    (tmp_path / "config.toml").write_text("\n".join(["[librdkafka]", *lines]))
    grant(rig, *documented(rig))
    debugging = ("-X", "debug=security,conf,broker", "--log-level", "debug")
    worker = rig.start("--brokers", broker.sasl_brokers, "--config", tmp_path / "config.toml", *debugging)
    rig.send(feed(200))
    rig.drain(worker, timeout_s=120)
    rig.assert_undisturbed()
    status, metrics = worker.get("/metrics")
    worker.stop()
    assert status == 200 and "SASL" in worker.log
    assert PASSWORD not in worker.log + metrics


def test_a_worker_with_a_wrong_password_stops_with_the_cause(broker, rig):
    flags = [f"-X{key}={value}" for key, value in sasl(broker, "not-the-password").items()]
    said = rig.start("--brokers", broker.sasl_brokers, *flags).fails(1)
    assert "Invalid username or password" in said and "not-the-password" not in said


@pytest.mark.parametrize(
    ("listener", "change", "said"),
    [
        ("sasl_brokers", {"sasl.password": "not-the-password"}, "Invalid username or password.*Check sasl.username"),
        ("sasl_brokers", {"sasl.mechanism": "SCRAM-SHA-256"}, "Unsupported SASL mechanism.*Check sasl.mechanism"),
        ("sasl_brokers", {"ssl.ca.location": "probe"}, "certificate verify failed.*Check ssl.ca.location"),
        ("brokers", {}, "SSL.(handshake failed|HANDSHAKE).*security.protocol"),
        ("tls_brokers", {"security.protocol": "plaintext"}, "security.protocol"),
    ],
)
def test_a_wrong_security_setting_is_named_with_its_remedy(broker, listener, change, said):
    settings = sasl(broker) | change
    with pytest.raises(StreamLshError, match=f"(?s){getattr(broker, listener)}.*{said}") as refused:
        Connection(brokers=getattr(broker, listener), librdkafka=settings).check(timeout_s=2)
    assert settings["sasl.password"] not in str(refused.value)


def test_a_user_who_may_not_create_topics_can_use_one_that_exists(broker, rig):
    user = Connection(brokers=broker.sasl_brokers, librdkafka=sasl(broker)).admin()
    with pytest.raises(StreamLshError, match=r"uthorization failed.*Check this user's permissions"):
        ensure_topic(user, rig.topic("input"), 5)
    grant(rig, ("topic", rig.name, "prefixed", "describe"))
    assert ensure_topic(user, rig.topic("input"), 5) == 1
    with pytest.raises(StreamLshError, match=r"(?s)uthorization failed.*Create it yourself \(1 partitions\)"):
        ensure_topic(user, rig.topic("new"), 1, preferences={"segment.ms": ["3600000"]})


@pytest.mark.parametrize(("shards", "optional"), [(1, False), (2, True)])
def test_the_documented_permissions_are_enough_even_to_abort_leftovers(broker, rig, run_cli, shards, optional):
    grant(rig, *documented(rig, optional=optional))
    if not optional:
        prepare_topics(rig.admin, Topology(group=rig.group, input=(rig.topic("input"),), output=rig.topic("output")))
    logged = len(broker.log.read_text())
    stranger = rig.connection.producer({"transactional.id": rig.name})
    stranger.init_transactions()
    stranger.begin_transaction()
    stranger.produce(rig.topic("output"), b"left open")
    stranger.flush()

    rig.settings, messages = {"window": "1m"}, feed(1000)
    worker = rig.start("--shards", str(shards), *as_user(broker)).says("A transaction is still open").leads()
    stranger.abort_transaction()
    for start in range(0, len(messages), 200):
        rig.send(messages[start : start + 200])
        rig.drain(worker)
    rig.assert_undisturbed()
    worker.until(lambda: rig.bounds(f"{rig.group}-changelog")[0][0] > 0, "old records to be deleted").stop()
    denials = re.findall(r"is Denied operation = (\w+)", broker.log.read_text()[logged:])
    assert set(denials) == (set() if optional else {"DESCRIBE_CONFIGS"})
    assert ("Cannot read the configuration" in worker.log) != optional

    old_group, rig.group = rig.group, f"new-{rig.name}"
    grant(rig, *documented(rig))
    done = run_cli("rebuild", "--group", old_group, "--to-group", rig.group, "--threshold", 0.7, *as_user(broker))
    assert done.code == 0, done.err


def test_produce_and_tail_need_only_to_write_and_to_read(broker, rig, run_cli):
    grant(rig, *(("topic", rig.topic("input"), "literal", operation) for operation in ("write", "read")))
    assert run_cli("produce", "-", "--topic", rig.topic("input"), *as_user(broker), stdin=feed(3)).code == 0
    assert len(run_cli("tail", rig.topic("input"), *as_user(broker)).events) == 3


def test_a_worker_that_may_not_write_its_output_stops_and_names_the_topic(broker, rig):
    output = rig.topic("output")
    grant(rig, *(each for each in documented(rig) if each[1] != output), ("topic", output, "literal", "describe"))
    rig.send(feed(100))
    said = rig.start(*as_user(broker)).fails(1)
    assert "Kafka denies this worker" in said and re.search(f"{output}.*authorization failed", said)
