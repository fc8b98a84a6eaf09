import contextlib
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from stream_lsh.documents import MAX_ID_LENGTH
from stream_lsh.formats.json.schemas import schema_files
from tests.corpus.texts import save, story

SCHEMAS = Path(__file__).resolve().parents[2] / "docs" / "schemas"
PROGRAM = [sys.executable, "-m", "stream_lsh", "dedup"]
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def pairs(done):
    return [(event["id"], event["duplicate_of"]) for event in done.events]


def test_a_copy_is_found_across_formats_and_markup(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text(f"ID;Text\nrow;{story(1)}\n")
    Path("b.html").write_text(f"<nav>{story(2)}</nav><p>{story(1)}</p>")
    done = run_cli("dedup", "a.csv", "b.html")
    assert (done.code, pairs(done)) == (0, [("b.html", "row")])
    assert done.err.splitlines()[-1].startswith("2 documents in ")
    assert done.err.endswith(": 1 unique, 1 duplicate; 1 pair.\n")


def test_a_declared_footer_makes_no_duplicates_and_hides_none(run_cli):
    notices = [{"id": n, "text": f"{story(n % 29, 20)}\nLegal notice: {story('f', 300)}"} for n in range(30)]
    assert len(run_cli("dedup", "-", stdin=notices).events) > 29
    assert pairs(run_cli("dedup", "-", "--strip", "^Legal notice:.*", stdin=notices)) == [("29", "0")]


def test_unique_is_the_kept_lines_untouched(run_cli):
    lines = [f'{{ "text":"{story(number)}" , "n": 1.50, "é": "\\u00e9"}}\n' for number in (1, 1, 2)]
    assert run_cli("dedup", "-", "--emit", "unique", stdin="".join(lines)).out == lines[0] + lines[2]


def test_each_bad_record_is_reported_by_file_and_line_and_the_rest_is_processed(run_cli, tmp_path):
    bad = [[1], {"id": "x" * (MAX_ID_LENGTH + 1), "text": "x"}, {"text": "x", "ts": 1e30}, {"vector": [1]}, {"n": 1}]
    path = save(tmp_path / "a.jsonl", [{"id": "a", "text": story(1)}, *bad, {"id": "b", "text": story(1)}])
    done = run_cli("dedup", path)
    assert (done.code, pairs(done)) == (1, [("b", "a")])
    assert [done.err.count(f"error: {path}:{line}: ") for line in range(1, 8)] == [0, 1, 1, 1, 1, 1, 0]
    assert "2 documents" in done.err
    assert "5 rejected" in done.err


@pytest.mark.parametrize("count", [1, 2000])
def test_a_wrong_field_name_in_a_pipe_is_never_no_duplicates(run_cli, count):
    done = run_cli("dedup", "-", stdin=[{"id": 1, "body": "x"}] * count)
    assert (done.code, "The fields there are 'id' and 'body'" in done.err, "pairs" in done.err) == (2, True, False)
    assert done.err.count("\n") <= 3


def test_a_wrong_field_name_leaves_no_state(run_cli, tmp_path):
    done = run_cli("dedup", save(tmp_path / "a.jsonl", [{"body": "x"}]), "--state", tmp_path / "state")
    assert (done.code, (tmp_path / "state").exists()) == (2, False)


def test_a_run_that_could_not_have_found_anything_says_why(run_cli):
    assert "no record has a time" in run_cli("dedup", "-", "--window", "1d", stdin=[{"text": "x"}]).err
    assert "every document is empty" in run_cli("dedup", "-", stdin=[{"text": None}]).err


def test_a_second_run_on_standard_input_does_not_replace_the_first(run_cli, tmp_path):
    runs = [run_cli("dedup", "-", "--state", tmp_path, stdin=[{"text": story(number)}]) for number in (1, 2, 1, 2)]
    assert [len(run.events) for run in runs] == [0, 0, 1, 1]
    assert runs[2].events[0]["duplicate_of"] == "stdin:1"


def test_a_later_file_that_starts_earlier_still_finds_its_pairs_in_the_window(run_cli, tmp_path):
    hours = range(500)
    paths = [
        save(tmp_path / name, ({"id": f"{name}{h}", "ts": 1_772_000_000 + h * 3600, "text": story(h)} for h in hours))
        for name in "ab"
    ]
    assert pairs(run_cli("dedup", *paths, "--window", "2h")) == [(f"b{h}", f"a{h}") for h in hours]


@pytest.mark.slow
def test_stories_are_printed_only_where_there_are_any(run_cli):
    assert run_cli("dedup", "-", "--emit", "stories").code == 2
    done = run_cli("dedup", "-", "--stories", "--emit", "stories", stdin=[{"text": story(n)} for n in (1, 2, 2)])
    assert [(event["type"], event["size"]) for event in done.events] == [("story", 2), ("story", 1)]


def test_every_item_of_the_real_feeds_gets_a_verdict(run_cli, shared_data):
    done = run_cli("dedup", shared_data / "feeds", "--emit", "verdicts")
    assert (done.code, len({event["id"] for event in done.events})) == (0, 853)


def test_the_published_schemas_are_current():
    published = {path.name: path.read_text() for path in SCHEMAS.glob("*.json")}
    assert published == schema_files(), "Run: python -m stream_lsh.formats.json.schemas docs/schemas"


def test_real_events_fit_their_own_schema_and_no_other(run_cli):
    messages = [{"id": id, "text": story(1), "scope": "en"} for id in "abc"] + [
        {"id": "b", "scope": "en", "op": "delete"}
    ]
    runs = [
        run_cli("dedup", "-", "--stories", "--emit", emit, stdin=messages) for emit in ("pairs", "verdicts", "stories")
    ]
    events = [event for run in runs for event in run.events]
    schemas = {path.stem: json.loads(path.read_text()) for path in SCHEMAS.glob("*.json")}
    assert {event["type"] for event in events} == schemas.keys() - {"event"}
    for event in events:
        fitting = {name for name, schema in schemas.items() if jsonschema.Draft202012Validator(schema).is_valid(event)}
        assert fitting == {"event", event["type"]}


@pytest.mark.parametrize(("ending", "code"), [("closed pipe", 141), (signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.slow
def test_a_run_that_is_ended_is_quiet_and_the_next_prints_exactly_what_it_did_not(run_cli, tmp_path, ending, code):
    ids = [str(number) for number in range(12_000)]
    path = save(tmp_path / "a.jsonl", ({"id": id, "text": story(id, 3)} for id in ids))
    arguments = [path, "--state", tmp_path / "state", "--emit", "verdicts"]
    with subprocess.Popen([*PROGRAM, *arguments], **PIPES) as process:
        printed = [process.stdout.readline()]  # the first batch's verdicts do not fit the pipe, so it is mid-write
        if ending == "closed pipe":
            process.stdout.close()
            printed.clear()
        else:
            process.send_signal(ending)
            printed += process.stdout.readlines()
        assert (process.stderr.read(), process.wait()) == (b"", code)
    rest = run_cli("dedup", *arguments).events
    assert [event["id"] for event in [*map(json.loads, printed), *rest]] == ids
    assert rest


@pytest.mark.slow
def test_a_slow_pipe_is_answered_line_by_line_and_ctrl_c_leaves_no_temporary_index(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([*PROGRAM, "-", "--emit", "verdicts"], env=environment, bufsize=0, **PIPES) as process:
        for status in ("unique", "duplicate"):
            process.stdin.write(b'{"text": "Ferry delayed"}\n')
            assert json.loads(process.stdout.readline())["status"] == status
        assert list(tmp_path.iterdir())
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait(), list(tmp_path.iterdir())) == (b"", 130, [])


@pytest.mark.slow
def test_the_temporary_index_of_a_killed_run_is_removed_by_the_next(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([*PROGRAM, "-", "--emit", "verdicts"], env=environment, bufsize=0, **PIPES) as process:
        process.stdin.write(b'{"text": "Ferry delayed"}\n')
        process.stdout.readline()
        process.kill()
    assert list(tmp_path.iterdir())
    subprocess.run([*PROGRAM, "-"], env=environment, input=b'{"text": "a"}', capture_output=True, check=True)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_and_no_escape_from_a_document(tmp_path):
    (path := tmp_path / "a.jsonl").write_bytes(b'{"text": "a \x1b]0;title\x07 [bold]b"}\n')
    ours, theirs = pty.openpty()
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen([*PROGRAM, path, "--emit", "unique"], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while piece := terminal.read(4096):
                shown += piece
    assert b"1 document, 0 pairs" in shown
    assert rb'{"text": "a \x1b]0;title\x07 [bold]b"}' in shown


def test_a_tilde_in_a_path_is_the_home_folder_wherever_the_path_is_given(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (home := tmp_path / "home").mkdir()
    (home / "settings.toml").write_text('state = "~/index"')
    done = run_cli("dedup", "-", "--config=~/settings.toml", "--report=~/run.html", env={"HOME": home})
    assert (done.code, sorted(path.name for path in home.iterdir())) == (0, ["index", "run.html", "settings.toml"])
