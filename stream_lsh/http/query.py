"""`POST /v1/query`: the best matches for a document, which is not inserted."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta

from stream_lsh.documents import Document
from stream_lsh.engine.engine import Engine
from stream_lsh.errors import DocumentError
from stream_lsh.events import Match
from stream_lsh.formats.json.decoding import parse_json
from stream_lsh.formats.records.fields import CONTENT_FIELDS, listing, to_document
from stream_lsh.formats.records.layout import Layout
from stream_lsh.http.messages import JSON, HttpError, Request, Response, json_response
from stream_lsh.http.route import Route
from stream_lsh.service.backend import Backend

MAX_K = 1000
MAX_BUDGET = 10_000
DEFAULT_K = 10


class Content(msgspec.Struct, kw_only=True):
    """The fields that a query and a submitted message share."""

    title: str | None = None
    text: str | None = None
    items: list[str | int] | None = None
    vector: list[float] | None = None
    bits: str | None = None
    ts: str | float | None = None
    scope: str | None = None


class Query(Content, kw_only=True):
    """A document's content, and either `k` for the best matches or `budget` for the first."""

    k: Annotated[int, Meta(ge=1, le=MAX_K)] | None = None
    budget: Annotated[int, Meta(ge=1, le=MAX_BUDGET)] | None = None


class Matches(msgspec.Struct):
    matches: list[Match]


def query_routes(backend: Backend) -> list[Route]:
    def answer(request: Request) -> Response:
        return json_response(Matches(_matches(backend, query_record(request))))

    summary = "The best matches for a document, which is not inserted."
    return [Route("POST", "/v1/query", answer, summary=summary, bodies={JSON: Query}, result=Matches)]


def _matches(backend: Backend, record: dict[str, Any]) -> list[Match]:
    if record.get("budget") is None:
        k = _whole_number("k", DEFAULT_K if record.get("k") is None else record["k"], MAX_K)
        return backend.ask(lambda engine: engine.best_matches(query_document(record, engine), k))
    if record.get("k") is not None:
        raise HttpError(400, "Give k for the best matches, or budget for the first, and not both.")
    budget = _whole_number("budget", record["budget"], MAX_BUDGET)
    match = backend.ask(lambda engine: engine.first_match(query_document(record, engine), budget))
    return [match] if match else []


def query_record(request: Request) -> dict[str, Any]:
    record = json_body(request.body)
    if not (isinstance(record, dict) and record.keys() & CONTENT_FIELDS):
        raise HttpError(400, f'Send an object with {listing(CONTENT_FIELDS, "or")}, such as {{"text": "…", "k": 5}}.')
    return record


def json_body(body: bytes) -> Any:
    """The reader's own errors would advise flags, which are no help here."""
    try:
        return parse_json(body)
    except DocumentError as error:
        raise HttpError(400, str(error).partition(";")[0].replace("the record", "The body") + ".") from None


def query_document(record: dict[str, Any], engine: Engine) -> Document:
    """Read as the index's own documents were."""
    return to_document(record | {"op": "upsert"}, Layout().for_rules(engine.pipeline.settings.active_rules))


def _whole_number(name: str, value: object, most: int) -> int:
    if type(value) is not int or not 1 <= value <= most:
        raise HttpError(400, f"{name} will not do. Give a whole number from 1 to {most:,}.")
    return value
