import logging
import signal
from typing import TYPE_CHECKING, Annotated

import typer

from stream_lsh.cli.feed_options import Headers, UserAgent
from stream_lsh.cli.progress import RunCounts, counted, progress_bar
from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.kafka.connection import Connection
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.settings import Settings
from stream_lsh.times import duration_ms

if TYPE_CHECKING:
    from stream_lsh.feeds.polls import Feed
    from stream_lsh.inputs.files import Inputs
    from stream_lsh.kafka.produce import DocumentProducer

log = logging.getLogger(__name__)


def produce(
    sources: Annotated[
        list[str], typer.Argument(help="Files, folders, - for standard input, URLs, or OPML lists of feeds.")
    ],
    topic: Annotated[str, typer.Option(help="The topic to write to. It is created if it is missing.")],
    connection: Connection,
    layout: Layout,
    partitions: Annotated[
        int | None, typer.Option(min=1, help="Partitions of a new topic, instead of the broker's default.")
    ] = None,
    poll: Annotated[str | None, typer.Option(help="Fetch the feeds again after this long, such as 5m.")] = None,
    user_agent: UserAgent = None,
    header: Headers = None,
) -> int:
    """Put files or feeds on a topic.

    Each document becomes a JSON message, keyed by its id, that a worker reads with no field options. A bad record is
    reported with its file and line, the rest is sent, and the exit code is 1.

    Examples:

        stream-lsh produce news.jsonl.gz --topic news
        stream-lsh produce --poll 5m https://example.org/feed.xml --topic news
    """
    from stream_lsh.feeds.fetching import names_data_file
    from stream_lsh.feeds.polls import find_feeds
    from stream_lsh.feeds.subscriptions import is_opml, is_url
    from stream_lsh.inputs.files import Inputs, run_label
    from stream_lsh.kafka.produce import DocumentProducer
    from stream_lsh.kafka.topics import BROKER_DEFAULT

    every_s = None if poll is None else duration_ms(poll, "poll") / 1000
    downloads = (
        [] if poll else [path for path in sources if is_url(path) and names_data_file(path) and not is_opml(path)]
    )
    others = [path for path in sources if path not in downloads]
    feeds, files = find_feeds(others, layout, NEWEST_RULES, user_agent=user_agent, headers=header or ())
    if every_s and not feeds:
        raise SettingsError("--poll follows feeds. Give an OPML file, or a URL that starts with http:// or https://.")
    paths = [path for path in sources if path in files or path in downloads]
    inputs = Inputs(paths, layout, run_label(), settings=Settings())  # the index is not known, so as for a new one
    tally = RunCounts()
    publisher = DocumentProducer(connection, topic, partitions or BROKER_DEFAULT, tally.refuse)
    _send_files(inputs, publisher, tally)
    _send_feeds(feeds, every_s, publisher, tally)
    rejected = f"; {tally.rejected:,} rejected" if tally.rejected else ""
    log.info("Sent %s to %s in %.1f s%s.", counted(publisher.delivered, "document"), topic, tally.elapsed_s, rejected)
    return 1 if tally.rejected else 0


def _send_files(inputs: "Inputs", publisher: "DocumentProducer", tally: RunCounts) -> None:
    with progress_bar(inputs.total_bytes) as show:
        for batch in inputs:
            tally.refuse_all(batch.refusals)
            publisher.send(batch)
            show(batch.bytes_read, counted(publisher.delivered, "document"))
        publisher.flush()


def _send_feeds(feeds: "list[Feed]", every_s: float | None, publisher: "DocumentProducer", tally: RunCounts) -> None:
    """While polling, a feed's failure is only a warning, and a signal is the ordinary way to end."""
    from stream_lsh.feeds.polling import poll_feeds
    from stream_lsh.feeds.sending import only_news

    if every_s:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for batch in only_news(feeds, poll_feeds(feeds, every_s)):
            for refusal in batch.refusals:
                if every_s:
                    log.warning("%s", refusal)
                else:
                    tally.refuse(refusal)
            publisher.send(batch)
            publisher.flush()
            if every_s and batch.places:
                log.info("%s: %s", batch.places[0][0], counted(len(batch.places), "new item"))
        if every_s:
            raise StreamLshError("Every feed is gone (410), so there is nothing left to poll.")
    except KeyboardInterrupt:
        if not every_s:
            raise
        publisher.flush()
