"""Questions about stored documents, by id. They need only `find`, so a standby answers them, and so do shards."""

from collections.abc import Callable, Sequence
from typing import Literal

import msgspec
import numpy as np

from stream_lsh.engine.history import Find, find_each, find_partners
from stream_lsh.engine.keys import name_keys, name_of
from stream_lsh.engine.versions import Version, versions_of
from stream_lsh.events import Verdict, VerdictStatus
from stream_lsh.index.entries import Entries
from stream_lsh.times import format_time

MOST_COPIES = 1000
"""The most ids in one answer. A flood's cluster can have millions."""

Name = tuple[str | int, str | None]
"""An id and a scope."""
StoryOf = Callable[[Version], str | None]
"""A stored document's story as it is now."""


class DocumentState(msgspec.Struct, kw_only=True, omit_defaults=True, frozen=True):
    """A live document as it stands now."""

    id: str
    scope: str | None = None
    status: VerdictStatus
    ts: str | None
    """The earliest time that any of its versions had."""
    duplicate_of: str | None = None
    reason: str | None = None
    similarity: float | None = None
    distance: float | None = None
    """The reason and the score are those of its pair with `duplicate_of` when it got its verdict."""
    cluster: str | None = None
    size: int
    """How many live documents the cluster has."""
    copies: list[str]
    """The cluster's duplicates, earliest first."""
    earliest: str | None = None
    """The member of the cluster that has the earliest `ts`. It need not be the one that was kept."""
    story: str | None = None
    overruled: list[Literal["keep", "move"]] = []


def present_verdicts(names: Sequence[Name], find: Find, story_of: StoryOf) -> list[Verdict | None]:
    """None for a document that is not live."""
    wanted = [_encoded(name) for name in names]
    stored = versions_of(find_each(name_keys(wanted), find))
    rows = {stored.name(row): row for row in range(len(stored))}

    def verdict(row: int) -> Verdict:
        version = stored.version(row)
        return version.verdict(stored.kept.item(row), story_of(version))

    return [verdict(rows[name]) if name in rows else None for name in wanted]


def look_up(name: Name, find: Find, story_of: StoryOf, *, is_distance: bool) -> DocumentState | None:
    if not len(entry := _entry_of(name, find)):
        return None
    stored = versions_of(entry)
    version = stored.version(0)
    relations = version.relations
    verdict = version.verdict(stored.kept.item(0), story_of(version))
    members = _members(entry, verdict, find) if verdict.cluster is not None else []
    overruled: dict[Literal["keep", "move"], bool] = {"keep": relations.is_freed, "move": relations.is_moved}
    return DocumentState(
        id=version.id,
        scope=version.scope,
        status=verdict.status,
        ts=format_time(version.published),
        duplicate_of=verdict.duplicate_of,
        reason=relations.reason,
        similarity=None if is_distance else relations.score,
        distance=relations.score if is_distance else None,
        cluster=verdict.cluster,
        size=len(members),
        copies=[member.id for member in members if member.id != verdict.cluster][:MOST_COPIES],
        earliest=members[0].id if members else None,
        story=verdict.story,
        overruled=[op for op, holds in overruled.items() if holds],
    )


def _members(entry: Entries, verdict: Verdict, find: Find) -> list[Version]:
    """Earliest first. Each copy is paired with its original, and when that is gone, most are with each other."""
    if verdict.duplicate_of is not None:
        entry = Entries.merge([entry, _entry_of((verdict.duplicate_of, verdict.scope), find)])
    stored = versions_of(Entries.merge([entry, find_partners(versions_of(entry), find)]))
    versions = ((stored.version(row), is_kept) for row, is_kept in enumerate(stored.kept.tolist()))
    members = [
        version
        for version, is_kept in versions
        if version.scope == verdict.scope and (version.id if is_kept else version.relations.original) == verdict.cluster
    ]
    return sorted(members, key=lambda member: member.age)


def _entry_of(name: Name, find: Find) -> Entries:
    """The document's entry, or none. Another name may have the same key by chance."""
    wanted = _encoded(name)
    found = find_each(name_keys([wanted]), find)
    stored = versions_of(found)
    return found.take(np.flatnonzero([stored.name(row) == wanted for row in range(len(stored))]))


def _encoded(name: Name) -> bytes:
    """A lone surrogate is spelt out, as the decoders do."""
    id, scope = (part if part is None else str(part).encode(errors="backslashreplace").decode() for part in name)
    return name_of(id or "", scope)
