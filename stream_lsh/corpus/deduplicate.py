"""`deduplicate`: one call for a list, a data frame or a dataset."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from stream_lsh.corpus.frame_documents import FrameReader
from stream_lsh.corpus.frames import Frame, frame_of
from stream_lsh.corpus.run import Run, Step
from stream_lsh.engine.outcome import Outcome
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.events import Duplicate
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings

Data = TypeVar("Data")


class RowPair(NamedTuple):
    """A verified pair, by the positions of its rows. `score` is the similarity, or the distance."""

    row: int
    duplicate_of: int
    score: float
    reason: str | None


@dataclass(frozen=True, repr=False, eq=False)
class Deduplicated(Generic[Data]):
    """What `deduplicate` found. Rows are named by position, from 0, whatever the frame's own index."""

    kept: Data
    """The kept rows in their order, in the type that was given."""
    mask: np.ndarray
    """bool: whether each row is kept."""
    clusters: list[list[int]]
    """Each kept row that has duplicates, followed by them. The largest cluster is first."""
    pairs: list[RowPair]

    def __repr__(self) -> str:
        counts = f"{self.mask.sum():,} of {len(self.mask):,} rows kept"
        return f"<Deduplicated: {counts}, {len(self.clusters):,} clusters, {len(self.pairs):,} pairs>"


def deduplicate(
    data: Data,
    text: Hashable | list[Any] | None = None,
    *,
    keep: Literal["first", "longest", "newest"] = "first",
    against: Any = None,
    time: Hashable | None = None,
    scope: Hashable | None = None,
    jobs: int | None = None,
    **settings: Any,
) -> Deduplicated[Data]:
    """Drop the near-duplicate rows of a list, a pandas or Polars frame, an Arrow table or a Hugging Face dataset.

        kept = deduplicate(frame, "body", threshold=0.9).kept

    `text` names the column to compare, or a list of columns to join. A row whose text is missing is kept, and matches
    nothing. `keep` says which of several copies stays. `time` names the column that `keep="newest"` and `window` go
    by. Rows that differ in the column `scope` never match.

    With `against`, another collection, only the rows that it has are dropped. A pair's `duplicate_of` and a cluster's
    first row are then positions in `against`.

    The other keywords are the matching settings, as for `Deduplicator`. `data` is not changed. Raises `SettingsError`
    for a wrong argument, and `DocumentError`, with its position, for a row that cannot be compared.
    """
    chosen = Settings.of(**settings)
    _check(chosen, keep, jobs, has_time=time is not None, has_against=against is not None)
    frames = {"data": frame_of(data)} | ({} if against is None else {"against": frame_of(against)})
    have_columns = any(frame.columns is not None for frame in frames.values())
    rows = {
        name: FrameReader(
            frame, name, chosen, None if have_columns and frame.columns is None else text, {"ts": time, "scope": scope}
        )
        for name, frame in frames.items()
    }
    with closing(LocalEngine(None, chosen)) as local, closing(Run(local.engine, jobs)) as run:
        if against is None:
            return _result(frames["data"], _checked(run.decide(rows["data"], keep=keep), "data"))
        for _ in _checked(run.decide(rows["against"]), "against"):
            pass
        return _result(frames["data"], _checked(run.compare(rows["data"]), "data"))


def _check(settings: Settings, keep: str, jobs: int | None, *, has_time: bool, has_against: bool) -> None:
    if keep not in ("first", "longest", "newest"):
        raise SettingsError(f"keep={keep!r} will not do. Give 'first', 'longest' or 'newest'.")
    if has_against and keep != "first":
        raise SettingsError("against= does not compare the rows with each other, so keep= has nothing to choose.")
    if (keep == "newest" or settings.window) and not has_time:
        raise SettingsError("keep='newest' and window= need each row's time. Name its column with time=.")
    if settings.stories:
        raise SettingsError("deduplicate gives no stories. Use Deduplicator(stories=True).")
    if jobs is not None and jobs < 1:
        raise SettingsError(f"jobs={jobs} will not do. Give 1 or more.")


def _checked(steps: Iterable[Step], name: str) -> Iterator[Outcome]:
    for batch, _, outcome in steps:
        for position, fault in sorted(outcome.batch.rejected.items()):
            raise DocumentError(f"{name}[{batch.documents[position].id}] is refused: {fault}", fault.cause)
        yield outcome


def _result(frame: Frame, outcomes: Iterable[Outcome]) -> Deduplicated[Any]:
    mask, pairs = np.ones(len(frame), np.bool_), list[RowPair]()
    duplicates: defaultdict[int, list[int]] = defaultdict(list)
    for outcome in outcomes:
        pairs += (_row_pair(pair) for pair in outcome.pairs if isinstance(pair, Duplicate))
        for position, original in outcome.originals.items():
            mask[row := int(outcome.batch.ids[position])] = False
            duplicates[int(original)].append(row)
    clusters = [[original, *sorted(rows)] for original, rows in sorted(duplicates.items())]
    clusters.sort(key=len, reverse=True)
    pairs.sort(key=lambda pair: pair.row)
    return Deduplicated(frame.take(mask), mask, clusters, pairs)


def _row_pair(pair: Duplicate) -> RowPair:
    return RowPair(int(pair.id), int(pair.duplicate_of), pair.similarity or pair.distance or 0.0, pair.reason)
