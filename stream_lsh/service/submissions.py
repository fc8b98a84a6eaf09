"""Documents that a caller hands in, and waits for the verdicts of."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import msgspec

from stream_lsh.documents import Document
from stream_lsh.engine.engine import Engine
from stream_lsh.engine.outcome import MessageStatus, Outcome
from stream_lsh.errors import DocumentError, Unavailable
from stream_lsh.events import Duplicate, Retracted, Verdict

MOST_WAITING = 20_000
MOST_WAITING_BYTES = 64 * 2**20
"""Either is some seconds of work. More would only wait until its caller had given up."""


class Overloaded(Unavailable):
    """Too many documents are waiting. None of these was taken."""


class Submission(NamedTuple):
    document: Document
    message: bytes
    """The JSON that it was read from."""


class Receipt(Verdict, tag="verdict", kw_only=True, frozen=True):
    """A document's verdict, and the pairs that its message made or ended."""

    pairs: list[Duplicate | Retracted]
    unchanged: bool = False
    """The message changed nothing, as a resend does. The verdict is the one that stands."""


class Refusal(msgspec.Struct, tag_field="type", tag="error", frozen=True):
    """A document that was not taken."""

    error: str
    cause: str

    @classmethod
    def of(cls, error: DocumentError) -> "Refusal":
        return cls(str(error), error.cause)


Result = Receipt | Refusal


class Room:
    """Bounds the submissions that wait. Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._size = 0
        self.documents = 0

    def take(self, submissions: Sequence[Submission]) -> Callable[[], None]:
        """Returns the call that gives the room back. Raises `Overloaded`."""
        count = len(submissions)
        size = sum(len(each.message) for each in submissions)
        with self._lock:
            if self.documents + count > MOST_WAITING or self._size + size > MOST_WAITING_BYTES:
                raise Overloaded("Too many documents are waiting, and none of these was taken. Try again in a moment.")
            self.documents += count
            self._size += size

        def give_back() -> None:
            with self._lock:
                self.documents -= count
                self._size -= size

        return give_back


def results_of(engine: Engine, outcome: Outcome, positions: Iterable[int]) -> list[Result]:
    verdicts = outcome.answers()
    pairs = defaultdict(list)
    for position, pair in zip(outcome.pair_positions, outcome.pairs, strict=True):
        pairs[position].append(pair)

    def result(position: int) -> Result:
        batch = outcome.batch
        if position in batch.rejected:
            return Refusal.of(batch.rejected[position])
        absent = Verdict(id=batch.ids[position], status="deleted", scope=batch.scopes[position])
        fields = msgspec.structs.asdict(verdicts.get(position, absent))
        is_unchanged = outcome.statuses.item(position) == MessageStatus.UNCHANGED
        if is_unchanged and engine.stories and (story := engine.stories.find(fields["story"] or "", fields["scope"])):
            fields["story"] = story.story  # it may have been merged since
        return Receipt(**fields, pairs=pairs[position], unchanged=is_unchanged)

    return list(map(result, positions))
