import gzip
import itertools
import threading
import time
from email.utils import formatdate

import pytest

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.errors import SettingsError
from stream_lsh.feeds.gathering import Gathering
from stream_lsh.feeds.polling import poll_feeds
from stream_lsh.feeds.polls import Feed, Poll, find_feeds
from stream_lsh.feeds.seen import SeenItems
from stream_lsh.feeds.sending import only_news
from stream_lsh.feeds.subscriptions import Subscription
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import read_batches
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.settings import Settings
from tests.formats.servers import rss, serving


def item(number, title="t"):
    return f"<guid>urn:n:{number}</guid><title>{title}</title>"


def feed_at(url, number=0):
    return Feed(Subscription(url), number, Layout(), NEWEST_RULES)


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
        feed = feed_at(url)
        batches = [feed.poll(5) for _ in range(3)]
    assert statuses == [200, 304, 304]
    assert [(len(batch.documents), batch.refusals) for batch in batches] == [(1, []), (0, []), (0, [])]


def test_only_new_and_changed_items_are_given_oldest_first_even_after_a_failure():
    bodies = iter([rss(item(2), item(1)), b"<html>down</html>", rss(item(3), item(2, "edited"), item(1))])
    with serving(lambda request: (200, {}, next(bodies))) as url:
        feeds = [feed_at(url)]
        batches = list(itertools.islice(only_news(feeds, poll_feeds(feeds, every_s=0.01)), 3))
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
        feeds = [feed_at(url + path, number) for number, path in enumerate([*broken, "/good"])]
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
        assert "size limit" in str(feed_at(url).poll(20).refusals[0])


def test_a_login_stays_on_its_own_site_and_no_secret_is_shown():
    logins = []

    def answer(request):
        logins.append(request.headers["Authorization"])
        onward = {"/%C3%A9?token=hush": "/moved", "/moved": f"{elsewhere}/end"}.get(request.path)
        return (302, {"Location": onward}, b"") if onward else (403, {}, b"")

    with serving(answer) as url, serving(answer) as elsewhere:
        [refusal] = feed_at(url.replace("//", "//me:hush@") + "/é?token=hush").poll(5).refusals
    assert logins == ["Basic bWU6aHVzaA==", "Basic bWU6aHVzaA==", None]
    assert "hush" not in str(refusal)


@pytest.mark.parametrize("encoding", ["koi8-r", "utf-8"])
def test_the_servers_charset_counts_only_where_the_feed_is_not_utf8(encoding):
    body = rss(item(1, "мир")).decode().encode(encoding)
    with serving(lambda request: (200, {"Content-Type": "text/xml; charset=koi8-r"}, body)) as url:
        assert feed_at(url).poll(5).documents[0].title == "мир"
        for layout in (Layout(), Layout(encoding=encoding)):
            assert next(read_batches([url], layout, Settings())).documents[0].title == "мир"


def test_a_redirects_body_is_never_read():
    def answer(request):
        return (
            (302, {"Location": "/feed"}, itertools.repeat(b"x" * 2**16))
            if request.path == "/"
            else (200, {}, rss(item(1)))
        )

    with serving(answer) as url:
        assert len(feed_at(url).poll(20).documents) == 1


@pytest.mark.parametrize(("statuses", "next_time"), [((301, 308), "/2"), ((301, 302), "/1"), ((307, 301), "/0")])
def test_a_permanent_redirect_is_remembered_and_cookies_are_kept(statuses, next_time):
    asked = []

    def answer(request):
        asked.append((request.path, request.headers["Cookie"]))
        if (step := int(request.path[1:])) < 2:
            return statuses[step], {"Location": f"/{step + 1}", "Set-Cookie": "seen=1"}, b""
        return 200, {}, rss(item(1))

    with serving(answer) as url:
        feed = feed_at(f"{url}/0")
        assert [len(feed.poll(5).documents) for _ in range(2)] == [1, 1]
    assert asked[:4] == [("/0", None), ("/1", "seen=1"), ("/2", "seen=1"), (next_time, "seen=1")]


def test_a_permanent_redirect_to_something_else_is_not_remembered():
    answers = iter([(301, {"Location": "/portal"}, b""), (200, {}, b"<html>Sign in"), (200, {}, rss(item(1)))])
    asked = []
    with serving(lambda request: asked.append(request.path) or next(answers)) as url:
        feed = feed_at(f"{url}/feed")
        assert [len(feed.poll(5).documents) for _ in range(2)] == [0, 1]
    assert asked == ["/feed", "/portal", "/feed"]


@pytest.mark.parametrize("pause", ["3600", formatdate(time.time() + 7200, usegmt=True)], ids=["seconds", "date"])
def test_a_feed_that_is_gone_or_asks_for_a_pause_is_left_alone_and_polling_can_be_stopped(pause):
    asked, stop = [], threading.Event()
    answers = {"/gone": (410, {}, b""), "/busy": (429, {"Retry-After": pause}, b""), "/good": (200, {}, rss(item(1)))}
    with serving(lambda request: asked.append(request.path) or answers[request.path]) as url:
        feeds = [feed_at(url + path, number) for number, path in enumerate(answers)]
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
        feed = feed_at(url)
        assert [number for number in range(25) if feed.poll(5).documents] == [0, 11, 22]


def test_an_item_is_not_sent_again_when_a_second_takes_its_link_or_a_stale_copy_brings_it_back():
    a, b, c = (f"<title>{title}</title><link>https://status.example/now</link>" for title in "abc")
    bodies = iter([rss(a), rss(b, a), rss(c, b), rss(b, a), rss(c)])
    with serving(lambda request: (200, {}, next(bodies))) as url:
        feed = feed_at(url)
        polls = only_news([feed], (feed.poll(5) for _ in range(5)))
        assert [[d.title for d in poll.documents] for poll in polls] == [["a"], ["b"], ["c"], [], []]


@pytest.mark.parametrize("end", [None, -10], ids=["whole", "cut short"])
def test_memory_does_not_grow_with_the_items_that_have_passed(end):
    numbers = itertools.count(10_000)
    with serving(lambda request: (200, {}, rss(*(item(n, n) for n in itertools.islice(numbers, 100)))[:end])) as url:
        feed, sizes = feed_at(url), []
        seen = SeenItems()
        for _ in range(16):
            seen.sift([feed.poll(5)])
            sizes.append(sum(map(len, seen.changes().values())))
    assert sizes[-1] == sizes[12] > sizes[0]


def test_a_list_of_feeds_gives_each_once_with_its_title_and_only_over_http(tmp_path, caplog):
    (path := tmp_path / "subscriptions.xml").write_text(
        """<opml><body><outline text="Folder"><outline text="Q &amp; A" xmlUrl='http://127.0.0.1/a?b=1&c=2'/>
        <!-- <outline xmlUrl="http://127.0.0.1/old"/> --><outline xmlUrl="file:///feed.xml"/></outline>
        <outline title="Q &amp; A" xmlUrl="http://127.0.0.1/a?b=1&amp;c=2"/></body></opml>"""
    )
    feeds, others = find_feeds([str(path), "a.csv", "http://127.0.0.1/b"], Layout(), NEWEST_RULES)
    assert ([feed.subscription[1:3] for feed in feeds], others) == ([("Q & A", ("Folder",)), (None, ())], ["a.csv"])
    assert "feed 2 is skipped" in caplog.text


def test_feeds_that_hang_hold_up_no_other():
    released = threading.Event()

    def answer(request):
        return (200, {}, rss(item(1))) if request.path == "/good" or released.wait(100) else (500, {}, b"")

    with serving(answer) as url:
        feeds = [feed_at(f"{url}/{'hangs' if number < 32 else 'good'}", number) for number in range(52)]
        polls = poll_feeds(feeds, None, timeout_s=100)
        first = {poll.source for poll in itertools.islice(polls, 20)}
        released.set()
        assert (first, len(list(polls))) == (set(range(32, 52)), 32)


def test_a_fast_feed_waits_for_a_slow_one_but_not_for_long():
    fast, slow = feeds = [feed_at("http://127.0.0.1/", number) for number in range(2)]
    fast.is_due = False
    gathering = Gathering(feeds)
    for now in (0, 1):
        gathering.add(Poll(fast.number))
        assert gathering.take(now) == []
    gathering.add(Poll(slow.number))
    assert len(gathering.take(1.5)) == 3
    gathering.add(Poll(fast.number))
    assert [len(gathering.take(now)) for now in (100, 101, 103)] == [0, 0, 1]


PAGE = b"""<!doctype html><base href="/blog/"><link rel=alternate type=application/rss+xml href=comments/feed>
<link rel="Alternate" type="application/atom+xml; charset=utf-8" href="feed?a=1&amp;b=2"><p>Hello"""


def test_a_sites_page_leads_to_its_feed():
    asked = []

    def answer(request):
        asked.append(request.path)
        return 200, {}, rss(item(1)) if request.path == "/blog/feed?a=1&b=2" else PAGE

    with serving(answer) as url:
        feed = feed_at(url)
        assert [len(feed.poll(5).documents) for _ in range(2)] == [1, 1]
        assert asked == ["/", "/blog/feed?a=1&b=2", "/blog/feed?a=1&b=2"]
        assert len(next(read_batches([url], Layout(), Settings())).documents) == 1


def test_an_error_page_in_the_place_of_a_feed_leads_nowhere():
    bodies = iter([rss(item(1)), PAGE])
    with serving(lambda request: (200, {}, next(bodies))) as url:
        feed = feed_at(url)
        assert "not an RSS" in str([feed.poll(5) for _ in range(2)][-1].refusals)


def test_each_feed_has_its_own_user_agent_and_headers_and_they_stay_on_its_site(tmp_path):
    sent = {}

    def answer(request):
        sent[request.path] = request.headers["User-Agent"], request.headers["X-Key"]
        return (302, {"Location": f"{elsewhere}/end"}, b"") if request.path == "/a" else (200, {}, rss())

    with serving(answer) as url, serving(answer) as elsewhere:
        (path := tmp_path / "a.opml").write_text(f'<outline xmlUrl="{url}/a" userAgent="Own/1" header-X-Key="a: 1"/>')
        paths = [str(path), f"{url}/b?x=1", f"{url}/c"]
        feeds, _ = find_feeds(paths, Layout(), NEWEST_RULES, user_agent="All/2", headers=[f"{url}/b?x=1=X-Key: b=2"])
        list(poll_feeds(feeds, None))
    assert sent == {"/a": ("Own/1", "a: 1"), "/end": ("Own/1", None), "/b?x=1": ("All/2", "b=2"), "/c": ("All/2", None)}


@pytest.mark.parametrize("header", ["hush", "X-Key: hush\r\nX: y", "other.example=X-Key: hush"])
def test_a_wrong_header_is_refused_without_being_shown(header):
    with pytest.raises(SettingsError, match="--header") as error:
        find_feeds(["http://127.0.0.1/"], Layout(), NEWEST_RULES, headers=[header])
    assert "hush" not in str(error.value)


def test_a_host_outside_ascii_is_asked_for_by_its_ascii_name(monkeypatch):
    asked = []
    with serving(lambda request: asked.append(request.path) or (200, {}, rss(item(1)))) as proxy:
        monkeypatch.setenv("http_proxy", proxy)
        assert len(feed_at("http://Bücher.example/é").poll(5).documents) == 1
    assert asked == ["http://xn--bcher-kva.example/%C3%A9"]


def test_two_feeds_of_one_host_that_both_count_have_the_same_ids_whichever_answers_first():
    with serving(lambda request: (200, {}, rss(f"<guid>1</guid><title>{request.path}</title>"))) as url:
        feeds = [feed_at(f"{url}/{number}", number) for number in range(2)]
        one, other = (
            {poll.documents[0].title: poll.documents[0].id for poll in only_news(feeds, [f.poll(5) for f in order])}
            for order in (feeds, feeds[::-1])
        )
    assert one == other and len(set(one.values())) == 2


def test_relative_addresses_follow_xml_base_and_then_the_feeds_own():
    body = rss("<guid>1</guid><link>a</link>", site="/blog/")
    based = body.replace(b"<channel>", b'<channel xml:base="https://base.example/">')
    with serving(lambda request: (200, {}, based if request.path == "/based" else body)) as url:
        plain, with_base = (feed_at(url + path).poll(5).documents[0] for path in ("/feed", "/based"))
    assert (plain.id, plain.url) == (f"{url}/blog/#1", f"{url}/blog/a")
    assert with_base.url == "https://base.example/a"
