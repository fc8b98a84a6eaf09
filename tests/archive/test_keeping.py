"""What the archive keeps, for how long, and through which accidents."""

import gzip
import json
import shutil
from collections import Counter
from pathlib import Path

import pytest

from stream_lsh import Deduplicator, Document
from stream_lsh.archive.database import FILE, Database
from stream_lsh.archive.reader import Selection
from stream_lsh.engine.snapshot import Snapshot
from stream_lsh.errors import StateError
from stream_lsh.index import index as index_module
from stream_lsh.index.contents import contents_of
from stream_lsh.index.index import Index
from stream_lsh.service.archiving import opening_changes
from tests.monitoring.texts import words
from tests.stories.newsroom import two_in_one
from tests.worker.rig import START, feed

DAY = 86_400
SECRET = {"id": "secret", "title": "Xylophonist 秘密 arrested", "text": words(1), "ts": START}


def news(day, count=40):
    return [{"id": f"{day}-{n}", "text": words(1000 * day + 100 + n), "ts": START + day * DAY} for n in range(count)]


def holders(folder, word=b"ylophonist"):
    return [path.name for path in folder.rglob("*") if path.is_file() and word in path.read_bytes()]


def test_the_archive_agrees_with_the_engine_whatever_the_batches(open_folder):
    messages = feed(400)
    found = []
    for size in (7, 400):
        folder = open_folder(f"state-{size}", stories=True)
        verdicts = {}
        for start in range(0, len(messages), size):
            outcome = folder.send(*messages[start : start + size])
            verdicts |= {(each.scope, each.id): each for each in outcome.verdicts().values()}
        found.append(folder.documents())
        assert {(each.scope, each.id): (each.status, each.duplicate_of) for each in found[-1]} == {
            name: (each.status, each.duplicate_of) for name, each in verdicts.items() if each.status != "deleted"
        }
        sizes = Counter((each.scope, each.story) for each in found[-1] if each.story)
        assert sizes == {(story.scope, story.story): story.size for story in folder.engine.stories.live()}
    assert found[0] == found[1]


@pytest.mark.parametrize("size", [1, 100])
def test_the_documents_of_a_split_go_to_their_new_story(open_folder, size):
    folder = open_folder(stories=True)
    documents = two_in_one()
    for start in range(0, len(documents), size):
        folder.process(folder.sketch(documents[start : start + size]))
    assert [folder.ids(story=story) for story in ("r0", "r1")] == [["r6", "r4", "r2", "r0"], ["r7", "r5", "r3", "r1"]]


@pytest.mark.slow
def test_real_headlines_are_archived_in_the_stories_that_merges_and_splits_leave(open_folder, shared_data):
    with gzip.open(shared_data / "stories-headlines.jsonl.gz") as lines:
        messages = [{name: record[name] for name in ("id", "title", "ts")} for record in map(json.loads, lines)]
    folder = open_folder(measure="news", stories=True)
    outcomes = [folder.send(*messages[start : start + 137]) for start in range(0, len(messages), 137)]
    events = [event for outcome in outcomes for event in outcome.story_events]
    assert any(event.merged_into for event in events) and any(event.split_from for event in events)
    final = folder.engine.stories.live()
    assert Counter(each.story for each in folder.documents() if each.story) == {each.story: each.size for each in final}
    for id in (event.story for event in events if event.status == "merged"):
        assert folder.read(lambda archive, id=id: archive.listing(id))


def test_a_story_outlives_its_closing_and_the_window_by_the_span(open_folder):
    folder = open_folder(stories=True, window="1d", archive="30d")
    folder.send(SECRET, SECRET | {"id": "copy", "source": "Post"}, {"id": "odd", "text": "x y z", "ts": "2999-01-01"})
    folder.send(*news(10))
    assert folder.engine.stories.find("secret") is None
    assert folder.read(lambda archive: archive.story("secret")).closed.size == 2
    [first] = folder.read(lambda archive: archive.listing("secret"))
    assert (first.id, [copy.source for copy in first.copies]) == ("secret", ["Post"])
    folder.send(*news(31))
    assert folder.ids(words="xylophonist") == [] and folder.read(lambda archive: archive.story("secret")) is None
    assert len(folder.ids()) == 81


@pytest.mark.parametrize("size", [1, 100])
def test_a_copy_counts_in_a_story_that_has_closed(open_folder, size):
    folder = open_folder(stories=True, window="30d")
    messages = [SECRET, *news(10), SECRET | {"id": "copy", "ts": START + 10 * DAY}]
    for start in range(0, len(messages), size):
        folder.send(*messages[start : start + size])
    assert folder.read(lambda archive: archive.story("secret")).closed.size == 2


def test_a_delete_takes_its_words_from_a_closed_story_and_erase_from_every_file(open_folder, run_cli, tmp_path):
    folder = open_folder(stories=True, window="1d")
    folder.send(SECRET, {"id": "other", "text": words(1, 50), "ts": START})
    folder.send(*news(10))
    assert "Xylophonist" in folder.read(lambda archive: archive.story("secret")).closed.title
    folder.close()
    with Deduplicator(tmp_path / "state", stories=True, window="1d") as library:
        library.process([Document(id="secret", op="delete")])
    assert holders(tmp_path / "state")
    assert run_cli("backup", "--state", tmp_path / "state", tmp_path / "copy").code == 0
    assert run_cli("erase", "--state", tmp_path / "state").code == 0
    assert holders(tmp_path / "state") == holders(tmp_path / "copy") == []
    closed = open_folder("copy", stories=True, window="1d").read(lambda archive: archive.story("secret")).closed
    assert closed.size == 1 and closed.title.startswith("t1w0")


def test_a_running_index_erases_its_archive_along_with_itself(open_folder, tmp_path):
    folder = open_folder()
    for messages in ([SECRET], news(0), [{"id": "secret", "op": "delete"}]):
        folder.send(*messages)
    folder.index.erase_soon()
    while folder.index.progress.erased_before < folder.index.progress.next_seq:
        folder.index.tidy()
    assert holders(tmp_path / "state") == [] and len(folder.ids()) == 40


def test_a_new_story_with_the_id_of_a_closed_one_does_not_mingle_with_it(open_folder):
    folder = open_folder(stories=True)
    folder.send(SECRET, {"id": "other", "text": words(1, 50), "ts": START})
    folder.send(*news(10), {"id": "secret", "op": "delete"})
    folder.send({"id": "secret", "text": words(2), "ts": START + 10 * DAY})
    old, new = folder.read(lambda archive: [archive.document(id).story for id in ("other", "secret")])
    assert old != new and folder.ids(story=new) == ["secret"]
    assert folder.read(lambda archive: archive.story(old)).closed.story == old


def test_a_crash_between_the_two_databases_loses_nothing_and_a_lost_file_is_an_error(open_folder, monkeypatch):
    folder = open_folder()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Database, "apply", lambda *_: 1 / 0)
        folder.send(SECRET)
    folder = open_folder()
    assert folder.ids(words="秘密") == ["secret"]
    folder.close()
    (folder.index.folder / FILE).unlink()
    with pytest.raises(StateError, match="is missing"):
        open_folder()


def test_a_backup_of_a_busy_folder_has_the_archive_of_the_same_moment(open_folder, tmp_path, monkeypatch):
    folder = open_folder()
    folder.send(SECRET)
    pin = index_module.pin_archive
    monkeypatch.setattr(index_module, "pin_archive", lambda path: (pin(path), folder.send(*news(0, 1)))[0])
    with Snapshot(tmp_path / "state") as snapshot:
        folder.send(*news(1, 1))
        snapshot.copy_to(tmp_path / "copy")
    monkeypatch.undo()
    with Snapshot(tmp_path / "copy"):  # a reader keeps no writer out
        copy = open_folder("copy")
    assert (sorted(copy.ids()), copy.index.count_live()) == (["0-0", "secret"], 2)


def test_a_rebuild_carries_the_archive_and_its_rows_take_no_memory(open_folder, run_cli, tmp_path):
    folder = open_folder()
    folder.send(*news(0))
    before = folder.documents()
    assert folder.index.metadata.size() < 1000 < folder.index.archive.size()
    assert not any(key.startswith(b"archive") for key in contents_of(folder.index).metadata)
    assert (
        run_cli("rebuild", "--state", tmp_path / "state", "--threshold", 0.5, "--to-state", tmp_path / "new").code == 0
    )
    assert open_folder("new", archive=None, threshold=0.5).documents() == before


def test_none_removes_the_archive_and_leaves_what_keep_headlines_asks_for(open_folder, tmp_path):
    for name, settings in {"plain": {}, "listing": {"keep_headlines": True}}.items():
        folder = open_folder(name, stories=True, **settings)
        folder.send(SECRET)
        folder.send(*news(10))
        folder.close()
        folder = open_folder(name, archive="none", stories=True, **settings)
        assert [each.text for each in folder.documents()] == [""] * (40 if settings else 0)
        folder.send(*news(20, 50))
        assert len(folder.ids()) == (50 if settings else 0)


def test_the_headlines_that_the_last_release_listed_are_taken_over(tmp_path):
    recorded = Path(__file__).parents[1] / "compatibility/format-2-news/shards-1/state"
    snapshot = Index(shutil.copytree(recorded, tmp_path / "state"))
    header = snapshot.header
    snapshot.close()
    index = Index(tmp_path / "state", header)
    listed = len(index.metadata.under(b"stories/d"))
    index.write_metadata(opening_changes(index, None))
    with index.archive.reading() as archive:
        stories = archive.stories(Selection(), limit=1000, only_live=True)
        listings = [each for story in stories for each in archive.listing(story.id, story.scope)]
    index.close()
    assert sum(1 + len(each.copies) for each in listings) == listed > 10
    assert any(each.copies for each in listings)
