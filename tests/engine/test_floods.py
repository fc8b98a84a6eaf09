import random

import pytest

from stream_lsh import Deduplicator, Document
from stream_lsh.engine.outcome import MessageStatus
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings
from tests.twins import words

COPIES = {"exact": lambda i: "Page not found", "near": lambda i: f"{words(0, 60)} reference {i}"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", COPIES)
def test_a_flood_costs_the_same_for_each_copy_and_hides_no_real_pair(kind):
    documents = [Document(id=i, text=COPIES[kind](i)) for i in range(6000)]
    documents[1500] = Document(id="real", text=words(0, 80, "story"))
    documents[5500] = Document(id="copy", text=words(1, 80, "story"))
    local = LocalEngine(None, Settings())
    outcomes = [local.process(local.sketch(documents[start : start + 1000])) for start in range(0, 6000, 1000)]
    local.close()

    assert sum(int((outcome.statuses != MessageStatus.DUPLICATE).sum()) for outcome in outcomes) == 2
    assert {(pair.id, pair.cluster) for pair in outcomes[-1].pairs if pair.cluster != "0"} == {("copy", "real")}
    assert sum(pair.duplicate_of == "0" for pair in outcomes[-1].pairs) == 999
    assert len(outcomes[-1].pairs) == 999 * 20 + 1
    assert outcomes[-1].counts.verifications <= 1.1 * outcomes[2].counts.verifications
    assert outcomes[-1].counts.bounded == outcomes[-1].truncated == 999


def test_under_a_window_a_flood_keeps_one_copy_a_window():
    documents = [Document(id=i, text="Page not found", ts=1_700_000_000 + i) for i in range(3000)]
    with Deduplicator(window="999s", max_matches=1) as dedup:
        events = dedup.process(documents, verdicts=True)
    assert [e.id for e in events if e.type == "verdict" and e.status == "unique"] == ["0", "1000", "2000"]


def test_deleting_a_floods_original_retracts_each_of_its_pairs():
    with Deduplicator(max_matches=2) as dedup:
        dedup.process(Document(id=i, text="Page not found") for i in range(2500))
        events = dedup.process([Document(id=0, op="delete")])
    assert [(event.id, event.duplicate_of) for event in events] == [(str(i), "0") for i in range(1, 2500)]


def test_a_thousand_versions_of_one_document_do_not_bury_its_match():
    with Deduplicator(shingle="word:1") as dedup:
        dedup.process([Document(id="a", text=words(0, 100))])
        for _ in range(4):
            assert not dedup.process(Document(id="b", text=f"{words(0, 79)} {random.random()}") for _ in range(250))
        (event,) = dedup.process([Document(id="b", text=words(0, 99))])
    assert event.duplicate_of == "a"
