"""A managed service, played by real Kafka with the plug-ins in ManagedService.java. Nothing here reaches AWS."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl

import pytest

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.kafka import msk_iam
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.topics import topic_config
from stream_lsh.worker.topic_setup import prepare_changelog
from stream_lsh.worker.topology import Topology
from tests.broker import Broker, missing_tools
from tests.broker.kafka import jars
from tests.conftest import unavailable
from tests.worker.rig import Rig, feed, undisturbed

OAUTH = "listener.name.sasl_ssl.oauthbearer.sasl"
PROPERTIES = {
    "create.topic.policy.class.name": "ManagedService$Policy",
    "sasl.enabled.mechanisms": "OAUTHBEARER",
    f"{OAUTH}.jaas.config": "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required;",
    f"{OAUTH}.server.callback.handler.class": "ManagedService$Login",
    "log.retention.bytes": 250 * 2**30,
}


pytestmark = pytest.mark.kafka


class ManagedBroker(Broker):
    def java(self, main_class, *arguments):
        command = super().java(main_class, *arguments)
        command[command.index("-cp") + 1] += f"{os.pathsep}{self.folder}"
        return command


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    if why := missing_tools() or (not shutil.which("javac") and "The stand-in for a managed service needs a JDK."):
        unavailable(why)
    folder, source = tmp_path_factory.mktemp("kafka"), Path(__file__).with_name("ManagedService.java")
    subprocess.run(["javac", "-proc:none", "-cp", f"{jars()}/*", "-d", folder, source], check=True)
    with ManagedBroker(folder, secure=True, properties=PROPERTIES) as broker:
        yield broker


@pytest.fixture(autouse=True)
def made_up_credentials(monkeypatch, tmp_path):
    """And no other source of any: no files, no container's endpoint, and no instance metadata."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    monkeypatch.setenv("AWS_REGION", "eu-west-1")
    msk_iam._signer.cache_clear()


def iam(broker):
    return {"sasl.mechanism": "AWS_MSK_IAM", "ssl.ca.location": str(broker.certificate)}


@pytest.mark.slow
def test_produce_a_sharded_worker_and_tail_log_in_by_iam_and_create_their_topics(
    broker, unique_name, tmp_path, run_cli
):
    flags = ["--brokers", broker.sasl_brokers, *(f"-X{key}={value}" for key, value in iam(broker).items())]
    with closing(Rig(broker.brokers, unique_name, tmp_path)) as rig:
        assert (done := run_cli("produce", "-", "--topic", rig.topic("input"), *flags, stdin=feed(200))).code == 0, (
            done.err
        )
        rig.drain(worker := rig.start("--shards", "2", "-X", "debug=security", *flags))
        printed = run_cli("tail", rig.topic("output"), *flags).events
        assert sorted(map(json.dumps, printed)) == sorted(map(json.dumps, rig.events()))
        assert len(printed) > len(undisturbed(feed(200))["output"]) / 2
        changelog, unique = (topic_config(rig.admin, rig.topic(role)) for role in ("changelog", "unique"))
        assert (changelog["retention.ms"], changelog["retention.bytes"]) == ("-1", "-1")
        assert int(unique["max.message.bytes"]) == 8 * 2**20
        assert "Kafka refused segment.bytes=134217728,segment.ms=3600000" in worker.log
        assert "made-up-secret" not in worker.log and "aHR0cHM6" not in worker.log  # how every token starts


def test_a_service_that_cannot_keep_the_changelog_is_not_met_with_advice_that_it_would_refuse(broker):
    with pytest.raises(StreamLshError, match=r"(?s)retention.ms must be finite.*Ask who runs this cluster") as refused:
        prepare_changelog(Connection(brokers=broker.brokers).admin(), Topology(group="capped"))
    assert "segment" not in str(refused.value)


@pytest.mark.slow
def test_credentials_that_the_service_refuses_are_named_as_the_cause(broker, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "ANOTHERKEY")
    with pytest.raises(StreamLshError, match=r"(?s)invalid_token.*Check the AWS credentials"):
        Connection(brokers=broker.sasl_brokers, librdkafka=iam(broker)).check()


def test_missing_credentials_and_a_missing_extra_are_named(broker, monkeypatch):
    connection = Connection(brokers=broker.sasl_brokers, librdkafka=iam(broker))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(StreamLshError, match="Cannot get AWS credentials for AWS_MSK_IAM: none were found"):
        connection.check()
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    with pytest.raises(SettingsError, match=r"pip install 'stream-lsh\[msk\]'"):
        connection.check()


def test_a_token_is_signed_anew_once_it_has_aged(monkeypatch):
    signer = msk_iam._signer("eu-west-1")
    first, _ = signer.token()
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "ROTATEDKEY")
    assert signer.token()[0] == first
    monkeypatch.setattr(msk_iam, "_REUSE_S", -1)
    token, expiry_s = signer.token()
    assert token != first and 800 < expiry_s - msk_iam.time.time() <= 900


@pytest.fixture
def role_sessions(monkeypatch):
    """The names with which roles are assumed, from a stand-in for STS on loopback."""
    names = []

    class Sts(BaseHTTPRequestHandler):
        def do_POST(self):
            asked = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            names.append(asked["RoleSessionName"])
            fields = {"AccessKeyId": "ROLEKEY", "SecretAccessKey": "made-up", "SessionToken": "made-up"}
            fields["Expiration"] = "2999-01-01T00:00:00Z"
            body = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
            for name in ("Credentials", f"{asked['Action']}Result", f"{asked['Action']}Response"):
                body = f"<{name}>{body}</{name}>"
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body.encode())

    with HTTPServer(("127.0.0.1", 0), Sts) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-west-1")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield names
        server.shutdown()


@pytest.mark.parametrize("chosen", [None, "the-users-own"])
@pytest.mark.parametrize("source", ["profile", "web identity"])
def test_an_assumed_role_keeps_its_session_name_from_token_to_token(
    role_sessions, monkeypatch, tmp_path, source, chosen
):
    role = "arn:aws:iam::123456789012:role/made-up"
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    if source == "profile":
        keys = "[profile keys]\naws_access_key_id = MADEUPKEY\naws_secret_access_key = made-up\n"
        named = f"role_session_name = {chosen}\n" if chosen else ""
        (tmp_path / "config").write_text(f"{keys}[profile news]\nrole_arn = {role}\nsource_profile = keys\n{named}")
        variables = {"AWS_CONFIG_FILE": tmp_path / "config", "AWS_PROFILE": "news"}
    else:
        (tmp_path / "token").write_text("made-up")
        variables = {"AWS_WEB_IDENTITY_TOKEN_FILE": tmp_path / "token", "AWS_ROLE_ARN": role}
        variables |= {"AWS_ROLE_SESSION_NAME": chosen} if chosen else {}
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    signer, now = msk_iam._signer("eu-west-1"), time.time()
    for later_s in (0, 700, 7000):
        monkeypatch.setattr(time, "time", lambda later_s=later_s: now + later_s)
        signer.token()
    assert role_sessions == [chosen or role_sessions[0]] * 3


def test_the_region_is_the_clusters_own_and_else_the_environments(monkeypatch):
    assert msk_iam.region_of("b-1.news.abc123.c2.kafka.ap-south-1.amazonaws.com:9098") == "ap-south-1"
    assert msk_iam.region_of("boot-abc123.c1.kafka-serverless.us-east-2.amazonaws.com:9098") == "us-east-2"
    assert msk_iam.region_of("127.0.0.1:9098") == "eu-west-1"
    monkeypatch.delenv("AWS_REGION")
    with pytest.raises(SettingsError, match="Set AWS_REGION"):
        msk_iam.region_of("127.0.0.1:9098")
