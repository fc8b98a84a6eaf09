"""The text that a reader sees in a page, without the site's furniture around it."""

import re
from collections import Counter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from selectolax.lexbor import LexborNode

_UNSEEN = (
    "script, style, template, noscript, title, iframe, noframes, noembed, object, svg, canvas, audio, video, select, "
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
_FORMATTING = re.compile(r"(</?)(?:[abisu]|big|code|em|font|nobr|small|strike|strong|tt)(?=[\s/>])", re.IGNORECASE)
_MAX_DEPTH = 512  # as in browsers
_FEW_TAGS = 4000
_TAG = re.compile(r"<(/?)([a-zA-Z][^\s/<>]*+)[^<>]*+>")
# Elements that have no content or end by themselves, and those whose content must not come to light.
_NEVER_DEEP = re.compile(r"area|base|br|col|embed|hr|img|input|link|meta|source|wbr|p|li|t[dhr]|option|script|style")


def visible_text(markup: str) -> str:
    """A line for each block. Space at either end stays as one space, since the markup may be an appended piece."""
    if "<" not in markup and "&" not in markup:
        return markup
    from selectolax.lexbor import LexborHTMLParser

    markup = _shallow(_FORMATTING.sub(r"\1span", markup))
    # Inside <body>, leading space is kept and a fragment is read just as a whole page is.
    body = LexborHTMLParser(f"<body>{markup}".encode("utf-8", "replace")).body
    if body is None:
        return ""
    _remove(body, _UNSEEN)
    for block in body.css(_BLOCKS):
        block.insert_before(_BREAK)
        block.insert_after(_BREAK)
    text = body.text()
    if _remove(body, _FURNITURE) and (article := body.text()).strip():
        text = article
    lines = "\n".join(filter(None, (" ".join(line.split()) for line in text.split(_BREAK))))
    return " " * text[:1].isspace() + lines + " " * text[-1:].isspace()


def _remove(body: "LexborNode", selector: str) -> bool:
    # Innermost first, and each once: a node is freed with its parent. Pages hide <body> until their scripts have run.
    nodes = {node.mem_id: node for node in body.css(selector) if node.tag != "body"}
    for node in reversed(nodes.values()):
        node.decompose()
    return bool(nodes)


def _shallow(markup: str) -> str:
    """Drop the tags that are nested too deeply: the parser's time grows with the square of the depth."""
    if markup.count("<") <= _FEW_TAGS:
        return markup
    unclosed: Counter[str] = Counter()
    depth = 0

    def keep_or_drop(tag: re.Match[str]) -> str:
        nonlocal depth
        name = tag[2].lower()
        if _NEVER_DEEP.fullmatch(name) or (tag[1] and not unclosed[name]):
            return tag[0]
        if not tag[1] and depth == _MAX_DEPTH:
            return " "
        step = -1 if tag[1] else 1
        unclosed[name] += step
        depth += step
        return tag[0]

    return _TAG.sub(keep_or_drop, markup)
