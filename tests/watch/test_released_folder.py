"""A folder that `watch` 0.3 wrote opens whole.

folder-0.3.tar.gz is its state after it had polled `FIRST` and then `SECOND`, and feed.xml in it is what it then served.
Never record it again. The feeds are reached through a proxy, because the folder knows them by their addresses.
"""

import tarfile
from pathlib import Path

import pytest

from stream_lsh.archive.reader import Selection
from tests.monitoring.texts import words
from tests.watch.feeds import entries, item, rss

HOME = "https://harbour.example/"


def post(number, **options):
    return item(number, words(number), **{"title": f"post {number}", "at": 60 * number} | options)


def status(number):
    return post(number, guid="", link="https://status.example/now")


AUDIO = '<enclosure url="https://show.example/2.mp3" type="audio/mpeg"/>'
PLAIN = [post(2, more=AUDIO), post(3, guid="https://news.example/100%"), post(4, guid="http://news.example/4")]
FIRST = {
    "plain": rss("Plain", post(1), *PLAIN),
    "relative": rss("Relative", post(5, guid="1", link="/5"), home="/"),
    "status": rss("Status", status(6)),
    "news": rss("News", post(7, guid="1"), home=HOME),
    "sport": rss("Sport", home=HOME),
}
SECOND = FIRST | {
    "plain": rss("Plain", *PLAIN),
    "status": rss("Status", status(6), status(8)),
    "sport": rss("Sport", post(9, guid="1"), item("copy", words(1), title="post 1", at=999), home=HOME),
}
URLS = [f"http://feeds.example/{name}" for name in FIRST]


def summary(listed):
    return {entry.id: (entry.title, entry.link, entry.published, entry.summary[:100]) for entry in listed}


@pytest.fixture
def served(site, tmp_path, monkeypatch):
    monkeypatch.setenv("http_proxy", site.url(""))
    with tarfile.open(Path(__file__).with_name("folder-0.3.tar.gz")) as folder:
        for member in filter(tarfile.TarInfo.isfile, folder):
            (tmp_path / member.name).parent.mkdir(exist_ok=True, parents=True)
            (tmp_path / member.name).write_bytes(folder.extractfile(member).read())
    return summary(entries((tmp_path / "feed.xml").read_bytes()))


def test_its_entries_are_served_before_any_poll_and_its_pairs_are_kept(served, watching):
    watching(*URLS)
    run = watching(*URLS)
    assert len(served) == 8
    assert summary(run.entries()) == served
    assert run.local.index.metadata.under(b"watch/item/") == {}
    with run.local.index.archive.reading() as archive:
        [copy] = archive.documents(Selection(is_duplicate=True))
    assert (copy.id, copy.duplicate_of, copy.pair.reason) == ("urn:item:copy", "urn:item:1", "copy")


def test_no_old_item_is_repeated_and_those_still_listed_become_whole(served, site, watching):
    site.files = dict(SECOND)
    run = watching(*URLS).step()
    now = summary(run.entries())
    assert [now[id][0] for id in now.keys() - served.keys()] == ["post 9"]  # it was lost, for the guid of post 7
    gained_link = ("post 5", "http://feeds.example/5")
    assert [now[id][:2] for id in served if now[id] != served[id]] == [gained_link]
    assert run.entries(source=run.feeds[0].key)[0].enclosures[0].href == "https://show.example/2.mp3"

    site.files["plain"] = rss("Plain", post(1), *PLAIN, post(10)).replace(b"post 2", b"post 2 again")
    site.files["status"] = rss("Status", status(8), status(11))
    expected = [1, "2 again", *range(3, 12)]
    assert watching(*URLS).step().titles() == [f"post {number}" for number in expected]


def test_nothing_is_repeated_or_lost_if_the_feeds_changed_during_the_upgrade(served, site, watching):
    site.files = SECOND | {
        "plain": SECOND["plain"].replace(b"http://", b"https://"),
        "status": rss("Status", status(11)),
    }
    assert watching(*URLS).step().titles() == [f"post {number}" for number in [*range(1, 10), 11]]
