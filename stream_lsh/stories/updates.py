"""`--story-updates`: counts each story's sources, and knows when it has changed enough to be told of again."""

from collections.abc import Iterable
from urllib.parse import urlsplit

from xxhash import xxh3_64_intdigest, xxh32_intdigest

from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.store import LiveStory

MAX_SOURCES = 1000


def publisher_of(arrival: Arrival) -> int:
    """A hash of a document's source, or else of its address's host. 0 if it has neither."""
    name = arrival.source.strip() if isinstance(arrival.source, str) else ""
    if not name and isinstance(arrival.url, str):
        try:
            name = (urlsplit(arrival.url).hostname or "").removeprefix("www.")
        except ValueError:
            return 0
    return xxh32_intdigest(name.casefold().encode(errors="replace")) | 1 if name else 0


def add_sources(story: LiveStory, publishers: Iterable[int]) -> None:
    story.sources = tuple(dict.fromkeys(filter(None, (*story.sources, *publishers))))[:MAX_SOURCES]


def is_news(story: LiveStory, size: int, title: str | None) -> bool:
    """Whether its size has reached the next power of two, or its title has changed, since the last call."""
    digest = xxh3_64_intdigest((title or "").encode())
    has_changed = size.bit_length() > story.told_size.bit_length() or digest != story.told_title
    story.told_size, story.told_title = max(size, story.told_size), digest
    return has_changed
