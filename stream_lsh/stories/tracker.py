"""The way of a message through the stories."""

import heapq
import math
from collections.abc import Mapping, Sequence
from typing import Literal

import msgspec
import numpy as np

from stream_lsh.errors import StateError
from stream_lsh.events import Story
from stream_lsh.settings import Settings
from stream_lsh.stories import centroids, clock, frequencies
from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.choice import choose
from stream_lsh.stories.lifecycle import Lifecycle
from stream_lsh.stories.postings import link, unlink
from stream_lsh.stories.projection import vector_row
from stream_lsh.stories.roster import RETIRED_PREFIX, STORY_PREFIX, Roster
from stream_lsh.stories.terms import Reader, TermCounts, space_of

FORMAT = 1
MAX_STORIES = 100_000
_HEADER = b"h"


class Stories:
    """The story of each document, decided as it arrives.

    `notes` is all that earlier calls of `assign` returned, applied in order. An object built from them goes on exactly
    as the earlier one would have. The final stories of a stream are those of its `closed` events whose size is above
    0, and then those of `live`.
    """

    def __init__(self, settings: Settings, notes: Mapping[bytes, bytes], term_counts: TermCounts | None = None) -> None:
        def under(prefix: bytes) -> dict[bytes, bytes]:
            return {key: note for key, note in notes.items() if key.startswith(prefix)}

        header = msgspec.msgpack.decode(notes[_HEADER]) if _HEADER in notes else [FORMAT, 0, 0]
        if header[0] > FORMAT:
            raise StateError(f"The stories are stored in format {header[0]}, which is too new. Upgrade stream-lsh.")
        _, documents, self._next_sweep = header
        self._window_ms, self._tightness = settings.story_window_ms, float(settings.story_tightness)
        self._reader = Reader(term_counts)
        self._frequencies = frequencies.Frequencies(under(frequencies.PREFIX), documents)
        self._counts = self._frequencies.counts
        self._clock = clock.Clock(under(clock.PREFIX))
        self._roster = Roster(under(STORY_PREFIX), under(RETIRED_PREFIX))
        self._life = Lifecycle(self._roster, self._window_ms)
        # Of the batch in hand: every term that was looked at, and the text that its words' entries point into.
        self._terms: list[np.ndarray] = []
        self._spelling = ""

    def assign(self, arrivals: Sequence[Arrival]) -> tuple[list[str | None], list[Story], dict[bytes, bytes | None]]:
        """Each arrival's story, the events, and the notes to put or (None) delete. Memory changes at once."""
        rows, self._spelling = self._reader.read([a.text for a in arrivals], [space_of(a.scope, 0) for a in arrivals])
        self._life.events, self._terms = [], [rows.data["term"]]
        offsets = rows.offsets.tolist()
        assigned: list[str | None] = []
        for i, arrival in enumerate(arrivals):
            previous = assigned[arrival.previous] if isinstance(arrival.previous, int) else arrival.previous
            original = assigned[arrival.original] if isinstance(arrival.original, int) else arrival.original
            if arrival.status == "unchanged":
                assigned.append(previous)
            else:
                assigned.append(self._process(arrival, previous, original, rows.data[offsets[i] : offsets[i + 1]]))
        return assigned, self._life.events, self._save()

    def live(self, order: Literal["size", "growth"] = "size", limit: int | None = None) -> list[Story]:
        """The live stories, the biggest or the fastest growing first."""
        stories, first_ms = self._roster.stories, self._roster.table.slots["first_ms"]
        horizon = self._clock.front() + self._window_ms

        def rank(slot: int) -> tuple[float, int]:
            story = stories[slot]
            if order == "size":
                return story.size, -story.started
            return story.growth if first_ms[slot] <= horizon else -math.inf, story.started

        chosen = heapq.nlargest(len(stories) if limit is None else limit, stories, key=rank)
        return [self._life.describe(slot, "live") for slot in chosen]

    def _process(self, arrival: Arrival, previous: str | None, original: str | None, words: np.ndarray) -> str | None:
        roster, life = self._roster, self._life
        life.message, life.seq = self._clock.observe(arrival.ts), arrival.seq
        if life.message >= self._next_sweep:
            self._sweep()
        home = 0 if previous is None else roster.find(arrival.scope, previous)
        if arrival.status == "deleted" or (arrival.status == "empty" and arrival.vector is None):
            story = None
        elif original is not None:  # a duplicate counts in its story's size, but not in the centroid
            slot = roster.find(arrival.scope, original)
            story = life.enter(slot, arrival, home) if slot else original
        elif home and arrival.appends:
            story = self._extend(arrival, home, words)
        else:
            story = self._place(arrival, previous, home, words)
        if previous is not None:
            if home := roster.find(arrival.scope, previous):
                life.leave(home)
            if previous == arrival.id != story:
                roster.retire((arrival.scope, arrival.id), life.message)
        return story

    def _place(self, arrival: Arrival, previous: str | None, home: int, words: np.ndarray) -> str:
        """Put a document in the story that it is most like, or start one."""
        roster, life = self._roster, self._life
        draft = roster.spare_slot()
        row, caption = self._draft(draft, arrival, words)
        rewrites = home and self._is_alone(home, draft, arrival)
        if rewrites:  # its story holds nothing but its earlier version, which must not attract it
            centroids.clear(roster.table, home)
            roster.stories[home].words = roster.stories[home].words if caption is None else caption
        slot, twin = choose(roster.table, draft, self._counts, self._window_ms, self._tightness)
        if twin and life.can_merge(slot, twin):
            slot = life.merge(slot, twin, self._counts)
            home = roster.find(arrival.scope, previous)
        if previous is None:
            self._frequencies.add(row, roster.table.slots, slot)
        if not slot and not rewrites:
            return life.start(draft, arrival, previous, self._words(draft, row, {}) if caption is None else caption)
        slot = slot or home
        if slot != home or rewrites:  # an edit that stays in its story is in the centroid already
            centroids.fuse(roster.table, slot, draft, self._counts, life.message)
            if caption is None:
                roster.stories[slot].words = self._words(slot, row, roster.stories[slot].words)
        return life.enter(slot, arrival, home)

    def _extend(self, arrival: Arrival, home: int, words: np.ndarray) -> str:
        """An append stays in its story. If it is alone there, the story grows with it, and may then join another."""
        roster, life = self._roster, self._life
        draft = roster.spare_slot()
        row, caption = self._draft(draft, arrival, words)
        if caption is None and self._is_alone(home, draft, arrival):
            self._frequencies.add(row, roster.table.slots, home)
            centroids.lengthen(roster.table, home, draft, self._counts, life.message)
            roster.stories[home].words = self._words(home, row, roster.stories[home].words)
            unlink(roster.table, home)
            slot, _ = choose(roster.table, home, self._counts, self._window_ms, self._tightness)
            link(roster.table, home, life.message)
            if slot and life.can_merge(slot, home):
                home = life.merge(slot, home, self._counts)
        return life.enter(home, arrival, home)

    def _draft(self, slot: int, arrival: Arrival, words: np.ndarray) -> tuple[np.ndarray, dict[int, str] | None]:
        """Returns the row that a document is clustered by and, if that is its vector's, words to describe it with."""
        table, message, space = self._roster.table, self._life.message, space_of(arrival.scope, 0)
        centroids.draft(table, slot, self._counts, words, space, arrival.ts, message)
        if arrival.vector is None or (vector := vector_row(arrival.vector, arrival.scope)) is None:
            return words, None
        caption = self._words(slot, words, {})
        if caption:  # they are counted only so that common words stay out of later captions
            self._frequencies.add(words, table.slots, 0)
        row, space = vector
        self._terms.append(row["term"])
        centroids.draft(table, slot, self._counts, row, space, arrival.ts, message)
        return row, caption

    def _words(self, slot: int, row: np.ndarray, known: dict[int, str]) -> dict[int, str]:
        """A centroid's strongest terms, spelt as they are `known` or else as in the document."""
        spans, spelling = centroids.spans(self._roster.table.slots, slot, row).tolist(), self._spelling
        return {term: word for term, start, end in spans if (word := known.get(term) or spelling[start:end])}

    def _is_alone(self, home: int, draft: int, arrival: Arrival) -> bool:
        """Whether a story is only this document, and could stay so."""
        story = self._roster.stories[home]
        is_own = story.size == 1 and story.first_document == arrival.id
        return is_own and centroids.may_join(self._roster.table.slots, draft, home, self._window_ms)

    def _sweep(self) -> None:
        """Close the stories that are over. The more there are to lose, the more messages must agree on the time."""
        stories, slots, messages = self._roster.stories, self._roster.table.slots, self._clock.messages
        live = np.fromiter(stories, np.int64, len(stories))
        jury = max(2, len(live) // 16)
        over = set(clock.overdue(slots, live, messages, jury, self._clock.watermark(jury), self._window_ms).tolist())
        if len(live) - len(over) > MAX_STORIES:
            over.update(live[np.argsort(slots["touched"][live])[: len(live) - MAX_STORIES]].tolist())
        for slot in sorted(over, key=lambda slot: stories[slot].started):
            self._life.close(slot)
        self._next_sweep = messages + max(1, len(stories) // 32)

    def _save(self) -> dict[bytes, bytes | None]:
        notes: dict[bytes, bytes | None] = {}
        self._frequencies.save(np.concatenate(self._terms), notes)
        self._clock.save(notes)
        self._roster.save(notes)
        if notes:
            notes[_HEADER] = msgspec.msgpack.encode([FORMAT, self._frequencies.documents, self._next_sweep])
        return notes
