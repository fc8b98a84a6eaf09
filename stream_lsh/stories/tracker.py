"""Follows stories from their first document until they are merged or closed."""

import heapq
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Literal

import msgspec
import numpy as np
import xxhash

from stream_lsh.errors import StateError
from stream_lsh.events import Story
from stream_lsh.settings import Settings
from stream_lsh.stories import centroids, clock, frequencies
from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.postings import link, unlink
from stream_lsh.stories.projection import vector_row
from stream_lsh.stories.roster import RETIRED_PREFIX, STORY_PREFIX, LiveStory, Name, Roster
from stream_lsh.stories.terms import Reader, TermCounts, space_of
from stream_lsh.times import NO_TIME, format_time

FORMAT = 1
MAX_STORIES = 100_000
MAX_ALIASES = 100
"""A story that has absorbed this many others absorbs no more, so that one that never closes stays bounded."""
SHOWN_TERMS = 8
HALF_LIVES_A_WINDOW = 12

_HEADER = b"h"
_NO_TERMS = np.empty(0, np.uint32)
_format_time = lru_cache(maxsize=1 << 14)(format_time)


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
        self._clock = clock.Clock(under(clock.PREFIX))
        self._roster = Roster(under(STORY_PREFIX), under(RETIRED_PREFIX))
        self._events: list[Story] = []
        self._looked_at: list[np.ndarray] = []

    def assign(self, arrivals: Sequence[Arrival]) -> tuple[list[str | None], list[Story], dict[bytes, bytes | None]]:
        """Each arrival's story, the events, and the notes to put or (None) delete. Memory changes at once."""
        rows, spelling = self._reader.read([a.text for a in arrivals], [space_of(a.scope, 0) for a in arrivals])
        self._events, self._looked_at = [], [rows.data["term"]]
        offsets = rows.offsets.tolist()
        assigned: list[str | None] = []
        latest: dict[Name, str | None] = {}
        for i, arrival in enumerate(arrivals):
            name = (arrival.scope, arrival.id)
            previous = latest.get(name, arrival.previous_story)
            if arrival.resent:
                assigned.append(self._current(arrival.scope, previous))
                continue
            original = None
            if arrival.original is not None:
                original = latest.get((arrival.scope, arrival.original), arrival.original_story)
            latest[name] = self._process(arrival, previous, original, rows.data[offsets[i] : offsets[i + 1]], spelling)
            assigned.append(latest[name])
        return assigned, self._events, self._save()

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
        return [self._describe(slot, "live") for slot in chosen]

    def _process(
        self, arrival: Arrival, previous: str | None, original: str | None, words: np.ndarray, spelling: str
    ) -> str | None:
        self._clock.observe(arrival.ts)
        if self._clock.messages >= self._next_sweep:
            self._sweep(arrival.seq)
        if arrival.status == "deleted" or (arrival.status == "empty" and arrival.vector is None):
            story = None
        elif original is not None:
            story = self._follow(arrival, previous, original)
        else:
            story = self._place(arrival, previous, words, spelling)
        if previous is not None:
            self._leave(arrival, previous)
            if previous == arrival.id != story:
                self._roster.retire((arrival.scope, arrival.id), self._clock.messages)
        return story

    def _follow(self, arrival: Arrival, previous: str | None, original: str) -> str:
        """A duplicate counts in the size of its original's story, but not in the centroid."""
        slot = self._roster.find(arrival.scope, original)
        return self._enter(slot, arrival, self._roster.find(arrival.scope, previous)) if slot else original

    def _place(self, arrival: Arrival, previous: str | None, words: np.ndarray, spelling: str) -> str:
        """Put a document in the story that it is most like, or start one."""
        roster, counts = self._roster, self._frequencies.counts
        draft, home = roster.spare_slot(), roster.find(arrival.scope, previous)
        table = roster.table
        row, strongest = self._draft(draft, arrival, words, is_new=previous is None)
        rewrites = home and self._is_alone(home, arrival)
        if rewrites:  # its story holds nothing but its earlier version, which must not attract it
            unlink(table, home)
            table.slots["length"][home] = table.slots["documents"][home] = 0
        slot, twin = centroids.choose(table, draft, counts, float(row["weight"][0]), self._window_ms, self._tightness)
        if twin:
            slot = self._merge(slot, twin, arrival.seq)
            home = roster.find(arrival.scope, previous)
        if previous is None:  # slot 0 has no terms and no documents
            known = table.slots[slot]
            self._frequencies.add(row, known["terms"][: known["length"]] if slot else _NO_TERMS, known["documents"])
        if not slot and not rewrites:
            return self._start(draft, arrival, previous, _spell(strongest[:SHOWN_TERMS], spelling))
        if not slot:
            slot, roster.stories[home].words = home, {}
        if slot != home or rewrites:
            self._fuse(slot, draft, _spell(strongest, spelling))
        return self._enter(slot, arrival, home)

    def _draft(self, slot: int, arrival: Arrival, words: np.ndarray, is_new: bool) -> tuple[np.ndarray, np.ndarray]:
        """Returns the row that the document is clustered by, and the entries of its words, strongest first."""
        table, counts, space = self._roster.table, self._frequencies.counts, space_of(arrival.scope, 0)
        strongest = words.take(centroids.draft(table, slot, counts, words, np.uint64(space), arrival.ts))
        if arrival.vector is None or not len(arrival.vector):
            return words, strongest
        space = space_of(arrival.scope, len(arrival.vector))
        row = vector_row(arrival.vector, space)
        self._looked_at.append(row["term"])
        if is_new and len(strongest):  # the words only describe the story, but common ones would describe it badly
            self._frequencies.add(words, _NO_TERMS, 0)
        centroids.draft(table, slot, counts, row, np.uint64(space), arrival.ts)
        return row, strongest

    def _is_alone(self, slot: int, arrival: Arrival) -> bool:
        """Whether a story is only this document, and could stay so."""
        story, slots = self._roster.stories[slot], self._roster.table.slots
        return (
            story.size == 1
            and story.first_document == arrival.id
            and slots["space"][slot] == slots["space"][self._roster.spare_slot()]
            and centroids.in_reach(slots, slot, arrival.ts, self._window_ms)
        )

    def _start(self, slot: int, arrival: Arrival, previous: str | None, words: dict[int, str]) -> str:
        name, message = arrival.id, self._clock.messages
        while name == previous or self._roster.is_taken((arrival.scope, name)):
            name = f"{name}#{arrival.seq}"
        self._roster.add(LiveStory(message, name, arrival.scope, arrival.id, words, 1, self._heat(arrival.ts)))
        link(self._roster.table, slot, message)
        self._roster.table.slots["touched"][slot] = message
        self._events.append(self._describe(slot, "started", arrival.seq))
        return name

    def _enter(self, slot: int, arrival: Arrival, home: int) -> str:
        """Count a document in a story. `home` is the slot of its earlier version, which has yet to leave."""
        story, slots = self._roster.stories[slot], self._roster.table.slots
        story.size += 1
        self._roster.changed.add(slot)
        if centroids.in_reach(slots, slot, arrival.ts, self._window_ms):
            centroids.stretch(slots, slot, arrival.ts)
            slots["touched"][slot] = self._clock.messages
            if slot != home:
                story.growth = _log_sum(story.growth, self._heat(arrival.ts))
        return story.id

    def _leave(self, arrival: Arrival, previous: str) -> None:
        if slot := self._roster.find(arrival.scope, previous):
            self._roster.stories[slot].size -= 1
            self._roster.changed.add(slot)
            if self._roster.stories[slot].size <= 0:
                self._close(slot, arrival.seq)

    def _fuse(self, slot: int, other: int, words: dict[int, str]) -> None:
        table, story = self._roster.table, self._roster.stories[slot]
        unlink(table, slot)
        centroids.fuse(table, slot, other, self._frequencies.counts)
        link(table, slot, self._clock.messages)
        words = words | story.words
        terms = table.slots["terms"][slot, : table.slots["length"][slot]].tolist()
        # A story of vectors has no word among its terms, and keeps those of its first document.
        shown = [term for term in terms if term in words] or story.words or words
        story.words = {term: words[term] for term in list(shown)[:SHOWN_TERMS]}

    def _merge(self, best: int, twin: int, seq: int) -> int:
        """Merge the smaller story into the bigger, and return the slot that the document should join."""
        stories = self._roster.stories
        if len(stories[best].aliases) + len(stories[twin].aliases) >= MAX_ALIASES:
            return best
        slot, other = sorted((best, twin), key=lambda slot: (-stories[slot].size, stories[slot].started))
        story, absorbed = stories[slot], stories[other]
        self._events.append(self._describe(other, "merged", seq, merged_into=story.id))
        self._fuse(slot, other, absorbed.words)
        self._roster.remove(other)
        story.size += absorbed.size
        story.growth = _log_sum(story.growth, absorbed.growth)
        story.aliases += (absorbed.id, *absorbed.aliases)
        self._roster.redirect(story.aliases, slot)
        return slot

    def _sweep(self, seq: int) -> None:
        """Close the stories that are over. The more there are to lose, the more messages must agree on the time."""
        stories, slots, messages = self._roster.stories, self._roster.table.slots, self._clock.messages
        live = np.fromiter(stories, np.int64, len(stories))
        jury = max(2, len(live) // 16)
        over = set(clock.overdue(slots, live, messages, jury, self._clock.watermark(jury), self._window_ms).tolist())
        if len(live) - len(over) > MAX_STORIES:
            over.update(live[np.argsort(slots["touched"][live])[: len(live) - MAX_STORIES]].tolist())
        for slot in sorted(over, key=lambda slot: stories[slot].started):
            self._close(slot, seq)
        self._next_sweep = messages + max(1, len(stories) // 32)

    def _close(self, slot: int, seq: int) -> None:
        self._events.append(self._describe(slot, "closed", seq))
        self._roster.remove(slot)

    def _current(self, scope: str | None, story: str | None) -> str | None:
        slot = self._roster.find(scope, story)
        return self._roster.stories[slot].id if slot else story

    def _heat(self, ts: int) -> float:
        return 0.0 if ts == NO_TIME else ts * HALF_LIVES_A_WINDOW / self._window_ms

    def _describe(
        self,
        slot: int,
        status: Literal["started", "merged", "closed", "live"],
        seq: int | None = None,
        merged_into: str | None = None,
    ) -> Story:
        story, slots = self._roster.stories[slot], self._roster.table.slots
        identity = f"story {status} {seq} {story.started} {story.scope} {story.id}"
        return Story(
            status=status,
            story=story.id,
            first_document=story.first_document,
            size=story.size,
            first_ts=_format_time(slots["first_ms"].item(slot)),
            last_ts=_format_time(slots["last_ms"].item(slot)),
            terms=list(story.words.values()),
            merged_into=merged_into,
            scope=story.scope,
            event_id=None if seq is None else xxhash.xxh3_128_hexdigest(identity.encode(errors="surrogatepass")),
        )

    def _save(self) -> dict[bytes, bytes | None]:
        notes: dict[bytes, bytes | None] = {}
        self._frequencies.save(np.concatenate(self._looked_at), notes)
        self._clock.save(notes)
        self._roster.save(notes)
        if notes:
            notes[_HEADER] = msgspec.msgpack.encode([FORMAT, self._frequencies.documents, self._next_sweep])
        return notes


def _spell(entries: np.ndarray, spelling: str) -> dict[int, str]:
    return {term: spelling[start:end] for term, _, _, start, end in entries.tolist()}


def _log_sum(first: float, second: float) -> float:
    """log2(2 ** first + 2 ** second)."""
    return max(first, second) + math.log2(1 + 2 ** -abs(first - second))
