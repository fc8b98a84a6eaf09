"""Splits, follow-ups, updates, and what an operator or a promotion does to a story."""

import pytest
from msgspec.structs import replace

from stream_lsh import Document
from stream_lsh.errors import SettingsError
from stream_lsh.settings import Settings
from tests.stories.newsroom import DAY, HOUR, START, Newsroom, bridged, delete, report, two_in_one, words


def split_of(room):
    [started] = (event for event in room.events if event.split_from)
    return started


def test_a_story_that_has_grown_into_two_splits_and_says_which_documents_left(room):
    documents = two_in_one()
    assert room.send(*documents[:2]) == ["r0", "r0"]
    room.send(*documents[2:])
    started = split_of(room)
    assert {started.story, started.split_from} == {"r0", "r1"}
    assert started.documents == [f"r{i}" for i in range(1, 2 * started.size, 2)]
    assert room.sizes() == {"r0": 4, "r1": 4}
    assert set(room.stories.find("r1").terms).isdisjoint(words("ruling 0", 5))
    assert room.told("split") == []


def test_the_documents_of_a_split_are_found_copied_and_deleted_in_their_new_story(room):
    documents = two_in_one()
    room.send(*documents[:2], replace(documents[1], id="early copy"), *documents[2:])
    room.reopen()
    assert "early copy" in split_of(room).documents
    assert [room.local.engine.look_up(id).story for id in ("r0", "r1", "early copy")] == ["r0", "r1", "r1"]
    assert room.send(replace(documents[1], id="late copy"), delete("r1")) == ["r1", None]
    assert room.sizes() == {"r0": 4, "r1": 5}


def test_a_split_has_an_event_of_its_own_on_request():
    with Newsroom(story_updates=True) as room:
        room.send(*two_in_one())
        assert room.told("split") == ["r0"]


def quiet_spell(room, days):
    room.send(*(report(f"other {days} {i}", f"{days}-{i}", START + days * DAY) for i in range(8)))


@pytest.mark.parametrize(("days", "follows"), [(9, "a"), (40, None)])
def test_news_that_comes_back_within_ten_windows_follows_its_closed_story(room, days, follows):
    room.send(report("t", "a"), report("t", "b"), report("u", "c"), report("u", "d"))
    quiet_spell(room, days)
    room.reopen()
    room.send(report("t", "e", START + days * DAY), report("t", "f", START + days * DAY, scope="other"))
    assert [(event.story, event.follows) for event in room.events if event.follows] == [("e", "a")] * bool(follows)
    assert room.stories.find("e").follows == follows


@pytest.mark.parametrize("is_live", [False, True])
def test_the_id_of_a_deleted_document_is_not_kept_to_be_followed(room, is_live):
    room.send(report("t", "secret"), report("t", "b"), report("t", "c"), *[delete("secret")] * is_live)
    quiet_spell(room, 9)
    room.send(*[delete("secret")] * (not is_live))
    assert b"secret" not in room.metadata()


def test_an_update_comes_when_a_story_doubles_and_counts_its_sources(tmp_path):
    origins = [{"source": "Post"}, {"source": "POST"}, {"url": "https://www.echo.example/1"}, {}]
    origins += [{"url": "https://echo.example/2"}, {"url": "http://["}, {"source": "Mail"}, {"source": "Star"}, {}]
    with Newsroom(tmp_path / "state", story_updates=True) as room:
        for i, origin in enumerate(origins):
            room.send(report("t", str(i), title="Barge hits bridge", **origin))
            room.reopen()
        told = [(event.status, event.size, event.sources) for event in room.events]
        assert told == [("started", 1, 1), ("updated", 2, 1), ("updated", 4, 2), ("updated", 8, 4)]
        assert len({event.event_id for event in room.events}) == 4
        room.send(delete("8"), delete("7"), report("t", "9", title="Barge hits bridge"))
        assert len(room.events) == 4


def test_an_update_comes_when_the_title_changes():
    with Newsroom(story_updates=True) as room:
        room.send(report("t", "a", title="Barge hits bridge"), report("t", "a", title="Barge closes bridge"))
        assert [(event.status, event.title) for event in room.events[1:]] == [("updated", "Barge closes bridge")]


def test_updates_can_be_asked_of_an_index_that_was_built_without_them(tmp_path):
    with Newsroom(tmp_path / "state") as room:
        room.send(report("t", "a"))
    with Newsroom(tmp_path / "state", story_updates=True) as room:
        room.send(report("t", "b"))
        assert room.told("updated") == ["a"]


@pytest.mark.parametrize("setting", [{"story_updates": True}, {"embed": "model"}, {"combine_vectors": True}])
def test_a_setting_of_stories_is_refused_without_them(setting):
    with pytest.raises(SettingsError, match="needs --stories"):
        Settings.of(**setting)


def move(id, story=None):
    return Document(id=id, op="move", story=story)


def test_a_moved_document_takes_its_copies_along_and_stays_through_edits(room):
    moved = report("t", "b")
    room.send(report("t", "a"), moved, replace(moved, id="copy"), report("u", "c"))
    room.send(move("b", "c"))
    assert room.sizes() == {"a": 1, "c": 3}
    room.reopen()
    room.send(replace(moved, text=report("t", "another").text), Document(id="b", op="append", text=" More.", ts=START))
    assert room.local.engine.look_up("b").story == "c"


def test_a_document_moved_to_a_new_story_gives_it_a_title_and_draws_its_like(room):
    room.send(report("t", "a"), report("t", "b", title="Otters return to Dunholm weir"))
    assert room.send(move("b")) == ["b"]
    assert (room.events[-1].status, room.events[-1].title) == ("started", "Otters return to Dunholm weir")
    assert room.send(Document(id="c", title="Dunholm weir has otters again", ts=START + HOUR)) == ["b"]
    assert room.sizes() == {"a": 1, "b": 2}


def test_a_story_that_a_document_was_moved_into_is_not_merged(room):
    first, second, *rest = bridged("t")
    room.send(first, second, report("x", "x"), move("x", second.id), *rest)
    assert room.told("merged") == []


def test_a_kept_duplicate_stays_in_its_story(room):
    original = report("t", "a")
    room.send(original, replace(original, id="b"), Document(id="b", op="keep"))
    assert room.sizes() == {"a": 2}


def test_a_promoted_copy_takes_its_originals_place():
    original = report("t", "a", title="Barge hits bridge")
    with Newsroom(promote=True) as room:
        room.send(original, replace(original, id="b", title="BARGE HITS BRIDGE"), replace(original, id="c"))
        room.send(delete("a"))
        assert [(story.story, story.size, story.title) for story in room.live()] == [("a", 2, "BARGE HITS BRIDGE")]
