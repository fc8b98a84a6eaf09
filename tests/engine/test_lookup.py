import pytest

from stream_lsh import Deduplicator, Document
from stream_lsh.engine.snapshot import Snapshot
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings
from tests.engine.test_against_brute_force import CERTAIN, stream
from tests.twins import words

TEXT = words(0, 60)


def test_a_document_gives_its_original_the_reason_and_the_earliest_of_its_cluster(tmp_path):
    days = {"first": 3, "later": 4, "scoop": 1}
    with Deduplicator(tmp_path, measure="news", stories=True) as dedup:
        pairs = dedup.process([Document(id=id, text=TEXT, ts=f"2026-03-0{day}") for id, day in days.items()])
        dedup.process([Document(id="scoop", text=TEXT, ts="2026-03-05"), Document(id="later", scope="s", text=TEXT)])
    with Snapshot(tmp_path) as snapshot:
        engine = snapshot.engine({})
        first, later, scoop = map(engine.look_up, days)
        assert (engine.look_up("nobody"), engine.look_up("first", "s"), engine.look_up("\ud800")) == (None,) * 3
        assert engine.look_up("later", "s").size == 1
    assert (first.status, first.duplicate_of, first.reason) == ("unique", None, None)
    assert (later.status, later.duplicate_of, later.similarity) == ("duplicate", "first", 1)
    assert later.reason == pairs[0].reason is not None
    assert scoop.ts == "2026-03-01T00:00:00Z"
    clusters = {(each.cluster, each.size, *each.copies, each.earliest, each.story) for each in (first, later, scoop)}
    assert clusters == {("first", 3, "scoop", "later", "scoop", "first")}


def test_the_copies_of_a_deleted_original_still_find_each_other():
    with Deduplicator() as dedup:
        dedup.process([*(Document(id=id, text=TEXT) for id in (1, 2, 3)), Document(id=1, op="delete")])
        assert dedup.look_up(1) is None
        assert (dedup.look_up(3).cluster, dedup.look_up(3).copies, dedup.look_up(3).earliest) == ("1", ["2", "3"], "2")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_look_ups_and_the_answers_to_resends_agree_with_the_last_verdicts(seed):
    local, last, resends = LocalEngine(None, Settings(shingle="word:1", promote=True, **CERTAIN)), {}, 0
    for document in stream(seed, 200):
        outcome = local.process(local.sketch([document]))
        last |= {(verdict.id, verdict.scope): verdict for verdict in outcome.all_verdicts()}
        if outcome.resent:
            resends += 1
            assert outcome.answers() == {0: last[document.id, document.scope]}
    assert resends
    live = {name: verdict for name, verdict in last.items() if verdict.status != "deleted"}
    assert local.engine.present_verdicts(list(last)) == [live.get(name) for name in last]
    for (id, scope), verdict in live.items():
        copies = {each.id for each in live.values() if each.scope == scope and each.duplicate_of == verdict.cluster}
        assert set(local.engine.look_up(id, scope).copies) == (copies if verdict.cluster else set())
    local.close()
