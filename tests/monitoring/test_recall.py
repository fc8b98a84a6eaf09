import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_lsh import Document
from stream_lsh.monitoring import recall
from stream_lsh.monitoring.recall import RecallCheck
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings
from tests.monitoring.texts import originals_then_copies, words


def observe(local, documents, size=50):
    """On a clock that stands still, the budget never runs out. Returns the results and the number of pair events."""
    check, results, pairs = RecallCheck(local.engine.pipeline, clock=lambda: 0.0), Counter(), 0
    for start in range(0, len(documents), size):
        outcome = local.process(local.sketch(documents[start : start + size]))
        results += check.observe(outcome)
        pairs += sum(event.type == "duplicate" for event in outcome.pairs)
    return results, pairs


def test_measured_recall_falls_under_bad_bands_and_rows(new_local):
    documents = originals_then_copies(300)
    good, _ = observe(new_local(), documents)
    bad, reported = observe(new_local(bands=2, rows=16), documents)
    assert good.total() == bad.total() == 300
    assert good["found"] >= 297
    assert bad == {"found": reported, "missed": 300 - reported}
    assert reported / 300 == pytest.approx(1 - (1 - (54 / 62) ** 16) ** 2, abs=0.08)


def test_it_counts_the_true_pairs_of_a_distance_measure(new_local):
    points = np.random.default_rng(1).normal(size=(200, 3))
    true = np.count_nonzero(np.triu(np.linalg.norm(points[:, None] - points, axis=2) <= 0.4, 1))
    documents = [Document(id=n, vector=point) for n, point in enumerate(points.tolist())]
    results, reported = observe(new_local(measure="euclidean", radius=0.4, bands=1, rows=4), documents)
    assert 0 < reported < true
    assert results == {"found": reported, "missed": true - reported}


message = st.builds(
    Document,
    id=st.sampled_from("abcde"),
    text=st.sampled_from([words(0), words(1), ""]),
    scope=st.sampled_from([None, "x"]),
    op=st.sampled_from(["upsert", "upsert", "upsert", "delete"]),
    ts=st.integers(1_700_000_000, 1_700_000_030),
)


@pytest.mark.slow
@settings(max_examples=25)
@given(documents=st.lists(message, min_size=10, max_size=40), size=st.sampled_from([1, 3, 40]))
def test_scopes_windows_edits_deletes_and_resends_are_never_taken_for_misses(documents, size):
    """Exact copies share every bucket, so the index misses none that it should find."""
    local = LocalEngine(None, Settings.of(window="10s"))
    results, reported = observe(local, documents, size)
    local.close()
    assert results.keys() <= {"found"}
    assert results["found"] == reported if size == 1 else results["found"] <= reported


def test_an_expired_document_is_no_miss_for_a_late_one(new_local):
    start = 1_700_000_000
    stream = [Document(id=n, text=words(n), ts=start + n) for n in range(400)]
    assert observe(new_local(window="10s"), [*stream, Document(id="late", text=words(0), ts=start)]) == ({}, 0)


def test_what_a_crowded_bucket_hides_is_counted_apart(new_local):
    results, _ = observe(new_local(), [Document(id=n, text=words(0)) for n in range(200)])
    assert results.keys() == {"found", "crowded"}
    assert results.total() == 200 * 199 // 2


def test_the_sample_is_dropped_when_another_worker_has_led(new_local):
    local = new_local()
    check = RecallCheck(local.engine.pipeline, clock=lambda: 0.0)
    check.observe(local.process(local.sketch([Document(id="a", text=words(0))])))
    local.process(local.sketch([Document(id="a", op="delete")]))
    assert not check.observe(local.process(local.sketch([Document(id="b", text=words(0))])))


def test_the_sample_is_bounded_in_documents_and_in_bytes(new_local, monkeypatch):
    documents = originals_then_copies(200)
    for name, limit in (("SAMPLE_DOCUMENTS", 20), ("SAMPLE_BYTES", 20 * 370)):
        with monkeypatch.context() as patch:
            patch.setattr(recall, name, limit)
            assert 0 < observe(new_local(), documents, size=200)[0].total() <= 20


def test_it_spends_no_more_than_its_share_of_the_time(new_local):
    """Each reading of the clock takes 1 ms, and the rest of a batch's work takes 1 s."""
    local, readings, elsewhere_s = new_local(), itertools.count(), 0
    check = RecallCheck(local.engine.pipeline, clock=lambda: next(readings) / 1000 + elsewhere_s)
    for elsewhere_s in range(100):
        check.observe(local.process(local.sketch([Document(id=n, text=words((elsewhere_s, n))) for n in range(60)])))
    assert 1.0 < next(readings) / 1000 < 100 * recall.TIME_SHARE + recall.MOST_SAVED_S + 0.15
