"""A document as a reader takes it in: a headline between its labels, and a body without the noise of reposting."""

import re
from typing import NamedTuple

from xxhash import xxh3_64_hexdigest, xxh3_64_intdigest

from stream_lsh.documents import Document
from stream_lsh.measures.news.early.addresses import read_address
from stream_lsh.measures.news.records import CUT_SHORT, PERMALINK, TIDIED, UNTITLED
from stream_lsh.text.repairs import before_ellipsis, unescaped

_MAX_HEADLINE, _MAX_POST = 300, 600  # characters
_HEADING_LINES = 6
_MAX_PREFIX_WORDS, _MAX_LABEL_WORDS, _LEAST_POST_WORDS = 3, 10, 4

_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(rf"[{_UNSPACED}]{{1,2}}|[^\s{_UNSPACED}]+")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")
_LINK = re.compile(r"https?://[!-~]+")
_BARE_LINK = re.compile(r"\b(?:www\.[!-~]+|(?:[a-z0-9-]+\.)+[a-z]{2,}/[!-~]+)")
_MENTION = re.compile(r"@(?<![A-Za-z0-9]@)[\w.-]{1,30}(?:@[\w.-]{1,60})?")
_REPOST = re.compile(
    r"\W{0,4}(?:[RMQ]T\b|(?i:repost\w*(?: from| by)?|via)(?=\W{0,3}@)|(?i:repost|fwd):|转发(?:微博|(?=\W))|回复(?=@))"
)
_VIA = re.compile(r"\b(?:via|cc|h/t|RT):? ?(?=@)", re.IGNORECASE)
_MINUS = re.compile(r"-(?<![^\s(]-)[$€£¥]?(?=\d)")

# Words that say what form an item has. Any other prefix may be the item's subject.
_FORM = (
    r"analysis|audio|breaking(?: news)?|corrected|exclusive|gallery|just in|listen|live(?: updates)?|opinion|photos?|"
    r"podcast|rpt|update[d]?(?: \d+)?|v[ií]d[eé]o|watch|видео|фото|(?:بال)?فيديو|عاجل|视频|快讯|動画|速報|영상|속보"
)
_FORM_LABEL = re.compile(
    rf"^\s*(?:[(\[【](?:{_FORM})[)\]】]|(?:{_FORM})\s*(?:[:：|–—-]|\.+\s))|[(\[【](?:{_FORM})[)\]】]\s*$", re.I
)
# Words that count off the items of a series. In a label they are read as figures.
_COUNTING = re.compile(
    r"\b(?:[A-Z]|[IVX]{2,5})\b(?=\s*$)|[上下]午|\b(?i:one|two|three|four|five|six|seven|eight|nine|ten|first|second|third|"
    r"morning|afternoon|evening|(?:mon|tues|wednes|thurs|fri|satur|sun)day|january|february|march|april|may|june|july|"
    r"august|september|october|november|december)\b"
)
_BRACKETED_LABEL = re.compile(r"[\[【]([^\[\]【】]{1,40})[\]】]\s*$")
_PREFIX = re.compile(r"\s*(?:[(\[【][^)\]】]{1,40}[)\]】]|[^:：|｜]{1,40}?(?::\s|[：|｜]|\s[–—-]\s))")
_SEPARATOR = re.compile(
    rf"\s(?:[-–—·•»~/]{{1,2}}|::)\s|[|｜丨]|(?<=[{_UNSPACED}])(?:[-_－]|——?)|[-_－](?=[{_UNSPACED}])"
)


class Parts(NamedTuple):
    prefix: str
    """What stands before a colon or in brackets. It may be a label, or the subject."""
    headline: str
    inner_label: str
    outer_label: str
    """What follows the headline after a dash or a bar: most often a section, and then the outlet."""
    body: str
    marks: int
    address: int
    """A hash of the canonical address, or 0."""

    @property
    def texts(self) -> tuple[str, ...]:
        return self[:5]


def parts_of(document: Document) -> Parts:
    title, body = tidied(document.title or ""), tidied(document.text or "")
    marks = TIDIED * (title != (document.title or "") or body != (document.text or ""))
    title, body = _signed(title), _signed(body)
    if (whole_words := before_ellipsis(body)) is not None:
        body, marks = whole_words + " ", marks | CUT_SHORT
    marks |= CUT_SHORT * (not body and title.rstrip().endswith(("…", "..")))
    if len(title) > _MAX_HEADLINE:
        title, body = "", f"{title}\n{body}"
    if not title.strip() and len(body) <= _MAX_HEADLINE and "\n" not in body.strip():
        title, body, marks = body, "", marks | UNTITLED
    prefix, headline, inner, outer = _split(title)
    body = _after_heading(body, title, prefix + headline)
    address = 0
    if document.url and (link := read_address(document.url)) and not link.is_home:
        address = xxh3_64_intdigest(link.canonical.encode(errors="replace")) | 1
        opening = f"{title} {body[:_MAX_POST]}".lower()
        is_named = len(link.slug) >= 2 and 2 * sum(word[:5] in opening for word in link.slug) >= len(link.slug)
        marks |= PERMALINK * (link.has_item_number or is_named)
    return Parts(prefix, headline, inner, outer, body, marks, address)


def _signed(text: str) -> str:
    """With a minus sign spelt as a part of its figure, since words keep no punctuation."""
    text = text if text.isascii() else text.replace("−", "-").replace("▼", " -")
    return _MINUS.sub("minus", text)


def _after_heading(body: str, title: str, headline: str) -> str:
    """The body without an early line that only repeats the title, like a page's heading or a feed's summary."""
    lines = body.split("\n", _HEADING_LINES)
    for at, line in enumerate(lines[:_HEADING_LINES]):
        is_as_long = len(headline) - 10 < len(line) <= len(title) + 10 and line.strip()
        if is_as_long and _letters(line) in map(_letters, (title, headline)):
            return "\n".join(lines[:at] + lines[at + 1 :])
    return body


def tidied(text: str) -> str:
    """Unescaped, and without links, mentions and a repost's prefix, unless they are nearly all that it says."""
    text = unescaped(text)
    bare, is_post = _LINK.sub(" ", text) if "://" in text else text, len(text) <= _MAX_POST
    if is_post:
        bare = _BARE_LINK.sub(" ", bare) if "/" in bare or "www." in bare else bare
        bare = bare[prefix.end() :] if (prefix := _REPOST.match(bare)) else bare
    if "@" in bare:
        bare = _MENTION.sub(" ", _VIA.sub("", bare) if is_post else bare)
    if bare == text or _count_words(_NOT_ALPHANUMERIC.sub(" ", bare[:_MAX_POST])) >= _LEAST_POST_WORDS:
        return bare
    return _LINK.sub(_link_name, text)


def _link_name(link: re.Match[str]) -> str:
    """One figure, so that another link makes another item."""
    address = read_address(link[0])
    return "0" + xxh3_64_hexdigest((address.canonical if address else link[0]).encode(errors="replace"))


def _split(title: str) -> tuple[str, str, str, str]:
    """The prefix, the headline, and up to two labels."""
    if _count_words(rest := _FORM_LABEL.sub("", title)) >= _LEAST_POST_WORDS:
        title = rest
    title = _BRACKETED_LABEL.sub(r"|\1", title)
    labels: list[str] = []
    for separator in list(_SEPARATOR.finditer(title))[:-3:-1]:
        before, label = title[: separator.start()], title[separator.end() :]
        if not _is_label(label.strip(), before):
            break
        title, labels = _FORM_LABEL.sub("", before), [_COUNTING.sub(_as_figure, label), *labels]
    prefix = (
        found[0]
        if (found := _PREFIX.match(title)) and _count_words(found[0].strip(" |–—-")) <= _MAX_PREFIX_WORDS
        else ""
    )
    inner, outer = ["", "", *labels][-2:]
    return prefix, title[len(prefix) :], inner, outer


def _as_figure(word: re.Match[str]) -> str:
    return f" 0{word[0].lower().encode().hex()} "


def _is_label(label: str, before: str) -> bool:
    """A name, and not the rest of a sentence: it is short, and has a capital, is a domain, or has no case."""
    is_name = not label.islower() or ("." in label.rstrip(".") and " " not in label)
    words = _count_words(label)
    return is_name and words <= _MAX_LABEL_WORDS and words <= _count_words(before)


def _count_words(text: str) -> int:
    return len(text.split() if text.isascii() else _WORD.findall(text))


def _letters(text: str) -> str:
    return _NOT_ALPHANUMERIC.sub("", text).casefold()
