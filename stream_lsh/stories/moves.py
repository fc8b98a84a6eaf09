"""The documents that a split has moved. The index still stores each with the story that it had before."""

from collections.abc import KeysView, Mapping

import msgspec

PREFIX = b"m"
MAX_MOVES = 1 << 15
"""Beyond so many, the oldest are forgotten. Their stories have long closed."""

_decode = msgspec.msgpack.Decoder(tuple[int, str]).decode


class Moves:
    """Each is one metadata value, under the digest of its document's name: the message that moved it, and where to."""

    def __init__(self, metadata: Mapping[bytes, bytes]) -> None:
        stored = sorted((_decode(value), key.removeprefix(PREFIX)) for key, value in metadata.items())
        self._stories = {name: story for (_, story), name in stored}
        self._unsaved: dict[bytes, bytes | None] = {}

    @property
    def names(self) -> KeysView[bytes]:
        return self._stories.keys()

    def story_of(self, name: bytes, stored: str | None) -> str | None:
        return stored and self._stories.get(name, stored)

    def add(self, names: list[bytes], story: str, message: int) -> None:
        for name in sorted(names):
            self.forget(name)
            self._stories[name] = story
            self._unsaved[PREFIX + name] = msgspec.msgpack.encode((message, story))
        while len(self._stories) > MAX_MOVES:
            self.forget(next(iter(self._stories)))

    def forget(self, name: bytes) -> None:
        """When the document has been stored again, or deleted."""
        if self._stories.pop(name, None) is not None:
            self._unsaved[PREFIX + name] = None

    def save(self, metadata: dict[bytes, bytes | None]) -> None:
        """Add to `metadata` what has changed since the last call."""
        metadata.update(self._unsaved)
        self._unsaved = {}
