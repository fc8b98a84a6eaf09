"""What the engine decided about a batch."""

from dataclasses import dataclass
from enum import IntEnum
from operator import itemgetter
from typing import NamedTuple, Self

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
    OVERRULED = 6
    """A keep or a move. Its verdict is among the outcome's `revised`."""


VERDICT_STATUSES: dict[int, VerdictStatus] = {
    MessageStatus.UNIQUE: "unique",
    MessageStatus.DUPLICATE: "duplicate",
    MessageStatus.EMPTY: "empty",
    MessageStatus.DELETED: "deleted",
}
"""The messages whose verdict follows from their status."""
STORES_A_VERSION = frozenset({MessageStatus.UNIQUE, MessageStatus.DUPLICATE, MessageStatus.EMPTY})


@dataclass(frozen=True, slots=True)
class Comparisons:
    """Every verified pair, reported or not, and the near misses, by the seqs of their two versions."""

    later: np.ndarray
    earlier: np.ndarray
    scores: np.ndarray

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        columns = zip(*((part.later, part.earlier, part.scores) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))


class Revision(NamedTuple):
    """A new verdict on a stored document whose content has not changed."""

    position: int
    """Of the message that caused it, which may be about another document."""
    seq: int
    """Of the document's new version."""
    verdict: Verdict


class Outcome(msgspec.Struct, eq=False, kw_only=True):
    """Columns have a row for each message of `batch`."""

    batch: SketchBatch
    """With its times filled in, and all refusals in `rejected`. An append has its whole document's sketch, or none."""
    change: Change
    seqs: np.ndarray
    """Each message's. They have gaps where the engine reviewed copies, since a review takes a seq too."""
    statuses: np.ndarray
    forwarded: np.ndarray
    """bool: whether the message goes to the unique stream."""
    pairs: list[Duplicate | Retracted] = []
    pair_positions: list[int] = []
    originals: dict[int, str] = {}
    replaced: dict[int, int] = {}
    """By position, the seq of the earlier version that the message ends."""
    resent: dict[int, str | None] = {}
    """By the position of a resend, the original that its document copies, or None if the document is kept."""
    revised: list[Revision] = []
    """The verdicts of keeps and moves, and of the copies that were reviewed, in order."""
    stories: list[str | None] | None = None
    story_events: list[Story] = []
    comparisons: Comparisons
    counts: MatchCounts
    truncated: int = 0
    late: int = 0

    def positions_of(self, seqs: np.ndarray) -> np.ndarray:
        """Of messages of this batch."""
        return self.seqs.searchsorted(seqs)

    def verdicts(self) -> dict[int, Verdict]:
        """Each message's own, by position. They are made only on request, since most callers want just the pairs."""
        verdicts = self._plain_verdicts()
        if overruled := {at: verdict for at, seq, verdict in self.revised if seq == self.seqs[at]}:
            return dict(sorted((verdicts | overruled).items()))
        return verdicts

    def answers(self) -> dict[int, Verdict]:
        """`verdicts`, and for each resend the verdict that stands."""
        answers = self.verdicts()
        for position, original in self.resent.items():
            kept: VerdictStatus = "unique" if len(self.batch.keys[position]) else "empty"
            answers[position] = self._verdict(position, kept if original is None else "duplicate", original)
        return dict(sorted(answers.items()))

    def all_verdicts(self) -> list[Verdict]:
        """In order, with those on the copies that a message's original left behind or took along."""
        if not self.revised:
            return list(self._plain_verdicts().values())
        return [verdict for _, verdict in sorted(self._placed_verdicts(), key=itemgetter(0))]

    def pairs_and_verdicts(self) -> list[Event]:
        """Message by message: its retractions, its pairs, its verdicts."""
        events: list[tuple[int, Event]] = [*zip(self.pair_positions, self.pairs, strict=True), *self._placed_verdicts()]
        return [event for _, event in sorted(events, key=itemgetter(0))]

    def _placed_verdicts(self) -> list[tuple[int, Verdict]]:
        return [*self._plain_verdicts().items(), *((each.position, each.verdict) for each in self.revised)]

    def _plain_verdicts(self) -> dict[int, Verdict]:
        return {
            position: self._verdict(position, VERDICT_STATUSES[status], self.originals.get(position))
            for position, status in enumerate(self.statuses.tolist())
            if status in VERDICT_STATUSES
        }

    def _verdict(self, position: int, status: VerdictStatus, original: str | None) -> Verdict:
        id = self.batch.ids[position]
        return Verdict(
            id=id,
            status=status,
            duplicate_of=original,
            cluster=id if status == "unique" else original,
            story=self.stories[position] if self.stories else None,
            scope=self.batch.scopes[position],
        )
