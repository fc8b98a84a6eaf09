"""Running the engine on a sample, and comparing what it finds with brute force."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_lsh.documents import Document
from stream_lsh.engine.engine import BATCH_SIZE, Pipeline
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings

_BRUTE_FORCE_WORDS = 2 * 10**9
"""How many words of records brute force may compare: some seconds' worth."""
_MAX_PAIRS = 2 * 10**6


class Pairs(NamedTuple):
    """By position in the sample."""

    later: np.ndarray
    earlier: np.ndarray
    scores: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["Pairs"]) -> "Pairs":
        none = cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return cls(*(np.concatenate(column) for column in zip(none, *parts, strict=True)))

    def within(self, settings: Settings) -> "Pairs":
        kept = self.scores <= settings.limit if settings.is_distance else self.scores >= settings.limit
        return Pairs(*(column[kept] for column in self))


@dataclass(frozen=True)
class Truth:
    """Every pair among the first `documents` of a sample."""

    pairs: Pairs
    documents: int


@dataclass(frozen=True)
class Trial:
    settings: Settings
    bands: int
    rows: int
    pairs: Pairs
    """All that were verified, also beyond `max_matches`."""
    documents: int
    """How many of the sample were run: all, unless the pairs became too many to hold."""
    candidates: float
    keys: float
    record_bytes: float
    """These three are means for a document."""

    def found_of(self, truth: Truth) -> tuple[int, int]:
        """How many of the true pairs were found, and how many there are."""
        end = min(truth.documents, self.documents)
        return int((self.pairs.later < end).sum()), int((truth.pairs.within(self.settings).later < end).sum())


def run_trial(documents: Sequence[Document], settings: Settings) -> Trial:
    """Scopes count, but the window does not. A later document's candidates grow with the number before it."""
    parts: list[Pairs] = []
    done = candidates = keys = words = 0
    with closing(LocalEngine(None, replace(settings.without_stories(), window=None))) as local:
        while done < len(documents) and sum(len(part.scores) for part in parts) < _MAX_PAIRS:
            outcome = local.process(local.sketch(documents[done : done + BATCH_SIZE]))
            compared, first_seq = outcome.comparisons, outcome.change.first_seq - done
            parts.append(
                Pairs(compared.later - first_seq, compared.earlier - first_seq, compared.scores).within(settings)
            )
            done, candidates = done + len(outcome.batch), candidates + outcome.counts.candidates
            keys, words = keys + len(outcome.batch.keys.data), words + len(outcome.batch.records.data)
        measure = local.engine.pipeline.measure
    means = candidates / done, keys / done, 4 * words / done
    return Trial(settings, measure.bands, measure.rows, Pairs.join(parts), done, *means)


def brute_force(documents: Sequence[Document], settings: Settings) -> Truth:
    """Scores every pair among as many of the first documents as some seconds allow."""
    pipeline = Pipeline(settings)
    record_words = pipeline.sketcher.sketch(documents[:200]).records.lengths.mean()
    batch = pipeline.sketcher.sketch(documents[: math.isqrt(int(2 * _BRUTE_FORCE_WORDS / (record_words + 30)))])
    by_scope: dict[str | None, list[int]] = {}
    parts: list[Pairs] = []
    count = 0
    for row in np.flatnonzero(batch.keys.lengths).tolist():
        if count > _MAX_PAIRS:
            return Truth(Pairs.join(parts), row)
        if before := by_scope.setdefault(batch.scopes[row], []):
            later, earlier = np.full(len(before), row), np.array(before)
            parts.append(
                Pairs(later, earlier, pipeline.measure.score(batch.records, later, earlier)[0]).within(settings)
            )
            count += len(parts[-1].scores)
        before.append(row)
    return Truth(Pairs.join(parts), len(batch))
