"""The second step: candidates from shared buckets, verified on their records.

The stored entries that the batch's keys found, and then the batch itself, make one pool in order of seq. A document
is matched with the rows before it that are live when it arrives, so the batch's size changes nothing.

A bucket is read from its newest document back, until `depth` kept ones have been taken, and at most `depth` duplicates
are taken on the way. That keeps a flood linear, and its original in sight. Most buckets are smaller than `depth`, and
then all is decided in bulk. A document with a crowded bucket is matched when its turn comes, because only then is it
known who was kept.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_lsh.engine.sketch import SketchBatch
from stream_lsh.engine.versions import StoredVersions
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy
from stream_lsh.kernels.ragged import Ragged, side_by_side
from stream_lsh.measures.base import Measure
from stream_lsh.settings import Settings
from stream_lsh.times import NO_TIME

_PAIRS_AT_ONCE = 2**18
_NEVER = 2**62


class ScoredPairs(NamedTuple):
    """Candidates, as two pool rows each, with the columns of the measure's `Judgement`."""

    left: np.ndarray
    right: np.ndarray
    scores: np.ndarray
    exact: np.ndarray
    reasons: np.ndarray
    contained: np.ndarray

    def only_pairs(self) -> "ScoredPairs":
        return self.take(self.reasons.nonzero()[0])

    def take(self, rows: np.ndarray) -> "ScoredPairs":
        return ScoredPairs(*[column[rows] for column in self])


@dataclass(slots=True)
class MatchCounts:
    candidates: int = 0
    verifications: int = 0
    bounded: int = 0
    """Documents for which a crowded bucket was cut short."""


class _Buckets(NamedTuple):
    """A chain for each key, through the postings of the pool, newest first; -1 ends it."""

    starts: np.ndarray
    """For each key and probe of the batch, the newest posting before its document."""
    start_offsets: np.ndarray
    links: np.ndarray
    kept_links: np.ndarray
    """The same chains, from which duplicates are unlinked too. They are followed once enough duplicates are seen."""
    owners: np.ndarray


_NO_POSTINGS = np.empty(0, np.int32)
_NO_BUCKETS = _Buckets(_NO_POSTINGS, np.zeros(2, np.int64), _NO_POSTINGS, _NO_POSTINGS, _NO_POSTINGS)
"""For a pool of one row, which has nobody to meet."""


class _Liveness(NamedTuple):
    """The columns of `CandidatePool` that say who can be met."""

    kept: np.ndarray
    ended: np.ndarray
    lowest: np.ndarray


class _Limits(NamedTuple):
    depth: int
    min_shared_keys: int
    in_bulk: bool
    """Many rows at once, before it is known who is kept. A row with a crowded bucket is then left for later."""


class CandidatePool:
    seqs: np.ndarray
    times: np.ndarray
    kept: np.ndarray
    """A document of the batch counts as kept until `resolve` says otherwise."""
    ended: np.ndarray
    """The row of the message that replaces or deletes each row."""
    lowest: np.ndarray
    """For each position in the batch, the first row that has not expired."""

    def __init__(
        self,
        stored: StoredVersions,
        batch: SketchBatch,
        first_seq: int,
        floors: np.ndarray,
        settings: Settings,
        measure: Measure,
        depth: int,
        set_aside: Mapping[int, np.ndarray] | None = None,
    ) -> None:
        """`set_aside` has, by position, the records that are blank in the batch."""
        self.base = len(stored)
        """The row of the batch's first document."""
        self.floors = floors
        earlier = stored.seqs, stored.times, stored.kept
        columns = _pool(earlier, first_seq, batch.times, batch.keys.offsets, floors)
        self.seqs, self.times, self.kept, self.ended, self.lowest = columns
        self.records = Ragged.concatenate([stored.records, batch.records])
        self._set_aside = set_aside
        self.counts = MatchCounts()
        self._settings, self._window_ms, self._measure = settings, settings.window_ms, measure
        self._depth = depth
        self._buckets = _buckets_of(stored, batch, measure) if len(self.seqs) > 1 else _NO_BUCKETS
        self._meetings = np.zeros(len(self.seqs), np.int32)

    def match_uncrowded(self) -> tuple[list[ScoredPairs], list[int]]:
        """The scored candidates of most documents, near misses and better, and the rows of the crowded others."""
        if not self._buckets.start_offsets[-1]:  # no two rows share a key
            return [], []
        crowded, parts, row = np.zeros(len(self.seqs), np.bool_), [], self.base
        buckets = self._buckets._replace(links=self._buckets.links.copy())  # the crowded rows start from the top again
        while row < len(self.seqs):
            scored, row = self._match(row, len(self.seqs), buckets, crowded, in_bulk=True)
            parts.append(scored.take((self._is_close(scored.scores) | scored.reasons).nonzero()[0]))
        return parts, crowded.nonzero()[0].tolist()

    def match_one(self, row: int) -> ScoredPairs:
        """All of one document's scored candidates. Ask in order, and when `kept` is right for the rows before it."""
        bounded = np.zeros(len(self.seqs), np.bool_)
        scored, _ = self._match(row, row + 1, self._buckets, bounded, in_bulk=False)
        self.counts.bounded += int(bounded[row])
        return scored

    def _match(
        self, row: int, end: int, buckets: _Buckets, flagged: np.ndarray, *, in_bulk: bool
    ) -> tuple[ScoredPairs, int]:
        liveness = _Liveness(self.kept, self.ended, self.lowest)
        limits = _Limits(self._depth, self._measure.min_shared_keys, in_bulk)
        left, right, row = _candidates(row, end, buckets, liveness, limits, self._meetings, flagged)
        self.counts.candidates += len(left)
        return self.verify(*self.within_window(left, right)), row

    def within_window(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self._window_ms:
            return left, right
        ours, theirs = self.times[left], self.times[right]
        near = (np.abs(ours - theirs) <= self._window_ms) | (np.minimum(ours, theirs) == NO_TIME)
        return left[near], right[near]

    def verify(self, left: np.ndarray, right: np.ndarray) -> ScoredPairs:
        self.counts.verifications += len(left)
        if not len(left):
            return ScoredPairs(
                left, right, np.empty(0), np.empty(0, np.bool_), np.empty(0, np.uint8), np.empty(0, np.int8)
            )
        if self._set_aside:
            self._fetch_records(self._set_aside, left, right)
        return ScoredPairs(left, right, *self._measure.judge(self.records, self.times, left, right, self._settings))

    def _fetch_records(self, set_aside: Mapping[int, np.ndarray], left: np.ndarray, right: np.ndarray) -> None:
        """Put all those that were set aside in their places, if these pairs need any."""
        lengths = self.records.lengths
        if not (lengths[left].all() and lengths[right].all()):
            records = Ragged.of(list(set_aside.values()), np.uint32)
            self.records = self.records.replace(self.base + np.array(list(set_aside)), records)
            self._set_aside = None

    def _is_close(self, scores: np.ndarray) -> np.ndarray:
        limit = self._settings.limit
        return scores <= limit * 1.25 if self._settings.is_distance else scores >= limit * 0.75

    def best_first(self, scored: ScoredPairs) -> ScoredPairs:
        """By document, then by score, and the older of equals first."""
        if len(scored.left) < 2:
            return scored
        badness = scored.scores if self._settings.is_distance else -scored.scores
        return scored.take(np.lexsort((scored.right, badness, scored.left)))


def _buckets_of(stored: StoredVersions, batch: SketchBatch, measure: Measure) -> _Buckets:
    keys = Ragged.concatenate([stored.keys, batch.keys])
    probes, looks_in_own = batch.probes, measure.looks_in_own_buckets
    if not looks_in_own:
        keys = Ragged(*_sought(keys.data, keys.offsets, probes.data))
    starts, start_offsets, links, owners = _chain(keys.data, keys.offsets, probes.data, probes.offsets, looks_in_own)
    return _Buckets(starts, start_offsets, links, links.copy(), owners)


def lookups_of(batch: SketchBatch, measure: Measure) -> Ragged:
    """The buckets that each document looks in."""
    return side_by_side([batch.keys, batch.probes]) if measure.looks_in_own_buckets else batch.probes


def fewer_lookups(lookups: Ragged, versions: list[int]) -> Ragged:
    """These rows are versions of a few documents, and so have nearly the same keys. One row stands for them all."""
    rows = np.array(versions)
    keys = np.sort(lookups.take(rows).data)  # several times quicker than `np.unique`, which hashes
    merged = Ragged.of([np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))], np.uint64)
    return Ragged.concatenate([lookups.take(np.delete(np.arange(len(lookups)), rows)), merged])


def depth_of(settings: Settings, measure: Measure) -> int:
    return max(measure.depth, min(settings.max_matches + 1, 2**30))


@kernel
def _pool(
    stored: tuple[np.ndarray, ...], first_seq: int, times: np.ndarray, key_offsets: np.ndarray, floors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The columns of `CandidatePool`, from the seqs, times and `kept` of the stored rows, and from the batch's."""
    base, count = len(stored[0]), len(stored[0]) + len(times)
    seqs, all_times, kept = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.bool_)
    copy(stored[0], seqs)
    copy(stored[1], all_times)
    copy(stored[2], kept)
    copy(times, all_times[base:])
    ended, lowest, row = np.empty(count, np.int64), np.empty(len(times), np.int64), 0
    for i in range(count):
        ended[i] = _NEVER
        if i >= base:
            seqs[i], kept[i] = first_seq + i - base, key_offsets[i - base + 1] > key_offsets[i - base]
            while row <= i and seqs[row] < floors[i - base]:
                row += 1
            lowest[i - base] = row
    return seqs, all_times, kept, ended, lowest


@kernel
def _sought(keys: np.ndarray, offsets: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of uint64 `keys` without most of those that are no probe, by a filter of one bit a probe."""
    size = 64
    while size < len(probes) // 2:
        size *= 2
    words, mask, one = np.zeros(size, np.uint64), np.uint64(size - 1), np.uint64(1)
    for probe in probes:
        words[probe >> np.uint64(6) & mask] |= one << (probe & np.uint64(63))
    sought, ends, count = np.empty(len(keys) + 1, np.uint64), np.zeros(len(offsets), np.int64), np.uint64(0)
    for row in range(len(offsets) - 1):
        for key in keys[offsets[row] : offsets[row + 1]]:
            sought[count] = key
            count += words[key >> np.uint64(6) & mask] >> (key & np.uint64(63)) & one
        ends[row + 1] = count
    return sought[:count], ends


@kernel
def _chain(
    keys: np.ndarray, offsets: np.ndarray, probes: np.ndarray, probe_offsets: np.ndarray, looks_in_own: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The columns of `_Buckets`. `keys` has a row for each of the pool, and `probes` for each of the batch."""
    size = 64
    while size < 4 * len(keys):
        size *= 2
    newest = np.zeros(size, np.int32)  # open addressing; 1 + a posting
    links, owners = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    base = len(offsets) - len(probe_offsets)
    starts, ends = np.empty(len(keys) + len(probes), np.int32), np.zeros(len(probe_offsets), np.int64)
    count = 0
    for row in range(len(offsets) - 1):
        if row >= base:
            for probe in probes[probe_offsets[row - base] : probe_offsets[row - base + 1]]:
                starts[count] = newest[_slot(newest, keys, probe)] - 1
                count += starts[count] >= 0
        for posting in range(offsets[row], offsets[row + 1]):
            slot = _slot(newest, keys, keys[posting])
            starts[count] = links[posting] = newest[slot] - 1
            count += looks_in_own and row >= base and starts[count] >= 0
            newest[slot], owners[posting] = posting + 1, row
        if row >= base:
            ends[row - base + 1] = count
    return starts, ends, links, owners


@kernel
def _slot(newest: np.ndarray, keys: np.ndarray, key: np.uint64) -> np.uint64:
    """Where `key` is, or belongs, in the open-addressed table `newest` of 1 + positions in `keys`."""
    mask = np.uint64(len(newest) - 1)
    slot = key & mask
    while newest[slot] and keys[newest[slot] - 1] != key:
        slot = slot + np.uint64(1) & mask
    return slot


@kernel
def _candidates(
    row: int,
    end: int,
    buckets: _Buckets,
    liveness: _Liveness,
    limits: _Limits,
    meetings: np.ndarray,
    flagged: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Candidate pairs for the rows from `row` on, until `end` or until there are many, and the next row.

    In bulk, a row with a crowded bucket is flagged and left out. Alone, it is flagged if the
    depth cut a bucket short. `meetings`, int32[pool], is scratch, and is left all zero.

    Postings that have ended are unlinked on the way, so that a document's edits do not each pass all its earlier ones.
    So the same `buckets` cannot be read again for an earlier row.
    """
    kept, ended, lowest = liveness
    depth, min_shared, in_bulk = limits
    enough = _PAIRS_AT_ONCE if in_bulk else 0
    base = len(kept) - len(lowest)
    left, right = np.empty(enough + len(kept), np.int64), np.empty(enough + len(kept), np.int64)
    count = 0
    while row < end and count <= enough:
        met = count
        for posting in buckets.starts[buckets.start_offsets[row - base] : buckets.start_offsets[row - base + 1]]:
            kept_seen = duplicates_seen = 0
            if in_bulk and flagged[row]:
                break
            before = posting
            while posting >= 0 and buckets.owners[posting] >= lowest[row - base] and kept_seen <= depth:
                at = posting
                other = buckets.owners[at]
                if duplicates_seen > depth:
                    posting = buckets.kept_links[at]
                    if ended[other] <= row or not kept[other]:
                        buckets.kept_links[before] = posting
                        continue
                else:
                    posting = buckets.links[at]
                    if ended[other] <= row:
                        buckets.links[before] = posting
                        continue
                before = at
                if other == row:
                    continue
                if kept[other] or in_bulk:
                    seen = kept_seen = kept_seen + 1
                else:
                    seen = duplicates_seen = duplicates_seen + 1
                if seen > depth:
                    flagged[row] = True
                    continue
                if not meetings[other]:
                    right[met] = other
                    met += 1
                meetings[other] += 1
        for other in right[count:met]:
            if meetings[other] >= min_shared and not (in_bulk and flagged[row]):
                left[count], right[count] = row, other
                count += 1
            meetings[other] = 0
        row += 1
    return left[:count], right[:count], row
