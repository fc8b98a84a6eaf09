"""Ordering a batch so that, of the copies in it, the one from the source that the user prefers is kept."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing

from stream_lsh.documents import Document
from stream_lsh.engine.engine import Engine, Pipeline
from stream_lsh.events import Duplicate
from stream_lsh.index.index import Index
from stream_lsh.runtime.scratch import scratch_folder


def preferred_order(pipeline: Pipeline, documents: Sequence[Document], ranks: Sequence[int]) -> list[int]:
    """The positions of documents that are in order of time, with each copy moved behind its best-ranked twin.

    To sort by rank alone would put days out of order, which the window and the stories go by. So a trial on an empty
    index finds the copies, and only those move.
    """
    places = [(position, 0) for position in range(len(documents))]
    for members in _clusters(pipeline, documents) if len(set(ranks)) > 1 else ():
        best = max(members, key=lambda position: ranks[position])
        for position in members:
            if position < best:
                places[position] = best, 1
    return sorted(range(len(documents)), key=places.__getitem__)


def _clusters(pipeline: Pipeline, documents: Sequence[Document]) -> list[list[int]]:
    """Each original with its copies. A teaser is left out, since it could not take its article's place."""
    with scratch_folder() as folder, closing(Index(folder, pipeline.header(), is_temporary=True)) as index:
        outcome = Engine(pipeline, index).decide(pipeline.sketcher.sketch(documents, ""))
    parts = {(pair.id, pair.duplicate_of) for pair in outcome.pairs if isinstance(pair, Duplicate) and pair.contained}
    positions = {id: position for position, id in enumerate(outcome.batch.ids)}
    copies = defaultdict(list)
    for position, original in sorted(outcome.originals.items()):
        if (outcome.batch.ids[position], original) not in parts:
            copies[positions[original]].append(position)
    return [[original, *others] for original, others in copies.items()]
