"""One message at a time, for all that the compiled loop leaves: duplicates, edits, appends, deletes and vectors."""

from typing import NamedTuple

import numpy as np

from stream_lsh.settings import Settings
from stream_lsh.stories import centroids
from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.choice import choose
from stream_lsh.stories.frequencies import count
from stream_lsh.stories.keywords import clear_keywords, update_keywords
from stream_lsh.stories.lifecycle import Lifecycle
from stream_lsh.stories.postings import link, unlink
from stream_lsh.stories.projection import direction_of, vector_row
from stream_lsh.stories.state import StoryState
from stream_lsh.stories.table import spelt
from stream_lsh.stories.terms import TermRows
from stream_lsh.stories.vector_means import VectorMean, unit_vector
from stream_lsh.stories.weights import text_weights, vector_weights
from stream_lsh.times import NO_TIME


class _Embedding(NamedTuple):
    values: np.ndarray
    mean: VectorMean | None
    """What is taken out of it. None where the rules take nothing."""


class Assigner:
    """Places the messages of one batch. `home` is the slot of the story that a document's earlier version is in."""

    def __init__(self, state: StoryState, lifecycle: Lifecycle, texts: TermRows, settings: Settings) -> None:
        self._store, self._headlines, self._means = state.store, state.headlines, state.means
        self._frequencies, self._counts, self._wording = state.frequencies, state.frequencies.counts, lifecycle.wording
        self._lifecycle, self._texts, self._window_ms = lifecycle, texts, settings.story_window_ms
        self._text_weights, self._vector_weights = text_weights(settings), vector_weights(settings)
        self._centres_vectors = settings.active_rules.stored.centres_vectors

    def process(
        self, arrival: Arrival, position: int, message: int, previous: str | None, original: str | None
    ) -> str | None:
        store, lifecycle = self._store, self._lifecycle
        home = store.find(arrival.scope, previous)
        if arrival.status == "deleted" or (arrival.status == "empty" and arrival.vector is None):
            story = None
        elif original is not None:  # a duplicate counts in its story's size, but not in the centroid
            slot = store.find(arrival.scope, original)
            story = lifecycle.enter(slot, arrival, message, home) if slot else original
        elif home and arrival.appends:
            story = self._extend(arrival, position, message, home)
        else:
            story = self._place(arrival, position, message, previous)
        if slot := store.find(arrival.scope, story):
            self._headlines.add(store.stories[slot].started, arrival, message)
        else:
            self._headlines.remove(arrival)
        if home := store.find(arrival.scope, previous):
            if home != slot:
                self._wording.respell(home)
            lifecycle.leave(home, arrival.seq)
        if previous == arrival.id != story:  # the index will no longer say that this id has named a story
            store.retire((arrival.scope, arrival.id))
        return story

    def _place(self, arrival: Arrival, position: int, message: int, previous: str | None) -> str:
        """Put a document in the story that it is most like, or start one."""
        store, lifecycle = self._store, self._lifecycle
        embedding = self._embedding(arrival, message)
        draft, row = self._draft(arrival, position, embedding)
        table, home = store.table, store.find(arrival.scope, previous)
        rewrites = home and self._is_alone(home, draft, arrival)
        if rewrites:  # its story holds nothing but its earlier version, which must not attract it
            centroids.clear(table, home)
        slot, twin = self._choose(draft, embedding)
        if twin:
            slot = lifecycle.merge(slot, twin, self._counts, message, arrival.seq)
            home = store.find(arrival.scope, previous)
        if previous is None:
            count(self._counts, row, table.slots, slot)
        if not slot and not rewrites:
            link(table, draft, message)
            lifecycle.start(draft, arrival, message, spelt(table.words[draft : draft + 1])[0], previous)
            slot = draft
        elif not slot:
            centroids.fuse(table, home, draft, self._counts, message)
            table.words[home], table.slots["shown"][home] = table.words[draft], table.slots["shown"][draft]
            slot = home
        elif slot != home:  # an edit that stays in its story is in the centroid already
            centroids.fuse(table, slot, draft, self._counts, message)
            update_keywords(table, slot, 0, self._texts.row(position), self._texts.symbols)
        if embedding and embedding.mean and previous is None:
            embedding.mean.add(embedding.values, store.stories[slot].started, table.slots["documents"].item(slot))
            self._project_again(embedding.mean, arrival.scope, message)
        return lifecycle.enter(slot, arrival, message, home)

    def _extend(self, arrival: Arrival, position: int, message: int, home: int) -> str:
        """An append stays in its story. If it is alone there, the story grows with it, and may then join another."""
        embedding = self._embedding(arrival, message)
        piece, row = self._draft(arrival, position, embedding)
        table = self._store.table
        if self._is_alone(home, piece, arrival):
            count(self._counts, row, table.slots, home)
            centroids.lengthen(table, home, piece, self._counts, message)
            update_keywords(table, home, 0, self._texts.row(position), self._texts.symbols)
            unlink(table, home)
            slot, _ = self._choose(home, embedding)
            link(table, home, message)
            if slot:
                home = self._lifecycle.merge(home, slot, self._counts, message, arrival.seq)
        return self._lifecycle.enter(home, arrival, message, home)

    def _choose(self, slot: int, embedding: _Embedding | None) -> tuple[int, int]:
        weights = self._vector_weights if embedding else self._text_weights
        return choose(self._store.table, slot, self._counts, self._window_ms, weights)

    def _embedding(self, arrival: Arrival, message: int) -> _Embedding | None:
        if (values := direction_of(arrival.vector)) is None:
            return None
        if not self._centres_vectors:
            return _Embedding(values, None)
        return _Embedding(unit_vector(values), self._means.use(arrival.scope, len(values), message))

    def _project_again(self, mean: VectorMean, scope: str | None, message: int) -> None:
        """Rebuild the centroids of the stories that hold only a mean's first vectors, now that it has moved."""
        store = self._store
        for started, vectors in sorted(mean.outdated().items()):  # the order in which a restart links them
            if not (slot := store.slot_of(started)):
                continue
            spare, table = store.spare(1).item(), store.table
            if len(vectors) == table.slots["documents"][slot]:
                centroids.clear(table, slot)
                for vector in vectors:
                    centroids.draft(table, spare, self._counts, *vector_row(vector, scope), NO_TIME)
                    centroids.fuse(table, slot, spare, self._counts, message)
            else:
                unlink(table, slot)
                link(table, slot, message)
            store.changed.add(slot)

    def _draft(self, arrival: Arrival, position: int, embedding: _Embedding | None) -> tuple[int, np.ndarray]:
        """Draft a document in a spare slot, with its words. Returns that, and the row that it is clustered by."""
        slot, row = self._store.spare(1).item(), self._texts.row(position)
        table = self._store.table
        centroids.draft(table, slot, self._counts, row, self._texts.spaces.item(position), arrival.ts)
        clear_keywords(table, slot)
        update_keywords(table, slot, 0, row, self._texts.symbols)
        if embedding:
            if len(row) > 1:  # its words are counted only so that common ones stay out of later keywords
                count(self._counts, row, table.slots, 0)
            values, mean = embedding
            row, space = vector_row(mean.subtract_from(values) if mean else values, arrival.scope)
            self._frequencies.watch(row["term"])
            centroids.draft(table, slot, self._counts, row, space, arrival.ts)
        return slot, row

    def _is_alone(self, home: int, draft: int, arrival: Arrival) -> bool:
        """Whether a story is only this document, and could stay so."""
        slots = self._store.table.slots
        is_own = slots["size"][home] == 1 and self._store.stories[home].first_document == arrival.id
        return is_own and centroids.may_join(slots, draft, home, self._window_ms)
