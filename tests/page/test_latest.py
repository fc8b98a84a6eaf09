import pytest

from stream_lsh import Document
from stream_lsh.service import latest as latest_module
from stream_lsh.service.latest import LatestActivity
from tests.monitoring.texts import words


@pytest.fixture
def latest():
    return LatestActivity()


@pytest.fixture
def send(new_local, latest):
    local = new_local()
    return lambda *messages: latest.add(local.process(local.sketch([Document(**each) for each in messages])))


def shown(latest):
    return [(pair.id, pair.duplicate_of) for pair in latest.pairs()]


def test_each_copy_is_shown_once_with_its_original(latest, send):
    send({"id": "a", "text": words(0)}, {"id": "b", "text": words(0) + " more"})
    send({"id": "c", "text": words(0) + " more"})
    assert (shown(latest), latest.recent_messages()) == ([("c", "a"), ("b", "a")], 3)


@pytest.mark.parametrize("ending", [{"op": "delete"}, {"op": "keep"}, {"text": words(1)}])
def test_a_delete_an_overrule_or_an_edit_takes_the_pair_off_the_page(latest, send, ending):
    send(*({"id": id, "scope": scope, "text": words(0)} for scope in (None, "other") for id in "ab"))
    send({"id": "b"} | ending)
    assert [pair.scope for pair in latest.pairs()] == ["other"]


def test_only_the_latest_pairs_are_kept(latest, send, monkeypatch):
    monkeypatch.setattr(latest_module, "MOST_PAIRS", 3)
    for numbers in (range(10), range(10, 14)):
        send(*({"id": number, "text": words(number // 2)} for number in numbers))
    assert shown(latest) == [("13", "12"), ("11", "10"), ("9", "8")]
