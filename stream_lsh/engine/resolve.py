"""The third step: in order of arrival, which pairs are reported or retracted, and who is kept."""

from collections import defaultdict
from collections.abc import Iterable

import msgspec
import numpy as np
from xxhash import xxh3_128_hexdigest

from stream_lsh.engine.history import History
from stream_lsh.engine.match import CandidatePool, ScoredPairs
from stream_lsh.engine.outcome import Comparisons, MessageStatus
from stream_lsh.engine.sketch import CARRIES_CONTENT, DELETE, UPSERT, SketchBatch
from stream_lsh.engine.versions import Relations, StoredVersions, Version
from stream_lsh.events import Duplicate, Retracted
from stream_lsh.kernels.compiling import kernel
from stream_lsh.measures.base import RIGHT, Measure
from stream_lsh.settings import Settings
from stream_lsh.times import NO_TIME, format_time

_DEFAULT_STATUSES = np.array(
    [
        [MessageStatus.EMPTY, MessageStatus.UNIQUE],
        [MessageStatus.EMPTY, MessageStatus.UNIQUE],
        [MessageStatus.UNCHANGED, MessageStatus.UNCHANGED],
        [MessageStatus.REJECTED, MessageStatus.REJECTED],
    ],
    np.uint8,
)
"""By a message's op, and then by whether it has keys."""
_DUPLICATE, _PASSED_ON = int(MessageStatus.DUPLICATE), (int(MessageStatus.UNIQUE), int(MessageStatus.EMPTY))
_NO_COMPARISONS = Comparisons(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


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
        self.truncated = 0

        self.earlier: dict[int, int] = {}
        """By position, the row of the version that the message ends."""
        self._rows: dict[int, int] = {}
        self._linked_from: defaultdict[int, list[int]] = defaultdict(list)
        if history.replaced:
            self._rows = {seq: row for row, seq in enumerate(pool.seqs.tolist())}
            self.earlier = {position: self._rows[seq] for position, seq in history.replaced.items()}
            pool.ended[list(self.earlier.values())] = pool.base + np.array(list(self.earlier), np.int64)
            for seq in history.entries.seqs.tolist():
                self._remember_links(self._rows[seq])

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
                found.update(self._matches_by_row(scored))
            self._resolve(row, found.pop(row, []))

    def _matches_by_row(self, scored: ScoredPairs) -> dict[int, list[_Match]]:
        rows, *columns = [column.tolist() for column in self._pool.best_first(scored.only_pairs())]
        by_row = defaultdict(list)
        for row, match in zip(rows, map(_Match, *columns), strict=True):
            by_row[row].append(match)
        return by_row

    def _resolve(self, row: int, matches: list[_Match]) -> None:
        position, version = row - self._base, self.version(row)
        held: list[_Match] = []
        keeps_the_lead = version.ever_forwarded = False
        if (before := self.earlier.get(position)) is not None:
            deletes, has_lapsed = self._batch.ops.item(position) == DELETE, position in self._history.lapsed
            version.ever_forwarded = self.version(before).ever_forwarded and (deletes or not has_lapsed)
            if deletes:
                self.statuses[position] = MessageStatus.UNCHANGED if has_lapsed else MessageStatus.DELETED
            if not has_lapsed:
                if self._is_resend(row, before):
                    return self._renew(row, before)
                held = self._review_pairs(row, before)
                keeps_the_lead = self._pool.kept[before] and self._leads_any(version, held)

        original = None if keeps_the_lead else self._original(version, matches, held)
        if original is not None:
            self.statuses[position], self._pool.kept[row] = _DUPLICATE, False
            self.originals[position], version.relations.original = original, self.version(original).id
        elif self.statuses.item(position) in _PASSED_ON:
            version.ever_forwarded = True
        self.ever_forwarded[position] = self.forwarded[position] = version.ever_forwarded
        self._report(row, version, matches, original)
        self._remember_links(row)
        return None

    def _is_resend(self, row: int, before: int) -> bool:
        records = self._pool.records
        same_text = self.version(before).digest == self.version(row).digest
        is_upsert = self._batch.ops.item(row - self._pool.base) == UPSERT
        return is_upsert and same_text and self._measure.is_same(records[row], records[before])

    def _renew(self, row: int, before: int) -> None:
        """A resend says nothing new, but its document lives on from its time."""
        position, version, earlier = row - self._pool.base, self.version(row), self.version(before)
        self.resent[position] = version.relations.original = earlier.relations.original
        for partner, mine in self._partners(before, row):
            self._link(version, partner, mine)
        self._pool.kept[row] = self._pool.kept[before]
        self.statuses[position], self.forwarded[position], self.ever_forwarded[position] = (
            MessageStatus.UNCHANGED,
            False,
            version.ever_forwarded,
        )
        self._remember_links(row)

    def _partners(self, before: int, row: int) -> list[tuple[int, bool]]:
        """The rows that `before` is paired with and that are live at `row`, and whether it was each event's `id`."""
        version, pool = self.version(before), self._pool
        older = [(self._rows[seq], mine) for seq, (_, mine) in version.relations.links.items() if seq in self._rows]
        newer = [
            (each, not self.version(each).relations.links[version.seq][1]) for each in self._linked_from[version.seq]
        ]
        lowest = pool.lowest[row - pool.base]
        return sorted((other, mine) for other, mine in older + newer if other >= lowest and pool.ended[other] > row)

    def _review_pairs(self, row: int, before: int) -> list[_Match]:
        """Score the document's reported pairs again. Retract those that have ended, and return those that hold."""
        version, due, held = self.version(row), {}, []
        for partner, mine in self._partners(before, row):
            time = self.version(partner).time
            if self._window_ms and time != NO_TIME and version.time - time > self._window_ms:
                self._link(version, partner, mine)  # expiry retracts nothing
            else:
                due[partner] = mine
        if due and self._pool.kept[row]:  # it has content
            scored = self._pool.verify(np.full(len(due), row), np.array(list(due)))
            held = self._matches_by_row(scored).get(row, [])
        for match in held:
            self._link(version, match.row, due.pop(match.row))
        for partner, mine in due.items():
            other = self.version(partner)
            first, second = (version, other) if mine else (other, version)
            event_id = _event_id("retracted", version, other)
            self._emit(row, Retracted(id=first.id, duplicate_of=second.id, scope=version.scope, event_id=event_id))
        return held

    def _leads_any(self, version: Version, held: list[_Match]) -> bool:
        """A kept document stays kept while a duplicate depends on it. Otherwise an edit could chain two clusters."""
        return any(self.version(match.row).relations.original == version.id for match in held)

    def _original(self, version: Version, matches: list[_Match], held: list[_Match]) -> int | None:
        """The best match that was kept. An excerpt replaces no article, and an earlier version no update."""
        if held:
            sign = 1 if self._settings.is_distance else -1
            matches = sorted(matches + held, key=lambda match: (sign * match.score, match.row))
        kept, scope = self._pool.kept, version.scope
        for match in matches:
            says_more = match.contained == RIGHT or match.reason == self._measure.update_reason
            if kept[match.row] and not says_more and self.version(match.row).scope == scope:
                return match.row
        return None

    def _report(self, row: int, version: Version, matches: list[_Match], original: int | None) -> None:
        settings, is_distance = self._settings, self._is_distance
        if links := version.relations.links:
            matches = [match for match in matches if self._pool.seqs.item(match.row) not in links]
        if truncated := len(matches) > settings.max_matches:
            self.truncated += 1
            matches, cut = matches[: settings.max_matches], matches[settings.max_matches :]
            matches[-1] = next((match for match in cut if match.row == original), matches[-1])
        ts = format_time(version.time) if matches else None
        for match in matches:
            other = self.version(match.row)
            if other.scope != version.scope:  # the keys of two scopes met by chance
                continue
            self._link(version, match.row, True)
            pair = Duplicate(
                id=version.id,
                duplicate_of=other.id,
                similarity=None if is_distance else match.score,
                distance=match.score if is_distance else None,
                measure=settings.measure,
                reason=self._measure.reason(match.reason),
                cluster=version.id if version.relations.original is None else version.relations.original,
                contained=(None, version.id, other.id)[match.contained],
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

    def _link(self, version: Version, partner: int, mine: bool) -> None:
        other = self.version(partner)
        version.relations.links[other.seq] = other.name_key, mine

    def _remember_links(self, row: int) -> None:
        if self.earlier:  # only an edit looks for them
            for seq in self.version(row).relations.links:
                self._linked_from[seq].append(row)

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
        return {
            row - self._base: version.relations
            for row, version in self._versions.items()
            if row >= self._base and (version.relations.links or version.relations.original is not None)
        }

    def comparisons(self) -> Comparisons:
        def column(parts: Iterable[np.ndarray]) -> np.ndarray:
            return np.concatenate([np.empty(0, np.int64), *parts])

        if not (parts := self._scored):
            return _NO_COMPARISONS
        if self._measure.reasons:  # a good score that the rules turned down is no near miss
            parts = [each.take(np.flatnonzero(each.reasons | ~self._settings.reaches(each.scores))) for each in parts]
        later, earlier = column(each.left for each in parts), column(each.right for each in parts)
        return Comparisons(self._pool.seqs[later], self._pool.seqs[earlier], column(each.scores for each in parts))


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
