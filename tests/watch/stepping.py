"""`watch` in this process, without its threads: a test says when to poll, and which polls come together."""

from contextlib import ExitStack

import pytest

from stream_lsh.cli.watch import DEFAULTS
from stream_lsh.feeds.corrections import Corrections
from stream_lsh.feeds.polls import find_feeds
from stream_lsh.feeds.selection import FeedQuery
from stream_lsh.feeds.source import FeedSource
from stream_lsh.formats.records.layout import Layout
from stream_lsh.service.folder import LocalEngine
from stream_lsh.service.steps import Intake, process
from stream_lsh.settings import Settings
from tests.watch.feeds import entries, ids


class Watching:
    def __init__(self, state, paths, preferred=(), **settings):
        self.local = LocalEngine(state, Settings.of(**DEFAULTS | {"keep_headlines": True} | settings), "90d")
        rules = self.local.engine.pipeline.settings.active_rules
        self.feeds, _ = find_feeds(map(str, paths), Layout(), rules, preferred=preferred)
        self.source = FeedSource(self.local, self.feeds, 1)
        self.messages = 0

    def polls(self):
        return [feed.poll(20) for feed in self.feeds]

    def step(self, polls=None):
        """Store one round of polls."""
        if (documents := self.source.batch_of(polls or self.polls())) is not None:
            self.messages += len(documents)
            self.send(documents, self.source)
        return self

    def send(self, documents, *sinks):
        sinks = [Corrections(self.local.index), *sinks]
        process(self.local.engine, Intake(self.local.sketch(documents)), self.local.apply, sinks)

    def atom(self, **query):
        return self.source.publisher.feed(FeedQuery(**query)).body

    def entries(self, **query):
        return entries(self.atom(**query))

    def ids(self, **query):
        return ids(self.atom(**query))

    def titles(self, **query):
        return [entry.title for entry in self.entries(**query)]

    def close(self):
        self.local.close()


@pytest.fixture
def watching(site, tmp_path):
    """Starts on the test's one folder, and ends any earlier run. It follows all of the site's files, unless told."""

    def start(*paths, **options):
        stack.close()
        run = Watching(tmp_path / "state", paths or map(site.url, site.files), **options)
        stack.callback(run.close)
        return run

    with ExitStack() as stack:
        yield start
