"""What is taken out of a text before it is compared: markup, and the patterns that the user declares."""

import html
import re
from collections.abc import Sequence

from msgspec.structs import replace

from stream_lsh.documents import Document, with_shown_title
from stream_lsh.settings import Settings
from stream_lsh.text.html import is_markup, is_page, main_content, visible_text
from stream_lsh.text.link_posts import with_outward_link

_FORMATS_A_TITLE = re.compile(r"""</\w+\s*>|<br\s*/?>|\ssrc=["']?(?:https?:)?/""", re.IGNORECASE)
"""An end tag, a break or a real picture. With none, a title only speaks of its tags: "Use <img loading=lazy>"."""


class Cleaner:
    """Takes the markup out of each message's title and text, and then each `strip` pattern in order.

    With `html` or `main_content`, all is taken for HTML. If the measure needs articles, what looks like it is.
    """

    def __init__(self, settings: Settings) -> None:
        self._rules = settings.active_rules
        self._is_all_html = settings.html or settings.main_content
        self._wants_articles = settings.measure_needs.articles
        self._wants_main_content = settings.main_content or self._wants_articles
        self._patterns = [re.compile(pattern, re.MULTILINE) for pattern in settings.strip]
        self._keeps_links = self._wants_articles and self._rules.stored.keeps_outward_links
        self._is_idle = not settings.cleans

    def clean(self, documents: Sequence[Document]) -> Sequence[Document]:
        """Cleaned copies, or `documents` itself where there is nothing to do."""
        if self._is_idle:
            return documents
        return [self._clean_document(document) for document in documents]

    def _clean_document(self, document: Document) -> Document:
        title, text = self._visible(document.title), document.text
        if self._wants_main_content and isinstance(text, str) and is_page(text):
            page_title, text = main_content(text)
            title = title or (page_title if self._wants_articles else None)
        else:
            markup, text = text, self._visible(text)
            if self._keeps_links and markup and text and text is not markup:
                text = with_outward_link(text, markup, document.url)
        if title is document.title and text is document.text and not self._patterns:
            return document
        cleaned = replace(document, title=self._stripped(title), text=self._stripped(text))
        if document.title and title != document.title and not self._is_all_html:
            written = html.unescape(document.title)
            if not _FORMATS_A_TITLE.search(written):
                return with_shown_title(cleaned, self._stripped(written) or "")
        return cleaned

    def _visible(self, text: str | None) -> str | None:
        if not isinstance(text, str):
            return text
        may_be_escaped = self._wants_articles and "&lt;" in text and not is_markup(text)
        if may_be_escaped and is_markup(unescaped := html.unescape(text)):
            text = unescaped
        is_html = self._is_all_html or (self._wants_articles and is_markup(text))
        return visible_text(text, self._rules) if is_html else text

    def _stripped(self, text: str | None) -> str | None:
        for pattern in self._patterns:
            text = text and pattern.sub(_gap, text)
        return text


def _gap(match: re.Match[str]) -> str:
    """A cut must not join the words around it, and a pattern that matches nothing must not split any."""
    return " " if match[0] else ""
