"""All that the stories remember, and its metadata. Each part has the keys that start with its own letter."""

from collections.abc import Mapping

import msgspec

from stream_lsh.errors import StateError
from stream_lsh.stories import clock, frequencies, headlines, moves, past, vector_means
from stream_lsh.stories.store import RETIRED_PREFIX, STORY_PREFIX, StoryStore

FORMAT = 3
_HEADER = b"h"


class StoryState:
    def __init__(self, metadata: Mapping[bytes, bytes], vector_width: int) -> None:
        def under(prefix: bytes) -> dict[bytes, bytes]:
            return {key: value for key, value in metadata.items() if key.startswith(prefix)}

        header = msgspec.msgpack.decode(metadata[_HEADER]) if _HEADER in metadata else [FORMAT, 0, 0]
        if header[0] > FORMAT:
            raise StateError(f"The stories are stored in format {header[0]}, which is too new. Upgrade stream-lsh.")
        _, documents, next_sweep = header
        self.next_sweep: int = next_sweep
        """The message at which stories are next checked for being over."""
        self.frequencies = frequencies.Frequencies(under(frequencies.PREFIX), documents)
        self.clock = clock.StoryClock(under(clock.PREFIX))
        self.store = StoryStore(under(STORY_PREFIX), under(RETIRED_PREFIX), vector_width)
        self.past = past.Past(under(past.PREFIX))
        self.moves = moves.Moves(under(moves.PREFIX))
        self.headlines = headlines.Headlines(under(headlines.PREFIX))
        self.means = vector_means.VectorMeans(under(vector_means.PREFIX))

    def save(self) -> dict[bytes, bytes | None]:
        """The metadata to put or (None) delete, for all that has changed since the last call."""
        metadata: dict[bytes, bytes | None] = {}
        for part in (self.frequencies, self.clock, self.store, self.past, self.moves, self.headlines, self.means):
            part.save(metadata)
        if metadata:
            metadata[_HEADER] = msgspec.msgpack.encode([FORMAT, self.frequencies.documents, self.next_sweep])
        return metadata
