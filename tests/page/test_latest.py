import pytest

from stream_lsh import Document
from stream_lsh.service import latest as latest_module
from stream_lsh.service.latest import MOST_CHARACTERS, MOST_COPIES, LatestDocuments
from tests.monitoring.texts import words


@pytest.fixture
def latest():
    return LatestDocuments()


@pytest.fixture
def send(new_local, latest):
    local = new_local()
    return lambda *messages: latest.add(local.process(local.sketch([Document(**each) for each in messages])))


def shown(latest):
    return [(copy.pair.id, copy.pair.duplicate_of) for copy in latest.copies()]


def test_each_copy_is_shown_once_with_its_original_as_it_was_then(latest, send):
    send({"id": "a", "text": words(0)}, {"id": "b", "text": words(0) + " more"})
    send({"id": "c", "text": words(0) + " more"})
    send({"id": "a", "text": words(0) + " later"})
    assert shown(latest) == [("c", "a"), ("b", "a")]
    assert [(copy.earlier.text, copy.later.text) for copy in latest.copies()] == [(words(0), words(0) + " more")] * 2
    assert [each.id for each in latest.kept(5)] == ["a"] and latest.recent_messages() == 4


@pytest.mark.parametrize("ending", [{"op": "delete"}, {"text": words(1)}])
def test_a_delete_or_an_edit_takes_the_text_and_its_pairs_off_the_page(latest, send, ending):
    send(*({"id": id, "scope": scope, "text": words(0)} for scope in (None, "other") for id in "ab"))
    send({"id": "a"} | ending)
    assert [copy.pair.scope for copy in latest.copies()] == ["other"]
    assert getattr(latest.find((None, "a")), "text", None) == ending.get("text")


def test_a_document_that_came_in_pieces_is_whole(latest, send):
    send({"id": "a", "title": "Title", "text": "one "}, {"id": "a", "op": "append", "text": "two"})
    assert (latest.find((None, "a")).title, latest.find((None, "a")).text) == ("Title", "one two")


def test_what_is_kept_is_bounded(latest, send, monkeypatch):
    monkeypatch.setattr(latest_module, "MOST_DOCUMENTS", 50)
    send(*({"id": number, "text": words(number // 2, 1500)} for number in range(200)))
    assert len(latest.kept(1000)) == 25 and latest.find((None, "149")) is None
    assert shown(latest) == [(str(number), str(number - 1)) for number in range(199, 0, -2)][:MOST_COPIES]
    assert {(len(each.text), each.is_cut) for each in latest.kept(1000)} == {(MOST_CHARACTERS, True)}


def test_no_text_outlives_an_edit_in_the_skipped_part_of_a_backlog(latest, send, monkeypatch):
    monkeypatch.setattr(latest_module, "_MOST_OF_A_BATCH", 2)
    send({"id": "a", "text": words(0)})
    send({"id": "a", "text": words(1)}, {"id": "b", "text": words(2)}, {"id": "c", "text": words(1)})
    [copy] = latest.copies()
    assert (copy.pair.duplicate_of, copy.earlier, copy.later.text) == ("a", None, words(1))
