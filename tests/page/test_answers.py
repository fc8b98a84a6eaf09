"""What the page's routes answer, without a browser."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from stream_lsh.events import Duplicate
from stream_lsh.http.page import lists, overview
from stream_lsh.http.page.pairs import bare_pair
from stream_lsh.http.page.shown import outlet_names, without_outlet
from stream_lsh.measures.news.decision import REASONS
from tests.http.serving import served
from tests.monitoring.texts import words

NOON = 1_700_049_600
HOUR = 3600


@pytest.fixture
def serve(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(served(tmp_path_factory.mktemp("state"), **settings))


def copies(name, seed, sources, ts):
    return [{"id": f"{name}{n}", "text": words(seed), "source": each, "ts": ts} for n, each in enumerate(sources)]


def test_the_top_story_has_recent_reports_from_several_sources_and_need_not_be_the_largest(serve):
    service = serve(stories=True)
    service.submit(copies("old", 0, list("ABCDEFGH"), NOON - 36 * HOUR))
    service.submit(copies("series", 1, ["CBS News", "cbsnews.com"] * 6, NOON))
    service.submit(copies("wide", 2, list("ABC"), NOON - HOUR))
    service.submit(copies("lone", 3, ["A"], NOON + HOUR))
    top = service.get("/page/overview")["stories"]["top"]
    assert [(each["story"], each["sources"]) for each in top] == [
        ("wide0", 3),
        ("series0", 1),
        ("old0", 8),
        ("lone0", 1),
    ]


def test_all_readers_share_one_question_to_the_engine(serve, monkeypatch):
    monkeypatch.setattr(overview, "LEAST_AGE_S", 60)
    client = serve(stories=True)
    questions = []
    ask = client.service.ask
    monkeypatch.setattr(client.service, "ask", lambda question: questions.append(question) or ask(question))
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(lambda _: type(client)(client.address).get("/page/overview"), range(50)))
    assert (len(questions), answers) == (1, answers[:1] * 50)


def test_the_count_and_the_pair_of_an_edited_copy_outlast_a_restart(tmp_path):
    with served(tmp_path) as service:
        service.submit([*copies("a", 0, "AB", NOON), {"id": "a1", "text": words(0) + " more"}])
    with served(tmp_path) as service:
        front = service.get("/page/overview")
    assert (front["status"]["dropped"], front["status"]["seen"]) == (1, 2)
    assert [(each["later"]["id"], each["earlier"]["id"]) for each in front["pairs"]] == [("a1", "a0")]


def test_a_distance_is_shown_without_texts(serve):
    service = serve(measure="hamming", radius=2)
    service.submit([{"id": "x", "bits": "00ff"}, {"id": "y", "bits": "00fe"}])
    [pair] = service.get("/page/pairs")["rows"]
    assert (pair["distance"], pair["later"]["is_kept"], "runs" in pair["later"]) == (1, False, False)


def test_a_request_out_of_bounds_is_refused_and_a_scope_may_be_a_number(serve):
    service = serve(stories=True)
    service.submit({"id": "a", "text": words(0), "scope": 7})
    paths = [f"stories?to_ms={10**15}", "pairs?page=0", "documents?q=%22", "story?id=a", "feeds"]
    assert [service.call(f"/page/{path}")[0] for path in paths] == [400, 400, 400, 404, 404]
    checked = [service.call("/page/check", {"text": words(0), "scope": scope})[1] for scope in (7, None)]
    assert (checked[0]["pair"]["earlier"]["id"], checked[1]) == ("a", {"status": "unique"})


def test_a_post_of_only_a_picture_shows_no_hash(serve):
    service = serve(html=True, stories=True)
    service.submit([{"id": id, "text": '<img src="https://a.test/cat.png" alt="A cat">'} for id in "ab"])
    front = service.get("/page/overview")
    assert front["latest"][0]["headline"] == front["stories"]["top"][0]["title"] == "A cat [picture or link]"
    assert "[media" not in str(front)


def test_a_search_without_an_archive_says_when_it_left_stories_out(serve, monkeypatch):
    service = serve(stories=True, archive="none")
    service.submit([{"id": number, "title": words(number, 9) + f" harbour{number}"} for number in range(4)])
    whole = service.get("/page/stories?q=harbour")
    monkeypatch.setattr(lists, "MOST_SEARCHED", 3)
    part = service.get("/page/stories?q=harbour")
    assert [(len(each["rows"]), each["searched"]) for each in (whole, part)] == [(4, None), (3, 3)]


def test_each_reason_has_words_of_its_own_and_an_update_is_kept():
    def shown(reason):
        cluster = "b" if reason == "update" else "a"
        names = {"id": "b", "duplicate_of": "a", "cluster": cluster, "event_id": ""}
        return bare_pair(Duplicate(**names, measure="news", reason=reason, ts=None))

    reasons = {None, "update", *REASONS}
    assert len({shown(reason)["why"] for reason in reasons}) == len(reasons)
    assert shown("update")["later"]["is_kept"] and "brings something new" in shown("update")["why"]


@pytest.mark.parametrize(
    ("headline", "outlet", "shown"),
    [
        ("Bridge shut - The Post", "The Post", "Bridge shut"),
        ("Bridge shut | Post - The Post", "The Post", "Bridge shut"),
        ("Bridge shut - BBC", "BBC News", "Bridge shut"),
        ("Bridge shut \N{EM DASH} CBS News", "cbsnews.com", "Bridge shut"),
        ("Bridge shut - Quay - the harbour's radio", "Quay - the harbour's radio", "Bridge shut"),
        ("Bridge shut - live updates", "The Post", "Bridge shut - live updates"),
        ("Bridge shut - Post office too", "The Post", "Bridge shut - Post office too"),
        ("Bridge shut - The Post", None, "Bridge shut - The Post"),
    ],
)
def test_a_headline_does_not_repeat_the_outlet_that_stands_beside_it(headline, outlet, shown):
    assert without_outlet(headline, [outlet]) == shown


def test_an_outlet_and_its_domain_are_one_source():
    names = ["thehill.com", "The Hill", "bbc.co.uk", "BBC", "abc.example.org", "xyz.example.org", None]
    assert sorted(outlet_names(names).values()) == ["BBC", "The Hill", "abc.example.org", "xyz.example.org"]
