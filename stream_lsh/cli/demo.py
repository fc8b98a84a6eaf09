import logging
import signal
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from msgspec.structs import replace

from stream_lsh.cli.options import OnlyGiven
from stream_lsh.cli.progress import RunCounts
from stream_lsh.documents import Document
from stream_lsh.errors import SettingsError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings

if TYPE_CHECKING:
    from stream_lsh.cli.demo_broker import DemoRun
    from stream_lsh.http.server import Server

log = logging.getLogger(__name__)

SAMPLE = Path(__file__).parents[1] / "sample.jsonl"
_WHOLE_ARCHIVE = "36500d"
"""The page shows all of the file, whatever its dates."""
_JACCARD_SETTINGS = {"shingle", "bands", "rows", "recall", "model"}
"""These mean nothing to the news measure."""


def demo(
    given: Annotated[dict[str, Any], OnlyGiven(Settings)],
    layout: Layout,
    file: Annotated[str | None, typer.Argument(help="A small file of your own, instead of the sample.")] = None,
    serve: Annotated[bool, typer.Option("--serve", help="Then show the live page, until Ctrl-C.")] = False,
    http: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where --serve shows the page.")] = "127.0.0.1:9464",
    token: Annotated[
        str | None, typer.Option(help="The token for the page. It is needed off loopback.", show_default=False)
    ] = None,
) -> int:
    """See it work, with nothing to set up.

    Runs the real worker on a built-in Kafka broker, sends it a model-written sample of fictional news, and shows the
    pairs and stories that come out. It runs with --measure news and --stories, unless you give another --measure.

    Examples:

        stream-lsh demo
        stream-lsh demo --serve
        stream-lsh demo export.csv --text-field body --threshold 0.6
    """
    from stream_lsh.cli.demo_broker import run_on_builtin_broker
    from stream_lsh.cli.demo_output import show
    from stream_lsh.http.server import Server

    settings, tally = _settings(given), RunCounts()
    documents, messages = _read(file or SAMPLE, layout if file else Layout(), settings, tally)
    if "measure" not in given and any(document.items for document in documents):
        settings = replace(settings, measure="jaccard")  # news compares only texts
    archive = _WHOLE_ARCHIVE if serve else None
    with Server(http) if serve else nullcontext() as server, run_on_builtin_broker(messages, settings, archive) as run:
        if server:
            show(documents, run.events, settings)
            _serve(run, server, token)
    if not serve:  # after the worker's last words
        show(documents, run.events, settings)
    return 1 if tally.rejected or run.refused else 0


def _settings(given: dict[str, Any]) -> Settings:
    measure = "jaccard" if given.keys() & _JACCARD_SETTINGS else "news"
    stories = given.get("stories", given.get("measure", "news") == "news")
    return Settings.of(**{"measure": measure, "stories": stories} | given)


def _serve(run: "DemoRun", server: "Server", token: str | None) -> None:
    from stream_lsh.http.routes import Routes

    routes = Routes(run.worker, server, token)
    routes.require_readers()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: run.worker.stop())
    with server.serving(routes.respond):
        log.info("The page is at %s/ until you press Ctrl-C.", server.url)
        run.wait()


def _read(
    path: str | Path, layout: Layout, settings: Settings, tally: RunCounts
) -> tuple[list[Document], list[tuple[bytes, bytes]]]:
    """The documents, and the keys and values that `stream-lsh produce` would send for them."""
    from stream_lsh.cli.demo_broker import MAX_BYTES, MAX_MESSAGES, TOO_LARGE
    from stream_lsh.inputs.files import read_batches
    from stream_lsh.kafka.produce import standard_form

    documents, messages, size = [], [], 0
    for batch in read_batches([path], layout, settings):
        tally.refuse_all(batch.refusals)
        for document, record in zip(batch.documents, batch.records, strict=True):
            documents.append(document)
            messages.append((str(document.id).encode(), standard_form(document, record)))
            size += sum(map(len, messages[-1]))
        if size > MAX_BYTES or len(messages) > MAX_MESSAGES:
            raise SettingsError(TOO_LARGE)
    return documents, messages
