"""The live stories: their names, their slots in the table, and their notes."""

from collections import OrderedDict
from collections.abc import Mapping

import msgspec
import numpy as np

from stream_lsh.stories.postings import link, unlink
from stream_lsh.stories.table import Table

STORY_PREFIX, RETIRED_PREFIX = b"s", b"r"
MAX_RETIRED = 1 << 16

Name = tuple[str | None, str]
"""A scope and an id."""


class LiveStory(msgspec.Struct, array_like=True, gc=False):
    """What the kernels do not need to know of a story. The rest is in its slot."""

    started: int
    """The message that started it."""
    id: str
    scope: str | None
    first_document: str
    words: dict[int, str]
    """How its strongest terms are spelt, strongest first."""
    size: int = 0
    growth: float = -np.inf
    """log2 of the sum of 2 ** (time / half-life) over its documents, which ranks stories alike at any moment."""
    aliases: tuple[str, ...] = ()
    """The ids of the stories that were merged into it, which their documents are still stored with."""


_encode = msgspec.msgpack.Encoder().encode
_decode_story = msgspec.msgpack.Decoder(tuple[LiveStory, bytes]).decode
_decode_name = msgspec.msgpack.Decoder(Name).decode


class Roster:
    """Each story is one note. So is each retired id: a document's that has left the story named after it."""

    def __init__(self, stories: Mapping[bytes, bytes], retired: Mapping[bytes, bytes]) -> None:
        self.table = Table.empty()
        self.stories: dict[int, LiveStory] = {}
        self.changed: set[int] = set()
        """The slots whose notes must be written."""
        self._slots: dict[Name, int] = {}
        self._free: list[int] = []
        self._retired = OrderedDict((_decode_name(retired[key]), key) for key in sorted(retired))
        self._notes: dict[bytes, bytes | None] = {}
        self._restore([_decode_story(note) for note in stories.values()])

    def _restore(self, stored: list[tuple[LiveStory, bytes]]) -> None:
        slots = []
        for story, _ in stored:
            slots.append(self.spare_slot())
            self.add(story)
        self.table.load(slots, [numbers for _, numbers in stored])
        for message, slot in sorted(zip(self.table.slots["linked"][slots].tolist(), slots, strict=True)):
            link(self.table, slot, message)
        self.changed.clear()

    def find(self, scope: str | None, story: str | None) -> int:
        """The slot of a story or of the one it was merged into, or 0 if it is closed."""
        return 0 if story is None else self._slots.get((scope, story), 0)

    def spare_slot(self) -> int:
        """A slot to draft in, which the next `add` takes. This may replace `table`."""
        if not self._free:
            size = len(self.table.slots)
            self.table = self.table.doubled()
            self._free = list(range(2 * size - 1, size - 1, -1))
        return self._free[-1]

    def add(self, story: LiveStory) -> None:
        slot = self._free.pop()
        self.stories[slot] = story
        self.changed.add(slot)
        self._slots[story.scope, story.id] = slot
        self.redirect(story.aliases, slot)

    def redirect(self, aliases: tuple[str, ...], slot: int) -> None:
        for alias in aliases:
            self._slots[self.stories[slot].scope, alias] = slot

    def remove(self, slot: int) -> None:
        story = self.stories.pop(slot)
        unlink(self.table, slot)
        for name in (story.id, *story.aliases):
            del self._slots[story.scope, name]
        self._free.append(slot)
        self.changed.discard(slot)
        self._notes[STORY_PREFIX + story.started.to_bytes(8)] = None

    def is_taken(self, name: Name) -> bool:
        return name in self._slots or name in self._retired

    def retire(self, name: Name, message: int) -> None:
        if name not in self._retired:
            key = self._retired[name] = RETIRED_PREFIX + message.to_bytes(8)
            self._notes[key] = _encode(name)
            if len(self._retired) > MAX_RETIRED:
                self._notes[self._retired.popitem(last=False)[1]] = None

    def save(self, notes: dict[bytes, bytes | None]) -> None:
        """Add to `notes` what has changed since the last call."""
        slots = sorted(self.changed, key=lambda slot: self.stories[slot].started)
        for slot, numbers in zip(slots, self.table.dump(slots), strict=True):
            story = self.stories[slot]
            notes[STORY_PREFIX + story.started.to_bytes(8)] = _encode((story, numbers))
        notes.update(self._notes)
        self.changed, self._notes = set(), {}
