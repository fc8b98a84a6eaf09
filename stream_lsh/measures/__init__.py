"""One file a measure. `base.Measure` is the interface. Only the measure in use is imported."""

import logging
import math
from typing import TYPE_CHECKING

from stream_lsh.errors import SettingsError
from stream_lsh.measures.base import Measure
from stream_lsh.model import Forest, Model
from stream_lsh.settings import Settings

if TYPE_CHECKING:
    from stream_lsh.measures.trees import Trees

log = logging.getLogger(__name__)

SET_MEASURES = ("jaccard", "ruzicka", "containment")
VECTOR_MEASURES = ("cosine", "euclidean", "manhattan")


def create_measure(settings: Settings, model: Model | None = None) -> Measure:
    """Raises `SettingsError` if the model was fitted with settings that these cannot use."""
    model = model or Model()
    if model.forest and model.forest.measure != settings.measure:
        raise _refit(f"has trees for measure={model.forest.measure}, but measure={settings.measure} was given")
    if settings.probes is not None and settings.measure != "cosine" and not model.forest:
        raise SettingsError(f"measure={settings.measure} has no probes. Leave out --probes.")
    if settings.measure in SET_MEASURES:
        return _of_sets(settings, model)
    if settings.measure in VECTOR_MEASURES:
        return _of_vectors(settings, model)
    if settings.measure == "news":
        from stream_lsh.measures.news.measure import EarlyNews, News

        return News(settings) if settings.active_rules.stored.shapes_news else EarlyNews(settings)
    from stream_lsh.measures.hamming import Hamming

    return Hamming(settings)


def reach_of(settings: Settings) -> float:
    """How far apart a pair's points may be. Under cosine they are unit vectors."""
    return math.sqrt(2 - 2 * settings.threshold) if settings.measure == "cosine" else settings.limit


def _of_sets(settings: Settings, model: Model) -> Measure:
    if model.stop_shingles is not None and model.shingle not in (None, settings.shingle):
        raise _refit(f"was fitted with shingle={model.shingle}, but shingle={settings.shingle} was given")
    if settings.measure == "ruzicka":
        from stream_lsh.measures.ruzicka import Ruzicka

        return Ruzicka(settings, model.stop_shingles)
    if settings.measure == "containment":
        from stream_lsh.measures.containment import Containment

        return Containment(settings, model.stop_shingles)
    from stream_lsh.measures.jaccard import Jaccard

    return Jaccard(settings, model.stop_shingles)


def _of_vectors(settings: Settings, model: Model) -> Measure:
    trees = model.forest and _trees(settings, model.forest)
    if settings.is_distance:
        from stream_lsh.measures.distances import Cells, Distance

        return Distance(settings, trees or Cells(settings))
    if model.term_counts and not model.saw_vectors:
        from stream_lsh.measures.tfidf import TfIdfCosine

        return TfIdfCosine(settings, model.term_counts)
    from stream_lsh.measures.cosine import Cosine
    from stream_lsh.measures.simhash import SimHash

    return Cosine(settings, trees or SimHash(settings))


def _trees(settings: Settings, forest: Forest) -> "Trees":
    from stream_lsh.measures.trees import Trees

    trees = Trees(forest, forest.spill * reach_of(settings), settings.probes)
    if settings.bands not in (None, trees.bands) or settings.rows not in (None, trees.rows):
        raise _refit(f"has {trees.bands} trees of depth {trees.rows}, which differ from --bands and --rows")
    is_looser = settings.limit > forest.limit if settings.is_distance else settings.limit < forest.limit
    if is_looser or settings.recall > forest.recall:
        log.warning(
            "The trees were fitted for recall %s at %s, and may not reach %s at %s. `stream-lsh tune` measures it.",
            *(forest.recall, forest.limit, settings.recall, settings.limit),
        )
    return trees


def _refit(difference: str) -> SettingsError:
    return SettingsError(f"The model {difference}. Use the same settings, or run `stream-lsh fit` again with these.")
