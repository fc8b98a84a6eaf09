"""One message at a time, for all that the compiled loop leaves: duplicates, edits, deletes, moves and the like."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_lsh.settings import Settings
from stream_lsh.stories import centroids, updates
from stream_lsh.stories.arrival import Arrival, name_digest
from stream_lsh.stories.choice import choose
from stream_lsh.stories.frequencies import count
from stream_lsh.stories.headlines import headline_for
from stream_lsh.stories.keywords import clear_keywords, update_keywords
from stream_lsh.stories.lifecycle import Lifecycle
from stream_lsh.stories.past import predecessor
from stream_lsh.stories.postings import link, unlink
from stream_lsh.stories.projection import Vectors, direction_of, vector_row
from stream_lsh.stories.signs import Weights
from stream_lsh.stories.splitting import strangers
from stream_lsh.stories.state import StoryState
from stream_lsh.stories.table import spelt
from stream_lsh.stories.terms import TermRows
from stream_lsh.stories.vector_means import VectorMean, unit_vector
from stream_lsh.stories.weights import text_weights, vector_weights
from stream_lsh.times import NO_TIME


class _Embedding(NamedTuple):
    """A vector that stands in for a document's words."""

    values: np.ndarray
    mean: VectorMean | None
    """What is taken out of it. None where the rules take nothing."""


class Assigner:
    """Places the messages of one batch. `home` is the slot of the story that a document's earlier version is in."""

    def __init__(self, state: StoryState, lifecycle: Lifecycle, settings: Settings) -> None:
        self._store, self._past, self._moves = state.store, state.past, state.moves
        self._headlines, self._means = state.headlines, state.means
        self._frequencies, self._counts, self._wording = state.frequencies, state.frequencies.counts, lifecycle.wording
        self._lifecycle, self._window_ms = lifecycle, settings.story_window_ms
        self._text_weights, self._vector_weights = text_weights(settings), vector_weights(settings)
        self._centres_vectors, self._combines = settings.active_rules.stored.centres_vectors, settings.combines_vectors

    def begin(self, texts: TermRows, vectors: Vectors) -> None:
        """Take the terms and vectors of the next batch."""
        self._texts, self._vectors = texts, vectors

    def process(
        self, arrival: Arrival, position: int, message: int, previous: str | None, original: str | None
    ) -> str | None:
        store, lifecycle, name = self._store, self._lifecycle, name_digest(arrival.scope, arrival.id)
        if arrival.status in ("reviewed", "moved"):
            arrival = self._with_kept_headline(arrival, name)
        story, member = self._assign(arrival, position, message, previous, original)
        slot, home = store.find(arrival.scope, story), store.find(arrival.scope, previous)
        self._moves.forget(name)
        self._keep_headline(arrival, name, message, slot, member)
        if home and home != slot:
            self._wording.respell(home)
        elif home and member is None and arrival.status not in ("reviewed", "moved") and not arrival.appends:
            self._wording.respell(home)  # an edit may have taken a word out
            update_keywords(store.table, home, 0, self._texts.row(position), self._texts.symbols)
        if home:
            lifecycle.leave(home, arrival.seq)
        if previous == arrival.id != story:  # the index will no longer say that this id has named a story
            store.retire((arrival.scope, arrival.id))
        if member and (leaving := strangers(store.table.slots, slot, self._counts, self._weights_of(arrival))):
            lifecycle.split(slot, leaving, message, arrival.seq)
            story = self._moves.story_of(name, story)
        for changed in dict.fromkeys((home, slot)):
            lifecycle.tell(changed, arrival.seq)
        return story

    def _assign(
        self, arrival: Arrival, position: int, message: int, previous: str | None, original: str | None
    ) -> tuple[str | None, int | None]:
        """The document's story, and its place among the members if it has just become one."""
        home = self._store.find(arrival.scope, previous)
        if arrival.status == "deleted" or (arrival.status == "empty" and arrival.vector is None):
            return None, None
        if arrival.status == "moved":
            return self._move(arrival, message, previous), None
        if arrival.status == "reviewed" or (arrival.is_pinned and previous is not None) or original is not None:
            # A duplicate counts in its story's size, but not in the centroid.
            story = previous if original is None or (arrival.is_pinned and previous is not None) else original
            slot = self._store.find(arrival.scope, story)
            return self._lifecycle.enter(slot, arrival, message, home) if slot else story, None
        if home and arrival.appends:
            return self._extend(arrival, position, message, home), None
        return self._place(arrival, position, message, previous)

    def _keep_headline(self, arrival: Arrival, name: bytes, message: int, slot: int, member: int | None) -> None:
        """In place of the earlier version's. An append without a title keeps that one's text."""
        earlier, text = self._headlines.remove(name), None
        if slot:
            story = self._store.stories[slot]
            headline = headline_for(story.started, arrival, message, member)
            if arrival.appends and not arrival.title:
                headline.text, headline.is_title = (earlier.text, earlier.is_title) if earlier else ("", False)
            if earlier and earlier.story == story.started and member is None:
                headline.member = earlier.member
            if self._lifecycle.tells_updates:
                headline.publisher = updates.publisher_of(arrival) or (earlier.publisher if earlier else 0)
                updates.add_sources(story, [headline.publisher])
            self._headlines.add(name, headline)
            text = headline.text
        is_rewritten = member == 0 and earlier and earlier.story == self._store.stories[slot].started
        if earlier and earlier.text != text and not is_rewritten:
            self._wording.respell(self._store.slot_of(earlier.story))

    def _with_kept_headline(self, arrival: Arrival, name: bytes) -> Arrival:
        """For a message that has no text of its own."""
        if not (kept := self._headlines.get(name)):
            return arrival
        return replace(arrival, text=kept.text, title=kept.text if kept.is_title else None)

    def _move(self, arrival: Arrival, message: int, previous: str | None) -> str:
        """Obey an operator. A new story is known by the document's headline, if that is still kept."""
        store = self._store
        if not (slot := store.find(arrival.scope, arrival.target)):
            slot = self._wording.draft(arrival.text, arrival.scope, arrival.ts)
            link(store.table, slot, message)
            self._lifecycle.start(slot, arrival, message, spelt(store.table.words[slot : slot + 1])[0], 0, previous)
        store.stories[slot].is_pinned = True
        return self._lifecycle.enter(slot, arrival, message, store.find(arrival.scope, previous))

    def _place(self, arrival: Arrival, position: int, message: int, previous: str | None) -> tuple[str, int | None]:
        """Put a document in the story that it is most like, or start one."""
        store, lifecycle, weights = self._store, self._lifecycle, self._weights_of(arrival)
        embedding = self._embedding(arrival, message)
        draft, row = self._draft(arrival, position, embedding)
        table, home = store.table, store.find(arrival.scope, previous)
        rewrites = home and self._is_alone(home, draft, arrival)
        if rewrites:  # its story holds nothing but its earlier version, which must not attract it
            centroids.clear(table, home)
        slot, twin = choose(table, draft, self._counts, self._window_ms, weights)
        if twin:
            slot = lifecycle.merge(slot, twin, message, arrival.seq)
            home = store.find(arrival.scope, previous)
        stays = slot and slot == home  # then it is in the centroid already
        follows = 0 if slot else predecessor(table, draft, self._past.table, self._counts, self._window_ms, weights)
        if previous is None:
            count(self._counts, row, table.slots, slot)
        if not slot and not rewrites:
            link(table, draft, message)
            lifecycle.start(draft, arrival, message, spelt(table.words[draft : draft + 1])[0], follows, previous)
            slot = draft
        elif not slot:
            centroids.fuse(table, home, draft, self._counts, message)
            table.words[home], table.slots["shown"][home] = table.words[draft], table.slots["shown"][draft]
            slot = home
        elif not stays:
            centroids.fuse(table, slot, draft, self._counts, message)
            update_keywords(table, slot, 0, self._texts.row(position), self._texts.symbols)
        if embedding and embedding.mean and previous is None:
            embedding.mean.add(embedding.values, store.stories[slot].started, table.slots["documents"].item(slot))
            self._project_again(embedding.mean, arrival.scope, message)
        member = None if stays else store.table.slots["documents"].item(slot) - 1
        return lifecycle.enter(slot, arrival, message, home), member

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
            slot, _ = choose(table, home, self._counts, self._window_ms, self._weights_of(arrival))
            link(table, home, message)
            if slot:
                home = self._lifecycle.merge(home, slot, message, arrival.seq)
        return self._lifecycle.enter(home, arrival, message, home)

    def _weights_of(self, arrival: Arrival) -> Weights:
        return self._text_weights if self._combines or direction_of(arrival.vector) is None else self._vector_weights

    def _embedding(self, arrival: Arrival, message: int) -> _Embedding | None:
        if self._combines or (values := direction_of(arrival.vector)) is None:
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
        centroids.give_vector(table, slot, self._vectors.values[position], self._vectors.dimensions.item(position))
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
