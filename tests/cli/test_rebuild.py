"""A rebuilt folder must answer as one does that had the new settings from the start."""

import random
import shutil
from pathlib import Path

import pytest

from stream_lsh import Deduplicator, Document
from stream_lsh.engine import rebuild as rebuilding
from stream_lsh.engine.snapshot import Snapshot
from tests.compatibility.test_released_formats import corrected_recording

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[1] / "compatibility" / "format-1"
START, HOUR = 1_700_000_000, 3600


def words(first, count=60):
    return " ".join(f"w{number}" for number in range(first, first + count))


def text_of(generator):
    return {"text": words(1000 * generator.randrange(25) + generator.randrange(25))}


def vector_of(generator):
    centre = random.Random(generator.randrange(25))
    return {"vector": [centre.gauss(0, 1) + generator.gauss(0, 0.25) for _ in range(16)]}


def bits_of(generator):
    flips = sum(1 << bit for bit in generator.sample(range(64), generator.randrange(4)))
    return {"bits": f"{random.Random(generator.randrange(25)).getrandbits(64) ^ flips:016x}"}


def history(content_of, count=300):
    """New documents, edits, deletes, empty ones and (of texts) appends, in two scopes."""
    generator, messages = random.Random(1), []
    for number in range(count):
        message = {"id": f"d{generator.randrange(200)}", "scope": generator.choice([None, None, "other"])}
        kinds = [content_of(generator)] * 8 + [{"op": "delete"}]
        if content_of is text_of:
            kinds += [{"text": ""}, {"op": "append", "text": " " + words(number, 5)}]
        messages.append(message | generator.choice(kinds) | {"ts": START + number})
    return messages


def process(state, messages, **settings):
    with Deduplicator(state, **settings) as deduplicator:
        return deduplicator.process([Document(**message) for message in messages], verdicts=True)


def pairs_in(events):
    return [
        (e.id, e.duplicate_of, e.scope, e.similarity, e.distance) for e in events if type(e).__name__ == "Duplicate"
    ]


def flags(settings):
    return [part for name, value in settings.items() for part in (f"--{name.replace('_', '-')}", value)]


@pytest.fixture
def rebuild(run_cli, tmp_path):
    return lambda *given: run_cli("rebuild", "--state", tmp_path / "old", "--to-state", tmp_path / "new", *given)


@pytest.mark.parametrize(
    ("content_of", "old", "change"),
    [
        (text_of, {}, {"threshold": 0.5}),
        (text_of, {"threshold": 0.5}, {"threshold": 0.8, "recall": 0.999}),
        (text_of, {"threshold": 0.6}, {"bands": 40, "rows": 3}),
        (text_of, {"measure": "ruzicka"}, {"threshold": 0.6}),
        (text_of, {"measure": "containment", "threshold": 0.9}, {"threshold": 0.6}),
        (text_of, {"measure": "news"}, {"threshold": 0.6}),
        (vector_of, {"measure": "cosine", "threshold": 0.97}, {"threshold": 0.92}),
        (vector_of, {"measure": "euclidean", "radius": 1.0}, {"radius": 1.5}),
        (bits_of, {"measure": "hamming", "radius": 1.0}, {"radius": 4.0}),
    ],
)
def test_new_documents_pair_as_if_the_index_had_always_had_the_new_settings(
    rebuild, tmp_path, monkeypatch, content_of, old, change
):
    monkeypatch.setattr(rebuilding, "BATCH_SIZE", 70)
    old, messages, generator = old | {"max_matches": 1000}, history(content_of), random.Random(2)
    later = [
        {"id": f"n{n}", "scope": [None, "other"][n % 2], "ts": START + 999} | content_of(generator) for n in range(60)
    ]
    process(tmp_path / "old", messages, **old)
    process(tmp_path / "fresh", messages, **old | change)
    assert (done := rebuild(*flags(change))).code == 0, done.err

    found = pairs_in(process(tmp_path / "new", later, **old | change))
    assert found == pairs_in(process(tmp_path / "fresh", later, **old | change))
    assert sum(partner.startswith("d") for _, partner, *_ in found) > 20


def test_earlier_pairs_and_verdicts_stand_until_an_edit_reviews_them(rebuild, tmp_path):
    texts = {"a": words(0), "b": words(2), "c": words(4), "far": words(14)}
    messages = [{"id": id, "text": text} for id, text in texts.items()]
    assert [pair[:2] for pair in pairs_in(process(tmp_path / "old", messages))] == [("b", "a"), ("c", "b"), ("c", "a")]
    assert rebuild("--threshold", 0.9).code == 0

    def said(message):
        events = process(tmp_path / "new", [message], threshold=0.9)
        return [(type(e).__name__, e.id, getattr(e, "status", None) or e.duplicate_of) for e in events]

    assert said(messages[2]) == []
    assert said({"id": "a", "text": texts["a"] + "!"}) == [("Retracted", "c", "a"), ("Verdict", "a", "unique")]
    assert sorted(said({"id": "b", "op": "delete"})[:2]) == [("Retracted", "b", "a"), ("Retracted", "c", "b")]


def test_the_listed_pairs_are_those_of_a_new_run_over_the_live_documents(rebuild, tmp_path):
    live = {}
    for message in (messages := [each for each in history(text_of) if each.get("op") != "append"]):
        live.pop((message["id"], message["scope"]), None)
        live |= {} if "op" in message else {(message["id"], message["scope"]): message}
    process(tmp_path / "old", messages, stories=True)
    listed = rebuild("--threshold", 0.5, "--max-matches", 2, "--window", "100s", "--list-pairs").events
    wanted = pairs_in(process(None, live.values(), threshold=0.5, max_matches=2, window="100s"))
    assert [(e["id"], e["duplicate_of"], e.get("scope"), e["similarity"], None) for e in listed] == wanted
    assert len(wanted) > 50


@pytest.mark.parametrize(("old", "wild"), [(None, False), (None, True), ("300d", False), ("200h", False)])
def test_under_a_new_window_stored_documents_last_their_time_and_then_expire(rebuild, tmp_path, old, wild):
    def hourly(first, end):
        return [{"id": f"d{n}", "text": words(100 * n), "ts": START + n * HOUR} for n in range(first, end)]

    def live():
        with Snapshot(tmp_path / "new") as snapshot:
            return snapshot.shards[0].count_live()

    messages = hourly(0, 1000)
    for place in (5, 999) if wild else ():
        messages.insert(place, {"id": f"wild{place}", "text": "from the future", "ts": 4_000_000_000})
    process(tmp_path / "old", messages, window=old)
    assert rebuild("--window", "400h").code == 0
    copies = [{"id": f"c{n}", "text": words(100 * n), "ts": START + 1150 * HOUR} for n in (740, 760, 999)]
    events = process(tmp_path / "new", hourly(1000, 1150) + copies, window="400h")
    assert [pair[1] for pair in pairs_in(events)] == ["d760", "d999"]
    assert wild or live() < 700
    process(tmp_path / "new", hourly(1150, 2200), window="400h")
    assert live() < 700


def test_without_its_window_an_index_forgets_nothing_more(rebuild, tmp_path):
    process(tmp_path / "old", [{"id": "a", "text": words(0), "ts": START}], window="1h")
    assert rebuild("--window", "none").code == 0
    later = [{"id": n, "text": words(100 * n), "ts": START + n * HOUR} for n in range(1, 200)]
    assert pairs_in(process(tmp_path / "new", [*later, {"id": "b", "text": words(0)}]))[0][:2] == ("b", "a")


def test_bands_that_were_chosen_for_the_old_threshold_are_chosen_anew(rebuild, tmp_path):
    process(tmp_path / "old", [{"id": "a", "text": words(0)}], threshold=0.95, bands=4, rows=30)
    assert "--threshold 0.5, no --bands, no --rows" in rebuild("--threshold", 0.5).err
    assert pairs_in(process(tmp_path / "new", [{"id": "b", "text": words(12)}], threshold=0.5))


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (["--shingle", "char:5", "--html", "--threshold", "0.5"], "To change --shingle, --html, the texts are needed"),
        (["--measure", "hamming"], "To change --measure, the texts are needed"),
        (["--stories"], "To change --stories,"),
        (["--model", RELEASED / "model"], "To change --model,"),
        (["--threshold", "0.8", "--shingle", "word:3"], "has these settings already"),
        (["--to-group", "other", "--threshold", "0.5"], "Give --state and --to-state"),
    ],
)
def test_a_change_that_cannot_be_made_is_named_and_leaves_no_index(rebuild, tmp_path, given, said):
    process(tmp_path / "old", [{"id": "a", "text": words(0)}])
    done = rebuild(*given)
    assert (done.code, said in done.err) == (2, True), done.err
    assert not list(tmp_path.glob("new/*"))


def test_a_rebuild_that_is_cut_short_leaves_no_index_and_can_be_run_again(rebuild, tmp_path, monkeypatch):
    process(tmp_path / "old", history(text_of))
    real, parts = rebuilding._entries_of, iter(range(2))

    def interrupted(part):
        if next(parts, None) is None:
            raise KeyboardInterrupt
        return real(part)

    with monkeypatch.context() as patch:
        patch.setattr(rebuilding, "BATCH_SIZE", 20)
        patch.setattr(rebuilding, "_entries_of", interrupted)
        assert rebuild("--threshold", 0.5).code == 130
    assert not list(tmp_path.glob("new/*"))
    assert rebuild("--threshold", 0.5).code == 0
    assert "not an empty folder" in rebuild("--threshold", 0.6).err


@pytest.mark.parametrize("shards", [1, 2])
def test_a_released_workers_folder_goes_on_with_its_model_its_rules_and_its_stories(rebuild, tmp_path, shards):
    shutil.copytree(RELEASED / f"shards-{shards}/state", tmp_path / "old")
    recorded = corrected_recording(RELEASED)
    assert (done := rebuild("--recall", 0.9999, "--window", "60d")).code == 0, done.err
    settings = {"recall": 0.9999, "window": "60d", "stories": True, "model": RELEASED / "model"}
    known = [{name: each[name] for name in each.keys() & Document.__struct_fields__} for each in recorded["input"]]
    events = process(tmp_path / "new", known, **settings)
    verdicts = [(e.id, e.status, e.story) for e in events if type(e).__name__ == "Verdict"]
    assert verdicts == [(e["id"], e["status"], e.get("story")) for e in recorded["verdicts"]]
    assert [e.event_id for e in events if hasattr(e, "event_id")] == [e["event_id"] for e in recorded["output"]]
