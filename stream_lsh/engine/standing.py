"""Between the engine and the standing text that a measure wants marked in its records."""

import numpy as np

from stream_lsh.engine.keys import name_keys
from stream_lsh.engine.metadata_keys import STANDING
from stream_lsh.engine.sketch import UPSERT, SketchBatch
from stream_lsh.index.metadata import MetadataStore
from stream_lsh.measures.base import Measure
from stream_lsh.standing.learning import hash_name
from stream_lsh.standing.sightings import Sightings


def teachers_of(batch: SketchBatch) -> np.ndarray:
    """uint64: a hash of each whole document's name, and 0 for the other messages."""
    return name_keys(batch.names) * (batch.ops == UPSERT)


class StandingStep:
    """A record is marked once, with what was known when it came. So the size of a batch changes nothing."""

    def __init__(self, measure: Measure, metadata: MetadataStore) -> None:
        self._measure = measure
        self._sightings = Sightings(metadata.under(STANDING)) if measure.marks_standing else None

    def mark(self, batch: SketchBatch, metadata: dict[bytes, bytes | None] | None = None) -> None:
        """With `metadata`, learn from the batch too, and add what was learnt to it."""
        if self._sightings is None:
            return
        scopes = np.array([hash_name(scope) for scope in batch.scopes], np.uint64)
        names = np.zeros(len(batch), np.uint64) if metadata is None else teachers_of(batch)
        self._measure.mark_standing(batch.records, self._sightings.ring, scopes, names)
        if metadata is not None:
            metadata.update({STANDING + key: value for key, value in self._sightings.changes().items()})
