"""The live stories: their names, their slots in the table, and their metadata."""

from collections import OrderedDict
from collections.abc import Mapping

import msgspec
import numpy as np

from stream_lsh.stories.arrival import name_digest
from stream_lsh.stories.postings import link, unlink
from stream_lsh.stories.table import StoryTable, spelt

STORY_PREFIX, RETIRED_PREFIX = b"s", b"r"
MAX_RETIRED = 1 << 15

Name = tuple[str | None, str]
"""A scope and an id."""


class LiveStory(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """What the kernels do not need to know of a story. The rest is in its slot."""

    started: int
    """The message that started it."""
    id: str
    scope: str | None
    first_document: str
    aliases: tuple[str, ...] = ()
    """The ids of the stories that were merged into it, which their documents are still stored with."""
    follows: str | None = None
    is_pinned: bool = False
    """An operator has moved a document into it. So it neither merges nor splits, which might undo that."""
    sources: tuple[int, ...] = ()
    told_size: int = 0
    told_title: int = 0
    """These three are kept only for `updates`."""


class _StoredStory(msgspec.Struct, array_like=True, gc=False):
    story: LiveStory
    numbers: bytes
    words: list[str]
    kinds: bytes = b""  # format 1 has none
    details: bytes = b""  # nor has format 2


_encode = msgspec.msgpack.Encoder().encode
_decode_story = msgspec.msgpack.Decoder(_StoredStory).decode
_decode_retired = msgspec.msgpack.Decoder(Name | bytes).decode


class StoryStore:
    """Each story is one metadata value. So is the digest of each retired id, which must not name a second story."""

    def __init__(
        self,
        stories: Mapping[bytes, bytes],
        retired: Mapping[bytes, bytes],
        width: int = 0,
        prefix: bytes = STORY_PREFIX,
    ) -> None:
        self.table, self._prefix = StoryTable.empty(width), prefix
        self.stories: dict[int, LiveStory] = {}
        self.changed: set[int] = set()
        """The slots whose metadata must be written."""
        self._slots: dict[Name | int, int] = {}  # by id, by alias and by `started`
        # Every slot, the live ones first, and where each is in that order.
        self._order = np.empty(0, np.int64)
        self._positions = [0]
        self._retired = OrderedDict[bytes, bytes]()
        self._metadata: dict[bytes, bytes | None] = {}
        self._restore(stories)
        for key in sorted(retired):
            digest = _decode_retired(retired[key])
            if not isinstance(digest, bytes):  # format 1 has the name itself
                digest = name_digest(*digest)
                self._metadata[key] = _encode(digest)
            self._retired[digest] = key

    def _restore(self, metadata: Mapping[bytes, bytes]) -> None:
        for slot, value in zip(self.spare(len(metadata)).tolist(), metadata.values(), strict=True):
            stored = _decode_story(value)
            self.table.load(slot, stored.numbers, stored.kinds, stored.details, stored.words)
            self.add(slot, stored.story)
        linked = self.table.slots["linked"].tolist()
        for slot in sorted(self.stories, key=lambda slot: (linked[slot], self.stories[slot].started)):
            link(self.table, slot, linked[slot])
        self.changed.clear()

    @property
    def live(self) -> np.ndarray:
        return self._order[: len(self.stories)]

    def spare(self, count: int) -> np.ndarray:
        """Free slots, which `add` must take in this order. This may replace `table`."""
        end = len(self.stories) + count
        while len(self._order) < end:
            size = len(self.table.slots)
            self.table = self.table.doubled()
            self._order = np.concatenate([self._order, np.arange(size, 2 * size)])
            self._positions += range(size - 1, 2 * size - 1)
        return self._order[len(self.stories) : end]

    def find(self, scope: str | None, story: str | None) -> int:
        """The slot of a story or of the one it was merged into, or 0 if it is closed."""
        return 0 if story is None else self._slots.get((scope, story), 0)

    def slot_of(self, started: int) -> int:
        """The slot of the story that this message started, or 0 if it is merged or closed."""
        return self._slots.get(started, 0)

    def add(self, slot: int, story: LiveStory) -> None:
        self.stories[slot] = story
        self.changed.add(slot)
        self._slots[story.scope, story.id] = self._slots[story.started] = slot
        for alias in story.aliases:
            self._slots[story.scope, alias] = slot

    def remove(self, slot: int) -> None:
        story = self.stories.pop(slot)
        unlink(self.table, slot)
        del self._slots[story.started]
        for name in (story.id, *story.aliases):
            del self._slots[story.scope, name]
        self.changed.discard(slot)
        self._metadata[self._prefix + story.started.to_bytes(8)] = None
        at, end = self._positions[slot], len(self.stories)
        moved = self._order.item(end)
        self._order[at], self._order[end] = moved, slot
        self._positions[moved], self._positions[slot] = at, end

    def is_taken(self, name: Name) -> bool:
        return name in self._slots or self.is_retired(name)

    def is_retired(self, name: Name) -> bool:
        return bool(self._retired) and name_digest(*name) in self._retired

    def retire(self, name: Name) -> None:
        if (digest := name_digest(*name)) not in self._retired:
            last = next(reversed(self._retired.values()), RETIRED_PREFIX).removeprefix(RETIRED_PREFIX)
            key = self._retired[digest] = RETIRED_PREFIX + (int.from_bytes(last) + 1).to_bytes(8)
            self._metadata[key] = _encode(digest)
            if len(self._retired) > MAX_RETIRED:
                self._metadata[self._retired.popitem(last=False)[1]] = None

    def save(self, metadata: dict[bytes, bytes | None]) -> None:
        """Add to `metadata` what has changed since the last call."""
        slots = list(self.changed)
        columns = slots, self.table.dump(slots), spelt(self.table.words[slots])
        metadata.update(self._metadata)
        for slot, (numbers, kinds, details), words in zip(*columns, strict=True):
            stored = _StoredStory(story := self.stories[slot], numbers, words, kinds, details)
            metadata[self._prefix + story.started.to_bytes(8)] = _encode(stored)
        self.changed, self._metadata = set(), {}
