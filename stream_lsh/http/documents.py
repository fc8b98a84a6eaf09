"""`/v1/documents`: handing documents in, and looking one up."""

import asyncio
import codecs

import msgspec

from stream_lsh.archive.reader import ArchiveReader
from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.documents import Op
from stream_lsh.engine.lookup import MOST_COPIES, DocumentState
from stream_lsh.errors import DocumentError, Unavailable
from stream_lsh.formats.json.decoding import json_decoder, parse_json, to_json
from stream_lsh.formats.records.fields import name_at
from stream_lsh.formats.records.layout import Layout
from stream_lsh.http.messages import JSON, HttpError, Request, Response, json_response
from stream_lsh.http.query import Content, json_body
from stream_lsh.http.route import Route
from stream_lsh.service.backend import Backend
from stream_lsh.service.submissions import Receipt, Refusal, Result, Submission
from stream_lsh.times import format_time

MAX_BATCH = 10_000
PATIENCE_S = 30.0
"""Long enough for another worker to take the lead."""
JSON_LINES = ("application/x-ndjson", "application/jsonl", "application/x-jsonlines", "application/jsonlines")
_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode


class Message(Content, kw_only=True):
    """A document, or by `op` an append, a delete or an overrule of the one with this id."""

    id: str | int
    op: Op = "upsert"
    url: str | None = None
    source: str | None = None
    media: list[str] | None = None
    story: str | None = None


class Results(msgspec.Struct, tag_field="type", tag="results"):
    """One for each document of a batch, in its order."""

    results: list[Receipt | Refusal]


class InScope(msgspec.Struct):
    scope: str | None = None


class FoundDocument(DocumentState, kw_only=True, frozen=True):
    """A document as it stands now. Its headline, url and source come from the archive."""

    headline: str | None = None
    url: str | None = None
    source: str | None = None
    expired: bool = False
    """It has left the window, and only the archive knows it."""


def document_routes(backend: Backend) -> list[Route]:
    async def submit(request: Request) -> Response:
        return json_response(await _submit(backend, request))

    return [
        Route(
            "POST",
            "/v1/documents",
            submit,
            summary="Hand in a document, or a batch as an array or JSON Lines, and get the stored verdicts.",
            access="write",
            bodies={JSON: Message | list[Message], JSON_LINES[0]: str},
            result=Receipt | Results,
        ),
        Route(
            "GET",
            "/v1/documents/{id}",
            lambda request: json_response(_look_up(backend, request.path_values["id"], request.parameters.scope)),
            summary="A document's present verdict, its cluster and its story.",
            parameters=InScope,
            result=FoundDocument,
        ),
    ]


async def _submit(backend: Backend, request: Request) -> Receipt | Results:
    layout = backend.submission_layout()
    if (messages := _batch_in(request)) is None:
        try:
            submission = _read(request.body, layout)
        except DocumentError:
            json_body(request.body)  # where that fails too, its words are the clearer
            raise
        [result] = await _results(backend, [submission])
        if isinstance(result, Refusal):
            raise HttpError(400, result.error)
        return result
    if len(messages) > MAX_BATCH:
        raise HttpError(413, f"The batch is over the limit of {MAX_BATCH:,} documents. Send fewer at a time.")
    submissions = []
    refusals = {}
    for position, message in enumerate(messages):
        try:
            submissions.append(_read(message, layout))
        except DocumentError as error:
            refusals[position] = Refusal.of(error)
    results = iter(await _results(backend, submissions))
    return Results([refusals.get(position) or next(results) for position in range(len(messages))])


def _batch_in(request: Request) -> list[bytes] | None:
    """The messages of a batch, or None for a lone one. curl labels any body as a form, so its shape counts too."""
    body = request.body.removeprefix(codecs.BOM_UTF8).strip()
    lines = [line for line in body.split(b"\n") if line and not line.isspace()]
    if request.headers.get("Content-Type", "").partition(";")[0].strip().lower() in JSON_LINES:
        return lines
    if body.startswith(b"["):
        try:
            return list(map(bytes, _split_array(body)))
        except (ValueError, RecursionError):  # the lenient reader takes more, and words its refusals
            return list(map(to_json, json_body(body)))
    if len(lines) < 2 or not any(line.startswith(b"{") and line.rstrip().endswith(b"}") for line in lines):
        return None
    try:
        parse_json(body)
    except DocumentError:
        return lines
    return None


def _read(message: bytes, layout: Layout) -> Submission:
    """`id` names a document under any layout. It becomes the message's key, which a worker falls back on."""
    document = json_decoder(layout)(message)
    if not document.id and isinstance(record := parse_json(message), dict):
        document.id = name_at(record, "id") or ""
    if not document.id:
        raise DocumentError("the document has no id; give one, so that sending it again is safe")
    return Submission(document, message)


async def _results(backend: Backend, submissions: list[Submission]) -> list[Result]:
    if not submissions:
        return []
    try:
        async with asyncio.timeout(PATIENCE_S):
            return await asyncio.wrap_future(backend.submit(submissions))
    except TimeoutError:
        raise Unavailable(f"No verdict came within {PATIENCE_S:g} s, though one may yet. Send it again.") from None


def _look_up(backend: Backend, id: str, scope: str | None) -> FoundDocument:
    state = backend.ask(lambda engine: engine.look_up(id, scope))
    with backend.read_archive() as archive:
        archived = archive.document(id, scope)
        known = state or (_last_state(archived, archive) if archived else None)
    if known is None:
        raise HttpError(404, "No document has this id in this scope. It may have been deleted, or have expired.")
    fields = msgspec.structs.asdict(known)
    if archived:
        fields |= {"headline": archived.headline or None, "url": archived.url, "source": archived.source}
        fields["story"] = archived.story or fields["story"]  # the engine forgets the merges of a story that has closed
    return FoundDocument(**fields, expired=state is None)


def _last_state(document: ArchivedDocument, archive: ArchiveReader) -> DocumentState:
    cluster = document.id if document.status == "unique" else document.duplicate_of
    copies = [] if cluster is None else archive.copies(cluster, document.scope)
    original = None if cluster is None else archive.document(cluster, document.scope)
    members = [original, *copies] if original else copies
    pair = document.pair if document.pair and document.pair.duplicate_of == document.duplicate_of else None
    return DocumentState(
        id=document.id,
        scope=document.scope,
        status=document.status,
        ts=format_time(document.time_ms),
        duplicate_of=document.duplicate_of,
        reason=pair.reason if pair else None,
        similarity=pair.similarity if pair else None,
        distance=pair.distance if pair else None,
        cluster=cluster,
        size=len(members),
        copies=[each.id for each in copies[:MOST_COPIES]],
        earliest=min(members, key=lambda each: (each.time_ms, each.seq)).id if members else None,
        story=document.story,
    )
