import numpy as np
import pytest

from stream_lsh import Document
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.settings import Settings
from stream_lsh.stories import Arrival, Stories, lifecycle
from stream_lsh.text.tokens import token_hashes
from tests.stories.newsroom import DAY, HOUR, START, YEAR_2099, Newsroom, bridged, delete, report, words


def texts(*contents):
    return [Document(id=str(i), text=text, ts=START) for i, text in enumerate(contents)]


@pytest.mark.parametrize(
    "contents",
    [
        (
            "Harbour bridge shut after barge strike",
            "Bank raises rates after a year of inflation",
            "Barge hits harbour bridge, forcing closure",
        ),
        ("驳船撞击后海港大桥关闭", "央行宣布加息以抑制通胀", "海港大桥遭驳船撞击，交通中断"),
        ("Паромные тарифы удвоятся весной", "Открылась трамвайная линия", "Удвоятся паромного сообщения цены"),
        ("정부가 최저임금을 인상했다", "태풍이 남해안에 상륙", "최저임금 인상에 정부는 침묵"),
    ],
    ids=["English", "Chinese", "Russian", "Korean"],
)
def test_headlines_that_share_no_shingle_are_one_story_from_a_cold_start(room, contents):
    assert room.send(*texts(*contents)) == ["0", "1", "0"]


def test_sharing_only_short_words_makes_no_story(room):
    contents = "Fire destroys part of the cathedral in Alderbrook", "Turnout falls in the second round of elections"
    assert room.send(*texts(*contents)) == ["0", "1"]


def test_events_describe_the_story(room):
    first, second = texts("Barge strikes Harbour bridge", "Harbour bridge closed")
    second.ts += HOUR
    room.send(first, second, report("x", "x", START + 5 * DAY), report("y", "y", START + 5 * DAY))
    started, closed = (event for event in room.events if event.story == "0")
    assert (started.status, started.size, started.first_document) == ("started", 1, "0")
    assert sorted(started.terms) == ["barge", "bridge", "harbour", "strikes"]
    assert (closed.status, closed.size, closed.terms[:2]) == ("closed", 2, ["harbour", "bridge"])
    assert (closed.first_ts, closed.last_ts) == ("2026-02-25T06:13:20Z", "2026-02-25T07:13:20Z")
    assert len({event.event_id for event in room.events}) == len(room.events)


def test_stories_never_cross_scopes(room):
    scopes = ["en", "de", None, "de", "en"]
    assert room.send(*(report("t", str(i), scope=scope) for i, scope in enumerate(scopes))) == list("01210")
    assert [event.scope for event in room.events] == ["en", "de", None]


def test_a_duplicate_counts_in_the_size_but_not_in_the_centroid(room):
    other = report("t", "b")
    room.send(report("t", "a"), other)
    terms = room.live()[0].terms
    assert room.send(*(Document(id=f"c{i}", text=other.text, ts=START) for i in range(20))) == ["a"] * 20
    assert [(story.size, story.terms) for story in room.live()] == [(22, terms)]


def test_a_late_duplicate_has_its_originals_closed_story(room):
    first, later = report("t", "a"), START + 9 * DAY
    room.send(first, report("x", "x", later), report("y", "y", later))
    assert room.send(Document(id="b", text=first.text, ts=later), report("t", "c", later)) == ["a", "c"]
    assert room.told("closed") == ["a"]


def test_edits_deletes_and_resends_keep_sizes_right(room):
    room.send(report("t", "a"), report("t", "b"), report("t", "c"), report("u", "d"))
    assert room.send(report("t", "b")) == []
    assert room.send(Document(id="b", text=report("t", "b").text + " more", ts=START)) == ["a"]
    assert room.sizes() == {"a": 3, "d": 1}
    assert room.send(report("u", "b"), delete("a")) == ["d", None]
    assert room.sizes() == {"a": 1, "d": 2}
    assert room.send(Document(id="c", text="…", ts=START)) == [None]
    assert room.sizes() == {"d": 2}
    assert (room.events[-1].status, room.events[-1].story, room.events[-1].size) == ("closed", "a", 0)


def test_a_lone_document_takes_its_story_along_when_it_is_rewritten(room):
    assert room.send(report("t", "a"), report("u", "a"), report("u", "b"), report("t", "c")) == ["a", "a", "a", "c"]


def test_a_document_that_grows_by_appends_finds_its_story(room):
    room.send(report("t", "a"), Document(id="b", text="Breaking: ", op="append", ts=START))
    assert room.send(Document(id="b", text=report("t", "b").text, op="append", ts=START)) == ["a"]
    assert room.send(Document(id="b", text=" And now the weather.", op="append", ts=START)) == ["a"]
    assert (room.sizes(), room.told("merged")) == ({"a": 2}, ["b"])


def test_an_id_never_names_two_stories(room):
    room.send(report("t", "a"), report("t", "b"), report("u", "a"), delete("a"), delete("b"))
    room.reopen()
    room.send(report("v", "a"))
    assert room.told("started") == ["a", "a#2", "a#5"]
    assert room.live()[0].first_document == "a"


def test_an_id_that_has_expired_from_the_index_does_not_name_a_second_story():
    with Newsroom(window="1d") as room:
        room.send(report("t", "a"), *(report(i, str(i), START + i * HOUR) for i in range(300)))
        assert room.send(report("u", "a", START + 300 * HOUR)) == ["a#301"]


def test_stories_that_grow_together_are_merged_and_their_documents_follow(room):
    room.send(*bridged("t"))
    [merged] = (event for event in room.events if event.status == "merged")
    assert {merged.story, merged.merged_into} == {"t0", "t1"}
    room.reopen()
    assert room.send(Document(id="copy", text=bridged("t")[1].text, ts=START)) == [merged.merged_into]
    room.send(delete("t0"), delete("t1"))
    assert room.sizes() == {merged.merged_into: 5}


def test_a_story_absorbs_only_so_many(room, monkeypatch):
    monkeypatch.setattr(lifecycle, "MAX_ALIASES", 0)
    room.send(*bridged("t"))
    assert (len(room.sizes()), sum(room.sizes().values())) == (2, 6)


def test_live_stories_are_listed_by_size_or_by_growth(room):
    room.send(*(report("old", f"old{i}") for i in range(20)), report("wild", "wild", YEAR_2099))
    room.send(*(report("new", f"new{i}", START + 2 * DAY) for i in range(5)))
    assert [story.story for story in room.live("size")] == ["old0", "new0", "wild"]
    assert [story.story for story in room.live("growth")] == ["new0", "old0", "wild"]
    assert [story.story for story in room.live("growth", 1)] == ["new0"]


@pytest.mark.parametrize(("tightness", "stories"), [(0.1, 1), (1, 2), (1000, 3)])
def test_tightness_sets_how_alike_a_storys_documents_are(tightness, stories):
    aside = Document(id="c", text=" ".join([*words("aside", 20), *words("t", 2)]), ts=START)
    with Newsroom(story_tightness=tightness) as room:
        assert len(set(room.send(report("t", "a"), report("t", "b"), aside))) == stories


@pytest.mark.parametrize("dimensions", [16, 384, 3072])
def test_documents_with_vectors_are_clustered_by_them(dimensions):
    generator = np.random.default_rng(0)
    topics = np.arange(60) % 6
    vectors = np.eye(dimensions)[topics] + generator.normal(size=(60, dimensions)) * 0.4 / dimensions**0.5
    with Newsroom() as room:
        stories = room.send(*(report("same", str(i), vector=vector.tolist()) for i, vector in enumerate(vectors)))
        assert stories == [str(topic) for topic in topics]
        assert set(room.live()[0].terms) == set(report("same", "0").text.split())


def test_vectors_need_no_text():
    with Newsroom(measure="cosine", threshold=0.99) as room:
        vectors = [[1, 0, 0], [0, 1, 0], [0.9, 0, 0.3], [-1, 0, 0]]
        assert room.send(*(Document(id=i, vector=vector) for i, vector in enumerate(vectors))) == ["0", "1", "0", "3"]
        assert [story.title for story in room.live()] == [None] * 3


@pytest.mark.parametrize("vector", [[], [0.0, 0.0], [float("nan")], ["x"], [[1.0]]])
def test_a_vector_without_a_direction_gives_way_to_the_text(room, vector):
    assert room.send(report("t", "a"), report("t", "b", vector=vector)) == ["a", "a"]


def test_a_sample_says_which_words_are_common_from_the_first_document_on():
    contents = ["yesterday officials announced flooding", "yesterday officials announced elections"]
    arrivals = [Arrival(i, str(i), None, 0, "unique", text) for i, text in enumerate(contents)]
    sample = token_hashes(["yesterday officials announced"], NEWEST_RULES).data, np.full(3, 40_000), 50_000
    assert Stories(Settings(), {}).place(arrivals)[0] == ["0", "0"]
    assert Stories(Settings(), {}, sample).place(arrivals)[0] == ["0", "1"]
