"""The stories that closed last. When their news comes back after a quiet spell, the new story says which it follows."""

from collections.abc import Mapping

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.choice import FINALISTS, margin_of
from stream_lsh.stories.evidence import Field, evidence_of
from stream_lsh.stories.lookup import greatest
from stream_lsh.stories.postings import link, search
from stream_lsh.stories.query import query_of
from stream_lsh.stories.signs import Weights
from stream_lsh.stories.store import LiveStory, StoryStore
from stream_lsh.stories.table import StoryTable
from stream_lsh.times import NO_TIME

PREFIX = b"p"
MAX_PAST = 8192
LONGEST_QUIET = 10
"""In windows."""
QUIET_AGE = 0.25
"""A document follows a story if it would have joined it at this age, in windows."""


class Past(StoryStore):
    """Closed stories, each with its id and its centroid's hashes, and no words."""

    def __init__(self, metadata: Mapping[bytes, bytes]) -> None:
        super().__init__(metadata, {}, prefix=PREFIX)

    def remember(self, store: StoryStore, slots: list[int], message: int) -> None:
        """Copy stories that are about to close, in the order in which they started."""
        for slot in slots:
            story = store.stories[slot]
            self.forget(story.scope, story.id)
            spare = self.spare(1).item()
            self.table.slots[spare] = store.table.slots[slot]
            self.table.slots["dimensions"][spare] = 0
            link(self.table, spare, message)
            self.add(spare, LiveStory(story.started, story.id, story.scope, ""))
        if len(self.stories) > MAX_PAST:
            linked = self.table.slots["linked"].tolist()
            oldest_first = sorted(self.stories, key=lambda slot: (linked[slot], self.stories[slot].started))
            for slot in oldest_first[: -MAX_PAST * 7 // 8]:
                self.remove(slot)

    def forget(self, scope: str | None, story: str) -> None:
        if slot := self.find(scope, story):
            self.remove(slot)

    def id_of(self, slot: int) -> str | None:
        return self.stories[slot].id if slot else None


@kernel
def predecessor(
    table: StoryTable, draft: int, past: StoryTable, counts: np.ndarray, window_ms: int, weights: Weights
) -> int:
    """The slot in `past` of the story that a draft follows, or 0."""
    best, best_margin = int(np.int64(0)), 0.0
    document, query = table.slots[draft], query_of(table.slots, draft, counts)
    found, votes = search(past, query.terms, query.weights)
    for i in greatest(votes, np.int64(FINALISTS)):
        story = past.slots[found[i]]
        has_times = document.last_ms != NO_TIME and story.last_ms != NO_TIME
        if story.space == document.space and (
            not has_times or 0 < document.last_ms - story.last_ms <= LONGEST_QUIET * window_ms
        ):
            evidence = evidence_of(table, query, past, found[i], counts, QUIET_AGE, Field(0.0, 0.0, 0.0, 0.0))
            margin = margin_of(evidence, weights)
            if margin > best_margin:
                best, best_margin = found[i], margin
    return best
