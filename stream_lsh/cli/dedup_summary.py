"""What `dedup` says about a run, on standard error."""

import logging
from collections import Counter
from dataclasses import dataclass, field

from stream_lsh.cli.progress import RunCounts, counted
from stream_lsh.corpus.run import Step
from stream_lsh.engine.outcome import MessageStatus
from stream_lsh.engine.sketch import UPSERT
from stream_lsh.events import Duplicate
from stream_lsh.settings import Settings

log = logging.getLogger(__name__)


@dataclass(slots=True)
class RunSummary(RunCounts):
    """The closing words."""

    statuses: Counter[str] = field(default_factory=Counter)
    pairs: int = 0
    updates: int = 0
    """The pairs whose later document has news, and so is not dropped for the earlier one."""
    retracted: int = 0
    late: int = 0
    truncated: int = 0
    has_times: bool = False
    first_seq: int | None = None
    replaced: int = 0
    """The documents of earlier runs that this one gave other content."""

    def add(self, step: Step) -> None:
        batch, _, outcome = step
        self.refuse_all(step.refusals())
        if self.first_seq is None:
            self.first_seq = outcome.change.first_seq
        earlier = [at for at, seq in outcome.replaced.items() if seq < self.first_seq and at not in outcome.resent]
        self.replaced += sum(outcome.batch.ops.item(at) == UPSERT for at in earlier)
        codes = outcome.statuses.tobytes()
        self.statuses.update({status.name.lower(): codes.count(status) for status in MessageStatus})
        del self.statuses["rejected"]  # the tally has them, with those that were never decoded
        reasons = [event.reason for event in outcome.pairs if isinstance(event, Duplicate)]
        self.pairs += len(reasons)
        self.updates += reasons.count("update")
        self.retracted += len(outcome.pairs) - len(reasons)
        self.late += outcome.late
        self.truncated += outcome.truncated
        self.has_times = self.has_times or any(document.ts is not None for document in batch.heads)

    def so_far(self) -> str:
        return f"{counted(self.statuses.total(), 'document')}, {counted(self.pairs, 'pair')}"

    def totals(self) -> dict[str, int]:
        others = {"rejected": self.rejected, "pairs": self.pairs, "updates": self.updates, "retracted": self.retracted}
        return {"messages": self.statuses.total() + self.rejected, **self.statuses, **others}

    def report(self, settings: Settings) -> None:
        total = self.statuses.total()
        if settings.window and total and not self.has_times:
            log.warning("no record has a time, so --window had nothing to go by; see --time-field")
        if total and self.statuses["empty"] == total:
            log.warning("every document is empty, so nothing was compared; see --text-field")
        if self.replaced:
            replaced = counted(self.replaced, "document")
            remedy = "if the ids are only row numbers, give --id-field none and a new --state"
            log.warning("%s in --state came again with other content, and counted as edited; %s", replaced, remedy)
        counts = {"unique": 0, "duplicate": 0} | +self.statuses | +Counter(rejected=self.rejected, late=self.late)
        notes = +Counter({"retracted": self.retracted, "lists cut at --max-matches": self.truncated})
        updates = f" ({counted(self.updates, 'update')})" if self.updates else ""
        log.info(
            "%s in %.1f s: %s; %s.",
            counted(total, "document"),
            self.elapsed_s,
            ", ".join(f"{count:,} {name}" for name, count in counts.items()),
            ", ".join([counted(self.pairs, "pair") + updates, *(f"{count:,} {name}" for name, count in notes.items())]),
        )
