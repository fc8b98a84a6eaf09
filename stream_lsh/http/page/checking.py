"""The verdict that a pasted text would get."""

import uuid
from typing import NamedTuple

import msgspec

from stream_lsh.archive.records import MOST_TEXT
from stream_lsh.engine.engine import Engine
from stream_lsh.events import Duplicate, Match, VerdictStatus
from stream_lsh.formats.records.fields import name_at
from stream_lsh.http.page.pairs import mark_differences, shown_pair, side_of, text_of
from stream_lsh.http.page.shown import Json
from stream_lsh.http.query import query_document
from stream_lsh.service.backend import Backend


class _Tried(NamedTuple):
    status: VerdictStatus
    pair: Duplicate | None = None
    """The one that explains the verdict."""
    is_other_kept: bool = False
    nearest: Match | None = None
    """Only where there is no pair."""


def check(backend: Backend, record: Json) -> Json:
    scope = name_at(record, "scope") or None
    tried = backend.ask(lambda engine: _try(engine, record, scope))
    answer: Json = {"status": tried.status}
    with backend.read_archive() as archive:
        if pair := tried.pair:
            archived = archive.document(pair.duplicate_of, scope)
            earlier = side_of(archived) if archived else {"id": pair.duplicate_of, "is_kept": tried.is_other_kept}
            later = {"id": "", "headline": "Your text", "is_kept": tried.status != "duplicate"}
            pasted = "\n".join(str(record[field])[:MOST_TEXT] for field in ("title", "text") if record.get(field))
            mark_differences(later, earlier, pasted, text_of(archived) if archived else "")
            answer["pair"] = shown_pair(pair, later, earlier)
        if match := tried.nearest:
            archived = archive.document(match.id, scope)
            answer["nearest"] = msgspec.to_builtins(match) | (side_of(archived) if archived else {})
    return answer


def _try(engine: Engine, record: Json, scope: str | None) -> _Tried:
    document = query_document(record | {"id": uuid.uuid4().hex}, engine)
    status, pairs = engine.try_out(document)
    if not pairs:
        return _Tried(status, nearest=next(iter(engine.best_matches(document, 1)), None))
    pair = min(pairs, key=lambda pair: pair.cluster != pair.duplicate_of)
    [other] = engine.present_verdicts([(pair.duplicate_of, scope)])
    return _Tried(status, pair, is_other_kept=other is not None and other.status != "duplicate")
