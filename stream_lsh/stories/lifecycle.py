"""What can happen to a story: it is started, entered, left, merged, split and closed. Here its events are made."""

from functools import lru_cache

import numpy as np
from msgspec.structs import replace
from xxhash import xxh3_128_hexdigest

from stream_lsh.events import Story, StoryStatus
from stream_lsh.settings import Settings
from stream_lsh.stories import centroids, updates
from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.headlines import Headline, headline_of
from stream_lsh.stories.keywords import update_keywords
from stream_lsh.stories.splitting import divide
from stream_lsh.stories.state import StoryState
from stream_lsh.stories.store import LiveStory
from stream_lsh.stories.table import spelt
from stream_lsh.stories.terms import ENTRY
from stream_lsh.stories.wording import Wording
from stream_lsh.times import NO_TIME, format_time

MAX_ALIASES = 100
"""A story that has absorbed this many others absorbs no more, so that one that never closes stays bounded."""

_format_time = lru_cache(maxsize=1 << 14)(format_time)


class Lifecycle:
    """`message` is the clock's count of a message, and `seq` its ordinal in the engine's stream."""

    def __init__(self, state: StoryState, wording: Wording, settings: Settings) -> None:
        self._store, self._past, self._moves, self._headlines = state.store, state.past, state.moves, state.headlines
        self._frequencies, self._clock, self.wording = state.frequencies, state.clock, wording
        self._window_ms, self._documents_expire = settings.story_window_ms, settings.window is not None
        self.tells_updates = settings.story_updates
        self.events: list[Story] = []

    def start(
        self, slot: int, arrival: Arrival, message: int, words: list[str], follows: int, previous: str | None = None
    ) -> None:
        """Name the new story in a slot after its document. `follows` is a slot of the past."""
        name = self._new_name(arrival.scope, arrival.id, arrival.seq, previous)
        story = LiveStory(message, name, arrival.scope, arrival.id, (), self._past.id_of(follows))
        self._store.add(slot, story)
        title, ts = headline_of(arrival) or None, _format_time(arrival.ts)
        if self.tells_updates:
            updates.add_sources(story, [updates.publisher_of(arrival)])
            updates.is_news(story, 1, title)
        self.events.append(self._event("started", story, arrival.seq, 1, (ts, ts), words, title))

    def enter(self, slot: int, arrival: Arrival, message: int, home: int) -> str:
        """Count a document in a story. `home` is the slot of its earlier version, which has yet to leave."""
        centroids.enter(self._store.table.slots, slot, arrival.ts, self._window_ms, message, slot != home)
        self._store.changed.add(slot)
        return self._store.stories[slot].id

    def leave(self, slot: int, seq: int) -> None:
        sizes = self._store.table.slots["size"]
        sizes[slot] -= 1
        self._store.changed.add(slot)
        if not sizes[slot]:
            self.close([slot], seq)

    def tell(self, slot: int, seq: int) -> None:
        """On request, say that a story has doubled or has a new title."""
        if self.tells_updates and slot in self._store.stories:
            [event] = self.describe([slot], "updated", seq)
            if updates.is_news(self._store.stories[slot], event.size, event.title):
                self.events.append(event)

    def merge(self, first: int, second: int, message: int, seq: int) -> int:
        """Merge the smaller story into the bigger, or else the later into the earlier. Returns where `first` is now."""
        table, stories = self._store.table, self._store.stories
        is_pinned = stories[first].is_pinned or stories[second].is_pinned
        if is_pinned or len(stories[first].aliases) + len(stories[second].aliases) >= MAX_ALIASES:
            return first
        slot, other = sorted((first, second), key=lambda slot: (-table.slots["size"][slot], stories[slot].started))
        story, absorbed = stories[slot], stories[other]
        self.events.append(replace(self.describe([other], "merged", seq)[0], merged_into=story.id))
        self._headlines.merge(story.started, absorbed.started, table.slots["documents"].item(slot))
        centroids.absorb(table, slot, other, self._frequencies.counts, message)
        update_keywords(table, slot, other, np.empty(0, ENTRY), np.empty(0, np.uint32))
        self._store.remove(other)
        story.aliases += (absorbed.id, *absorbed.aliases)
        updates.add_sources(story, absorbed.sources)
        self._store.add(slot, story)
        return slot

    def split(self, slot: int, leaving: int, message: int, seq: int) -> None:
        """Give the `leaving` members and their copies a story of their own, if every document's headline is kept."""
        store, story = self._store, self._store.stories[slot]
        kept = self._headlines.of_story(story.started)
        originals = {name for name, each in kept.items() if each.member is not None and leaving >> each.member & 1}
        names = [name for name, each in kept.items() if name in originals or each.original in originals]
        is_whole = len(kept) == store.table.slots["size"][slot] and all(each.id for each in kept.values())
        if story.is_pinned or not is_whole or not 0 < len(names) < len(kept):
            return
        new, ids = store.spare(1).item(), [kept[name].id for name in names]
        self._frequencies.watch(store.table.slots["terms"][slot].copy())
        divide(store.table, slot, new, leaving, self._frequencies.counts, message)
        self._headlines.split(story.started, message, names, leaving)
        store.add(new, LiveStory(message, self._new_name(story.scope, ids[0], seq, None), story.scope, ids[0]))
        self._moves.add(names, store.stories[new].id, message)
        if story.first_document in ids:
            story.first_document = next(iter(kept.values())).id
            store.retire((story.scope, story.id))
        for part in (slot, new):
            self._recount(part, list(self._headlines.of_story(store.stories[part].started).values()), message)
        [started], [rest] = self.describe([new], "started", seq), self.describe([slot], "split", seq)
        self.events.append(replace(started, split_from=story.id, documents=ids))
        if self.tells_updates:
            self.events.append(rest)
            for part, event in ((new, started), (slot, rest)):
                store.stories[part].told_size = 0
                updates.is_news(store.stories[part], event.size, event.title)

    def close(self, slots: list[int], seq: int) -> None:
        store = self._store
        self.events += self.describe(slots, "closed", seq)
        self._past.remember(store, list(filter(self._may_be_followed, slots)), self._clock.messages)
        for slot in slots:
            story = store.stories[slot]
            self._headlines.close(story.started)
            if self._documents_expire:  # so an id can come again and look new
                for name in (story.id, *story.aliases):
                    store.retire((story.scope, name))
            store.remove(slot)

    def describe(self, slots: list[int], status: StoryStatus, seq: int) -> list[Story]:
        table, stories, chosen = self._store.table, self._store.stories, np.array(slots, np.int64)
        sizes, firsts, lasts = (table.slots[field][chosen].tolist() for field in ("size", "first_ms", "last_ms"))
        spans = zip(map(_format_time, firsts), map(_format_time, lasts), strict=True)
        columns = slots, sizes, spans, spelt(table.words[chosen]), self.wording.titles(slots)
        return [
            self._event(status, stories[slot], seq, size, span, words, title)
            for slot, size, span, words, title in zip(*columns, strict=True)
        ]

    def _may_be_followed(self, slot: int) -> bool:
        """One document is no running news, and an id whose document has left or was deleted is not kept."""
        story = self._store.stories[slot]
        return self._store.table.slots["size"].item(slot) > 1 and not self._store.is_retired((story.scope, story.id))

    def _new_name(self, scope: str | None, name: str, seq: int, previous: str | None) -> str:
        """A document's id, unless an earlier story was named so."""
        while name == previous or self._store.is_taken((scope, name)):
            name = f"{name}#{seq}"
        return name

    def _recount(self, slot: int, headlines: list[Headline], message: int) -> None:
        """After a split, take a story's size, times, sources and words from the documents that it now has."""
        slots, story = self._store.table.slots, self._store.stories[slot]
        slots["size"][slot], slots["growth"][slot] = 0, -np.inf
        slots["first_ms"][slot] = slots["last_ms"][slot] = NO_TIME
        for headline in headlines:
            centroids.enter(slots, slot, headline.ms, self._window_ms, message, True)
        slots["mean_ms"][slot] = (slots["first_ms"].item(slot) + slots["last_ms"].item(slot)) / 2
        story.sources = ()
        updates.add_sources(story, [headline.publisher for headline in headlines])
        self.wording.respell(slot)

    def _event(
        self,
        status: StoryStatus,
        story: LiveStory,
        seq: int,
        size: int,
        span: tuple[str | None, str | None],
        words: list[str],
        title: str | None,
    ) -> Story:
        name = f"{status} {story.scope} {story.id}"
        return Story(
            status=status,
            story=story.id,
            first_document=story.first_document,
            size=size,
            first_ts=span[0],
            last_ts=span[1],
            terms=self.wording.terms(words, title),
            title=title,
            follows=story.follows,
            sources=len(story.sources) if self.tells_updates else None,
            scope=story.scope,
            event_id=None if status == "live" else xxh3_128_hexdigest(name.encode(), seq),
        )
