import logging
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from stream_lsh.cli.options import OnlyGiven
from stream_lsh.cli.service_options import DEFAULTS, WriteToken
from stream_lsh.settings import Settings

log = logging.getLogger(__name__)


def serve(
    given: Annotated[dict[str, Any], OnlyGiven(Settings)],
    state: Annotated[Path, typer.Option(help="The folder for the index and the archive.")] = Path("state"),
    archive: Annotated[
        str | None,
        typer.Option(metavar="SPAN", help="Keep stories and excerpts this long, for search. none removes them."),
    ] = None,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve /v1, the page and /metrics.")
    ] = "127.0.0.1:9464",
    token: Annotated[
        str | None, typer.Option(help="The token for reading. It is needed off loopback.", show_default=False)
    ] = None,
    write_token: WriteToken = None,
) -> None:
    """Take documents over HTTP, and answer with their verdicts.

    It needs no Kafka. A folder goes on with the settings that it has. Unless you say otherwise, a new one gets
    --measure news --window 30d --stories --archive 90d. SIGTERM or Ctrl-C stops it.

    Example:

        stream-lsh serve --state news

        curl http://127.0.0.1:9464/v1/documents -d '{"id": "a", "title": "Ferry fares will double"}'
    """
    from stream_lsh.http.routes import Routes
    from stream_lsh.http.server import Server
    from stream_lsh.runtime.signals import stopping_on_signals
    from stream_lsh.service.archiving import DEFAULT_SPAN
    from stream_lsh.service.folder import LocalEngine
    from stream_lsh.service.loop import LocalService

    settings = _settings(state.expanduser(), given)
    with Server(http) as server, closing(LocalEngine(state, settings, archive, DEFAULT_SPAN)) as local:
        service = LocalService(local, [])
        routes = Routes(service, server, token, write_token=write_token)
        routes.require_readers()
        with stopping_on_signals(service.stop), server.serving(routes.respond):
            log.info("Serving %s at %s/", state, server.url)
            service.run()


def _settings(state: Path, given: dict[str, Any]) -> Settings:
    """A model is stored by its digest, so it must be given again."""
    from stream_lsh.index.index import read_header

    if stored := read_header(state):
        return stored.complete(Settings.of(**stored.settings | {"model": None} | given))
    reads_news = given.get("measure", DEFAULTS["measure"]) == DEFAULTS["measure"]
    return Settings.of(**DEFAULTS | {"stories": reads_news} | given)
