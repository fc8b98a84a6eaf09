"""Documents and stories as a reader should see them: each outlet named once, and nothing that is only for matching."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from stream_lsh.archive.reader import listed
from stream_lsh.archive.records import ArchivedDocument, StoryDocument
from stream_lsh.events import Story

Json = dict[str, Any]

_HOST = re.compile(r"https?://(?:[^/?#]*@)?(?:www\.)?([^/?#:]+)", re.IGNORECASE)
_DOMAIN = re.compile(r"(?:www\.)?([\w.-]+?)(?:\.com?)?\.[a-z]{2,6}")
_SEPARATOR = re.compile(r" [-|\N{EN DASH}\N{EM DASH}] ")
_MEDIA_NAME = re.compile(r"\[media(?:(?: [0-9a-f]{4}){4}\]|[ 0-9a-f]*…$)")
"""What `text/html.py` puts for a picture or a link in a post with next to no text. A headline may end inside one."""
_WORD = re.compile(r"\w+")


def readable(text: str) -> str:
    return _MEDIA_NAME.sub("[picture or link]", text)


def outlet_of(document: ArchivedDocument | StoryDocument) -> str | None:
    """Its source, or else the host of its address."""
    host = _HOST.match(document.url or "")
    return document.source or (host[1].lower() if host else None)


def outlet_key(name: str) -> str:
    """The same for "The Hill" and "thehill.com", since aggregators give one outlet both names."""
    name = name.casefold()
    domain = _DOMAIN.fullmatch(name)
    return "".join(_WORD.findall(domain[1] if domain else name)).removeprefix("the") or name


def outlet_names(outlets: Iterable[str | None]) -> dict[str, str]:
    """One name for each `outlet_key`, and rather not a domain."""
    domains_first = sorted(set(filter(None, outlets)), key=lambda name: (not _DOMAIN.fullmatch(name.casefold()), name))
    return {outlet_key(name): name for name in domains_first}


def without_outlet(headline: str, outlets: Iterable[str | None]) -> str:
    """Aggregators end a title with its outlet, even if it ends so already. The ending "BBC" names "BBC News" too."""
    names = [outlet.split() for outlet in outlets if outlet] if _SEPARATOR.search(headline) else []
    keys = {outlet_key(" ".join(words[: count + 1])) for words in names for count in range(len(words))}
    for separator in reversed(list(_SEPARATOR.finditer(headline))):
        if outlet_key(headline[separator.end() :]) in keys:
            headline = headline[: separator.start()]
    return headline


def shown_listed(document: StoryDocument, names: Mapping[str, str]) -> Json:
    """`names` are the `outlet_names` of the documents that it stands among."""
    outlet = outlet_of(document)
    return {
        "id": document.id,
        "headline": readable(without_outlet(document.headline or "", [outlet])),
        "url": document.url,
        "source": outlet and names.get(outlet_key(outlet), outlet),
        "ts": document.ts,
        "copies": [shown_listed(copy, names) for copy in document.copies],
    }


def shown_document(document: ArchivedDocument) -> Json:
    return shown_listed(listed(document), {}) | {"scope": document.scope, "story": document.story}


def shown_story(story: Story, outlets: Iterable[str | None] = ()) -> Json:
    return msgspec.to_builtins(story) | {"title": readable(without_outlet(story.title or "", outlets))}
