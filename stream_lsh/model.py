"""What `stream-lsh fit` learns from a sample. A model is frozen, and recorded with the index."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Model:
    stop_shingles: np.ndarray | None = None
    """Sorted uint64."""
    term_counts: tuple[np.ndarray, np.ndarray, int] | None = None
    """Token hashes (uint64), in how many documents each was (int64), and how many documents there were."""

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> Self:
        """`name` is what to call the model in an error."""
        raise NotImplementedError
