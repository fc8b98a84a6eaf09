"""Two documents side by side. It needs no index, and asks the measure what the engine would ask."""

import numpy as np

from stream_lsh.documents import Document, texts_of
from stream_lsh.engine.engine import Pipeline, check_dimensions
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.errors import DocumentError
from stream_lsh.events import Comparison
from stream_lsh.measures.base import IN_DOUBT, LEFT, RIGHT
from stream_lsh.text.differences import differences
from stream_lsh.times import NO_TIME

MAX_MARKED_CHARACTERS = 50_000
"""Marking is quadratic at worst. The score is of the whole texts."""

_FIRST, _SECOND = np.array([0]), np.array([1])


def compare_documents(pipeline: Pipeline, first: Document, second: Document) -> Comparison:
    """Raises `DocumentError` if the measure refuses either."""
    settings, measure = pipeline.settings, pipeline.measure
    batch = pipeline.question_sketcher.sketch([first, second])
    for position, fault in sorted((batch.rejected | check_dimensions(batch, 0)[1]).items()):
        raise DocumentError(f"the {('first', 'second')[position]} document is refused: {fault}", fault.cause)
    if not batch.keys.lengths.all():
        return Comparison(is_duplicate=False, measure=settings.measure, shortfalls=["one has nothing to compare"])

    judged = measure.judge(batch.records, batch.times, _SECOND, _FIRST, settings)
    score, exact, reason, contained = (column.item() for column in judged)
    is_copy = reason and reason != measure.update_reason and contained != IN_DOUBT
    shortfalls = [] if is_copy else measure.objections(batch.records, batch.times, _SECOND, _FIRST)
    if not (reason or shortfalls):
        bound = "over the radius" if settings.is_distance else "under the threshold"
        shortfalls = [f"the score is {bound} of {settings.limit:g}"]
    shortfalls += (apart := _kept_apart(batch, settings.window_ms))
    runs = differences(*(text[:MAX_MARKED_CHARACTERS] for text in texts_of(batch.documents)))
    return Comparison(
        is_duplicate=not shortfalls,
        similarity=None if settings.is_distance else score,
        distance=score if settings.is_distance else None,
        measure=settings.measure,
        reason=None if apart else measure.reason(reason),
        contained=None if shortfalls else "second" if contained == LEFT else "first" if contained == RIGHT else None,
        exact=exact,
        shortfalls=shortfalls,
        features=measure.features(batch.records, batch.times, _SECOND, _FIRST),
        first=[(run.kind, run.text) for run in runs[0]],
        second=[(run.kind, run.text) for run in runs[1]],
    )


def _kept_apart(batch: SketchBatch, window_ms: int | None) -> list[str]:
    """What the engine holds against a pair, whatever the measure says."""
    earlier, later = sorted(batch.times.tolist())
    is_outside = window_ms and earlier != NO_TIME and later - earlier > window_ms
    objections = {
        "they are in different scopes": batch.scopes[0] != batch.scopes[1],
        "they are further apart than the window": is_outside,
    }
    return [words for words, holds in objections.items() if holds]
