"""The latest items, and what became of each. They are stored with the index, and `/feed.xml` is made of them."""

from collections.abc import Container
from itertools import islice

import msgspec

from stream_lsh.engine.outcome import VERDICT_STATUSES, Outcome
from stream_lsh.events import Duplicate
from stream_lsh.index.metadata import MetadataStore
from stream_lsh.service.latest import Excerpt, best_pairs

MOST_ITEMS = 10_000
_PREFIX = b"watch/item/"


class Item(msgspec.Struct, kw_only=True, frozen=True):
    seq: int
    """Of the message that gave it its place in the feed."""
    excerpt: Excerpt
    updated_ms: int
    is_passed_on: bool
    """It has been no duplicate. An item that a reader may have seen is never taken back."""
    joined_story: bool
    """It joined a story that another item had started."""
    pair: Duplicate | None


class LatestItems:
    """Call it from one thread at a time."""

    def __init__(self, metadata: MetadataStore) -> None:
        stored = (msgspec.msgpack.decode(value, type=Item) for value in metadata.under(_PREFIX).values())
        self.by_id = {item.excerpt.id: item for item in sorted(stored, key=lambda item: item.seq)}
        """Oldest first."""

    def add(self, outcome: Outcome, edited: Container[str], now_ms: int) -> dict[bytes, bytes | None]:
        """Returns the metadata to store with the outcome's change. `edited` has the ids that have been here before."""
        changes: dict[bytes, bytes | None] = {}
        pairs = best_pairs(outcome, len(outcome.batch))
        starters = {story.first_document for story in outcome.story_events if story.status == "started"}
        for position, (id, status) in enumerate(zip(outcome.batch.ids, outcome.statuses.tolist(), strict=True)):
            before = self.by_id.get(id)
            if status not in VERDICT_STATUSES or (id in edited and before is None):
                continue
            excerpt = Excerpt.of(outcome, position)
            item = Item(
                seq=outcome.seqs.item(position),
                excerpt=excerpt,
                updated_ms=now_ms if before else excerpt.time_ms,
                is_passed_on=bool(outcome.forwarded[position]),
                joined_story=bool(outcome.stories and outcome.stories[position]) and id not in starters,
                pair=pairs.get(position),
            )
            if before and (before.is_passed_on or not item.is_passed_on):  # an edit leaves it where it was
                item = msgspec.structs.replace(before, excerpt=excerpt, updated_ms=now_ms, pair=item.pair)
            elif before:
                del self.by_id[id]
            self.by_id[id], changes[_PREFIX + id.encode()] = item, msgspec.msgpack.encode(item)
        for id in list(islice(self.by_id, max(0, len(self.by_id) - MOST_ITEMS))):
            del self.by_id[id]
            changes[_PREFIX + id.encode()] = None
        return changes

    def passed_on(self, one_a_story: bool, limit: int) -> list[Item]:
        """Newest first."""
        items = reversed(self.by_id.values())
        return list(
            islice((each for each in items if each.is_passed_on and not (one_a_story and each.joined_story)), limit)
        )
