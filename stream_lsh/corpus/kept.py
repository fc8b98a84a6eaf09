"""From a run's steps to its kept records, in the input's order."""

from collections.abc import Callable

import numpy as np

from stream_lsh.corpus.run import Step
from stream_lsh.formats.records.batches import DocumentBatch
from stream_lsh.formats.records.rows import Record
from stream_lsh.runtime.spool import Spool


class KeptRecords:
    """Gives `write` the records that the unique stream would have.

    A record that an earlier run kept is a resend to the engine, and is not passed on again. With `with_known` it is
    written all the same. With `is_reordered`, steps come in another order than the input's, so the records wait on
    disk until `finish`.
    """

    def __init__(self, write: Callable[[list[Record]], None], *, with_known: bool, is_reordered: bool) -> None:
        self._write, self._with_known = write, with_known
        self._spool = Spool() if is_reordered else None
        self._is_kept = bytearray()
        self._first_seq: int | None = None
        self.count = 0
        self.known = 0
        """The kept records that an earlier run had stored, whether or not they were written."""

    def on_read(self, batch: DocumentBatch) -> None:
        if self._spool is not None:
            self._spool.extend([batch.records])
            self._is_kept += bytes(len(batch.records))

    def add(self, step: Step) -> None:
        outcome = step.outcome
        if self._first_seq is None:
            self._first_seq = outcome.change.first_seq
        first_seq, is_kept = self._first_seq, outcome.forwarded.copy()
        known = [at for at, original in outcome.resent.items() if original is None and outcome.replaced[at] < first_seq]
        known = [at for at in known if not is_kept[at]]  # one that was freed or promoted is passed on only now
        is_kept[known] = self._with_known
        self.known += len(known)
        if self._spool is None:
            self._write_some(step.batch.records, is_kept)
        else:
            np.frombuffer(self._is_kept, np.bool_)[step.numbers] = is_kept

    def finish(self) -> None:
        is_kept = np.frombuffer(self._is_kept, np.bool_)
        for records in self._spool or ():
            self._write_some(records, is_kept[: len(records)])
            is_kept = is_kept[len(records) :]

    def _write_some(self, records: list[Record], is_kept: np.ndarray) -> None:
        if chosen := [records[at] for at in np.flatnonzero(is_kept).tolist()]:
            self._write(chosen)
            self.count += len(chosen)

    def close(self) -> None:
        if self._spool is not None:
            self._spool.close()
