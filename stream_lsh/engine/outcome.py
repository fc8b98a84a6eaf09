"""What the engine decided about a batch."""

from dataclasses import dataclass
from enum import IntEnum

import msgspec
import numpy as np

from stream_lsh.engine.match import MatchCounts
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.events import Duplicate, Event, Retracted, Story, Verdict, VerdictStatus
from stream_lsh.index.change import Change


class MessageStatus(IntEnum):
    """What became of a message."""

    UNIQUE = 0
    DUPLICATE = 1
    EMPTY = 2
    DELETED = 3
    UNCHANGED = 4
    """A resend, or the delete of a document that is not there."""
    REJECTED = 5


VERDICT_STATUSES: dict[int, VerdictStatus] = {
    MessageStatus.UNIQUE: "unique",
    MessageStatus.DUPLICATE: "duplicate",
    MessageStatus.EMPTY: "empty",
    MessageStatus.DELETED: "deleted",
}
"""The messages that give a verdict, and its status."""
STORES_A_VERSION = frozenset({MessageStatus.UNIQUE, MessageStatus.DUPLICATE, MessageStatus.EMPTY})


@dataclass(frozen=True, slots=True)
class Comparisons:
    """Every verified pair, reported or not, and the near misses, by the seqs of their two versions."""

    later: np.ndarray
    earlier: np.ndarray
    scores: np.ndarray


class Outcome(msgspec.Struct, eq=False):
    """Columns have a row for each message of `batch`, and the message at a position has seq `change.first_seq +` it."""

    batch: SketchBatch
    """With its times filled in, its appends merged into whole documents, and all refusals in `rejected`."""
    change: Change
    statuses: np.ndarray
    forwarded: np.ndarray
    """bool: whether the message goes to the unique stream."""
    pairs: list[Duplicate | Retracted]
    pair_positions: list[int]
    originals: dict[int, str]
    replaced: dict[int, int]
    """By position, the seq of the earlier version that an edit, a delete or a resend ends."""
    resent: dict[int, str | None]
    """By the position of a resend, the original that its document copies, or None if the document is kept."""
    stories: list[str | None] | None
    story_events: list[Story]
    comparisons: Comparisons
    counts: MatchCounts
    truncated: int
    late: int

    def verdicts(self) -> dict[int, Verdict]:
        """By position. They are made only on request, since most callers want just the pairs."""
        ids, scopes, stories = self.batch.ids, self.batch.scopes, self.stories or [None] * len(self.statuses)
        return {
            position: Verdict(
                id=ids[position],
                status=VERDICT_STATUSES[status],
                duplicate_of=(original := self.originals.get(position)),
                cluster=ids[position] if status == MessageStatus.UNIQUE else original,
                story=stories[position],
                scope=scopes[position],
            )
            for position, status in enumerate(self.statuses.tolist())
            if status in VERDICT_STATUSES
        }

    def pairs_and_verdicts(self) -> list[Event]:
        """Message by message: its retractions, its pairs, its verdict."""
        events: list[tuple[int, Event]] = [*zip(self.pair_positions, self.pairs, strict=True), *self.verdicts().items()]
        return [event for _, event in sorted(events, key=lambda placed: placed[0])]
