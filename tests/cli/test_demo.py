import json
import re

import msgspec
import pytest

from stream_lsh.cli.demo import SAMPLE
from stream_lsh.cli.demo_broker import MAX_BYTES, run_on_builtin_broker
from stream_lsh.measures.news.decision import REASONS
from stream_lsh.settings import Settings

pytestmark = pytest.mark.slow


def test_the_worker_on_the_built_in_broker_gives_what_dedup_gives(run_cli):
    messages = [(b"", line) for line in SAMPLE.read_bytes().splitlines()]
    with run_on_builtin_broker([*messages, (b"", b"{")], Settings()) as run:
        pairs = [event for event in msgspec.to_builtins(run.events) if event["type"] != "verdict"]
    assert run.refused == 1
    assert sorted(pairs, key=str) == sorted(run_cli("dedup", SAMPLE).events, key=str)


def test_the_demo_shows_pairs_a_retraction_and_stories(run_cli):
    done = run_cli("demo", env={"COLUMNS": 100})
    assert done.code == 0
    assert re.search(r"gazette-2 +wire-1 +0\.9\d\d copy +-on Monday \+today", done.out)
    assert set(re.findall(r"\d\.\d{3} (\w+)", done.out)) == set(REASONS) - {"address"}
    assert re.search(r"(?s)Retracted.*Correction: .*Stories.*Islanders furious", done.out)


def test_a_users_text_stays_text_and_a_bad_record_is_reported(run_cli, tmp_path):
    text = "[red]Sale[/nothing] \x1b[2J :smile: ends today"
    lines = [json.dumps({"key": "[/a]", "body": text}), "{", json.dumps({"key": "b\x1b[H", "body": text})]
    (tmp_path / "mine.jsonl").write_text("\n".join(lines))
    done = run_cli("demo", tmp_path / "mine.jsonl", "--id-field", "key", "--text-field", "body", env={"COLUMNS": 100})
    assert (done.code, "mine.jsonl:2" in done.err) == (1, True)
    assert "[red]Sale[/nothing] \\x1b[2J :smile:" in done.out and "\x1b[H" not in done.out and "1.000" in done.out


def test_sets_of_items_are_compared_by_jaccard(run_cli):
    done = run_cli("demo", "-", stdin=[{"id": id, "items": [1, 2, 3]} for id in "ab"])
    assert (done.code, "jaccard at least 0.8" in done.out, "Pairs: 1." in done.out) == (0, True, True)


def test_a_file_too_large_for_the_built_in_broker_is_sent_to_dedup(run_cli):
    done = run_cli("demo", "-", stdin=[{"id": number, "text": "x" * (MAX_BYTES // 4)} for number in range(5)])
    assert (done.code, done.out, "Use `stream-lsh dedup`" in done.err) == (2, "", True)
