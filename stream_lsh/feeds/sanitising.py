"""An item's HTML, made safe to hand to a feed reader."""

import html
import re

import nh3

from stream_lsh.feeds.contents import web_address
from stream_lsh.text.markup_limits import within_limits

_TAGS = nh3.ALLOWED_TAGS | {"audio", "video", "source", "track", "picture", "section", "address", "tfoot"}
_PLAYER = {"src", "controls", "poster", "width", "height"}
_ATTRIBUTES = nh3.ALLOWED_ATTRIBUTES | {
    "*": {"title", "lang", "dir", "id"},
    "img": {"src", "srcset", "sizes", "alt", "width", "height", "align"},
    "audio": _PLAYER,
    "video": _PLAYER,
    "source": {"src", "srcset", "sizes", "type", "media"},
    "track": {"src", "kind", "srclang", "label"},
    "time": {"datetime"},
}
_ADDRESSES = ("href", "src", "poster", "cite")
_FRAME = re.compile(r"<iframe\b([^<>]*+)>(?:[^<]*+</iframe\s*+>)?", re.IGNORECASE)
_SOURCE = re.compile(r"""\ssrc\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|(\S++))""", re.IGNORECASE)
_LAZY_IMAGE = re.compile(r"""<img\s(?=[^<>]*?(?<![\w-])data-(?:lazy-)?(src=(?:"[^"<>]++"|'[^'<>]++')))""", re.I)
_CANDIDATE = re.compile(r"([^\s,]\S*?)(?:,+(?=\s|$)|(?=\s|$)([^,]*))")  # of a srcset: an address, and its size


def sanitised(markup: str, base: str) -> str:
    """Without scripts, styles and forms, and with absolute addresses. An embedded player becomes a link to it."""

    def checked(_tag: str, attribute: str, value: str) -> str | None:
        if attribute == "srcset":
            sized = ((web_address(address, base), size) for address, size in _CANDIDATE.findall(value))
            return ", ".join(address + size.rstrip() for address, size in sized if address) or None
        if attribute not in _ADDRESSES or (attribute == "href" and value.startswith("mailto:")):
            return value
        return web_address(value, base) or None

    def link_to(frame: re.Match[str]) -> str:
        source = _SOURCE.search(frame[1])
        address = html.escape(web_address(html.unescape("".join(source.groups(""))), base)) if source else ""
        return f'<p><a href="{address}">{address}</a></p>' if address else frame[0]

    markup = _LAZY_IMAGE.sub(r"<img \1 ", _FRAME.sub(link_to, markup))  # of two attributes, the first counts
    return nh3.clean(
        within_limits(markup.encode(errors="replace").decode()),
        tags=_TAGS,
        clean_content_tags={"script", "style", "iframe", "title", "template"},
        attributes=_ATTRIBUTES,
        attribute_filter=checked,
        url_schemes={"http", "https", "mailto"},
    ).strip()
