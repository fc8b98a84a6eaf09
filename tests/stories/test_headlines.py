import msgspec
import pytest

from stream_lsh import Document
from stream_lsh.settings import Settings
from stream_lsh.stories import Arrival, Stories, headlines
from tests.stories.newsroom import DAY, HOUR, START, YEAR_2099, Newsroom, bridged, delete, report, words

BRIDGE = [
    "Mayor Quillfeather late after harbour bridge barge trouble",
    "Barge hits harbour bridge, forcing closure",
    "Harbour bridge closure after barge strike",
    "Commuters stranded by barge strike on harbour bridge",
]


def bridge(i, **fields):
    return Document(**{"id": str(i), "title": BRIDGE[i], "ts": START + i * HOUR} | fields)


def test_the_title_moves_to_the_most_central_headline(room):
    room.send(bridge(0))
    assert room.events[0].title == room.live()[0].title == BRIDGE[0]
    room.send(*map(bridge, (1, 2, 3)))
    room.reopen()
    assert room.live()[0].title == BRIDGE[2]
    room.send(*(report(topic, topic, START + 9 * DAY) for topic in "xyz"))
    assert [event.title for event in room.events if event.status == "closed"] == [BRIDGE[2]]


def test_a_long_story_is_titled_by_what_most_of_it_says():
    def item(i, person):
        return Document(id=i, title=" ".join([*words("event", 4), *words(person, 2), *words(i, 2)]), ts=START)

    with Newsroom() as room:
        room.send(*(item(i, "early" if i < 25 else "late") for i in range(153)))
        [story] = room.live()
        assert words("late", 1)[0] in story.title


@pytest.mark.parametrize(
    ("fields", "title"),
    [
        ({"title": " Two\n\tlines \ud800\x1b", "text": "Body"}, "Two lines"),
        ({"title": " ", "text": "word " * 100}, "word " * 23 + "word…"),
        ({"title": "港" * 300}, "港" * 199 + "…"),
    ],
)
def test_a_headline_is_one_short_line_of_the_title_or_else_of_the_text(room, fields, title):
    room.send(Document(id="a", **fields))
    assert room.live()[0].title == title


def test_a_deleted_document_leaves_no_word_in_the_metadata():
    with Newsroom() as room:
        secret = bridge(0, id="secret-id", url="https://example.org/secret", source="Secret Post")
        room.send(bridge(1), secret, bridge(2, id="copy", title=BRIDGE[0]), report("alone", "secret-alone"))
        assert b"quillfeather" in room.metadata().lower()
        room.send(delete("copy"), delete("secret-id"), delete("secret-alone"))
        for trace in ("quillfeather", "secret", *words("alone", 8)):
            assert trace.encode() not in room.metadata().lower()
        [story] = room.live()
        assert story.title == BRIDGE[1]
        assert {"harbour", "bridge"} < set(story.terms)
        assert (room.events[-1].size, room.events[-1].title, room.events[-1].terms) == (0, None, [])


def test_a_delete_reaches_a_headline_that_has_outlived_its_document():
    with Newsroom(window="1h") as room:
        room.send(bridge(0), bridge(1), *(report(i, f"r{i}", START + (2 + i / 10) * HOUR) for i in range(300)))
        room.send(delete("0", START + 32 * HOUR))
        assert room.stories.find("0").title == BRIDGE[1]
        assert b"quillfeather" not in room.metadata().lower()


def test_a_real_headline_is_preferred_to_the_start_of_a_text(room):
    room.send(*(bridge(i, title=None, text=BRIDGE[i]) for i in (1, 2)), bridge(3))
    assert [story.title for story in room.live()] == [BRIDGE[3]]


def test_an_edit_changes_the_title_and_an_append_does_not(room):
    room.send(bridge(0), bridge(0, title=BRIDGE[1]), Document(id="0", text="More soon.", op="append", ts=START))
    assert room.live()[0].title == BRIDGE[1]


def test_a_title_is_not_overtaken_by_events(room):
    before = [f"Court to rule on fishing quota {word}" for word in ("challenge", "dispute", "lawsuit", "appeal")]
    after = [f"Court strikes down fishing quota {word}" for word in ("scheme", "statute")]
    room.send(*(Document(id=title, title=title, ts=START) for title in before))
    room.send(*(Document(id=title, title=title, ts=START + DAY) for title in after))
    assert [story.title for story in room.live()] == after[:1]


def test_a_question_gives_way_to_a_statement(room):
    room.send(bridge(0, title="Did a barge hit the harbour bridge?"), bridge(1))
    assert [story.title for story in room.live()] == [BRIDGE[1]]


@pytest.mark.parametrize("rules", [1, 3])
@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("window", [None, "1h"], ids=["in the index", "expired from it"])
def test_a_name_that_an_edit_takes_out_leaves_the_terms_and_the_metadata(rules, is_first, window):
    def arrest(who, ts):
        return Document(id="a", title=f"{who} arrested over harbour bridge barge crash", ts=ts)

    pair = [
        Document(id="b", title="Barge crash at harbour bridge: skipper arrested", ts=START),
        arrest("Zebrawitz", START),
    ]
    with Newsroom(rules=rules, window=window) as room:
        room.send(*(pair[::-1] if is_first else pair))
        assert "zebrawitz" in room.live()[0].terms
        room.send(*(report(i, f"r{i}", START + (2 + i / 100) * HOUR) for i in range(300)))
        room.send(arrest("Man", START + 5 * HOUR))
        assert b"zebrawitz" not in room.metadata().lower()
        assert {"harbour", "arrested"} < set(room.live()[0].terms)


def test_a_lookup_follows_a_merge_and_keeps_to_its_scope(room):
    room.send(*bridged("t"))
    [merged] = (event for event in room.events if event.status == "merged")
    assert room.stories.find(merged.story).story == merged.merged_into
    assert room.stories.find(merged.story, "other") is None


def test_headlines_are_bounded_for_each_story_and_for_all(room, monkeypatch):
    monkeypatch.setattr(headlines, "SAMPLE", 5)
    monkeypatch.setattr(headlines, "MAX_KEPT", 7)
    sent = [report(topic, f"{topic}{i}") for topic in "tuv" for i in range(8)]
    room.send(*sent)
    kept = [document.id for document in sent if document.text.encode() in room.metadata()]
    assert kept == ["t3", "t4", "t5", "t6", "t7", "u6", "u7", "v7"]


def test_rising_stories_are_those_with_several_recent_documents(room):
    now = START + 2 * DAY
    room.send(*(report("old", f"old{i}") for i in range(20)), *(report("wild", i, YEAR_2099) for i in "ab"))
    room.send(*(report("slow", f"slow{i}", now - 6 * HOUR) for i in range(6)), report("lone", "lone", now))
    room.send(*(report("fast", f"fast{i}", now) for i in range(5)))
    assert [(story.story, recent) for story, recent in room.stories.rising(10)] == [("fast0", 5), ("slow0", 3)]
    assert len(room.stories.rising(1)) == 1


def test_overlapping_pairs_of_characters_are_shown_as_one_term(room):
    room.send(Document(id="a", text="海港大桥，关闭 Alderbrook"))
    assert set(room.live()[0].terms) == {"海港大桥", "关闭", "alderbrook"}


def test_terms_are_whole_words(room):
    room.send(Document(id="a", text="U.S. won't pay Bundesverfassungsgericht's 3,400.50 in 2026 " + "z" * 40))
    assert set(room.live()[0].terms) == {"pay", "bundesverfassungsgericht", "in", "2026"}


def test_the_source_at_the_end_of_a_title_is_no_part_of_a_story(room):
    source = "Alderbrook Evening Chronicle"
    titles = "Bridge shut", "Teachers walk out"
    assert room.send(*(Document(id=title, title=f"{title} - {source}", source=source) for title in titles)) == [*titles]
    assert [story.title for story in room.live()] == [*titles]


def test_an_id_that_format_1_retired_stays_retired_and_is_no_longer_spelt_out():
    key = b"r" + (1).to_bytes(8)
    stories = Stories(Settings(rules=1), {key: msgspec.msgpack.encode((None, "secret"))})
    assigned, _, changed = stories.place([Arrival(7, "secret", None, 0, "unique", "Harbour bridge")])
    assert assigned == ["secret#7"]
    assert b"secret" not in changed[key]
