"""The frame, tried on two small commands of the tests' own."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import msgspec
import pytest
import typer

from stream_lsh import cli
from stream_lsh.cli.options import OnlyGiven
from stream_lsh.errors import StateError
from stream_lsh.kafka.connection import Connection
from stream_lsh.settings import Settings


class Topics(msgspec.Struct, kw_only=True):
    source: Annotated[tuple[str, ...], msgspec.Meta(description="Where from [repeatable].")]
    copies: Annotated[int, msgspec.Meta(description="How many.", ge=1)] = 1


def show(settings: Settings, connection: Connection, to: Annotated[Path | None, typer.Option("--folder")] = None):
    print(json.dumps(msgspec.to_builtins(settings) | msgspec.to_builtins(connection) | {"folder": to and str(to)}))


def other(given: Annotated[dict[str, Any], OnlyGiven(Settings)], topics: Topics, fail: str = ""):
    secret = "hunter" + "2"  # noqa: F841
    failures = {
        "state": StateError("state/ is locked.\nStop the other \x1b[31mprocess."),
        "bug": KeyError("lost"),
        "file": FileNotFoundError(2, "No such file or directory", "news.jsonl"),
        "interrupt": KeyboardInterrupt(),
        "pipe": BrokenPipeError(),
    }
    if fail:
        raise failures[fail]
    print(json.dumps(given | msgspec.to_builtins(topics)))
    return 1 if topics.copies == 13 else None


@pytest.fixture(autouse=True)
def two_commands(monkeypatch):
    for function in (show, other):
        module = SimpleNamespace(**{function.__name__: function})
        monkeypatch.setitem(sys.modules, f"stream_lsh.cli.{function.__name__}", module)
    monkeypatch.setattr(cli, "COMMANDS", ("show", "other"))


@pytest.fixture
def config(tmp_path):
    def write(text):
        (tmp_path / "config.toml").write_text(text)
        return tmp_path / "config.toml"

    return write


def test_a_flag_beats_a_variable_which_beats_the_file(run_cli, config):
    file = config('threshold = 0.5\nmax-matches = 5\nwindow = "48h"\nhtml = true\nstories = true\nfolder = "there"')
    variables = {"STREAM_LSH_THRESHOLD": 0.6, "STREAM_LSH_MAX_MATCHES": 6, "STREAM_LSH_CONFIG": file}
    [shown] = run_cli("show", "--threshold", 0.7, "--no-stories", env=variables).events
    wanted = {"threshold": 0.7, "max_matches": 6, "window": "2d", "html": True, "stories": False, "folder": "there"}
    assert shown.items() >= (wanted | {"recall": 0.99}).items()


def test_a_command_can_tell_which_settings_were_given(run_cli, config):
    arguments = ("other", "--source", "a", "--threshold", 0.8, "--config", config("radius = 3"))
    assert run_cli(*arguments, env={"STREAM_LSH_HTML": "false"}).events == [
        {"threshold": 0.8, "radius": 3, "html": False, "source": ["a"], "copies": 1}
    ]


@pytest.mark.parametrize(
    ("variable", "patterns"), [("a, b c", ["a, b c"]), ("[12]", ["[12]"]), ('["a", "b c"]', ["a", "b c"])]
)
def test_a_repeatable_variable_is_one_value_or_a_json_array(run_cli, variable, patterns):
    assert run_cli("show", env={"STREAM_LSH_STRIP": variable}).events[0]["strip"] == patterns


def test_librdkafka_settings_are_gathered_from_all_three_sources(run_cli, config):
    file = config('[librdkafka]\nsasl.username = "me"\n"linger.ms" = 1\nacks = 1\nsocket.nagle.disable = true')
    variables = {"STREAM_LSH_LIBRDKAFKA_SASL_PASSWORD": "two words=", "STREAM_LSH_LIBRDKAFKA_LINGER_MS": "2"}
    done = run_cli("show", "--config", file, "-X", "acks=all", env=variables)
    assert done.err == ""
    assert done.events[0]["librdkafka"] == {
        "sasl.username": "me",
        "sasl.password": "two words=",
        "linger.ms": "2",
        "acks": "all",
        "socket.nagle.disable": "true",
    }


def test_a_required_option_may_come_from_the_file(run_cli, config):
    assert run_cli("other", "--config", config('source = "a"')).events[0]["source"] == ["a"]
    done = run_cli("other")
    assert (done.code, "--source" in done.err) == (2, True)


def test_another_commands_key_or_variable_is_passed_over_in_silence(run_cli, config):
    done = run_cli("show", "--config", config("copies = 2"), env={"STREAM_LSH_SOURCE": "a"})
    assert (done.code, done.err) == (0, "")


def test_unknown_variables_give_one_warning_without_their_values(run_cli):
    variables = {"STREAM_LSH_PORT": "tcp://127.0.0.1:9464", "STREAM_LSH_SERVICE_HOST": "x", "STREAM_LSH_TRESHOLD": "1"}
    done = run_cli("show", env=variables)
    assert done.code == 0
    assert done.err == (
        "warning: Ignoring variables that are not settings: STREAM_LSH_PORT, STREAM_LSH_SERVICE_HOST, "
        "STREAM_LSH_TRESHOLD. Did you mean STREAM_LSH_THRESHOLD?\n"
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("treshold = 0.5", "'treshold', which is not a setting. Did you mean threshold?"),
        ("[kafka_client]\nacks = 1", "under [librdkafka]"),
        ("threshold = ", "is not TOML"),
        ("threshold = true", "config.toml)"),
        ("threshold = [1]", "must be one value"),
        ("threshold = 7", "threshold=7.0 will not do"),
        ("window = 7", "window=7 is not a duration"),
        ('librdkafka = "acks=1"', "must be a table"),
    ],
)
def test_a_wrong_file_is_refused_by_name(run_cli, config, text, said):
    done = run_cli("show", "--config", config(text))
    assert (done.code, done.out) == (2, "")
    assert done.err.startswith("error: ") and said in done.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["show", "--treshold", "1"], "--threshold"),
        (["shwo"], "Did you mean 'show'?"),
        (["show", "--config", "absent.toml"], "Cannot read --config absent.toml: No such file"),
        (["other", "--source", "a", "--copies", "0"], ">= 1 - at `copies`"),
        (["show", "-X", "sasl.password", "hunter2"], "key=value"),
        (["show", "-X", "sasl.password:hunter2"], "key=value"),
    ],
)
def test_wrong_usage_exits_with_2(run_cli, arguments, said):
    done = run_cli(*arguments)
    assert done.code == 2
    assert done.err.startswith("error: ") and said in done.err and "hunter2" not in done.err


def test_a_wrong_variable_is_named(run_cli):
    done = run_cli("show", env={"STREAM_LSH_BANDS": "many"})
    assert (done.code, "(from STREAM_LSH_BANDS)" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("failure", "code", "said"),
    [
        ("state", 1, "error: state/ is locked.\nStop the other \\x1b[31mprocess.\n"),
        ("file", 1, "error: news.jsonl: No such file or directory.\n"),
        ("interrupt", 130, ""),
        ("pipe", 141, ""),
    ],
)
def test_a_failure_is_a_message_and_an_exit_code(run_cli, failure, code, said):
    done = run_cli("other", "--source", "a", "--fail", failure)
    assert (done.code, done.err) == (code, said)


def test_a_commands_result_is_the_exit_code(run_cli):
    assert run_cli("other", "--source", "a", "--copies", 13).code == 1


def test_a_bug_gives_a_traceback_without_locals(run_cli):
    done = run_cli("other", "--source", "a", "--fail", "bug")
    assert done.code == 1
    assert "Traceback" in done.err and "KeyError" in done.err and "hunter2" not in done.err


@pytest.mark.parametrize("failure", ["state", "bug"])
def test_with_json_logs_a_failure_is_one_json_line(run_cli, failure):
    done = run_cli("other", "--source", "a", "--fail", failure, "--log-format", "json")
    assert json.loads(done.err)["level"] == "error"


def test_help_shows_each_struct_in_a_panel(run_cli):
    done = run_cli("other", "--help", env={"COLUMNS": 200})
    assert done.code == 0
    assert "─ Topics ─" in done.out and "Where from [repeatable]." in done.out
