"""`stream-lsh watch` as a process."""

import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import closing

import pytest

from tests.monitoring.texts import words
from tests.watch.feeds import ids, item, opml, rss
from tests.worker.rig import Running, wait_for


@pytest.mark.slow
def test_after_a_kill_the_program_neither_loses_nor_repeats_an_item(site, start_watch, tmp_path):
    def publish(count):
        site.files["a"] = rss("A", *(item(n, words(n // 2), at=n) for n in range(count)))

    listed = opml(tmp_path / "feeds.opml", site, ("a", "A"))
    publish(40)
    watch = start_watch(listed, site.url("missing"), "--poll", "50ms")
    watch.until(lambda: len(ids(watch.get("/feed.xml")[1])) == 20 and watch.metric("failing_feeds") == 1, "the items")
    publish(200)
    asked = site.requests["a"]
    wait_for(lambda: site.requests["a"] > asked, "the next poll")
    watch.kill()
    assert watch.log.count("the server answers 404") == 1

    publish(300)
    watch = start_watch(listed)
    assert ids(watch.get("/feed.xml")[1]) == list(map(str, range(0, 300, 2)))
    assert ids(watch.get("/feed.xml?limit=2&per=story")[1]) == ["296", "298"]
    assert watch.metric("index_documents") == 300 and watch.metric("documents_total") in (100, 260)
    story = json.loads(watch.get("/v1/stories/urn%3Aitem%3A0")[1])
    assert [(each["id"], len(each["copies"])) for each in story["documents"]] == [("urn:item:0", 1)]
    assert watch.get("/feed.xml?per=day")[0] == 400
    assert watch.get("/feed.xml?source=B")[0] == 404

    opener, url = urllib.request.build_opener(urllib.request.ProxyHandler({})), f"http://{watch.address}/feed.xml"
    with opener.open(url) as answer, pytest.raises(urllib.error.HTTPError, match="304"):
        opener.open(urllib.request.Request(url, headers={"If-None-Match": answer.headers["ETag"]}))
    proxied = {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "home.example", "X-Forwarded-Prefix": "/news"}
    with opener.open(urllib.request.Request(f"http://{watch.address}/feeds.opml", headers=proxied)) as answer:
        assert b'xmlUrl="https://home.example/news/feed.xml?source=A"' in answer.read()
    watch.stop()


def test_what_is_no_feed_is_refused_before_any_state_is_made(run_cli, tmp_path):
    (path := tmp_path / "news.jsonl").write_text("{}")
    finished = run_cli("watch", path, "--state", tmp_path / "state")
    assert (finished.code, "stream-lsh dedup" in finished.err, (tmp_path / "state").exists()) == (2, True, False)


@pytest.mark.slow
def test_newsboat_imports_the_feeds_and_gets_each_item_once_with_its_audio(site, start_watch, tmp_path):
    if not (shutil.which("newsboat") or os.environ.get("CI")):
        pytest.skip("Newsboat is not installed.")

    def episode(n):
        return item(n, words(n), at=n, more=f'<enclosure url="https://show.example/{n}.mp3" type="audio/mpeg"/>')

    def newsboat(*arguments):
        files = ["-u", tmp_path / "urls", "-c", tmp_path / "cache.db", "-C", os.devnull]
        environment = {"HOME": str(tmp_path), "PATH": os.environ["PATH"], "LANG": "C.UTF-8"}
        subprocess.run(["newsboat", *files, *arguments], env=environment, check=True, capture_output=True, timeout=60)

    def read():
        newsboat("-x", "reload")
        with closing(sqlite3.connect(tmp_path / "cache.db")) as cache:
            columns = "SELECT rss_feed.title, guid, enclosure_url FROM rss_item JOIN rss_feed ON feedurl = rssurl"
            return cache.execute(f"{columns} ORDER BY guid").fetchall()

    site.files = {"show": rss("Show", episode(1), episode(2)), "blog": rss("Blog", item(3, words(3)))}
    listed = opml(tmp_path / "feeds.opml", site, ("Audio", [("show", "My shöw")]), ("blog", "A & B"))
    watch = start_watch(listed, "--poll", "50ms")
    watch.until(lambda: len(ids(watch.get("/feed.xml")[1])) == 3, "the items")
    (tmp_path / "offered.opml").write_text(watch.get("/feeds.opml?per=source")[1])
    (tmp_path / "urls").touch()
    newsboat("-i", tmp_path / "offered.opml")
    expected = [("My shöw", f"urn:item:{n}", f"https://show.example/{n}.mp3") for n in (1, 2)]
    expected.append(("A & B", "urn:item:3", ""))
    assert read() == expected

    site.files["blog"] = rss("Blog", item(3, words(3) + " more"), item(4, words(3), at=9), item(5, words(5), at=9))
    watch.until(lambda: ids(watch.get("/dropped.xml")[1]), "the copy")
    assert read() == [*expected, ("A & B", "urn:item:5", "")]


@pytest.mark.slow
def test_a_signal_as_soon_as_it_is_ready_stops_it_though_a_feed_hangs(site, start_watch):
    site.files["a"] = rss("A", item(1, words(1)))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        watch = start_watch(site.url("a"), f"http://127.0.0.1:{silent.getsockname()[1]}/", "--poll", "10ms")
        watch.process.send_signal(signal.SIGTERM)
        assert watch.process.wait(60) == 0


STUCK = """
import threading
from stream_lsh.cli import run
from stream_lsh.engine.engine import Pipeline
from stream_lsh.feeds.source import FeedSource
from stream_lsh.runtime import signals

signals.GRACE_S = 0.2
Pipeline.warm_up = lambda _: None
FeedSource.take = lambda _: None
FeedSource.close = lambda _: threading.Event().wait()
run()
"""


@pytest.mark.slow
def test_a_stop_that_hangs_is_ended_at_the_deadline(site, tmp_path):
    watch = Running([sys.executable, "-c", STUCK, "watch", site.url("a")], tmp_path / "state", tmp_path / "log")
    try:
        watch.until(lambda: watch.get("/healthz")[0] == 200, "the server").process.send_signal(signal.SIGTERM)
        assert (watch.process.wait(60), "Timeout" in watch.log) == (1, True)
    finally:
        watch.kill()
