"""From a sample to a model."""

from collections.abc import Sequence

import numpy as np

from stream_lsh.documents import Document, texts_of
from stream_lsh.errors import SettingsError
from stream_lsh.fitting.boilerplate import document_frequencies, stop_shingles
from stream_lsh.fitting.forest import grow_forest
from stream_lsh.measures.projections import normalised
from stream_lsh.measures.vectors import numbers_of
from stream_lsh.model import Model, TreeKind
from stream_lsh.settings import Settings
from stream_lsh.text.cleaning import Cleaner
from stream_lsh.text.tokens import token_hashes


def learn(documents: Sequence[Document], settings: Settings, trees: TreeKind | None = None) -> Model:
    """Texts give stop shingles and term weights, whatever the measure. For trees, all must have a vector."""
    texts = cleaned_texts(documents, settings)
    if not (texts or trees):
        raise SettingsError("The sample has no text, so there is nothing to learn. For vectors, give --trees pca.")
    forest, rules = None, settings.active_rules
    if trees:
        vectors = np.array([numbers_of(document.vector) for document in documents], np.float64)
        forest = grow_forest(normalised(vectors) if settings.measure == "cosine" else vectors, trees, settings)
    return Model(
        stop_shingles=stop_shingles(texts, settings.shingle, rules) if texts else None,
        term_counts=(*document_frequencies(token_hashes(texts, rules)), len(texts)) if texts else None,
        shingle=settings.shingle,
        saw_vectors=2 * sum(document.vector is not None for document in documents) > len(documents),
        forest=forest,
        rules=rules.version,
    )


def cleaned_texts(documents: Sequence[Document], settings: Settings) -> list[str]:
    """The texts as the engine sees them, without the blank ones."""
    return [text for text in texts_of(Cleaner(settings).clean(documents)) if text.strip()]
