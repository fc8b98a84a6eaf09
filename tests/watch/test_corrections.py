"""What later messages, from any source, do to the entries."""

import json

import pytest

from stream_lsh import Document
from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.events import Duplicate
from stream_lsh.feeds.reasons import relation
from stream_lsh.http.page.overview import Overview
from stream_lsh.measures.news.decision import REASONS
from stream_lsh.service.loop import LocalService
from tests.monitoring.texts import words
from tests.watch.feeds import item, rss
from tests.watch.test_entries import FERRY, FURY
from tests.worker.rig import START


def submitted(id, **fields):
    return [Document(id=f"urn:item:{id}", ts=START, **fields)]


@pytest.mark.parametrize("is_submitted", [False, True])
def test_a_name_that_an_edit_took_out_is_in_no_feed_and_after_erase_on_no_disk(site, watching, is_submitted):
    listed = item(1, f"Zebrawitz {words(1)}", title="Zebrawitz arrested")
    site.files = {"a": rss("A", listed), "b": rss("B", listed)}
    run = watching().step()
    assert b"Zebrawitz" in run.atom(dropped=True)
    if is_submitted:
        run.send(submitted(1, title="Man arrested", text=f"Man {words(1)}"))
    else:
        site.files["a"] = site.files["a"].replace(b"Zebrawitz", b"Man")
    [entry] = run.step().entries()
    assert (entry.summary[:4], run.titles(dropped=True)) == ("Man ", ["Man arrested"])
    assert entry.updated_parsed > entry.published_parsed
    assert b"Zebrawitz" not in run.atom() + run.atom(dropped=True)
    run.local.index.erase()
    archive = b"".join(path.read_bytes() for path in run.local.index.folder.glob("archive.sqlite*"))
    assert (b"Man arrested" in archive, b"ebrawitz" in archive) == (True, False)


def test_an_append_goes_on_the_end_of_a_long_entry(site, watching):
    site.files["a"] = rss("A", item(1, words(1, 2000)))
    run = watching().step()
    run.send(submitted(1, op="append", text=" 1 < 2"))
    assert run.entries()[0].summary.endswith("t1w1999 1 &lt; 2")


def test_a_report_that_is_moved_to_a_story_of_its_own_is_in_the_feed_of_one_item_a_story(site, watching):
    site.files = {"a": rss("A", item(1, FERRY)), "b": rss("B", item(2, FURY, at=60))}
    run = watching().step()
    assert run.ids(one_a_story=True) == ["1"]
    run.send(submitted(2, op="move"))
    assert run.ids(one_a_story=True) == ["1", "2"]


def test_an_update_is_an_entry_that_names_what_it_updates(site, watching):
    site.files["a"] = rss("A", item(1, f"{FERRY} A ticket will cost 12 pounds.", title="Fares rise"))
    site.files["b"] = rss("B", item(2, f"{FERRY} A ticket will cost 19 pounds.", title="Fares rise", at=60))
    run = watching().step()
    assert (run.ids(), run.ids(dropped=True)) == (["1", "2"], [])
    sentence = 'It repeats <a href="https://news.example/1">Fares rise</a>, from A, with something new.'
    assert [sentence in entry.summary for entry in run.entries()] == [False, True]


@pytest.mark.parametrize("reason", REASONS)
def test_each_reason_has_words_which_are_used_only_of_the_pair_with_the_original(reason):
    pair = Duplicate(
        id="c", duplicate_of="a", similarity=0.9, measure="news", reason=reason, cluster="a", ts=None, event_id=""
    )
    assert "duplicate" not in relation(ArchivedDocument(id="c", time_ms=0, duplicate_of="a", pair=pair))
    assert relation(ArchivedDocument(id="c", time_ms=0, duplicate_of="b", pair=pair)) == "a duplicate of"


def test_the_page_has_the_same_pairs_and_counts_after_edits_and_after_a_restart(site, watching, monkeypatch):
    def shown(run):
        service = LocalService(run.local, [])
        monkeypatch.setattr(service, "ask", lambda question: question(run.local.engine))
        page = json.loads(Overview(service, None).response().body)
        pairs = [(pair["later"]["id"], pair["earlier"]["id"]) for pair in page["pairs"]]
        return page["status"]["seen"], page["status"]["dropped"], pairs

    site.files = {"a": rss("A", item(1, words(1)), item(3, words(3))), "b": rss("B", item(2, words(1), at=5))}
    run = watching().step()
    for label in ("Video", "Watch"):
        site.files["b"] = rss("B", item(2, words(1), title=f"{label}: {words(1)[:40]}", at=5))
        run.step()
    assert run.messages == 5
    assert shown(run) == shown(watching().step()) == (3, 1, [("urn:item:2", "urn:item:1")])
