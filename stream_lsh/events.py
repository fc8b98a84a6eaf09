"""The output. Encoded as JSON, each event has a `type`, and leaves out the fields that are at their default."""

from typing import ClassVar, Literal

import msgspec

VerdictStatus = Literal["unique", "duplicate", "empty", "deleted"]
StoryStatus = Literal["started", "merged", "closed", "live", "updated", "split"]


class _Event(msgspec.Struct, tag_field="type", kw_only=True, omit_defaults=True, frozen=True, gc=False):
    pass


class Duplicate(_Event, tag="duplicate", kw_only=True, frozen=True):
    """A verified pair. `id` is the document whose message made it, and `cluster` and `ts` are that document's."""

    type: ClassVar[str] = "duplicate"

    id: str
    duplicate_of: str
    similarity: float | None = None
    distance: float | None = None
    measure: str
    reason: str | None = None
    cluster: str
    contained: str | None = None
    scope: str | None = None
    exact: bool = True
    truncated: bool = False
    ts: str | None
    event_id: str


class Retracted(_Event, tag="retracted", kw_only=True, frozen=True):
    """An edit, append or delete ended the pair that was reported with these two ids."""

    type: ClassVar[str] = "retracted"

    id: str
    duplicate_of: str
    scope: str | None = None
    event_id: str


class Verdict(_Event, tag="verdict", kw_only=True, frozen=True):
    """What became of one message's document."""

    type: ClassVar[str] = "verdict"

    id: str
    status: VerdictStatus
    duplicate_of: str | None = None
    cluster: str | None = None
    story: str | None = None
    scope: str | None = None


class Story(_Event, tag="story", kw_only=True, frozen=True):
    """A story as it stands when something happens to it, or while it is live. `updated` and `split` come on request."""

    type: ClassVar[str] = "story"

    status: StoryStatus
    story: str
    first_document: str
    size: int
    first_ts: str | None
    last_ts: str | None
    terms: list[str]
    title: str | None = None
    merged_into: str | None = None
    follows: str | None = None
    """The closed story whose news this one takes up again."""
    split_from: str | None = None
    documents: list[str] | None = None
    """A story that starts by a split has these two: the story that it has left, and the ids that it took along."""
    sources: int | None = None
    scope: str | None = None
    event_id: str | None = None


class Match(msgspec.Struct, kw_only=True, omit_defaults=True, frozen=True, gc=False):
    """One answer to a query, with its true score."""

    id: str
    similarity: float | None = None
    distance: float | None = None
    reason: str | None = None
    exact: bool = True


class Comparison(msgspec.Struct, kw_only=True, omit_defaults=True, frozen=True):
    """Two documents side by side: whether they are a pair, and why or why not."""

    is_duplicate: bool
    similarity: float | None = None
    distance: float | None = None
    measure: str
    reason: str | None = None
    contained: Literal["first", "second"] | None = None
    exact: bool = True
    shortfalls: list[str] = []
    """What keeps them apart."""
    features: list[tuple[str, str, float, float]] = []
    """What a fitted decision weighed: the question, the feature, its value, and what that added to the log odds."""
    first: list[tuple[str, str]] = []
    second: list[tuple[str, str]] = []
    """Each text as it was compared, in runs: a kind (`same`, `different` or `left out`) and the words."""


Event = Duplicate | Retracted | Verdict | Story
