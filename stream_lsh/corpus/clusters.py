"""A run's clusters, as its edits and deletes leave them."""

from collections import defaultdict

import msgspec

from stream_lsh.engine.outcome import MessageStatus, Outcome
from stream_lsh.events import Retracted

_Name = tuple[str | None, str]
"""A scope and an id."""


class Cluster(msgspec.Struct, tag_field="type", tag="cluster", kw_only=True, omit_defaults=True, frozen=True):
    """A kept document and its duplicates. `cluster` is the kept one's id, which is also the first of `members`."""

    cluster: str
    size: int
    members: list[str]
    scope: str | None = None


class Clusters:
    """Holds the id of each duplicate in memory, and nothing about the other documents."""

    def __init__(self) -> None:
        self._originals: dict[_Name, str] = {}

    def add(self, outcome: Outcome) -> None:
        retractions = defaultdict(list)
        for position, event in zip(outcome.pair_positions, outcome.pairs, strict=True):
            if isinstance(event, Retracted):
                retractions[position].append(event)
        revised = defaultdict(list)
        for position, _, verdict in outcome.revised:
            revised[position].append(verdict)
        for position in sorted({*outcome.replaced, *outcome.originals}):
            for event in retractions[position]:
                self._part(event.scope, event.id, event.duplicate_of)
                self._part(event.scope, event.duplicate_of, event.id)
            name = outcome.batch.scopes[position], outcome.batch.ids[position]
            is_resend = outcome.statuses[position] == MessageStatus.UNCHANGED
            self._join(name, (outcome.resent if is_resend else outcome.originals).get(position))
            for verdict in revised[position]:
                self._join((verdict.scope, verdict.id), verdict.duplicate_of)

    def _join(self, name: _Name, original: str | None) -> None:
        if original is None:
            self._originals.pop(name, None)
        else:
            self._originals[name] = original

    def _part(self, scope: str | None, duplicate: str, original: str) -> None:
        if self._originals.get((scope, duplicate)) == original:
            del self._originals[scope, duplicate]

    def largest_first(self) -> list[Cluster]:
        """Those that have a duplicate. Of two that are equally large, the one that got its first earlier is first."""
        duplicates: defaultdict[_Name, list[str]] = defaultdict(list)
        for (scope, id), original in self._originals.items():
            duplicates[scope, original].append(id)
        return [
            Cluster(cluster=original, size=1 + len(ids), members=[original, *ids], scope=scope)
            for (scope, original), ids in sorted(duplicates.items(), key=lambda item: -len(item[1]))
        ]
