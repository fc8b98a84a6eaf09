"""What can happen to a story: it is started, entered, left, merged and closed. Here its events are made."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np
import xxhash

from stream_lsh.events import Story
from stream_lsh.stories import centroids
from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.postings import link
from stream_lsh.stories.roster import LiveStory, Roster
from stream_lsh.times import NO_TIME, format_time

MAX_ALIASES = 100
"""A story that has absorbed this many others absorbs no more, so that one that never closes stays bounded."""
HALF_LIVES_A_WINDOW = 12

_format_time = lru_cache(maxsize=1 << 14)(format_time)


class Lifecycle:
    """`message` is the clock's count of the message in hand, and `seq` its ordinal in the engine's stream."""

    def __init__(self, roster: Roster, window_ms: int) -> None:
        self._roster, self._window_ms = roster, window_ms
        self.events: list[Story] = []
        self.message = self.seq = 0

    def start(self, slot: int, arrival: Arrival, previous: str | None, words: dict[int, str]) -> str:
        """Make a story of the draft in the spare slot. It is named after the document, unless an earlier one was."""
        name = arrival.id
        while name == previous or self._roster.is_taken((arrival.scope, name)):
            name = f"{name}#{self.seq}"
        self._roster.add(LiveStory(self.message, name, arrival.scope, arrival.id, words, 1, self._heat(arrival.ts)))
        link(self._roster.table, slot, self.message)
        self.events.append(self.describe(slot, "started"))
        return name

    def enter(self, slot: int, arrival: Arrival, home: int) -> str:
        """Count a document in a story. `home` is the slot of its earlier version, which has yet to leave."""
        story = self._roster.stories[slot]
        story.size += 1
        self._roster.changed.add(slot)
        if centroids.touch(self._roster.table.slots, slot, arrival.ts, self._window_ms, self.message) and slot != home:
            story.growth = _log_sum(story.growth, self._heat(arrival.ts))
        return story.id

    def leave(self, slot: int) -> None:
        story = self._roster.stories[slot]
        story.size -= 1
        self._roster.changed.add(slot)
        if not story.size:
            self.close(slot)

    def can_merge(self, first: int, second: int) -> bool:
        stories = self._roster.stories
        return len(stories[first].aliases) + len(stories[second].aliases) < MAX_ALIASES

    def merge(self, first: int, second: int, counts: np.ndarray) -> int:
        """Merge the smaller story into the bigger, or else the later into the earlier. Returns the survivor's slot."""
        roster, stories = self._roster, self._roster.stories
        slot, other = sorted((first, second), key=lambda slot: (-stories[slot].size, stories[slot].started))
        story, absorbed = stories[slot], stories[other]
        self.events.append(self.describe(other, "merged", merged_into=story.id))
        centroids.fuse(roster.table, slot, other, counts, self.message)
        roster.remove(other)
        story.size += absorbed.size
        story.growth = _log_sum(story.growth, absorbed.growth)
        story.aliases += (absorbed.id, *absorbed.aliases)
        known = absorbed.words | story.words
        strongest = roster.table.slots["terms"][slot, : centroids.SHOWN_TERMS].tolist()
        story.words = {term: known[term] for term in strongest if term in known} or story.words
        roster.redirect(story.aliases, slot)
        roster.changed.add(slot)
        return slot

    def close(self, slot: int) -> None:
        self.events.append(self.describe(slot, "closed"))
        self._roster.remove(slot)

    def describe(
        self, slot: int, status: Literal["started", "merged", "closed", "live"], merged_into: str | None = None
    ) -> Story:
        story = self._roster.stories[slot]
        first_ms, last_ms = centroids.span(self._roster.table.slots, slot)
        identity = f"story {status} {self.seq} {story.started} {story.scope} {story.id}"
        return Story(
            status=status,
            story=story.id,
            first_document=story.first_document,
            size=story.size,
            first_ts=_format_time(first_ms),
            last_ts=_format_time(last_ms),
            terms=list(story.words.values()),
            merged_into=merged_into,
            scope=story.scope,
            event_id=None if status == "live" else xxhash.xxh3_128_hexdigest(identity.encode()),
        )

    def _heat(self, ts: int) -> float:
        return 0.0 if ts == NO_TIME else ts * HALF_LIVES_A_WINDOW / self._window_ms


def _log_sum(first: float, second: float) -> float:
    """log2(2 ** first + 2 ** second)."""
    return max(first, second) + math.log2(1 + 2 ** -abs(first - second))
