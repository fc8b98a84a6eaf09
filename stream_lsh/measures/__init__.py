"""One file a measure. `base.Measure` is the interface."""

from stream_lsh.measures.base import Measure
from stream_lsh.measures.jaccard import Jaccard
from stream_lsh.model import Model
from stream_lsh.settings import Settings


def create_measure(settings: Settings, model: Model | None = None) -> Measure:
    return Jaccard(settings, model.stop_shingles if model else None)
