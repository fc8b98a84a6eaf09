import gzip
import itertools
import threading
import time
from email.utils import formatdate

import pytest

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.feeds.polling import Feed, find_feeds, only_news, poll_feeds
from stream_lsh.feeds.seen import SeenItems
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import read_batches
from stream_lsh.rules import NEWEST_RULES
from tests.formats.servers import rss, serving


def item(number, title="t"):
    return f"<guid>urn:n:{number}</guid><title>{title}</title>"


def trickle(start):
    yield start
    for _ in range(500):
        time.sleep(0.02)
        yield b"x"


@pytest.mark.parametrize(
    ("told", "asked", "value"),
    [("ETag", "If-None-Match", '"v1"'), ("Last-Modified", "If-Modified-Since", "Sun, 01 Mar 2026 09:30:00 GMT")],
)
def test_an_unchanged_feed_is_not_fetched_again(told, asked, value):
    statuses = []

    def answer(request):
        statuses.append(304 if request.headers[asked] == value else 200)
        return (304, {}, b"") if statuses[-1] == 304 else (200, {told: value}, gzip.compress(rss(item(1))))

    with serving(answer) as url:
        feed = Feed(url, 0, Layout(), NEWEST_RULES)
        batches = [feed.poll(5) for _ in range(3)]
    assert statuses == [200, 304, 304]
    assert [(len(batch.documents), batch.refusals) for batch in batches] == [(1, []), (0, []), (0, [])]


def test_only_new_and_changed_items_are_given_oldest_first_even_after_a_failure():
    bodies = iter([rss(item(2), item(1)), b"<html>down</html>", rss(item(3), item(2, "edited"), item(1))])
    with serving(lambda request: (200, {}, next(bodies))) as url:
        batches = list(itertools.islice(only_news(poll_feeds([Feed(url, 0, Layout(), NEWEST_RULES)], every_s=0.01)), 3))
    assert [[document.id[-1] for document in batch.documents] for batch in batches] == [["1", "2"], [], ["2", "3"]]


@pytest.mark.slow
def test_each_kind_of_broken_feed_is_named_and_stops_no_other():
    released = threading.Event()
    broken = {
        "/error": ("answers 500", lambda: (500, {}, b"")),
        "/page": ("not an RSS", lambda: (200, {}, b"<html><p>Moved</html>")),
        "/silent": ("timed out", lambda: (released.wait(20) and 200, {}, b"")),
        "/slow-body": ("timed out", lambda: (200, {}, trickle(b"<rss>"))),
        "/slow-headers": ("timed out", lambda: (None, {}, trickle(b"HTTP/1.1 200 OK\r\nX: "))),
        "/not-http": ("cannot be fetched", lambda: (None, {}, b"hello\r\n")),
        "/loop": ("answers 302", lambda: (302, {"Location": "/loop"}, b"")),
    }
    with serving(lambda r: broken[r.path][1]() if r.path in broken else (200, {}, rss(item(1)))) as url:
        feeds = [Feed(url + path, number, Layout(), NEWEST_RULES) for number, path in enumerate([*broken, "/good"])]
        batches = {batch.source: batch for batch in poll_feeds(feeds, None, timeout_s=3)}
        released.set()
    assert len(batches[len(broken)].documents) == 1
    for number, (path, (words, _)) in enumerate(broken.items()):
        [refusal] = batches[number].refusals
        assert (refusal.origin, words in str(refusal)) == (url + path, True), str(refusal)


@pytest.mark.parametrize("packed", [False, True])
def test_a_feed_over_the_size_limit_is_refused_however_small_it_travels(packed):
    body = gzip.compress(bytes(MAX_MESSAGE_BYTES + 1), 1) if packed else itertools.repeat(b" " * 2**20)
    with serving(lambda request: (200, {}, body)) as url:
        assert "size limit" in str(Feed(url, 0, Layout(), NEWEST_RULES).poll(20).refusals[0])


def test_a_login_stays_on_its_own_site_and_no_secret_is_shown():
    logins = []

    def answer(request):
        logins.append(request.headers["Authorization"])
        onward = {"/%C3%A9?token=hush": "/moved", "/moved": f"{elsewhere}/end"}.get(request.path)
        return (302, {"Location": onward}, b"") if onward else (403, {}, b"")

    with serving(answer) as url, serving(answer) as elsewhere:
        [refusal] = Feed(url.replace("//", "//me:hush@") + "/é?token=hush", 0, Layout(), NEWEST_RULES).poll(5).refusals
    assert logins == ["Basic bWU6aHVzaA==", "Basic bWU6aHVzaA==", None]
    assert "hush" not in str(refusal)


@pytest.mark.parametrize("encoding", ["koi8-r", "utf-8"])
def test_the_servers_charset_counts_only_where_the_feed_is_not_utf8(encoding):
    body = rss(item(1, "мир")).decode().encode(encoding)
    with serving(lambda request: (200, {"Content-Type": "text/xml; charset=koi8-r"}, body)) as url:
        assert Feed(url, 0, Layout(), NEWEST_RULES).poll(5).documents[0].title == "мир"
        for layout in (Layout(), Layout(encoding=encoding)):
            assert next(read_batches([url], layout)).documents[0].title == "мир"


def test_a_redirects_body_is_never_read():
    def answer(request):
        return (
            (302, {"Location": "/feed"}, itertools.repeat(b"x" * 2**16))
            if request.path == "/"
            else (200, {}, rss(item(1)))
        )

    with serving(answer) as url:
        assert len(Feed(url, 0, Layout(), NEWEST_RULES).poll(20).documents) == 1


@pytest.mark.parametrize(("statuses", "next_time"), [((301, 308), "/2"), ((301, 302), "/1"), ((307, 301), "/0")])
def test_a_permanent_redirect_is_remembered_and_cookies_are_kept(statuses, next_time):
    asked = []

    def answer(request):
        asked.append((request.path, request.headers["Cookie"]))
        if (step := int(request.path[1:])) < 2:
            return statuses[step], {"Location": f"/{step + 1}", "Set-Cookie": "seen=1"}, b""
        return 200, {}, rss(item(1))

    with serving(answer) as url:
        feed = Feed(f"{url}/0", 0, Layout(), NEWEST_RULES)
        assert [len(feed.poll(5).documents) for _ in range(2)] == [1, 1]
    assert asked[:4] == [("/0", None), ("/1", "seen=1"), ("/2", "seen=1"), (next_time, "seen=1")]


def test_a_permanent_redirect_to_something_else_is_not_remembered():
    answers = iter([(301, {"Location": "/portal"}, b""), (200, {}, b"<html>Sign in"), (200, {}, rss(item(1)))])
    asked = []
    with serving(lambda request: asked.append(request.path) or next(answers)) as url:
        feed = Feed(f"{url}/feed", 0, Layout(), NEWEST_RULES)
        assert [len(feed.poll(5).documents) for _ in range(2)] == [0, 1]
    assert asked == ["/feed", "/portal", "/feed"]


@pytest.mark.parametrize("pause", ["3600", formatdate(time.time() + 7200, usegmt=True)], ids=["seconds", "date"])
def test_a_feed_that_is_gone_or_asks_for_a_pause_is_left_alone_and_polling_can_be_stopped(pause):
    asked, stop = [], threading.Event()
    answers = {"/gone": (410, {}, b""), "/busy": (429, {"Retry-After": pause}, b""), "/good": (200, {}, rss(item(1)))}
    with serving(lambda request: asked.append(request.path) or answers[request.path]) as url:
        feeds = [Feed(url + path, number, Layout(), NEWEST_RULES) for number, path in enumerate(answers)]
        for _ in poll_feeds(feeds, 0.001, stop=stop):
            if asked.count("/good") > 20:
                stop.set()
        assert len(list(poll_feeds(feeds[:1], 0.001))) == 1
    assert (asked.count("/busy"), asked.count("/gone")) == (1, 2)


def test_a_server_whose_validator_is_stuck_is_now_and_then_asked_outright():
    numbers = itertools.count()

    def answer(request):
        return (304, {}, b"") if request.headers["If-None-Match"] else (200, {"ETag": '"x"'}, rss(item(next(numbers))))

    with serving(answer) as url:
        feed = Feed(url, 0, Layout(), NEWEST_RULES)
        assert [number for number in range(25) if feed.poll(5).documents] == [0, 11, 22]


def test_an_item_is_not_sent_again_when_a_second_takes_its_link_or_a_stale_copy_brings_it_back():
    a, b, c = (f"<title>{title}</title><link>https://status.example/now</link>" for title in "abc")
    bodies = iter([rss(a), rss(b, a), rss(c, b), rss(b, a), rss(c)])
    with serving(lambda request: (200, {}, next(bodies))) as url:
        feed = Feed(url, 0, Layout(), NEWEST_RULES)
        polls = only_news(feed.poll(5) for _ in range(5))
        assert [[d.title for d in poll.documents] for poll in polls] == [["a"], ["b"], ["c"], [], []]


@pytest.mark.parametrize("end", [None, -10], ids=["whole", "cut short"])
def test_memory_does_not_grow_with_the_items_that_have_passed(end):
    numbers = itertools.count()
    with serving(lambda request: (200, {}, rss(*(item(next(numbers)) for _ in range(100)))[:end])) as url:
        feed, sizes = Feed(url, 0, Layout(), NEWEST_RULES), []
        seen = SeenItems({})
        for _ in range(16):
            seen.sift("", feed.poll(5).documents)
            sizes.append(sum(map(len, seen.changes().values())))
    assert sizes[-1] == sizes[12] > sizes[0]


def test_a_list_of_feeds_gives_each_once_with_its_title_and_only_over_http(tmp_path, caplog):
    (path := tmp_path / "subscriptions.xml").write_text(
        """<opml><body><outline text="Folder"><outline text="Q &amp; A" xmlUrl='http://127.0.0.1/a?b=1&c=2'/>
        <!-- <outline xmlUrl="http://127.0.0.1/old"/> --><outline xmlUrl="file:///feed.xml"/></outline>
        <outline title="Q &amp; A" xmlUrl="http://127.0.0.1/a?b=1&amp;c=2"/></body></opml>"""
    )
    feeds, others = find_feeds([str(path), "a.csv", "http://127.0.0.1/b"], Layout(), NEWEST_RULES)
    assert ([feed.title for feed in feeds], others) == (["Q & A", None], ["a.csv"])
    assert "feed 2 is skipped" in caplog.text
