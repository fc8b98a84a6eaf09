import logging
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from stream_lsh.cli.feed_options import Headers, UserAgent
from stream_lsh.cli.options import OnlyGiven
from stream_lsh.cli.progress import counted
from stream_lsh.cli.service_options import DEFAULTS, WriteToken
from stream_lsh.errors import SettingsError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings
from stream_lsh.times import duration_ms

log = logging.getLogger(__name__)


def watch(
    feeds: Annotated[list[str], typer.Argument(help="The URLs of feeds or of their sites, or OPML files.")],
    given: Annotated[dict[str, Any], OnlyGiven(Settings)],
    layout: Layout,
    state: Annotated[Path, typer.Option(help="The folder for the index.")] = Path("state"),
    poll: Annotated[str, typer.Option(help="Fetch the feeds this often.")] = "10m",
    prefer: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FEED",
            help="Of copies that arrive together, keep that of the feeds with this URL, host, name or folder. "
            "Repeatable, best first.",
            show_default=False,
        ),
    ] = None,
    user_agent: UserAgent = None,
    header: Headers = None,
    archive: Annotated[
        str | None,
        typer.Option(metavar="SPAN", help="How long items stay in the feeds and can be searched. At first it is 90d."),
    ] = None,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve the page, /feed.xml, /v1 and /metrics.")
    ] = "127.0.0.1:9464",
    token: Annotated[
        str | None,
        typer.Option(help="The token for the page, /feed.xml and /v1. It is needed off loopback.", show_default=False),
    ] = None,
    write_token: WriteToken = None,
) -> None:
    """Follow feeds, and serve their stories and a feed without the repeats.

    It needs no Kafka. Unless you say otherwise, it runs with --measure news --window 30d --stories --keep-headlines.
    SIGTERM or Ctrl-C stops it. Even after a kill, it goes on without losing or repeating an item.

    Examples:

        stream-lsh watch https://example.org/feed.xml https://example.net/rss
        stream-lsh watch feeds.opml --state news --http 127.0.0.1:8080
    """
    from stream_lsh.feeds.corrections import Corrections
    from stream_lsh.feeds.polls import find_feeds
    from stream_lsh.feeds.source import FeedSource
    from stream_lsh.http.feeds import feed_routes
    from stream_lsh.http.routes import Routes
    from stream_lsh.http.server import Server
    from stream_lsh.index.index import read_header
    from stream_lsh.runtime.signals import stopping_on_signals
    from stream_lsh.service.archiving import DEFAULT_SPAN, OFF
    from stream_lsh.service.folder import LocalEngine
    from stream_lsh.service.loop import LocalService

    every_s = duration_ms(poll, "poll") / 1000
    if archive == OFF:
        raise SettingsError("watch makes its feeds from the archive, so it needs one. Give a span, as in --archive 7d.")
    settings = Settings.of(**DEFAULTS | {"keep_headlines": given.get("stories", True)} | given)
    if stored := read_header(state):
        settings = stored.complete(settings)
    followed, others = find_feeds(
        feeds, layout, settings.active_rules, user_agent=user_agent, headers=header or (), preferred=prefer or ()
    )
    if others or not followed:
        cause = f"{others[0]} is neither the URL of a feed nor an OPML file" if others else "No feed is listed"
        raise SettingsError(
            f"{cause}. Give URLs that start with http:// or https://; for files, use `stream-lsh dedup`."
        )
    with Server(http) as server, closing(LocalEngine(state, settings, archive, DEFAULT_SPAN)) as local:
        source = FeedSource(local, followed, every_s)
        service = LocalService(local, [source], [Corrections(local.index)])
        routes = Routes(service, server, token, feeds=source, write_token=write_token, more=feed_routes(source))
        routes.require_readers()
        with stopping_on_signals(service.stop), server.serving(routes.respond):
            log.info("Watching %s. The page is at %s/", counted(len(followed), "feed"), server.url)
            service.run()
