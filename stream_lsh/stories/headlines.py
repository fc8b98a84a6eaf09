"""The latest headlines of each live story. Its title is one of them, and they name the documents that a split moves."""

import re
from collections.abc import KeysView, Mapping
from itertools import chain

import msgspec

from stream_lsh.stories.arrival import Arrival, name_digest
from stream_lsh.stories.table import MEMBERS

PREFIX = b"d"
SAMPLE = MEMBERS
"""How many headlines a story keeps."""
MAX_KEPT = 250_000
"""Once all stories together have this many, a story takes a headline only in place of another, or as its first."""
MAX_HEADLINE, MAX_LEAD = 200, 120  # characters
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")  # and lone surrogates, which cannot be stored


class Headline(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """What is kept of one document. Format 2 may lack the fields that have defaults."""

    story: int
    """The message that started its story."""
    message: int
    text: str
    is_title: bool
    """Or else `text` is the start of the document."""
    original: bytes | None
    """For a copy, the digest of its original's name."""
    id: str = ""
    ms: int = 0
    url: str | None = None
    source: str | None = None
    """Only format 2 has these two."""
    member: int | None = None
    """Its place among the documents of the centroid, if it is one."""
    publisher: int = 0
    """See `updates.publisher_of`."""

    def unfitness(self) -> int:
        """To be a story's title: a title is fitter than the start of a text, and then an original than a copy."""
        return 2 * (not self.is_title) + (self.original is not None)


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Headline).decode


class Headlines:
    """Each headline is one metadata value, under the digest of its document's name. A story is known by `started`."""

    def __init__(self, metadata: Mapping[bytes, bytes]) -> None:
        self._by_name: dict[bytes, Headline] = {}
        self._by_story: dict[int, dict[bytes, Headline]] = {}  # each in order of message
        self._unsaved: dict[bytes, bool] = {}  # and whether the metadata has an earlier headline of that name
        stored = ((key.removeprefix(PREFIX), _decode(value)) for key, value in metadata.items())
        for name, headline in sorted(stored, key=lambda each: each[1].message):
            self._by_name[name] = self._by_story.setdefault(headline.story, {})[name] = headline
        for story in self._by_story:  # format 2 may have many more
            self._trim(story)

    @property
    def names(self) -> KeysView[bytes]:
        return self._by_name.keys()

    def of_story(self, story: int) -> dict[bytes, Headline]:
        """By the digests of their names, oldest first."""
        return self._by_story.get(story, {})

    def add(self, name: bytes, headline: Headline) -> None:
        """Of a document that has none. A full story gives up its oldest for it, unless that is fitter."""
        if not headline.text:
            return
        kept = self._by_story.setdefault(headline.story, {})
        if len(kept) >= SAMPLE or (kept and len(self._by_name) >= MAX_KEPT):
            oldest = next(iter(kept))
            if kept[oldest].unfitness() < headline.unfitness():
                return
            self.remove(oldest)
        self._by_name[name] = kept[name] = headline
        self._unsaved.setdefault(name, False)

    def get(self, name: bytes) -> Headline | None:
        return self._by_name.get(name)

    def remove(self, name: bytes) -> Headline | None:
        if headline := self._by_name.pop(name, None):
            del self._by_story[headline.story][name]
            self._unsaved.setdefault(name, True)
        return headline

    def merge(self, story: int, absorbed: int, members: int) -> None:
        """The absorbed story's members come after the `members` that the other had."""
        moved = self._by_story.pop(absorbed, {})
        for name, headline in moved.items():
            headline.story = story
            headline.member = None if headline.member is None else headline.member + members
            self._unsaved.setdefault(name, True)
        both = chain(self.of_story(story).items(), moved.items())
        self._by_story[story] = dict(sorted(both, key=lambda each: each[1].message))
        self._trim(story)

    def split(self, story: int, new: int, names: list[bytes], leaving: int) -> None:
        """Move headlines to a new story, and number the members of both afresh, given the mask of those that left."""
        kept = self._by_story[story]
        for name, headline in kept.items():
            if (member := headline.member) is not None:
                same_side = leaving if leaving >> member & 1 else ~leaving
                headline.member = (same_side & (1 << member) - 1).bit_count()
            self._unsaved.setdefault(name, True)
        self._by_story[new] = {name: kept.pop(name) for name in names}
        for headline in self._by_story[new].values():
            headline.story = new

    def close(self, story: int) -> None:
        for name in self._by_story.pop(story, ()):
            del self._by_name[name]
            self._unsaved.setdefault(name, True)

    def candidates(self, story: int) -> list[Headline]:
        """The headlines that may be a story's title, oldest first: all of the fittest kind that it has."""
        kept = [headline for headline in self.of_story(story).values() if headline.text]
        if len(kept) > 1:
            least = min(map(Headline.unfitness, kept))
            kept = [headline for headline in kept if headline.unfitness() == least]
        return kept

    def save(self, metadata: dict[bytes, bytes | None]) -> None:
        """Add to `metadata` what has changed since the last call."""
        for name, is_stored in self._unsaved.items():
            if headline := self._by_name.get(name):
                metadata[PREFIX + name] = _encode(headline)
            elif is_stored:
                metadata[PREFIX + name] = None
        self._unsaved = {}

    def _trim(self, story: int) -> None:
        """Drop the least fit, and of those the oldest."""
        kept = self._by_story[story]
        if len(kept) > SAMPLE:
            for name in sorted(kept, key=lambda name: -kept[name].unfitness())[:-SAMPLE]:
                self.remove(name)


def headline_for(story: int, arrival: Arrival, message: int, member: int | None) -> Headline:
    original = None if arrival.duplicate_of is None else name_digest(arrival.scope, arrival.duplicate_of)
    text, is_title = headline_of(arrival), bool(arrival.title)
    return Headline(story, message, text, is_title, original, arrival.id, arrival.ts, member=member)


def headline_of(arrival: Arrival) -> str:
    """A document's title, or else the start of its text."""
    title = arrival.title or ""
    if 0 < len(title) <= MAX_HEADLINE and title.isprintable() and "  " not in f" {title} ":
        return title
    return _one_line(title, MAX_HEADLINE) or _one_line(arrival.text, MAX_LEAD)


def _one_line(text: str, limit: int) -> str:
    """`text` with single spaces, and cut to `limit` characters, between words if it has spaces."""
    line = text[: 8 * limit]
    line = " ".join((line if line.isprintable() else _CONTROLS.sub(" ", line)).split())
    if len(line) <= limit:
        return line
    space = line.rfind(" ", limit // 2, limit)
    return line[: limit - 1 if space < 0 else space] + "…"
