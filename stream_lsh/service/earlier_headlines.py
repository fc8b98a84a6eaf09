"""The documents that format 2 listed under `--keep-headlines`. It kept them in the stories' own metadata."""

import msgspec

from stream_lsh.archive.records import ArchivedDocument, digest_of
from stream_lsh.index.metadata import MetadataStore

_HEADLINES = b"stories/d"
_STORIES = b"stories/s"


class _Headline(msgspec.Struct, array_like=True):
    """One without an id is only part of a sample for titles."""

    story: int
    message: int
    text: str
    is_title: bool
    original: bytes | None
    id: str = ""
    ms: int = 0
    url: str | None = None
    source: str | None = None


class _StoryName(msgspec.Struct, array_like=True):
    started: int
    id: str
    scope: str | None


class _Story(msgspec.Struct, array_like=True):
    name: _StoryName


def earlier_headlines(metadata: MetadataStore) -> list[ArchivedDocument]:
    stored = {name: msgspec.msgpack.decode(value, type=_Headline) for name, value in metadata.under(_HEADLINES).items()}
    headlines = {name: each for name, each in stored.items() if each.id}
    if not headlines:
        return []
    names = (msgspec.msgpack.decode(value, type=_Story).name for value in metadata.under(_STORIES).values())
    stories = {name.started: name for name in names}
    return [
        _document(each, stories[each.story], headlines)
        for name, each in headlines.items()
        if each.story in stories and name == digest_of(each.id, stories[each.story].scope)
    ]


def _document(headline: _Headline, story: _StoryName, headlines: dict[bytes, _Headline]) -> ArchivedDocument:
    """Of an original that is no longer listed, only a digest is known. That still keeps its copies together."""
    original = None
    if headline.original is not None:
        original = headlines[headline.original].id if headline.original in headlines else headline.original.hex()
    return ArchivedDocument(
        id=headline.id,
        scope=story.scope,
        seq=headline.message,
        time_ms=headline.ms,
        heard_ms=headline.ms,
        status="unique" if original is None else "duplicate",
        duplicate_of=original,
        story=story.id,
        is_passed_on=original is None,
        title=headline.text,
        is_cut=True,
        url=headline.url,
        source=headline.source,
    )
