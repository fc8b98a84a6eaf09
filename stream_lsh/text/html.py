"""The text that a reader sees in a page, without the site's furniture around it."""

import re
from typing import TYPE_CHECKING

from xxhash import xxh3_64_hexdigest

from stream_lsh.rules import RULES_BY_VERSION, Rules
from stream_lsh.settings import Settings
from stream_lsh.text.markup_limits import within_limits

if TYPE_CHECKING:
    from selectolax.lexbor import LexborNode

_UNSEEN = (
    "script, style, template, title, iframe, noframes, noembed, object, svg, canvas, audio, video, select, "
    "datalist, rp, rt, dialog:not([open]), [hidden], [style*='display:none' i], [style*='display: none' i], "
    "[style*='visibility:hidden' i], [style*='visibility: hidden' i]"
)
_FURNITURE = (
    "nav, [role=navigation], [role=banner], [role=contentinfo], [role=complementary], "
    ":is(aside, footer, header:not(:has(h1))):not(article *, main *, section *, blockquote *)"
)
_BLOCKS = (
    "address, article, aside, blockquote, br, button, caption, center, dd, details, div, dl, dt, fieldset, figcaption, "
    "figure, footer, form, h1, h2, h3, h4, h5, h6, header, hr, legend, li, main, nav, ol, p, pre, section, summary, "
    "table, td, textarea, th, tr, ul"
)
_BREAK = "\N{PARAGRAPH SEPARATOR}"

# The parser copies each of these that is left open into every later block. It does not do so with <span>.
_STYLES = "[bisu]|big|code|em|font|nobr|small|strike|strong|tt"
_FORMATTING = re.compile(rf"(</?)(?:a|{_STYLES})(?=[\s/>])", re.IGNORECASE)
_FORMATTING_BUT_LINKS = re.compile(rf"(</?)(?:{_STYLES})(?=[\s/>])", re.IGNORECASE)
_SIDE_PANELS = "aside, [role=complementary], header"
_MEDIA = ":is(img, video, audio, source, iframe, embed):not([width='1'], [width='0']), span[href]"
_ADDRESSES = ("data-src", "data-lazy-src", "data-original", "data-srcset", "src", "srcset", "href")
"""The first that is there names the picture: `src` is a placeholder in one that a script loads later."""
_ADDRESS_NAME = re.compile("|".join(_ADDRESSES), re.IGNORECASE)
_FEW_WORDS, _MOST_MEDIA = 3, 16
_LEAST_ARTICLE = 100  # characters
_LEAST_MAIN_CONTENT = 300
_MAIN_CONTENT_DEPTH = 128  # the extractor reads an element's text again for each element around it

_PAGE_START = re.compile(
    r"(?:[\s\ufeff]|<!--.*?-->|<\?xml[^>]*>)*+<(?:!doctype\s+html|html|head|body)[\s>]", re.I | re.S
)
_MARKUP = re.compile(
    r"</(?:[abipu]|div|span|em|strong|font|h[1-6]|li|[uo]l|t[dr]|table|blockquote|figure|article|section|body)\s*>"
    r"|<(?:p|br\s*/?)>|<(?:img|p|a|div)\s+[\w-]+\s*=",
    re.IGNORECASE,
)
_PAGE_RULES = RULES_BY_VERSION[2]
"""`main_content` came with these rules, and reads a page in the same way under all."""


def is_page(text: str) -> bool:
    """Whether this is a whole HTML document."""
    return "<" in text and _PAGE_START.match(text) is not None


def is_markup(text: str) -> bool:
    """Whether this has HTML's own tags. A ticker such as <AXP>, or 1 < 2, is not one."""
    return "<" in text and (is_page(text) or _MARKUP.search(text) is not None)


def page_text(markup: str, settings: Settings) -> str:
    """What a reader of files hands on for a whole page: the markup itself, if the engine takes its main content."""
    if (settings.main_content or settings.measure_needs.articles) and is_markup(markup):
        return markup
    return visible_text(markup, settings.active_rules)


def visible_text(markup: str, rules: Rules) -> str:
    """A line for each block. Space at either end stays as one space, since the markup may be an appended piece.

    Where the rules say so, an article in a side panel or in <noscript> is kept, and a post with next to no text is
    told apart by its pictures and links.
    """
    if "<" not in markup and "&" not in markup:
        return markup
    if (body := _parse(markup)) is None:
        return ""
    _remove(body, _UNSEEN)
    finds_hidden = rules.stored.finds_hidden_articles
    if not (finds_hidden and _is_in_noscript(body)):
        _remove(body, "noscript")
    for block in body.css(_BLOCKS):
        block.insert_before(_BREAK)
        block.insert_after(_BREAK)
    text = body.text()
    panel = _article_in_side_panel(body) if finds_hidden else ""
    if _remove(body, _FURNITURE) and (article := panel + body.text()).strip():
        text = article
    if finds_hidden and _are_few_words(text):
        text += _media_in(markup)
    lines = "\n".join(filter(None, (" ".join(line.split()) for line in text.split(_BREAK))))
    return " " * text[:1].isspace() + lines + " " * text[-1:].isspace()


def main_content(markup: str) -> tuple[str, str]:
    """A whole page's title, and its article without the menus, teasers and comments around it.

    Where the extractor finds next to nothing, or would leave out the side panel that holds the article, it is the
    visible text. An index does not record the extractor's version: another one may cut a page a little differently,
    which moves a score as an edit would.
    """
    from resiliparse.extract.html2text import extract_plain_text
    from resiliparse.parse.html import HTMLTree

    bounded = within_limits(_FORMATTING_BUT_LINKS.sub(r"\1span", markup), _MAIN_CONTENT_DEPTH)
    tree = HTMLTree.parse(bounded.encode(errors="replace").decode())
    if tree.body is None:
        return "", ""
    is_in_doubt = not tree.body.query_selector("article, main") and tree.body.query_selector(_SIDE_PANELS)
    if is_in_doubt and (body := _parse(markup)) is not None:
        _remove(body, f"{_UNSEEN}, noscript")
        if _article_in_side_panel(body):
            return tree.title or "", visible_text(markup, _PAGE_RULES)
    text = extract_plain_text(tree, main_content=True, list_bullets=False, alt_texts=False, comments=False)
    return tree.title or "", text if len(text) >= _LEAST_MAIN_CONTENT else visible_text(markup, _PAGE_RULES)


def _parse(markup: str) -> "LexborNode | None":
    from selectolax.lexbor import LexborHTMLParser

    # Inside <body>, leading space is kept and a fragment is read just as a whole page is.
    markup = within_limits(_FORMATTING.sub(r"\1span", markup))
    return LexborHTMLParser(f"<body>{markup}".encode("utf-8", "replace")).body


def _remove(body: "LexborNode", selector: str) -> bool:
    # Innermost first, and each once: a node is freed with its parent. Pages hide <body> until their scripts have run.
    nodes = {node.mem_id: node for node in body.css(selector) if node.tag != "body"}
    for node in reversed(nodes.values()):
        node.decompose()
    return bool(nodes)


def _article_in_side_panel(body: "LexborNode") -> str:
    """The text of the panel that has the page's heading or most of its prose, if the page marks no other article."""
    panels = body.css(f":is({_SIDE_PANELS}):is({_FURNITURE}):not(:is({_SIDE_PANELS}) *)")
    if not panels or body.css_first(f":is(article, main, h1):not(:is({_SIDE_PANELS}) *)"):
        return ""
    sizes = [_prose_size(panel) for panel in panels]
    size, panel = max(zip(sizes, panels, strict=True), key=lambda each: each[0])
    rest = _prose_size(body) - sum(sizes)
    is_article = size > rest or (panel.css_first("h1, article") and 3 * size > rest)
    return panel.text() if size >= _LEAST_ARTICLE and is_article else ""


def _is_in_noscript(body: "LexborNode") -> bool:
    """Whether the page has its article only for browsers that run no scripts, as some forums do."""
    size = sum(map(_prose_size, body.css("noscript:not(noscript *)")))
    return size >= _LEAST_MAIN_CONTENT and 2 * size > _prose_size(body)


def _prose_size(node: "LexborNode") -> int:
    """The characters that are neither space nor in a link, a menu or a footer."""
    others = ":is([href], nav, footer):not(:is([href], nav, footer) *)"
    return sum(map(len, node.text().split())) - sum(len(word) for n in node.css(others) for word in n.text().split())


def _are_few_words(text: str) -> bool:
    words = text.split(maxsplit=_FEW_WORDS)
    return len(words) <= _FEW_WORDS and sum(map(len, words)) < 10 * _FEW_WORDS


def _media_in(markup: str) -> str:
    """A block for each of the first pictures, videos, frames and links: its description and its name."""
    if not _ADDRESS_NAME.search(markup) or (body := _parse(markup)) is None:
        return ""
    _remove(body, _FURNITURE)
    media = (node.attributes for node in body.css(_MEDIA)[:_MOST_MEDIA])
    named = ((each.get("alt") or "", next(filter(None, map(each.get, _ADDRESSES)), None)) for each in media)
    return "".join(f"{_BREAK}{alt} [{_media_name(address)}]" for alt, address in named if address)


def _media_name(address: str) -> str:
    """Several words, so that another picture moves a score even under a long title."""
    digest = xxh3_64_hexdigest(address.encode(errors="replace"))
    return " ".join(["media", *(digest[at : at + 4] for at in range(0, len(digest), 4))])
