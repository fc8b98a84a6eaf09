import json
import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from stream_lsh.cli.options import OnlyGiven
from stream_lsh.cli.progress import RunCounts
from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings

log = logging.getLogger(__name__)

_LIKE_A_PATH = re.compile(r"\S+\.[A-Za-z][A-Za-z0-9]{1,7}|\w+://\S+")

Ask = Callable[[Document], dict[str, Any]]
Opened = tuple[Ask, Settings]
"""How to ask an index, and the settings by which a file is read for it."""


def query(
    given: Annotated[dict[str, Any], OnlyGiven(Settings)],
    layout: Layout,
    text: Annotated[
        str | None, typer.Argument(help="The text to look for, or a file of documents to look for.")
    ] = None,
    file: Annotated[str | None, typer.Option(help="Look for each document of this file instead; - is a pipe.")] = None,
    scope: Annotated[str | None, typer.Option(help="The scope to look in, for a document that names none.")] = None,
    state: Annotated[Path | None, typer.Option(help="The state folder to read.")] = None,
    url: Annotated[
        list[str] | None, typer.Option(help="Ask a worker instead. Repeatable: the first that can answers.")
    ] = None,
    token: Annotated[str | None, typer.Option(help="The workers' bearer token.")] = None,
    k: Annotated[int, typer.Option("--k", "-k", min=1, max=1000, help="The most matches to give.")] = 10,
    near: Annotated[bool, typer.Option("--near", help="Stop at the first match that reaches the threshold.")] = False,
    budget: Annotated[int, typer.Option(min=1, max=10_000, help="The most candidates that --near verifies.")] = 100,
) -> int:
    """Find the best matches for a document, without inserting it.

    Prints a line of JSON for each document, with true scores, best first. Matches below the index's threshold are
    given too, but the further below it they are, the more are missed. A folder can be read while a worker holds it.
    The index's own matching settings are used; with --state, any that you give must agree with them.

    Examples:

        stream-lsh query "Ferry fares will double in April" --state state -k 5
        stream-lsh query drafts.jsonl --near --url http://127.0.0.1:9464
    """
    if (text is None) == (file is None):
        raise SettingsError("Give a text or --file, and not both.")
    if text is not None and _names_a_file(text):
        text, file = None, text
    if not (url or state):
        raise SettingsError("Give --state, a folder to read, or --url, a worker to ask.")
    tally, question = RunCounts(), {"budget": budget} if near else {"k": k}
    index = _folder(state, given, question) if state and not url else _workers(url or [], given, token, question)
    with index as (ask, settings):
        for origin, document in _documents(text, file, layout, settings, tally):
            try:
                answer = ask(msgspec.structs.replace(document, scope=document.scope or scope, op="upsert"))
            except DocumentError as error:
                tally.refuse(f"{origin}: {error}")
            else:
                answer = answer if file is None else {"id": str(document.id)} | answer
                print(json.dumps(answer), flush=True)
    return 1 if tally.rejected else 0


def _names_a_file(text: str) -> bool:
    """Whether the argument is to be read. One that only looks like a path is searched for, with a warning."""
    if text == "-" or (os.path.exists(text) and (not os.path.isdir(text) or os.sep in text)):
        log.info("Looking for each document of %s.", "standard input" if text == "-" else f"the file {text!r}")
        return True
    if os.path.isdir(text) or _LIKE_A_PATH.fullmatch(text):
        log.warning("Looking for the words of the argument itself. To read a file, folder or URL, give --file.")
    return False


def _documents(
    text: str | None, file: str | None, layout: Layout, settings: Settings, tally: RunCounts
) -> Iterator[tuple[str, Document]]:
    from stream_lsh.inputs.files import read_batches

    if file is None:
        yield "the text", Document(id="query", text=(text or "").encode(errors="replace").decode())
        return
    for batch in read_batches([file], layout, settings):
        tally.refuse_all(batch.refusals)
        yield from ((batch.origin(row), document) for row, document in enumerate(batch.documents))


@contextmanager
def _workers(urls: list[str], given: dict[str, Any], token: str | None, question: dict[str, int]) -> Iterator[Opened]:
    from stream_lsh.http.client import QueryClient

    workers = QueryClient(urls, token)
    reading = Settings.of(rules=given.get("rules"))  # the workers' other settings are theirs to apply
    yield lambda document: {"matches": msgspec.to_builtins(workers.ask(document, question))}, reading


@contextmanager
def _folder(state: Path, given: dict[str, Any], question: dict[str, int]) -> Iterator[Opened]:
    from stream_lsh.engine.snapshot import Snapshot

    def ask(document: Document) -> dict[str, Any]:
        if "k" in question:
            matches = engine.best_matches(document, question["k"])
        else:
            matches = [match] if (match := engine.first_match(document, question["budget"])) else []
        return {"matches": msgspec.to_builtins(matches)} | ({"partial": True} if lacking else {})

    with Snapshot(state) as snapshot:
        engine, lacking = snapshot.engine(given), snapshot.lacking()
        if lacking:
            log.warning("Answers are partial: shards %s are absent from %s, or behind. Use --url.", lacking, state)
        yield ask, engine.pipeline.settings
