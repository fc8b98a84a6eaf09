"""The verdict that a pasted text would get."""

import uuid

from stream_lsh.archive.records import MOST_TEXT
from stream_lsh.engine.engine import Engine
from stream_lsh.engine.query import Trial
from stream_lsh.events import Match
from stream_lsh.http.page.pairs import mark_differences, shown_pair, side_of, text_of
from stream_lsh.http.page.shown import Json
from stream_lsh.http.query import query_document
from stream_lsh.service.backend import Backend


def check(backend: Backend, record: Json) -> Json:
    """With the pair that explains the verdict. If it makes no pair, with the nearest document instead."""
    scope = record.get("scope") or None

    def ask(engine: Engine) -> tuple[Trial, list[Match], bool]:
        document = query_document(record | {"id": uuid.uuid4().hex}, engine)
        trial = engine.try_out(document)
        if not trial.pairs:
            return trial, engine.best_matches(document, 1), False
        trial.pairs.sort(key=lambda pair: pair.cluster != pair.duplicate_of)
        [other] = engine.present_verdicts([(trial.pairs[0].duplicate_of, scope)])
        return trial, [], other is not None and other.status != "duplicate"

    trial, nearest, is_other_kept = backend.ask(ask)
    answer: Json = {"status": trial.status}
    with backend.read_archive() as archive:
        if trial.pairs:
            pair = trial.pairs[0]
            archived = archive.document(pair.duplicate_of, scope)
            earlier = side_of(archived) if archived else {"id": pair.duplicate_of, "is_kept": is_other_kept}
            pasted = "\n".join(str(record[field])[:MOST_TEXT] for field in ("title", "text") if record.get(field))
            later = {"id": "", "headline": "Your text", "is_kept": trial.status != "duplicate"}
            mark_differences(later, earlier, pasted, text_of(archived) if archived else "")
            answer["pair"] = shown_pair(pair, later, earlier)
        for match in nearest:
            archived = archive.document(match.id, scope)
            scores = {"similarity": match.similarity, "distance": match.distance}
            answer["nearest"] = (side_of(archived) if archived else {"id": match.id}) | scores
    return answer
