"""Fixtures for every area: Kafka, the public data, and the program."""

import contextlib
import fcntl
import json
import logging
import os
import shutil
import signal
import sys
import tempfile
import uuid
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.broker import Broker, missing_tools
from tests.worker.rig import Rig

SHARED = Path(__file__).resolve().parents[2] / "shared"
NO_OUTSIDE_DATA = "There is no folder ../shared beside the project. CONTRIBUTING.md says where its data comes from."
BROKER_FOLDER = pytest.StashKey[Path]()

# For a longer search with fresh seeds: pytest --hypothesis-profile=thorough
settings.register_profile(
    "quick",
    max_examples=50,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=2000, derandomize=False)
settings.load_profile("quick")


def pytest_configure(config):
    """The first process that needs Kafka starts it in this folder, and pytest-xdist's other processes find it there."""
    for name in [name for name in os.environ if name.startswith("STREAM_LSH_")]:
        del os.environ[name]
    if hasattr(config, "workerinput"):
        config.stash[BROKER_FOLDER] = Path(config.workerinput["broker_folder"])
    else:
        config.stash[BROKER_FOLDER] = Path(tempfile.mkdtemp(prefix="stream-lsh-kafka-"))
        config.add_cleanup(lambda: stop_shared_broker(config.stash[BROKER_FOLDER]))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared_data" in item.fixturenames:
            item.add_marker("real_data")
        if {"kafka", "new_broker"}.intersection(item.fixturenames):
            item.add_marker("kafka")


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["broker_folder"] = str(node.config.stash[BROKER_FOLDER])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Some tests log a lone surrogate, which pytest-xdist cannot send between its processes."""
    report = yield
    report.sections = [(title, text.encode(errors="backslashreplace").decode()) for title, text in report.sections]
    return report


def stop_shared_broker(folder):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        os.kill(json.loads((folder / "running.json").read_text())["pid"], signal.SIGKILL)
    shutil.rmtree(folder, ignore_errors=True)


def pytest_terminal_summary(terminalreporter):
    for kind, why in (("KAFKA TESTS", missing_tools()), ("TESTS OF OUTSIDE DATA", NO_OUTSIDE_DATA)):
        skipped = [each for each in terminalreporter.stats.get("skipped", ()) if why and why in str(each.longrepr)]
        if skipped:
            terminalreporter.section(f"{len(skipped)} {kind} DID NOT RUN", red=True, bold=True)
            for path in sorted({report.location[0] for report in skipped}):
                terminalreporter.line(path)
            terminalreporter.line(why, red=True, bold=True)


def unavailable(why):
    """Skip a test that this machine cannot run. CI must run them all."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


@pytest.fixture(scope="session")
def kafka(pytestconfig):
    """The bootstrap address of a real broker that all tests share, so name topics and groups with `unique_name`."""
    if named := os.environ.get("TEST_KAFKA_BROKERS"):
        return named
    if why := missing_tools():
        unavailable(why)
    folder = pytestconfig.stash[BROKER_FOLDER]
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "running.json").exists():
            broker = Broker(folder).start()
            (folder / "running.json").write_text(json.dumps({"pid": broker.process.pid, "brokers": broker.brokers}))
    return json.loads((folder / "running.json").read_text())["brokers"]


@pytest.fixture(scope="session")
def new_broker(tmp_path_factory):
    """Makes a `Broker` that is not yet started: `with new_broker(secure=True) as broker`."""
    if why := missing_tools():
        unavailable(why)
    return lambda **options: Broker(tmp_path_factory.mktemp("kafka"), **options)


@pytest.fixture
def private_broker(new_broker):
    """A running `Broker` of this test's own, to `kill()` and `start()` again. Its address is `.brokers`."""
    with new_broker() as broker:
        yield broker


@pytest.fixture
def unique_name():
    """A name for topics and groups that no other test or run has used."""
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data. It is not part of the project, because most of it is for research only."""
    if not SHARED.is_dir():
        pytest.skip(NO_OUTSIDE_DATA)
    if not (SHARED / "data").is_dir():
        unavailable(f"The public data is not in {SHARED / 'data'}.")
    return SHARED / "data"


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def events(self):
        """Standard output, read as JSON Lines."""
        return [json.loads(line) for line in self.out.split("\n") if line]


@pytest.fixture
def run_cli(capfd, monkeypatch, tmp_path_factory):
    """Runs the program in this process: `run_cli("dedup", "-", stdin=..., env={...})` gives a `Finished`.

    `stdin` is bytes, text, or a list of things to write as JSON Lines.
    """
    from stream_lsh.cli import main

    def run(*arguments, stdin=b"", env=None):
        if isinstance(stdin, list):
            stdin = "".join(json.dumps(message) + "\n" for message in stdin)
        path = tmp_path_factory.mktemp("stdin") / "stdin"
        path.write_bytes(stdin.encode() if isinstance(stdin, str) else stdin)
        capfd.readouterr()
        with monkeypatch.context() as patch, open(path, encoding="utf-8") as standard_input:
            patch.setattr(sys, "stdin", standard_input)
            for name, value in (env or {}).items():
                patch.setenv(name, str(value))
            code = main([str(argument) for argument in arguments])
        return Finished(code, *capfd.readouterr())

    handlers = logging.getLogger().handlers[:]
    yield run
    for handler in set(logging.getLogger().handlers) - set(handlers):
        logging.getLogger().removeHandler(handler)
    logging.getLogger("stream_lsh").setLevel(logging.NOTSET)
    logging.captureWarnings(False)


@pytest.fixture
def new_local():
    """Makes an engine on a temporary index: `new_local(threshold=0.5)`."""
    from stream_lsh.service.folder import LocalEngine
    from stream_lsh.settings import Settings

    made = []

    def make(**settings):
        made.append(LocalEngine(None, Settings.of(**settings)))
        return made[-1]

    yield make
    for local in made:
        local.close()


@pytest.fixture
def rig(kafka, unique_name, tmp_path):
    """Topics and worker processes of one group, on the shared broker."""
    with contextlib.closing(Rig(kafka, unique_name, tmp_path)) as rig:
        yield rig


@pytest.fixture
def private_rig(private_broker, unique_name, tmp_path):
    with contextlib.closing(Rig(private_broker.brokers, unique_name, tmp_path)) as rig:
        yield rig
