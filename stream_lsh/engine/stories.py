"""Between the engine and the story tracker."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from stream_lsh.documents import Document, shown_title, texts_of
from stream_lsh.engine.history import History
from stream_lsh.engine.match import CandidatePool
from stream_lsh.engine.metadata_keys import EMBED_DIGEST, STORIES, STORY_STANDING
from stream_lsh.engine.outcome import MessageStatus
from stream_lsh.engine.resolve import Resolver
from stream_lsh.engine.sketch import APPEND, DELETE, MOVE, REVISES, SketchBatch
from stream_lsh.engine.standing import teachers_of
from stream_lsh.engine.versions import Relations
from stream_lsh.errors import SettingsError
from stream_lsh.events import Story
from stream_lsh.index.metadata import MetadataStore
from stream_lsh.model import Model
from stream_lsh.settings import Settings
from stream_lsh.standing import StandingText
from stream_lsh.stories import Arrival, Stories
from stream_lsh.stories.arrival import ArrivalStatus, Reference
from stream_lsh.stories.labels import without_labels, without_outlet

_STATUSES: dict[int, ArrivalStatus] = {
    MessageStatus.UNIQUE: "unique",
    MessageStatus.DUPLICATE: "duplicate",
    MessageStatus.EMPTY: "empty",
    MessageStatus.DELETED: "deleted",
    MessageStatus.UNCHANGED: "unchanged",
    MessageStatus.REJECTED: "unchanged",
}


class StoryStep(Stories):
    """The stories of an index. They take the engine's batches, and answer the questions of `Stories`."""

    def __init__(
        self, settings: Settings, metadata: MetadataStore, model: Model | None, embed_digest: str | None = None
    ) -> None:
        super().__init__(settings, metadata.under(STORIES), model.term_counts if model else None)
        rules = settings.active_rules
        self._drops_outlets = rules.stored.marks_terms
        self._standing = StandingText(metadata.under(STORY_STANDING), rules) if rules.stored.strips_story_text else None
        stored = metadata.get(EMBED_DIGEST)
        if stored and embed_digest and stored.decode() != embed_digest:
            raise SettingsError(
                f"The index was built with other weights for embed={settings.embed} (digest {stored.decode()}, and now "
                f"{embed_digest}).\nUse that model, or start a new index with another --state and --group."
            )
        self._unsaved = {EMBED_DIGEST: embed_digest.encode()} if embed_digest and not stored else {}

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
            documents = [without_outlet(document) if document.source else document for document in documents]
        arrivals = _arrivals(batch, documents, self._texts(batch, documents), first_seq, resolver.statuses.tolist())
        for position, row in resolver.originals.items():
            arrivals[position].original, arrivals[position].duplicate_of = reference(row), resolver.version(row).id
        for position in np.flatnonzero(batch.ops == DELETE).tolist():
            # Even if the index's window has passed, the story's may not have.
            arrivals[position].status = "deleted" if position in resolver.earlier else "forgotten"
        for position in np.flatnonzero(REVISES[batch.ops]).tolist():
            is_move = batch.ops[position] == MOVE
            arrivals[position].status = "moved" if is_move else "reviewed"
            arrivals[position].target = documents[position].story if is_move else None
            arrivals[position].duplicate_of = resolver.version(pool.base + position).relations.original
        for position, row in resolver.earlier.items():
            arrival = arrivals[position]
            arrival.previous = reference(row)
            arrival.appends = batch.ops.item(position) == APPEND and position not in history.lapsed
            arrival.is_pinned = position in relations and relations[position].is_moved
        if self._settings.embed:
            for position in np.flatnonzero(resolver.statuses == MessageStatus.EMPTY).tolist():
                arrivals[position].vector = None

        stories, events, changed = self.place(arrivals)
        for position, story in enumerate(stories):
            if position in relations:
                relations[position].story = story
            elif story is not None:
                relations[position] = Relations(story=story)
        metadata.update({STORIES + key: value for key, value in changed.items()})
        metadata.update(self._unsaved)
        self._unsaved = {}
        return stories, events

    def _texts(self, batch: SketchBatch, documents: Sequence[Document]) -> list[str]:
        """What is evidence of each document's event: not its source's name or standing text, unless that is all."""
        if self._standing is None:
            return texts_of(documents)
        stripped = self._standing.strip(batch.documents, teachers_of(batch))
        self._unsaved |= {STORY_STANDING + key: value for key, value in self._standing.changes().items()}
        texts = texts_of(list(map(_without_labels, batch.documents, stripped)))
        return [text or document.text or "" for text, document in zip(texts, documents, strict=True)]


def _without_labels(document: Document, stripped: Document) -> Document:
    """What many titles of unknown sources begin or end with is as often their subject as a label."""
    if stripped.title is not document.title and not (document.source or document.url):
        stripped = replace(stripped, title=document.title)
    return without_labels(stripped)


def _arrivals(
    batch: SketchBatch, documents: Sequence[Document], texts: list[str], first_seq: int, statuses: list[int]
) -> list[Arrival]:
    """A document's items stand in for its words."""
    columns = batch.ids, batch.scopes, batch.times.tolist(), statuses, texts, documents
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
