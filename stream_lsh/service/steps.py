"""The steps of one batch: decide, commit, notify. Every command and the library go through `process`."""

from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, nullcontext

import msgspec
import numpy as np

from stream_lsh.archive.draft import Draft
from stream_lsh.engine.engine import Engine
from stream_lsh.engine.outcome import Outcome
from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.service.archiving import batch_changes

Metadata = dict[bytes, bytes | None]
"""Values to store with a batch's change, by key. None deletes a key."""
Timing = Callable[[str], AbstractContextManager[object]]
"""Measures one named step, as `Metrics.timing` does."""
_NO_TIMES = np.empty(0, np.int64)


class Intake(msgspec.Struct, eq=False):
    """A batch as its source hands it in."""

    sketches: SketchBatch
    waiting: Collection[str] = ()
    """The ordered streams that may still bring older documents, and so hold expiry back."""
    unreadable: Sequence[str] = ()
    """The cause for each message that could not be decoded, and so has no row in `sketches`."""
    lost: int = 0
    """How many messages were gone before they could be read."""
    sent_ms: np.ndarray = _NO_TIMES
    """When the messages were sent, or a sample of them, to measure the latency."""


class Committed(msgspec.Struct, frozen=True, eq=False):
    """A batch whose change is stored."""

    engine: Engine
    intake: Intake
    outcome: Outcome


class Sink:
    """Follows the batches of one engine, in order and on its thread. An exception from any method ends the run."""

    def annotate(self, outcome: Outcome, draft: Draft) -> None:
        """Add to the batch's rows of the archive, if that is on."""

    def prepare(self, outcome: Outcome) -> Metadata:
        """What to store together with the batch, or not at all. The batch may yet fail to commit."""
        return {}

    def receive(self, batch: Committed) -> None:
        """The batch has committed. After a crash at this point, it does not come again."""


def untimed(step: str) -> AbstractContextManager[object]:
    return nullcontext()


def process(
    engine: Engine,
    intake: Intake,
    commit: Callable[[Outcome], object],
    sinks: Sequence[Sink] = (),
    timing: Timing = untimed,
) -> Outcome:
    """`commit` publishes the outcome's events, where there is somewhere to publish them, and then applies its change.

    After an exception, the engine's memory may be ahead of the disk. Make a new engine to go on.
    """
    with timing("match"):
        outcome = engine.decide(intake.sketches, intake.waiting)
    # The archive is no sink that a caller could leave out: a delete must reach it from every command.
    outcome.change.metadata.update(batch_changes(engine.index, outcome, [sink.annotate for sink in sinks]))
    for sink in sinks:
        outcome.change.metadata.update(sink.prepare(outcome))
    commit(outcome)
    for sink in sinks:
        sink.receive(Committed(engine, intake, outcome))
    return outcome
