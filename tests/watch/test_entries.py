"""What the feeds hold."""

import gzip
import json
import re
import time
from calendar import timegm
from concurrent.futures import ThreadPoolExecutor
from xml.etree.ElementTree import fromstring

import feedparser
import pytest

from stream_lsh import Document
from stream_lsh.archive.reader import Selection
from stream_lsh.errors import SettingsError
from stream_lsh.feeds import publishing
from stream_lsh.feeds.directory import NoSuchFeed
from stream_lsh.feeds.sanitising import sanitised
from tests.monitoring.texts import words
from tests.watch.feeds import DAY, item, opml, rss

FERRY = (
    "The Skerra harbour authority said that ferry fares will double in April, after storms left two boats in dry dock."
)
FURY = "Islanders are furious that ferry fares will double, and blame the Skerra harbour authority, not the storms."
RICH = """<feed xmlns="http://www.w3.org/2005/Atom" xmlns:media="http://search.yahoo.com/mrss/"
  xml:base="https://blog.example/2026/"><title>Blog</title><entry><id>tag:blog.example,2026:100%</id><title>T</title>
  <link href="post%"/><link rel="enclosure" href="a.mp3" type="audio/mpeg" length="7"/><media:thumbnail url="t.jpg"/>
  <author><name>Ann</name></author><category term="boats"/><category term="fares"/>
  <content type="html">&lt;p onclick="x()">%s &lt;a href="../b">b&lt;/a>&lt;img src="c.png">&lt;script>x()&lt;/script>
  </content></entry></feed>""".replace("%s", words(1, 2000))


def raw_content(atom):
    """As it is sent. feedparser would sanitise it again."""
    return [each.text for each in fromstring(atom).iter("{http://www.w3.org/2005/Atom}content")]


def test_an_item_is_passed_on_whole(site, watching):
    site.files["a"] = RICH.encode()
    run = watching().step()
    [entry] = run.entries()
    base = "https://blog.example/2026/"
    assert entry.enclosures == [{"href": f"{base}a.mp3", "type": "audio/mpeg", "length": "7"}]
    assert (entry.link, entry.media_thumbnail) == (f"{base}post%25", [{"url": f"{base}t.jpg"}])
    assert (entry.author, [tag.term for tag in entry.tags]) == ("Ann", ["boats", "fares"])
    assert (entry.id[:9], entry.content[0].type) == ("urn:uuid:", "text/html")
    link = '<a href="https://blog.example/b" rel="noopener noreferrer">b</a>'
    body = f'<p>{words(1, 2000)} {link}<img src="{base}c.png"></p>'
    assert raw_content(run.atom()) == [f"{body}<p><small>From Blog.</small></p>"]
    assert raw_content(run.atom(source=run.feeds[0].key)) == [body]


def test_an_item_of_a_json_feed_is_passed_on_whole(site, watching):
    attachment = {"url": "/1.mp3", "mime_type": "audio/mpeg", "size_in_bytes": 7}
    post = {
        "id": 1,
        "content_text": "a < b\nc",
        "attachments": [attachment, 5],
        "authors": [{"name": "Ann"}],
        "tags": ["x"],
    }
    site.files["a"] = json.dumps({"version": "https://jsonfeed.org/version/1.1", "items": [post]}).encode()
    run = watching().step()
    [entry] = run.entries()
    assert (entry.enclosures[0].href, entry.author, entry.category) == (site.url("1.mp3"), "Ann", "x")
    assert raw_content(run.atom())[0].startswith("a &lt; b<br>\nc")


@pytest.mark.parametrize(
    ("markup", "safe"),
    [
        ('<a href="javascript:x()">a</a><img src="data:text/html,x">', '<a rel="noopener noreferrer">a</a><img>'),
        ('<form><input></form><style>p {}</style><p style="position:fixed">a', "<p>a</p>"),
        (
            '<img srcset="a.png 1x,/b,c.png 2x">',
            '<img srcset="https://x.example/p/a.png 1x, https://x.example/b,c.png 2x">',
        ),
        ('<img src="blank.gif" data-src="a.png">', '<img src="https://x.example/p/a.png">'),
        ('<video controls poster="a.png"></video>', '<video controls="" poster="https://x.example/p/a.png"></video>'),
        (
            '<iframe src="//v.example/1"></iframe>a',
            '<p><a href="https://v.example/1" rel="noopener noreferrer">https://v.example/1</a></p>a',
        ),
    ],
)
def test_html_loses_what_could_run_and_its_addresses_become_absolute(markup, safe):
    assert sanitised(markup, "https://x.example/p/") == safe


def test_titles_and_names_stay_text_and_only_web_addresses_are_links(site, watching):
    title = "<script>alert(1)</script> & ]]> <b>"
    site.files["a"] = rss("A", item("a b", FERRY, title=title, link="javascript://%0aalert(1)"))
    site.files["b"] = rss("&amp;lt;b&amp;gt;B", item(2, FERRY, title=title, at=5, link="javascript://%0aalert(2)"))
    run = watching().step()
    [entry] = run.entries()
    assert (entry.title, entry.title_detail.type) == (title, "text/plain")
    assert not entry.get("links") and entry.id.startswith("urn:uuid:")
    for content in raw_content(run.atom()) + raw_content(run.atom(dropped=True)):
        assert set(re.findall(r"<(\w+)", content)) <= {"p", "small", "em"}


def test_an_item_without_a_time_or_from_the_future_is_dated_when_it_is_first_seen(site, watching):
    site.files["a"] = rss("A", item(1, words(1), at=None), item(2, words(2), at=36_500 * DAY))
    started = time.time()
    run = watching().step()
    before = run.entries()
    assert len(before) == 2 and all(started - 1 <= timegm(each.published_parsed) <= time.time() for each in before)
    site.files["a"] = site.files["a"].replace(b"w59", b"w59 more")
    assert [each.published for each in run.step().entries()] == [each.published for each in before]


@pytest.fixture
def newsstand(site, tmp_path):
    site.files["wire"] = rss("Wire", item("ferry", FERRY), item("other", words(1), at=30))
    site.files["post"] = rss("Post", item("copy", FERRY, at=60), item("fury", FURY, at=120))
    site.files["blog"] = rss("Blog", item("blog", words(2), at=180))
    news = ("News & more", [("wire", "My wire"), ("Local", [("post", "Skerra Post")])])
    return opml(tmp_path / "feeds.opml", site, news, ("blog", "Blog/é"))


def test_there_is_a_feed_of_all_of_each_folder_of_each_source_and_of_what_was_dropped(newsstand, watching):
    run = watching(newsstand).step()
    assert run.ids() == ["ferry", "other", "fury", "blog"]
    assert run.ids(one_a_story=True) == ["ferry", "other", "blog"]
    assert run.ids(folder="News & more") == ["ferry", "other", "fury"]
    assert run.ids(folder="News & more/Local") == run.ids(source="Skerra Post") == ["fury"]
    assert feedparser.parse(run.atom(source="My wire")).feed.title == "My wire"
    assert 'Also in <a href="https://news.example/copy">Skerra Post</a>.' in raw_content(run.atom())[-1]
    kept = f'<a href="https://news.example/ferry">{FERRY[:40].strip()}</a>'
    assert raw_content(run.atom(dropped=True)) == [f"<p><em>Dropped as a copy of {kept}, from My wire.</em></p>{FERRY}"]
    with pytest.raises(NoSuchFeed):
        run.atom(folder="News")


def test_the_opml_file_lists_the_feeds_under_the_users_names(newsstand, watching):
    def listed(parent):
        return {
            each.get("text"): each.get("xmlUrl", "").removeprefix("http://h/feed.xml?") or listed(each)
            for each in parent
        }

    directory = watching(newsstand).source.directory
    by_source, by_folder, every = (
        listed(fromstring(directory.opml("http://h/", per))[1]) for per in ("source", "folder", None)
    )
    blog = {"Blog/é": "source=Blog%2F%C3%A9"}
    assert (
        by_source
        == {"News & more": {"My wire": "source=My%20wire", "Local": {"Skerra Post": "source=Skerra%20Post"}}} | blog
    )
    assert by_folder == {"News & more": "folder=News%20%26%20more"} | blog
    assert every.pop("stream-lsh").keys() >= {"News & more", "News & more/Local", "Dropped as duplicates"}
    assert every == by_source


@pytest.mark.parametrize("preferred", [["Skerra Post"], ["News & more/Local", "My wire"]])
def test_of_copies_that_arrive_together_that_of_the_preferred_source_is_kept(newsstand, watching, preferred):
    assert watching(newsstand, preferred=preferred).step().ids() == ["other", "copy", "fury", "blog"]


def test_a_ranking_holds_for_one_item_in_two_feeds_and_must_name_feeds(site, watching):
    site.files = {"a": rss("A", item(1, FERRY)), "b": rss("B", item(1, FERRY, at=60))}
    assert [each.author for each in watching(preferred=[site.url("b")]).step().entries()] == ["B"]
    with pytest.raises(SettingsError, match="--prefer names 'C', which is none of the feeds"):
        watching(preferred=["C"])


@pytest.mark.parametrize("feed", ["a", "b"])
@pytest.mark.parametrize(
    ("stub", "title"), [(FERRY, "Fares rise"), ("More to follow.", "Ferry fares will double in April")]
)
def test_an_article_takes_the_place_of_its_own_stub(site, watching, feed, stub, title):
    link = "https://news.example/2023/ferry-fares-will-double-81234"
    site.files = {"a": rss("A", item("stub", stub, title="Ferry fares will double in April", link=link)), "b": rss("B")}
    run = watching().step()
    site.files[feed] = rss("A", item("article", f"{FERRY} {words(1, 200)}", title=title, link=link, at=600))
    [entry] = run.step().entries()
    assert (entry.id, entry.title, entry.summary[-6:]) == ("urn:item:stub", title, "t1w199")
    site.files[feed] = site.files[feed].replace(b"t1w199", b"the end")
    assert [(each.id, each.summary[-3:]) for each in run.step().entries()] == [("urn:item:stub", "end")]


def test_the_next_days_longer_bulletin_at_one_address_is_an_entry_of_its_own(site, watching):
    def bulletin(day, text):
        return rss("A", item(day, text, title="Skerra ferry notices", link="https://news.example/ferry", at=day * DAY))

    site.files["a"] = bulletin(0, "No sailings are cancelled.")
    run = watching().step()
    site.files["a"] = bulletin(1, FERRY)
    assert run.step().ids() == ["0", "1"]


def test_one_item_a_story_hides_no_part_of_a_sources_own_series(site, watching):
    def episode(n):
        return item(
            n, f"The Skerra harbour diary with Captain Morag Isbister. {words(n, 4)}", title=f"Diary {n}", at=n * DAY
        )

    site.files["a"] = rss("A", *map(episode, range(10)))
    run = watching().step()
    with run.local.index.archive.reading() as archive:
        assert len({each.story for each in archive.documents(Selection())}) < 10
    assert len(run.ids(one_a_story=True)) == 10


def test_a_copy_that_the_user_keeps_moves_from_the_dropped_items_to_the_feed(newsstand, watching):
    run = watching(newsstand).step()
    [dropped] = run.entries(dropped=True)
    run.send([Document(id="urn:item:copy", op="keep")])
    assert (run.ids(source="Skerra Post"), run.ids(dropped=True)) == (["copy", "fury"], [])
    assert dropped.id not in [entry.id for entry in run.entries()]


def test_a_deleted_item_goes_and_no_edit_brings_it_back(site, watching):
    site.files = {"a": rss("A", item(1, words(1)), item(2, words(2))), "b": rss("B", item(1, words(1)))}
    run = watching().step()
    run.send([Document(id="urn:item:1", op="delete")])
    site.files["a"] = site.files["a"].replace(b"t1w59", b"more")
    assert (run.step().ids(), run.ids(dropped=True)) == (["2"], [])


def test_an_archive_neither_crowds_out_todays_items_nor_floods_the_reader(site, watching, monkeypatch):
    monkeypatch.setattr(publishing, "USUAL_ENTRIES", 200)
    site.files["news"] = rss("News", *(item(n, words(n, 5), at=n) for n in range(30)))
    site.files["show"] = rss("Show")
    site.files["archive"] = rss("Archive")
    run = watching().step()
    site.files["archive"] = rss("Archive", *(item(n, words(n, 5), at=n - 365 * DAY) for n in range(1000, 1250)))
    site.files["show"] = rss("Show", *(item(n, words(n, 5), at=n - 700 * DAY) for n in range(100, 136)))
    assert run.step().ids() == list(map(str, [*range(100, 136), *range(1230, 1250), *range(30)]))
    assert len(run.ids(source=run.feeds[2].key)) == 200
    assert len(run.ids(limit=10_000)) == 316


def test_a_full_feed_has_the_latest_items_and_the_newest_of_each_source(site, watching, monkeypatch):
    monkeypatch.setattr(publishing, "MOST_BYTES", 100_000)
    site.files["busy"] = rss("Busy", *(item(n, words(n, 1000), at=n) for n in range(20)))
    site.files["quiet"] = rss(
        "Quiet", item("long", words(99, 7000), at=-DAY), item("longer", words(98, 7000), at=-2 * DAY)
    )
    run = watching().step()
    quiet, *busy = run.entries()
    assert 90_000 < len(run.atom()) < 101_000
    assert quiet.id == "urn:item:long" and "Shortened here" in quiet.summary
    assert [each.summary for each in busy] == [words(n, 1000) for n in range(20 - len(busy), 20)]


def test_a_feed_is_built_once_for_all_its_readers(site, watching):
    site.files = {"a": rss("A", item(1, words(1))), "b": rss("B")}
    run = watching().step()
    own = run.atom(source=run.feeds[0].key)
    with ThreadPoolExecutor(8) as readers:
        assert len({id(body) for body in list(readers.map(lambda _: run.atom(), range(100)))}) == 1
    site.files["b"] = rss("B", item(2, words(2)))
    assert run.step().ids() == ["1", "2"]
    assert run.atom(source=run.feeds[0].key) is own


def test_each_feeds_health_is_known(site, watching):
    site.files["a"] = rss("A", item(1, words(1)))
    good, bad = watching(site.url("a"), site.url("b?token=hush")).step().source.health()
    assert (good.title, good.fault, good.read_ms, good.newest_ms) == ("A", None, good.polled_ms, 1_700_000_000_000)
    assert (bad.fault, bad.read_ms, "hush" in str(bad)) == ("the server answers 404", None, False)


@pytest.mark.slow
def test_real_podcasts_keep_every_episode_and_its_audio(shared_data, site, watching):
    for name in ("launched", "pc20rss"):
        site.files[name] = gzip.decompress((shared_data / f"whole-feeds/RyanHirsch-{name}.xml.gz").read_bytes())
    audio = sorted(each.enclosures[0].href for xml in site.files.values() for each in feedparser.parse(xml).entries)
    run = watching().step()
    for query in ({}, {"one_a_story": True}):
        assert sorted(each.enclosures[0].href for each in run.entries(**query)) == audio
