"""Feeds on loopback, and `stream-lsh watch` as a process."""

import sys
import threading
from collections import Counter
from contextlib import ExitStack
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit
from xml.sax.saxutils import escape

import feedparser
import pytest

from tests.worker.rig import START, Running

DAY = 86_400


def item(id, text, *, title=None, at=0, link=None, guid=None, more=""):
    """`at` is in seconds from `START`, or None for an item without a time. An empty `guid` is left out."""
    guid = f"urn:item:{id}" if guid is None else guid
    more += f'<guid isPermaLink="false">{escape(guid)}</guid>' if guid else ""
    date = "" if at is None else f"<pubDate>{formatdate(START + at)}</pubDate>"
    return (
        f"<item>{more}<title>{escape(escape(title or text[:40]))}</title>{date}"
        f"<link>{escape(link or f'https://news.example/{id}')}</link><description>{escape(escape(text))}</description></item>"
    )


def rss(title, *items, home=None):
    """`items` come oldest first."""
    head = f"<title>{title}</title>" + (f"<link>{home}</link>" if home else "")
    return f'<rss version="2.0"><channel>{head}{"".join(items[::-1])}</channel></rss>'.encode()


def opml(path, site, *outlines):
    """An outline is a file's name and the user's name for it, or a folder's name and a list of outlines."""

    def xml(name, inside):
        if isinstance(inside, str):
            return f'<outline text="{escape(inside)}" xmlUrl="{site.url(name)}"/>'
        return f'<outline text="{escape(name)}">{"".join(xml(*each) for each in inside)}</outline>'

    path.write_text(f"<opml><body>{''.join(xml(*each) for each in outlines)}</body></opml>")
    return path


class Site(ThreadingHTTPServer):
    """Serves `files`, by name."""

    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files, self.requests = {}, Counter()

    def url(self, name):
        return f"http://127.0.0.1:{self.server_port}/{name}"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = urlsplit(self.path).path[1:]  # as a proxy, it is given the whole URL
        body = self.server.files.get(name)
        self.server.requests[name] += 1
        self.send_response_only(404 if body is None else 200)
        self.end_headers()
        self.wfile.write(body or b"")


@pytest.fixture
def site():
    with Site() as site:
        threading.Thread(target=site.serve_forever, args=[0.01], daemon=True).start()
        yield site
        site.shutdown()


@pytest.fixture
def start_watch(tmp_path):
    """Starts the program on the test's one state folder, and waits until its first polls are stored."""

    def start(*arguments):
        command = [sys.executable, "-m", "stream_lsh", "watch", *map(str, arguments)]
        running = Running(command, tmp_path / "state", tmp_path / "watch.log")
        stack.callback(running.kill)
        return running.until(lambda: running.get("/readyz")[0] == 200, "the first polls")

    with ExitStack() as stack:
        yield start


def entries(atom):
    """Oldest first."""
    feed = feedparser.parse(atom if isinstance(atom, bytes) else atom.encode())
    assert (feed.version, feed.get("bozo_exception")) == ("atom10", None)
    return feed.entries[::-1]


def ids(atom):
    return [entry.id.removeprefix("urn:item:") for entry in entries(atom)]
