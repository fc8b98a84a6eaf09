"""A source's name says who wrote a document, and nothing of its event."""

import re

from msgspec.structs import replace

from stream_lsh.documents import Document

_SEPARATORS = " - ", " | ", " \N{EN DASH} ", " \N{EM DASH} "
_SHORTEST_HEADLINE = 16
"""Characters before a separator. Fewer are more likely to be the label themselves."""
_OUTLET_WORDS = 5
_IS_NO_OUTLET = re.compile(r"(?:^| )(?:[a-z]{4,}|vs?\.?)(?: |$)|[,:?!]").search
"""A name has no long word in lower case, and no punctuation of a sentence."""
_SHORTEST_NAME = 4
"""A shorter name is too often a part of other words to be cut from a text."""


def without_outlet(document: Document) -> Document:
    """Aggregators end each title with its source, as in "Bridge shut - The Post"."""
    title, source = document.title, document.source
    if title and isinstance(source, str) and title.endswith(source) and title[: -len(source)].endswith(_SEPARATORS):
        return replace(document, title=title[: -len(source) - len(" - ")])
    return document


def without_labels(document: Document) -> Document:
    """Without its source's name, or else without an ending of its title that looks like one."""
    title, text, source = document.title, document.text, document.source
    if source and isinstance(source, str):
        if text and len(source) >= _SHORTEST_NAME and source in text:
            document = replace(document, text=text.replace(source, " "))
        if title and title.endswith(source):
            return without_outlet(document)
    if title and (at := max(map(title.rfind, _SEPARATORS))) >= _SHORTEST_HEADLINE:
        ending = title[at + len(" - ") :]
        if len(ending) < at and ending.count(" ") < _OUTLET_WORDS and not _IS_NO_OUTLET(ending):
            return replace(document, title=title[:at])
    return document
