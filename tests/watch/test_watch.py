import json
import time
import urllib.error
import urllib.request
from calendar import timegm
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from unittest.mock import Mock

import pytest

from stream_lsh import Document
from stream_lsh.cli.watch import DEFAULTS
from stream_lsh.feeds import latest_items as items_module
from stream_lsh.feeds import seen as seen_module
from stream_lsh.feeds.polling import find_feeds
from stream_lsh.feeds.source import FeedSource
from stream_lsh.formats.records.layout import Layout
from stream_lsh.index.index import Index
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.service.folder import LocalEngine
from stream_lsh.service.loop import LocalService
from stream_lsh.settings import Settings
from tests.monitoring.texts import words
from tests.watch.feeds import DAY, entries, ids, item, rss
from tests.worker.rig import START, wait_for

FERRY = (
    "The Skerra harbour authority said that ferry fares will double in April, after storms left two boats in dry dock."
)
FURY = "Islanders are furious that ferry fares will double, and blame the Skerra harbour authority, not the storms."


class Watching(FeedSource):
    """`watch` in this process. A test can wait until it has stored what the feeds say now."""

    def __init__(self, local, feeds, site):
        super().__init__(local.index, feeds, 0.02)
        self.service = LocalService(local, [self])
        self.restore(self.service.latest)
        self.ask, self.latest = self.service.ask, self.service.latest
        self.site, self.running, self.polls, self.earlier_requests = site, None, Counter(), site.requests.copy()

    def _sift(self, polls):
        super()._sift(polls)
        self.sifted = polls

    def _settle(self):
        super()._settle()
        self.polls.update(poll.source for poll in self.sifted)

    def settle(self):
        """Returns the ids in the Atom feed."""
        asked = [self.site.requests[name] - self.earlier_requests[name] for name in self.site.files]

        def is_stored():
            if self.running.done():
                self.running.result()
            return all(self.polls[number] > count + 1 for number, count in enumerate(asked))

        wait_for(is_stored, "the polls to be stored")
        return ids(self.atom())

    def atom(self, one_a_story=False, limit=10_000):
        return super().atom(self.service, one_a_story, limit)


@pytest.fixture
def watching(site, tmp_path):
    @contextmanager
    def start(**settings):
        feeds, _ = find_feeds(list(map(site.url, site.files)), Layout(), NEWEST_RULES)
        local = LocalEngine(tmp_path / "state", Settings.of(**DEFAULTS | settings))
        with closing(local), ThreadPoolExecutor(1) as thread:
            watcher = Watching(local, feeds, site)
            watcher.running = thread.submit(watcher.service.run)
            try:
                yield watcher
            finally:
                watcher.service.stop()
            watcher.running.result()

    return start


def test_the_feed_has_the_earliest_of_each_copy_or_one_item_a_story(site, watching):
    site.files["late"] = rss("Late", item("copy", FERRY, at=60), item("fury", FURY, at=120))
    site.files["wire"] = rss("Wire", item("ferry", FERRY), item("other", words(1), at=30))
    with watching() as run:
        assert run.settle() == ["ferry", "other", "fury"]
        assert ids(run.atom(one_a_story=True)) == ["ferry", "other"]
        first = entries(run.atom())[0]
    assert (first.title, first.summary, first.author) == (FERRY[:40], FERRY, "Wire")
    assert (first.link, first.published) == ("https://news.example/ferry", "2023-11-14T22:13:20Z")


def test_an_edit_updates_its_entry_and_can_free_a_copy(site, watching):
    site.files["a"] = rss("A", item(1, words(1)), item(2, words(1), at=1), item(3, words(3), at=2))
    with watching() as run:
        assert run.settle() == ["1", "3"]
        site.files["a"] = rss("A", item(1, words(1) + " more"), item(2, words(2), at=1), item(3, words(3), at=2))
        assert run.settle() == ["1", "3", "2"]
        edited = entries(run.atom())[0]
    assert edited.summary.endswith(" more") and edited.updated > edited.published


@pytest.mark.slow
def test_an_item_is_not_repeated_however_long_its_feed_lists_it(site, watching, monkeypatch, tmp_path):
    monkeypatch.setattr(items_module, "MOST_ITEMS", 50)
    monkeypatch.setattr(seen_module, "MOST_UNLISTED", 10)
    pinned = item("pinned", words(0))
    site.files["a"] = rss("A", pinned)
    with watching(window="1d") as run:
        assert run.settle() == ["pinned"]
        for week in (1, 2, 3):
            numbers = range(100 * week, 100 * week + 70)
            site.files["a"] = rss("A", *(item(n, words(n), at=7 * DAY * week + n) for n in numbers), pinned)
            assert run.settle() == list(map(str, numbers[-50:]))
        assert run.ask(lambda engine: engine.best_matches(Document(id="", text=words(0), ts=START), 1)) == []
    site.files["again"] = site.files["a"]
    with watching(window="1d") as run:
        assert run.settle() == list(map(str, numbers[-50:]))
        assert run.latest.recent_messages() == 0
    with closing(Index(tmp_path / "state")) as index:
        assert len(index.metadata.under(b"watch/item/")) == 50


def test_an_item_that_drops_out_and_comes_back_or_changes_its_id_is_not_repeated(site, watching):
    site.files["a"] = rss("A", item(1, words(1)))
    with watching() as run:
        run.settle()
        site.files["a"] = rss("A", item(2, words(2)))
        run.settle()
        site.files["a"] = rss("A", item(1, words(1)), item(2, words(2)).replace("urn:item:2", "urn:item:two"))
        assert (run.settle(), run.latest.recent_messages()) == (["1", "2"], 2)


def test_items_whose_storing_fails_come_once_after_the_restart(site, watching, monkeypatch):
    site.files["a"] = rss("A", item(1, words(1)))
    with pytest.raises(OSError, match="full"), monkeypatch.context() as patch, watching() as run:
        run.settle()
        patch.setattr(Index, "apply", Mock(side_effect=OSError("The disk is full.")))
        site.files["a"] = rss("A", item(1, words(1)), item(2, words(2)), item(3, words(1), at=5))
        run.settle()
    with watching() as run:
        assert run.settle() == ["1", "2"]
    with watching() as run:
        assert [(copy.earlier.text, copy.later.id) for copy in run.latest.copies()] == [(words(1), "urn:item:3")]


def test_an_item_without_a_time_or_from_the_future_is_dated_now(site, watching):
    site.files["a"] = rss("A", item(1, words(1), at=None), item(2, words(2), at=36_500 * DAY))
    started = time.time()
    with watching() as run:
        run.settle()
        times = [timegm(entry.published_parsed) for entry in entries(run.atom())]
    assert len(times) == 2 and all(started - 1 <= each <= time.time() for each in times)


def test_feed_text_stays_text_and_only_web_addresses_are_links(site, watching):
    title = "<script>alert(1)</script> & ]]> <b>"
    site.files["a"] = rss("A", item("a b", "x < y", title=title, link="javascript://%0aalert(1)"))
    with watching() as run:
        run.settle()
        [entry] = entries(run.atom())
    assert (entry.title, entry.title_detail.type, entry.content[0].value) == (title, "text/plain", "x < y")
    assert not entry.get("links") and entry.id.startswith("urn:uuid:")


@pytest.mark.slow
def test_after_a_kill_the_program_neither_loses_nor_repeats_an_item(site, start_watch, tmp_path):
    def publish(count):
        site.files["a"] = rss("A", *(item(n, words(n // 2), at=n) for n in range(count)))

    opml = tmp_path / "feeds.opml"
    opml.write_text(f'<opml><body><outline text="A" xmlUrl="{site.url("a")}"/></body></opml>')
    publish(40)
    watch = start_watch(opml, site.url("missing"), "--poll", "50ms")
    watch.until(lambda: len(ids(watch.get("/feed.xml")[1])) == 20 and watch.metric("failing_feeds") == 1, "the items")
    publish(200)
    asked = site.requests["a"]
    wait_for(lambda: site.requests["a"] > asked, "the next poll")
    watch.kill()
    assert watch.log.count("the server answers 404") == 1

    publish(300)
    watch = start_watch(opml)
    assert ids(watch.get("/feed.xml")[1]) == list(map(str, range(0, 300, 2)))
    assert ids(watch.get("/feed.xml?limit=2&per=story")[1]) == ["296", "298"]
    assert watch.metric("index_documents") == 300 and watch.metric("documents_total") in (100, 260)
    story = json.loads(watch.get("/v1/stories/urn%3Aitem%3A0")[1])
    assert [(each["id"], len(each["copies"])) for each in story["documents"]] == [("urn:item:0", 1)]
    assert watch.get("/feed.xml?per=day")[0] == 400

    opener, url = urllib.request.build_opener(urllib.request.ProxyHandler({})), f"http://{watch.address}/feed.xml"
    with opener.open(url) as answer, pytest.raises(urllib.error.HTTPError, match="304"):
        opener.open(urllib.request.Request(url, headers={"If-None-Match": answer.headers["ETag"]}))
    watch.stop()


def test_what_is_no_feed_is_refused_before_any_state_is_made(run_cli, tmp_path):
    (path := tmp_path / "news.jsonl").write_text("{}")
    finished = run_cli("watch", path, "--state", tmp_path / "state")
    assert (finished.code, "stream-lsh dedup" in finished.err, (tmp_path / "state").exists()) == (2, True, False)
