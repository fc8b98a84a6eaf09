"""The way of a message through the stories."""

import heapq
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from stream_lsh.events import Story
from stream_lsh.settings import Settings
from stream_lsh.stories import clock
from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.assigner import Assigner
from stream_lsh.stories.centroids import HALF_LIVES_A_WINDOW
from stream_lsh.stories.headlines import StoryDocument
from stream_lsh.stories.lifecycle import Lifecycle
from stream_lsh.stories.runs import Run, place_run
from stream_lsh.stories.state import StoryState
from stream_lsh.stories.table import spelt
from stream_lsh.stories.terms import TermCounts, TermReader, TermRows
from stream_lsh.stories.weights import text_weights
from stream_lsh.stories.wording import Wording
from stream_lsh.times import NO_TIME

MAX_STORIES = 60_000


class Stories:
    """The story of each document, decided as it arrives.

    `metadata` is all that earlier calls of `place` returned, applied in order. An object built from them goes on
    exactly as the earlier one would have. The final stories of a stream are those of its `closed` events whose size is
    above 0, and then those of `live`.
    """

    def __init__(
        self, settings: Settings, metadata: Mapping[bytes, bytes], term_counts: TermCounts | None = None
    ) -> None:
        self._settings, self._window_ms, self._weights = settings, settings.story_window_ms, text_weights(settings)
        self._reader = TermReader(term_counts, self._weights, settings.active_rules)
        self._state = state = StoryState(metadata, settings.keep_headlines)
        self._store, self._headlines = state.store, state.headlines
        self._frequencies, self._clock = state.frequencies, state.clock
        self._wording = Wording(state, self._reader)
        self._lifecycle = Lifecycle(state, self._wording, settings)

    def place(self, arrivals: Sequence[Arrival]) -> tuple[list[str | None], list[Story], dict[bytes, bytes | None]]:
        """Each arrival's story, the events, and the metadata to put or (None) delete. Memory changes at once."""
        texts = self._reader.read([a.text for a in arrivals], [a.scope for a in arrivals])
        times = np.array([arrival.ts for arrival in arrivals], np.int64)
        self._frequencies.watch(texts.entries["term"])
        self._lifecycle.events = []
        assigner = Assigner(self._state, self._lifecycle, texts, self._settings)
        assigned: list[str | None] = []
        for end in [*(i for i, arrival in enumerate(arrivals) if not _is_new_text(arrival)), len(arrivals)]:
            while (start := len(assigned)) < end:
                self._tick(arrivals[start])
                if not self._run(arrivals, texts, times[start:end], assigned):
                    assigned.append(assigner.process(arrivals[start], start, self._clock.messages, None, None))
                    self._frequencies.advance(1)
            if end < len(arrivals):
                self._step(arrivals[end], assigner, assigned)
        return assigned, self._lifecycle.events, self._state.save()

    @property
    def live_count(self) -> int:
        return len(self._store.stories)

    def live(self, order: Literal["size", "growth"] = "size", limit: int | None = None) -> list[Story]:
        """The live stories, the biggest or the fastest growing first."""
        slots, live = self._store.table.slots, self._store.live
        started = np.array([self._store.stories[slot].started for slot in live.tolist()], np.int64)
        if order == "size":
            ranking = np.lexsort([started, -slots["size"][live]])
        else:
            in_the_future = slots["first_ms"][live] > self._clock.front() + self._window_ms
            ranking = np.lexsort([-started, -slots["growth"][live], in_the_future])
        return self._lifecycle.describe(live[ranking[:limit]].tolist(), "live", 0)

    def rising(self, limit: int) -> list[tuple[Story, int]]:
        """The stories with two or more recent documents, and how many each has. The fastest growing is first."""
        slots, live, now = self._store.table.slots, self._store.live, self._clock.front()
        half_lives = 0.0 if now == NO_TIME else now * HALF_LIVES_A_WINDOW / self._window_ms
        recent = np.exp2(np.minimum(slots["growth"][live] - half_lives, np.log2(slots["size"][live])))
        is_rising = (recent >= 1.5) & (slots["first_ms"][live] <= now + self._window_ms)
        rates = dict(zip(live[is_rising].tolist(), recent[is_rising].tolist(), strict=True))
        fastest = heapq.nlargest(limit, rates, key=lambda slot: (rates[slot], self._store.stories[slot].started))
        stories = self._lifecycle.describe(fastest, "live", 0)
        return [(story, round(rates[slot])) for story, slot in zip(stories, fastest, strict=True)]

    def find(self, story: str, scope: str | None = None) -> Story | None:
        """The live story that has this id, or that absorbed the one that had it."""
        slot = self._store.find(scope or None, story)
        return self._lifecycle.describe([slot], "live", 0)[0] if slot else None

    def documents(self, story: str, scope: str | None = None, limit: int | None = None) -> list[StoryDocument] | None:
        """A live story's latest `limit` originals with their copies, oldest first. None without `keep_headlines`."""
        if not self._headlines.lists_documents:
            return None
        slot = self._store.find(scope or None, story)
        return self._headlines.documents(self._store.stories[slot].started, limit) if slot else []

    def _run(self, arrivals: Sequence[Arrival], texts: TermRows, times: np.ndarray, assigned: list[str | None]) -> bool:
        """Place the next new texts, up to a sweep, a halving or a merge. Returns whether there were any.

        The clock has counted the first of them already.
        """
        store, start, message = self._store, len(assigned), self._clock.messages
        times = times[: min(self._state.next_sweep - message, self._frequencies.until_halving)]
        spare = store.spare(len(times))
        table, counts = store.table, self._frequencies.counts
        words = np.zeros((len(times), *table.words.shape[1:]), np.uint32)
        run = Run(start, message, times, spare, words)
        slots = place_run(table, counts, texts, run, self._window_ms, self._weights)
        if len(slots) > 1:
            self._clock.observe(times[1 : len(slots)])
        self._frequencies.advance(len(slots))
        placed, stories = slots.tolist(), store.stories
        first_words = iter(spelt(words[: len({slot for slot in placed if slot not in stories})]))
        for i, slot in enumerate(placed):
            if slot not in stories:
                self._lifecycle.start(slot, arrivals[start + i], message + i, next(first_words))
            self._headlines.add(stories[slot].started, arrivals[start + i], message + i)
            assigned.append(stories[slot].id)
        store.changed.update(placed)
        return bool(placed)

    def _step(self, arrival: Arrival, assigner: Assigner, assigned: list[str | None]) -> None:
        previous = assigned[arrival.previous] if isinstance(arrival.previous, int) else arrival.previous
        original = assigned[arrival.original] if isinstance(arrival.original, int) else arrival.original
        if arrival.status == "forgotten" or (previous is not None and arrival.status != "unchanged"):
            self._state.means.forget_first(arrival.scope)
        if arrival.status == "unchanged":
            self._headlines.relocate(arrival)
        elif arrival.status == "forgotten" and (started := self._headlines.remove(arrival)) is not None:
            self._wording.respell(self._store.slot_of(started))
        if arrival.status in ("unchanged", "forgotten"):
            assigned.append(previous)
            return
        self._tick(arrival)
        assigned.append(assigner.process(arrival, len(assigned), self._clock.messages, previous, original))
        if original is None and arrival.status != "deleted":
            self._frequencies.advance(1)

    def _tick(self, arrival: Arrival) -> None:
        self._clock.observe(np.array([arrival.ts]))
        if self._clock.messages >= self._state.next_sweep:
            self._sweep(arrival.seq)

    def _sweep(self, seq: int) -> None:
        """Close the stories that are over. The more there are to lose, the more messages must agree on the time."""
        store, messages = self._store, self._clock.messages
        slots, live = store.table.slots, store.live
        quorum = max(2, len(live) // 16)
        over = set(
            clock.overdue(slots, live, messages, quorum, self._clock.watermark(quorum), self._window_ms).tolist()
        )
        if len(live) - len(over) > MAX_STORIES:
            over.update(live[np.argsort(slots["touched"][live])[: len(live) - MAX_STORIES]].tolist())
        if over:
            self._lifecycle.close(sorted(over, key=lambda slot: store.stories[slot].started), seq)
        self._state.next_sweep = messages + max(1, len(store.stories) // 16)


def _is_new_text(arrival: Arrival) -> bool:
    return arrival.status == "unique" and arrival.previous is None and arrival.vector is None
