"""The third step: in order of arrival, which pairs are reported or retracted, and who is kept."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property

import msgspec
import numpy as np
from xxhash import xxh3_128_hexdigest

from stream_lsh.engine import reviews
from stream_lsh.engine.history import History
from stream_lsh.engine.match import CandidatePool, ScoredPairs
from stream_lsh.engine.outcome import Comparisons, MessageStatus
from stream_lsh.engine.reported import ReportedPairs
from stream_lsh.engine.sketch import CARRIES_CONTENT, DELETE, KEEP, MOVE, REVISES, UPSERT, SketchBatch
from stream_lsh.engine.versions import Relations, StoredVersions, Version
from stream_lsh.events import Duplicate, Retracted
from stream_lsh.kernels.compiling import kernel
from stream_lsh.measures.base import IN_DOUBT, RIGHT, Measure
from stream_lsh.settings import Settings
from stream_lsh.times import NO_TIME, format_time

_DEFAULT_STATUSES = np.array(
    [
        [MessageStatus.EMPTY, MessageStatus.UNIQUE],
        [MessageStatus.EMPTY, MessageStatus.UNIQUE],
        [MessageStatus.UNCHANGED, MessageStatus.UNCHANGED],
        [MessageStatus.REJECTED, MessageStatus.REJECTED],
        [MessageStatus.EMPTY, MessageStatus.UNIQUE],
        [MessageStatus.EMPTY, MessageStatus.UNIQUE],
        [MessageStatus.EMPTY, MessageStatus.UNIQUE],
    ],
    np.uint8,
)
"""By a message's op, and then by whether it has keys."""
_DUPLICATE, _PASSED_ON = int(MessageStatus.DUPLICATE), (int(MessageStatus.UNIQUE), int(MessageStatus.EMPTY))
_NO_COMPARISONS = Comparisons(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
_NO_RELATIONS = Relations()


class _Match(msgspec.Struct, gc=False):
    """A verified pair, seen from its later document."""

    row: int
    score: float
    exact: bool
    reason: int
    contained: int


class Resolver:
    """Resolves one batch. A new document that matches nothing, which is most, is settled by the columns' defaults."""

    def __init__(
        self,
        batch: SketchBatch,
        name_keys: np.ndarray,
        history: History,
        stored: StoredVersions,
        pool: CandidatePool,
        settings: Settings,
        measure: Measure,
    ) -> None:
        self._batch, self._name_keys, self._history = batch, name_keys, history
        self._stored, self._pool, self._settings = stored, pool, settings
        self._window_ms, self._measure = settings.window_ms, measure
        self._base, self._is_distance = pool.base, settings.is_distance
        self._versions: dict[int, Version] = {}
        self._scored: list[ScoredPairs] = []

        self.statuses, self.forwarded = _defaults(batch.ops, batch.keys.offsets, pool.floors)
        self.ever_forwarded = self.forwarded.copy()
        self.pairs: list[Duplicate | Retracted] = []
        self.pair_positions: list[int] = []
        self.originals: dict[int, int] = {}
        """By a duplicate's position, its original's row."""
        self.resent: dict[int, str | None] = {}
        self.dependants: list[Version] = []
        """The copies to review, oldest first, because their original is gone or has moved."""
        self.truncated = 0

        self.earlier: dict[int, int] = {}
        """By position, the row of the version that the message ends."""
        if history.replaced:
            rows = pool.seqs.searchsorted(list(history.replaced.values()))
            self.earlier = dict(zip(history.replaced, rows.tolist(), strict=True))
            pool.ended[rows] = pool.base + np.array(list(self.earlier), np.int64)

    @cached_property
    def _reported(self) -> ReportedPairs:
        return ReportedPairs(self._stored, self._pool, self.earlier)

    def run(self) -> None:
        pool = self._pool
        self._scored, crowded = pool.match_uncrowded()
        if not (self._scored or self.earlier):
            return
        found = {row: each for scored in self._scored for row, each in self._matches_by_row(scored).items()}
        one_by_one = set(crowded)
        for row in sorted({*found, *one_by_one, *(pool.base + position for position in self.earlier)}):
            if row in one_by_one:
                self._scored.append(scored := pool.match_one(row))
                if scored.reasons.any():
                    found.update(self._matches_by_row(scored))
            if row in found or row - pool.base in self.earlier:
                self._resolve(row, found.pop(row, []))

    def _matches_by_row(self, scored: ScoredPairs) -> dict[int, list[_Match]]:
        rows, *columns = [column.tolist() for column in self._pool.best_first(scored.only_pairs())]
        by_row = defaultdict(list)
        for row, match in zip(rows, map(_Match, *columns), strict=True):
            by_row[row].append(match)
        return by_row

    def _resolve(self, row: int, matches: list[_Match]) -> None:
        position, version = row - self._base, self.version(row)
        version.ever_forwarded = False
        if (before := self.earlier.get(position)) is None:
            return self._settle(row, matches, self._original(version, matches, []))
        partners = self._reported.edit(row)
        if position in self._history.lapsed:  # expiry retracts nothing
            for partner in partners.tolist():
                self._reported.remove(row, partner)
            return self._settle(row, matches, self._original(version, matches, []))

        _inherit(version, self.version(before))
        op = self._batch.ops.item(position)
        if op == DELETE:
            self.statuses[position], self.forwarded[position] = MessageStatus.DELETED, version.ever_forwarded
            self._part(row, before, partners.tolist())
        elif op == KEEP:
            self._free(row, partners.tolist())
        elif op == MOVE:
            self._move(row, before, partners.tolist())
        elif self._is_resend(row, before):
            self._renew(row, before)
        else:
            self._edit(row, before, matches, partners)
        return None

    def _settle(self, row: int, matches: list[_Match], original: _Match | None) -> None:
        """Give the row its verdict, and report its new pairs."""
        position, version = row - self._base, self.version(row)
        is_message = not REVISES[self._batch.ops.item(position)]  # only a message with content can be passed on
        if original is not None:
            self.statuses[position], self._pool.kept[row] = _DUPLICATE, False
            self.originals[position] = original.row
            version.relations.original = self.version(original.row).id
            version.relations.score = original.score
            version.relations.reason = self._measure.reason(original.reason)
        elif is_message and self.statuses.item(position) in _PASSED_ON:
            version.ever_forwarded = True
        self.ever_forwarded[position] = version.ever_forwarded
        self.forwarded[position] = is_message and version.ever_forwarded
        self._report(row, version, matches, None if original is None else original.row)

    def _edit(self, row: int, before: int, matches: list[_Match], partners: np.ndarray) -> None:
        version, kept = self.version(row), self._pool.kept
        holding, held = self._review_pairs(row, before, partners)
        if version.relations.is_freed:
            return self._settle(row, [], None)
        matches = [m for m in matches if not (kept[m.row] and version.name_key in self.version(m.row).relations.apart)]
        # A kept document stays kept while a duplicate depends on it. Otherwise an edit could chain two clusters.
        leads = kept[before] and any(self._copies(version, map(int, holding)))
        original = None if leads else self._original(version, matches, held)
        is_reported = self._reported.with_partners(row)
        return self._settle(row, [match for match in matches if not is_reported(match.row)], original)

    def _is_resend(self, row: int, before: int) -> bool:
        records = self._pool.records
        same_text = self.version(before).digest == self.version(row).digest
        is_upsert = self._batch.ops.item(row - self._pool.base) == UPSERT
        return is_upsert and same_text and self._measure.is_same(records[row], records[before])

    def _renew(self, row: int, before: int) -> None:
        """A resend says nothing new, but its document lives on from its time.

        One that was freed or promoted is passed on now, since until now its text was not at hand.
        """
        position, version = row - self._base, self.version(row)
        self._keep_verdict(row, before)
        self.resent[position] = version.relations.original
        self.statuses[position] = MessageStatus.UNCHANGED
        self.forwarded[position] = self._pool.kept[row] and not version.ever_forwarded
        self.ever_forwarded[position] = version.ever_forwarded = version.ever_forwarded or self._pool.kept.item(row)

    def _keep_verdict(self, row: int, before: int) -> None:
        ours, theirs = self.version(row).relations, self.version(before).relations
        ours.original, ours.score, ours.reason = theirs.original, theirs.score, theirs.reason
        self._pool.kept[row] = self._pool.kept[before]

    def _free(self, row: int, partners: list[int]) -> None:
        """`op=keep`: the document is like none of its partners, except its own copies."""
        version = self.version(row)
        others = [partner for partner in partners if self.version(partner).relations.original != version.id]
        for partner in others:
            self._retract(row, partner)
        version.relations.is_freed = True
        version.relations.apart += tuple(self.version(partner).name_key for partner in others)
        self._settle(row, [], None)

    def _move(self, row: int, before: int, partners: list[int]) -> None:
        """`op=move` changes only the story. An original takes its copies along, unless they were moved themselves."""
        position, version = row - self._base, self.version(row)
        self._keep_verdict(row, before)
        version.relations.is_moved = True
        self.ever_forwarded[position] = version.ever_forwarded
        if version.relations.original is not None:
            self.statuses[position] = _DUPLICATE
        else:
            self._review_later(copy for copy in self._copies(version, partners) if not copy.relations.is_moved)

    def _review_pairs(self, row: int, before: int, partners: np.ndarray) -> tuple[np.ndarray, list[_Match]]:
        """Retract the reported pairs that have ended. Returns the partners that hold, and the kept ones as matches."""
        pool = self._pool
        if self._window_ms and len(partners):  # expiry retracts nothing
            times = pool.times[partners]
            partners = partners[(times == NO_TIME) | (pool.times[row] - times <= self._window_ms)]
        if not (len(partners) and pool.kept[row]):  # it has no content
            self._part(row, before, partners.tolist())
            return partners[:0], []
        scored = self._judge_again(row, before, partners)
        if len(ended := scored.right[scored.reasons == 0]):
            self._part(row, before, ended.tolist())
            partners = np.setdiff1d(partners, ended, assume_unique=True)
        return partners, self._matches_by_row(scored.take(pool.kept[scored.right].nonzero()[0])).get(row, [])

    def _judge_again(self, row: int, before: int, partners: np.ndarray) -> ScoredPairs:
        """The pairs that the edit in `row` may have ended."""
        pool, measure = self._pool, self._measure
        if len(partners) >= reviews.LEAST_PARTNERS:
            if measure.is_metric:
                partners = partners[self._anchors.in_doubt(row, partners) | pool.kept[partners]]
            elif measure.reviews_a_sample and (sample := reviews.sample_that_holds(pool, row, before, partners)):
                return sample
        return pool.verify(np.full(len(partners), row), partners)

    @cached_property
    def _anchors(self) -> reviews.Anchors:
        return reviews.Anchors(self._pool, self._settings.threshold)

    def _part(self, row: int, before: int, partners: list[int]) -> None:
        """An edit or a delete has ended these pairs."""
        for partner in partners:
            self._retract(row, partner)
        if partners and self._settings.promote and self._pool.kept[before]:
            self._review_later(self._copies(self.version(row), partners))

    def _retract(self, row: int, partner: int) -> None:
        version, other = self.version(row), self.version(partner)
        first, second = (version, other) if self._reported.remove(row, partner) else (other, version)
        event_id = _event_id("retracted", version, other)
        self._emit(row, Retracted(id=first.id, duplicate_of=second.id, scope=version.scope, event_id=event_id))

    def _copies(self, original: Version, partners: Iterable[int]) -> Iterator[Version]:
        return (copy for copy in map(self.version, partners) if copy.relations.original == original.id)

    def _review_later(self, copies: Iterable[Version]) -> None:
        self.dependants += sorted(copies, key=lambda copy: copy.age)

    def _original(self, version: Version, matches: list[_Match], held: list[_Match]) -> _Match | None:
        """The best match that was kept. An excerpt replaces no article, and an earlier version no update."""
        if held:
            sign = 1 if self._settings.is_distance else -1
            matches = sorted(matches + held, key=lambda match: (sign * match.score, match.row))
        kept, scope = self._pool.kept, version.scope
        for match in matches:
            says_more = match.contained in (RIGHT, IN_DOUBT) or match.reason == self._measure.update_reason
            if kept[match.row] and not says_more and self.version(match.row).scope == scope:
                return match
        return None

    def _report(self, row: int, version: Version, matches: list[_Match], original: int | None) -> None:
        settings, is_distance = self._settings, self._is_distance
        if truncated := len(matches) > settings.max_matches:
            self.truncated += 1
            matches, cut = matches[: settings.max_matches], matches[settings.max_matches :]
            matches[-1] = next((match for match in cut if match.row == original), matches[-1])
        ts = format_time(version.time) if matches else None
        for match in matches:
            other = self.version(match.row)
            if other.scope != version.scope:  # the keys of two scopes met by chance
                continue
            if not (self.earlier and self._reported.add(row, match.row)):
                version.relations.links[other.seq] = other.name_key, True
            pair = Duplicate(
                id=version.id,
                duplicate_of=other.id,
                similarity=None if is_distance else match.score,
                distance=match.score if is_distance else None,
                measure=settings.measure,
                reason=self._measure.reason(match.reason),
                cluster=version.id if version.relations.original is None else version.relations.original,
                contained=(None, version.id, other.id, None)[match.contained],
                scope=version.scope,
                exact=match.exact,
                truncated=truncated,
                ts=ts,
                event_id=_event_id("duplicate", version, other),
            )
            self._emit(row, pair)

    def _emit(self, row: int, event: Duplicate | Retracted) -> None:
        self.pairs.append(event)
        self.pair_positions.append(row - self._pool.base)

    def version(self, row: int) -> Version:
        if (version := self._versions.get(row)) is None:
            batch, at = self._batch, row - self._base
            if at < 0:
                version = self._stored.version(row)
            else:
                seq, name_key = self._pool.seqs.item(row), self._name_keys.item(at)
                time, digest = batch.times.item(at), batch.digests.item(at)
                version = Version(seq, batch.ids[at], batch.scopes[at], name_key, time, digest, True, Relations({}))
            self._versions[row] = version
        return version

    def relations(self) -> dict[int, Relations]:
        """By position, for the documents of the batch that have any."""
        if not self._versions:
            return {}
        for row, partners, are_mine in self._reported.to_list() if self.earlier else ():
            seqs = self._pool.seqs[partners].tolist()
            name_keys = self._all_name_keys[partners].tolist()
            self.version(row).relations.links = dict(zip(seqs, zip(name_keys, are_mine, strict=True), strict=True))
        return {
            row - self._base: version.relations
            for row, version in self._versions.items()
            if row >= self._base and version.relations != _NO_RELATIONS
        }

    @cached_property
    def _all_name_keys(self) -> np.ndarray:
        """By row."""
        return np.concatenate([self._stored.keys.data[self._stored.keys.offsets[:-1]], self._name_keys])

    def comparisons(self) -> Comparisons:
        if not (parts := self._scored):
            return _NO_COMPARISONS

        def column(parts: Iterable[np.ndarray]) -> np.ndarray:
            return np.concatenate([np.empty(0, np.int64), *parts])

        if self._measure.reasons:  # a good score that the rules turned down is no near miss
            parts = [each.take(np.flatnonzero(each.reasons | ~self._settings.reaches(each.scores))) for each in parts]
        later, earlier = column(each.left for each in parts), column(each.right for each in parts)
        return Comparisons(self._pool.seqs[later], self._pool.seqs[earlier], column(each.scores for each in parts))


def _inherit(version: Version, earlier: Version) -> None:
    """What a document keeps through its edits."""
    ours, theirs = version.relations, earlier.relations
    version.ever_forwarded = earlier.ever_forwarded
    ours.is_moved, ours.is_freed, ours.apart = theirs.is_moved, theirs.is_freed, theirs.apart
    if NO_TIME != earlier.published < version.time:
        ours.published = earlier.published


@kernel
def _defaults(ops: np.ndarray, key_offsets: np.ndarray, floors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each message's status, and whether it is forwarded, if it meets no other."""
    statuses, forwarded = np.empty(len(ops), np.uint8), np.empty(len(ops), np.bool_)
    for i in range(len(ops)):
        statuses[i] = _DEFAULT_STATUSES[ops[i], np.int64(key_offsets[i + 1] > key_offsets[i])]
        # A delete may be of a document that was passed on and then forgotten.
        forwarded[i] = CARRIES_CONTENT[ops[i]] or (ops[i] == DELETE and floors[i] > 0)
    return statuses, forwarded


def _event_id(kind: str, cause: Version, other: Version) -> str:
    """The same for the same input, so that a consumer outside transactions can tell a repeat."""
    return xxh3_128_hexdigest(f"{kind} {cause.seq} {other.seq} {cause.name_key} {other.name_key}".encode())
