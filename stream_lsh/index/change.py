"""What a batch does to the state. It is applied whole or not at all, and is what the changelog carries."""

from typing import Self

import msgspec
import numpy as np

from stream_lsh.index.entries import NO_ENTRIES, Entries


class Change(msgspec.Struct, frozen=True, eq=False, gc=False):
    first_seq: int
    next_seq: int
    """The batch's messages were numbered from `first_seq` up to here. Each change starts where the last one ended."""
    floor: int
    """Entries with a lower seq have expired."""
    added: Entries
    removed: np.ndarray
    """int64, sorted: the seqs of earlier entries that were replaced or deleted."""
    metadata: dict[bytes, bytes | None]
    """State that is not entries, such as the clock and the stories, to put or (None) delete."""

    @classmethod
    def of_metadata(cls, next_seq: int, floor: int, metadata: dict[bytes, bytes | None]) -> Self:
        """A change of no messages."""
        return cls(next_seq, next_seq, floor, NO_ENTRIES, np.empty(0, np.int64), metadata)
