"""Between the engine and the story tracker."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from stream_lsh.documents import Document, shown_title, texts_of
from stream_lsh.engine.history import History
from stream_lsh.engine.match import CandidatePool
from stream_lsh.engine.metadata_keys import STORIES
from stream_lsh.engine.outcome import MessageStatus
from stream_lsh.engine.resolve import Resolver
from stream_lsh.engine.sketch import APPEND, DELETE, REVISES, SketchBatch
from stream_lsh.engine.versions import Relations
from stream_lsh.events import Story
from stream_lsh.index.metadata import MetadataStore
from stream_lsh.model import Model
from stream_lsh.settings import Settings
from stream_lsh.stories import Arrival, Stories
from stream_lsh.stories.arrival import ArrivalStatus, Reference

_STATUSES: dict[int, ArrivalStatus] = {
    MessageStatus.UNIQUE: "unique",
    MessageStatus.DUPLICATE: "duplicate",
    MessageStatus.EMPTY: "empty",
    MessageStatus.DELETED: "deleted",
    MessageStatus.UNCHANGED: "unchanged",
    MessageStatus.REJECTED: "unchanged",
}
_BEFORE_OUTLET = " - ", " | ", " \N{EN DASH} ", " \N{EM DASH} "


class StoryStep(Stories):
    """The stories of an index. They take the engine's batches, and answer the questions of `Stories`."""

    def __init__(self, settings: Settings, metadata: MetadataStore, model: Model | None) -> None:
        super().__init__(settings, metadata.under(STORIES), model.term_counts if model else None)
        self._drops_outlets = settings.active_rules.stored.marks_terms

    def assign(
        self,
        batch: SketchBatch,
        first_seq: int,
        history: History,
        pool: CandidatePool,
        resolver: Resolver,
        relations: dict[int, Relations],
        metadata: dict[bytes, bytes | None],
    ) -> tuple[list[str | None], list[Story]]:
        """Each position's story, and the story events. Sets `story` in `relations`, and adds to `metadata`."""

        def reference(row: int) -> Reference:
            return row - pool.base if row >= pool.base else resolver.version(row).relations.story

        documents = batch.documents
        if self._drops_outlets:
            documents = [_without_outlet(document) if document.source else document for document in documents]
        arrivals = _arrivals(batch, documents, first_seq, resolver.statuses.tolist())
        for position, row in resolver.originals.items():
            arrivals[position].original, arrivals[position].duplicate_of = reference(row), resolver.version(row).id
        for position in np.flatnonzero(batch.ops == DELETE).tolist():
            # Even if the index's window has passed, the story's may not have.
            arrivals[position].status = "deleted" if position in resolver.earlier else "forgotten"
        for position in np.flatnonzero(REVISES[batch.ops]).tolist():
            arrivals[position].status = "unchanged"
        for position, row in resolver.earlier.items():
            arrival = arrivals[position]
            arrival.previous = reference(row)
            arrival.appends = batch.ops[position] == APPEND and position not in history.lapsed

        stories, events, changed = self.place(arrivals)
        for position, story in enumerate(stories):
            if position in relations:
                relations[position].story = story
            elif story is not None:
                relations[position] = Relations(story=story)
        metadata.update({STORIES + key: value for key, value in changed.items()})
        return stories, events


def _without_outlet(document: Document) -> Document:
    """Aggregators end each title with its source, as in "Bridge shut - The Post". That is no part of any story."""
    title, source = document.title, document.source
    if title and isinstance(source, str) and title.endswith(source) and title[: -len(source)].endswith(_BEFORE_OUTLET):
        return replace(document, title=title[: -len(source) - len(" - ")])
    return document


def _arrivals(batch: SketchBatch, documents: Sequence[Document], first_seq: int, statuses: list[int]) -> list[Arrival]:
    """A document's items stand in for its words."""
    columns = batch.ids, batch.scopes, batch.times.tolist(), statuses, texts_of(documents), documents
    return [
        Arrival(
            seq,
            id,
            scope,
            ts,
            _STATUSES[status],
            text or " ".join(map(str, document.items or ())),
            vector=document.vector,
            title=shown_title(document),
            url=document.url,
            source=document.source,
        )
        for seq, (id, scope, ts, status, text, document) in enumerate(zip(*columns, strict=True), first_seq)
    ]
