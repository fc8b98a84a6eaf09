"""The way of a message through the stories."""

import heapq
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from stream_lsh.events import Story
from stream_lsh.settings import Settings
from stream_lsh.stories import clock
from stream_lsh.stories.arrival import Arrival, Reference, name_digest
from stream_lsh.stories.assigner import Assigner
from stream_lsh.stories.centroids import HALF_LIVES_A_WINDOW, absorb
from stream_lsh.stories.headlines import headline_for
from stream_lsh.stories.lifecycle import Lifecycle
from stream_lsh.stories.projection import Vectors
from stream_lsh.stories.runs import Run, place_run
from stream_lsh.stories.splitting import divide, strangers
from stream_lsh.stories.state import StoryState
from stream_lsh.stories.table import VECTOR_WIDTH, spelt
from stream_lsh.stories.terms import TermCounts, TermReader, TermRows
from stream_lsh.stories.weights import text_weights
from stream_lsh.stories.wording import Wording
from stream_lsh.times import NO_TIME

MAX_STORIES = 60_000


class _Batch(NamedTuple):
    arrivals: Sequence[Arrival]
    names: list[bytes]
    texts: TermRows
    vectors: Vectors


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
        self._reader = TermReader(term_counts, settings.active_rules)
        self._state = state = StoryState(metadata, VECTOR_WIDTH if settings.combines_vectors else 0)
        self._store, self._headlines = state.store, state.headlines
        self._frequencies, self._clock = state.frequencies, state.clock
        self._wording = Wording(state, self._reader, self._window_ms)
        self._lifecycle = Lifecycle(state, self._wording, settings)
        self._assigner = Assigner(state, self._lifecycle, settings)

    def place(self, arrivals: Sequence[Arrival]) -> tuple[list[str | None], list[Story], dict[bytes, bytes | None]]:
        """Each arrival's story, the events, and the metadata to put or (None) delete. Memory changes at once."""
        texts = self._reader.read([a.text for a in arrivals], [a.scope for a in arrivals])
        times = np.array([arrival.ts for arrival in arrivals], np.int64)
        self._frequencies.watch(texts.entries["term"])
        self._lifecycle.events = []
        vectors = self._state.means.centre(arrivals, self._store.table.vectors.shape[1])
        self._assigner.begin(texts, vectors)
        names = [name_digest(arrival.scope, arrival.id) for arrival in arrivals]
        batch = _Batch(arrivals, names, texts, vectors)
        assigned: list[str | None] = []
        for end in [*self._outside_runs(batch), len(arrivals)]:
            while (start := len(assigned)) < end:
                self._tick(arrivals[start].ts, arrivals[start].seq)
                if not self._run(batch, times[start:end], assigned):
                    assigned.append(self._assigner.process(arrivals[start], start, self._clock.messages, None, None))
                    self._frequencies.advance(1)
            if end < len(arrivals):
                self._step(arrivals[end], assigned)
        return assigned, self._lifecycle.events, self._state.save()

    def warm_up(self) -> None:
        """Load the kernels of merges and splits, which a few documents do not bring about. It spoils these stories."""
        store, counts, message = self._store, self._frequencies.counts, self._clock.messages
        if len(store.live) > 1:
            new, (first, second) = store.spare(1).item(), store.live[:2].tolist()
            absorb(store.table, first, second, counts, message)
            strangers(store.table.slots, first, counts, self._weights)
            divide(store.table, first, new, 1, counts, message)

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

    def story_of(self, id: str, stored: str | None, scope: str | None = None) -> str | None:
        """The story that a document is in now, after splits and merges, given the one that is stored with it."""
        story = self._state.moves.story_of(name_digest(scope or None, id), stored)
        slot = self._store.find(scope or None, story)
        return self._store.stories[slot].id if slot else story

    def _outside_runs(self, batch: _Batch) -> Sequence[int]:
        """The positions of all but new texts. Updates need each story as it stands after each document."""
        if self._lifecycle.tells_updates:
            return range(len(batch.arrivals))
        combines, comes_again = self._settings.combines_vectors, self._comes_again(batch.names)
        return [
            i
            for i, each in enumerate(batch.arrivals)
            if each.status != "unique"
            or each.previous is not None
            or (each.vector is not None and not combines)
            or i in comes_again
        ]

    def _comes_again(self, names: list[bytes]) -> set[int]:
        """The positions of ids that look new because they have expired from the index, but which stories may know."""
        if self._settings.window is None:
            return set()
        first = dict(zip(reversed(names), reversed(range(len(names))), strict=True))
        known = first.keys() & self._headlines.names | first.keys() & self._state.moves.names
        if not known and len(first) == len(names):
            return set()
        return {i for i, name in enumerate(names) if name in known or first[name] < i}

    def _run(self, batch: _Batch, times: np.ndarray, assigned: list[str | None]) -> bool:
        """Place the next new texts, up to a sweep, a halving, a merge or a split. Returns whether there were any.

        The clock has counted the first of them already.
        """
        store, moves, start, message = self._store, self._state.moves, len(assigned), self._clock.messages
        times = times[: min(self._state.next_sweep - message, self._frequencies.until_halving)]
        spare = store.spare(len(times))
        table, past, counts = store.table, self._state.past.table, self._frequencies.counts
        words = np.zeros((len(times), *table.words.shape[1:]), np.uint32)
        run = Run(start, message, times, spare, words)
        rows, leaving = place_run(table, past, counts, batch.texts, batch.vectors, run, self._window_ms, self._weights)
        if len(rows) > 1:
            self._clock.observe(times[1 : len(rows)])
        (placed, members, follows), stories = rows.T.tolist(), store.stories
        first_words = iter(spelt(words[: members.count(0)]))
        for i, slot in enumerate(placed):
            arrival, name = batch.arrivals[start + i], batch.names[start + i]
            if slot not in stories:
                self._lifecycle.start(slot, arrival, message + i, next(first_words), follows[i])
            self._headlines.add(name, headline_for(stories[slot].started, arrival, message + i, members[i]))
            assigned.append(stories[slot].id)
        store.changed.update(placed)
        if leaving:
            self._lifecycle.split(placed[-1], leaving, self._clock.messages, arrival.seq)
            assigned[-1] = moves.story_of(name, assigned[-1])
        self._frequencies.advance(len(placed))
        return bool(placed)

    def _step(self, arrival: Arrival, assigned: list[str | None]) -> None:
        previous = self._resolve(arrival.previous, arrival.scope, arrival.id, assigned)
        original = self._resolve(arrival.original, arrival.scope, arrival.duplicate_of, assigned)
        arrival.appends &= previous is not None  # what is added to an empty text begins it
        if arrival.status == "forgotten" or (previous is not None and arrival.status != "unchanged"):
            self._state.means.forget_first(arrival.scope)
        if arrival.status in ("deleted", "forgotten"):
            self._state.past.forget(arrival.scope, arrival.id)
        if arrival.status == "forgotten":
            self._forget(arrival)
        if arrival.status in ("unchanged", "forgotten"):
            assigned.append(previous)
            return
        has_text = arrival.status not in ("reviewed", "moved")
        self._tick(arrival.ts if has_text else self._clock.front(), arrival.seq)
        assigned.append(self._assigner.process(arrival, len(assigned), self._clock.messages, previous, original))
        if has_text and original is None and arrival.status != "deleted":
            self._frequencies.advance(1)

    def _resolve(self, story: Reference, scope: str | None, id: str | None, assigned: list[str | None]) -> str | None:
        """The story of another message's document, after any split."""
        stored = assigned[story] if isinstance(story, int) else story
        return stored if stored is None or id is None else self._state.moves.story_of(name_digest(scope, id), stored)

    def _forget(self, arrival: Arrival) -> None:
        """The index has let a document go that its story may still have a headline of, or be named after."""
        self._state.moves.forget(name := name_digest(arrival.scope, arrival.id))
        if headline := self._headlines.remove(name):
            self._wording.respell(self._store.slot_of(headline.story))
        if self._store.find(arrival.scope, arrival.id):
            self._store.retire((arrival.scope, arrival.id))

    def _tick(self, ts: int, seq: int) -> None:
        self._clock.observe(np.array([ts]))
        if self._clock.messages >= self._state.next_sweep:
            self._sweep(seq)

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
