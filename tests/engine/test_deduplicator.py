import subprocess
import sys
from datetime import datetime, timedelta

import msgspec
import pytest

from stream_lsh import Deduplicator, Document, DocumentError, SettingsError, StateError
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings
from tests.twins import words

TEXT = words(0, 50)


@pytest.fixture
def dedup():
    with Deduplicator(shingle="word:1") as opened:
        yield opened


def passed(*documents, **options):
    local = LocalEngine(None, Settings(shingle="word:1", **options))
    outcome = local.process(local.sketch(documents))
    local.close()
    return outcome.forwarded.tolist()


def test_a_pair_is_encoded_with_the_fields_of_the_contract(dedup):
    when = datetime(2026, 3, 1, 9, 30)
    (event,) = dedup.process([Document(id=1, text=TEXT, scope="en"), Document(id=2, text=TEXT, scope="en", ts=when)])
    assert msgspec.to_builtins(event) == {
        "type": "duplicate",
        "id": "2",
        "duplicate_of": "1",
        "similarity": 1.0,
        "measure": "jaccard",
        "cluster": "1",
        "scope": "en",
        "ts": "2026-03-01T09:30:00Z",
        "event_id": event.event_id,
    }


def test_a_pair_that_ends_and_returns_has_new_event_ids(dedup):
    texts = [TEXT, "other", TEXT, "other"]
    events = dedup.process([Document(id="a", text=TEXT), *(Document(id="b", text=text) for text in texts)])
    assert [event.type for event in events] == ["duplicate", "retracted"] * 2
    assert len({event.event_id for event in events}) == 4


@pytest.mark.slow
def test_events_do_not_depend_on_the_hash_seed_or_the_cpu(tmp_path):
    program = (
        "from stream_lsh import *; from tests.engine.test_against_brute_force import stream\n"
        "print(Deduplicator(shingle='char:2', threshold=0.5, recall=0.5, window='30s').process(stream(1, 300)))"
    )
    plain_cpu = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", program], env=env, capture_output=True, text=True, check=True).stdout
        for env in ({"PYTHONHASHSEED": "1"}, {"PYTHONHASHSEED": "2", **plain_cpu})
    )
    assert "Retracted" in first
    assert first == second


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (Document(id="x" * 2049, text=TEXT), "id has 2,049 characters, over the id length limit of 2,048"),
        (Document(id="b", scope="x" * 2049, text=TEXT), "scope has 2,049 characters"),
        (Document(id=1.5, text=TEXT), "id must be a string or an integer, not float"),
        (Document(id="\ud800", text=TEXT), "half of a surrogate pair"),
        (Document(id="b", text=b"bytes"), "text must be a string, not bytes"),
        (Document(id="b", title="A title", text=7), "text must be a string, not int"),
        (Document(id="b", text=TEXT, op="patch"), "op must be upsert, append, delete, keep or move"),
        (Document(id="b", text=TEXT, ts="yesterday"), "'yesterday' is not a time"),
        (Document(id="b", vector=[1.0]), "needs text or items"),
        ({"id": "b"}, "expected a Document, got dict"),
    ],
)
def test_a_refused_document_is_named_and_nothing_is_processed(dedup, bad, message):
    with pytest.raises(DocumentError, match=rf"documents\[1\] is refused: .*{message}"):
        dedup.process([Document(id="a", text=TEXT), bad])
    assert dedup.query(TEXT) == []


def test_a_query_gives_true_scores_best_first_and_inserts_nothing(dedup):
    dedup.process(Document(id=size, text=words(0, size)) for size in (45, 50, 48, 2))
    assert [(match.id, match.similarity) for match in dedup.query(TEXT, k=2)] == [("50", 1.0), ("48", 0.96)]
    assert dedup.query(Document(id="q", text=TEXT, scope="other")) == []
    assert dedup.query("?!") == []
    assert len(dedup.query(TEXT, k=100)) == 3


def test_compare_takes_texts_documents_and_files_and_inserts_nothing(dedup, tmp_path):
    (path := tmp_path / "text").write_bytes(words(0, 45).encode() + b" \xff")
    near, far = dedup.compare(TEXT, path), dedup.compare(Document(id="a", text=TEXT), words(0, 25))
    assert [(each.is_duplicate, each.similarity) for each in (near, far)] == [(True, 0.9), (False, 0.5)]
    assert dedup.query(TEXT) == []


def test_near_stops_at_a_verified_match_or_at_its_budget():
    with Deduplicator(shingle="word:1", bands=30, rows=1) as dedup:
        decoys = [Document(id=i, text=f"{TEXT} {words(0, 20, f'decoy{i}x')}") for i in range(50)]
        dedup.process([Document(id="true", text=TEXT), *decoys])
        assert dedup.near(TEXT).id == "true"
        assert dedup.near(TEXT, budget=3) is None
        assert dedup.near(words(0, 30)) is None


def test_later_messages_about_a_kept_document_go_to_the_unique_stream_and_a_duplicates_do_not():
    kept, copy = Document(id="a", text=TEXT), Document(id="b", text=TEXT)
    edit_copy, edit_kept = Document(id="b", text=TEXT + "!"), Document(id="a", text=TEXT + "!")
    deletes = [Document(id=id, op="delete") for id in "baa"]
    assert passed(kept, copy, kept, edit_copy, edit_kept, *deletes) == [1, 0, 0, 0, 1, 0, 1, 0]


def test_a_document_that_grows_into_a_duplicate_is_still_passed_on_whole():
    pieces = [Document(id="b", op="append", text=text) for text in (TEXT[:20], TEXT[20:])]
    assert passed(Document(id="a", text=TEXT), *pieces) == [1, 1, 1]


def test_other_settings_are_refused_with_both_values(tmp_path):
    Deduplicator(tmp_path, window="24h").close()
    Deduplicator(tmp_path, window=timedelta(days=1)).close()
    with pytest.raises(SettingsError, match="was built with shingle=word:3, but shingle=word:5 was given"):
        Deduplicator(tmp_path, window="1d", shingle="word:5")
    with pytest.raises(SettingsError, match="window=1d, but window=none"):
        Deduplicator(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treshold": 0.5}, "Did you mean threshold"),
        ({"threshold": 80}, "threshold=80.0 will not do"),
        ({"threshold": "high"}, "Expected `float`, got `str` - at `threshold`"),
        ({"window": "7"}, "window=7 is not a duration"),
        ({"shingle": "line:3"}, "word:K or char:K"),
        ({"recall": 1}, "below 1"),
        ({"threshold": 0.0001}, "more than 1024 bands"),
        ({"radius": 2}, "Give --threshold, not --radius"),
        ({"model": "missing.model"}, "Cannot read model=missing.model"),
    ],
)
def test_wrong_settings_say_what_would_be_right(options, message):
    with pytest.raises(SettingsError, match=message):
        Deduplicator(**options)


def test_a_closed_deduplicator_says_so(dedup):
    dedup.close()
    with pytest.raises(StateError, match="closed"):
        dedup.process([Document(id="a", text=TEXT)])
