"""Which stories lead the front page: those that many sources have reported lately."""

from collections.abc import Sequence

from stream_lsh.archive.reader import ArchiveReader, Selection
from stream_lsh.archive.records import ArchivedDocument
from stream_lsh.engine.stories import StoryStep
from stream_lsh.events import Story
from stream_lsh.http.page.shown import outlet_key, outlet_of

HALF_LIFE_MS = 12 * 3_600_000
"""Last night's news counts half as much as this morning's."""
FURTHER_REPORT = 0.25
"""What a source's second report counts beside its latest. Each one after that counts a quarter as much again."""
_GROWING, _LARGEST = 60, 20
_MOST_WEIGHED = 100
"""A story's latest documents. With these three, the cost does not grow with the stream."""


def contenders(stories: StoryStep) -> list[Story]:
    """The fastest growing first."""
    found = [*stories.live("growth", _GROWING), *stories.live("size", _LARGEST)]
    return list({(story.scope, story.story): story for story in found}.values())


def ranked(stories: Sequence[Story], archive: ArchiveReader) -> list[Story]:
    """Those with a single report come last. Without an archive, the others keep their order."""
    latest = [list(archive.documents(Selection(story=each.story, scope=each.scope), _MOST_WEIGHED)) for each in stories]
    now_ms = max((_time_ms(each) for documents in latest for each in documents), default=0)
    ranks = [(story.size == 1, -weight(documents, now_ms)) for story, documents in zip(stories, latest, strict=True)]
    return [stories[place] for place in sorted(range(len(stories)), key=ranks.__getitem__)]


def weight(documents: Sequence[ArchivedDocument], now_ms: int) -> float:
    """Of a story's documents, newest first. One that names no source counts as a source of its own."""
    shares: dict[str, float] = {}
    total = 0.0
    for document in documents:
        outlet = outlet_key(outlet_of(document) or "")
        share = shares.get(outlet, 1.0) if outlet else 1.0
        shares[outlet] = share * FURTHER_REPORT
        total += share * 0.5 ** ((now_ms - _time_ms(document)) / HALF_LIFE_MS)
    return total


def _time_ms(document: ArchivedDocument) -> int:
    """A date in the future counts as the time when the document came."""
    return min(document.time_ms, document.heard_ms or document.time_ms)
