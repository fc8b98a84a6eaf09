"""One spelling for all the addresses of an item. Stored records depend on it."""

import re
from typing import NamedTuple
from urllib.parse import unquote

_MAX_LENGTH = 4096
_MAX_WRAPPERS = 3
_PARTS = re.compile(r"(?:(?:[a-zA-Z][\w+.-]*:)?//)?([^/?#\s:.]+\.[^/?#\s:]+)(:\d+)?(/[^?#]*)?(?:\?([^#]*))?(?:#(.*))?")
_EDITION = re.compile(r"^(?:(?:www\d?|m|mobile|amp|old)\.)+(?=[^.]+\.)")
_PAGE_FORM = re.compile(r"/amp(?=/|$)|/amp\.html$|[.-]amp(?=\.html?$)|\.amp$|/(?:index|default)\.(?:html?|php|aspx?)$")

_WRAPPED_IN_PATH = re.compile(
    r"(?:[\w-]+\.cdn\.ampproject\.org/[a-z]+|google\.[a-z.]+/amp)/(?:s/)?(.+)|[^/]+/(?:.*?/)??(https?://?.+)"
)
_TARGET = re.compile(
    r"(?:^|&)(?:u|q|r|to|url|uri|link|target|dest(?:ination)?|redirect\w*)=(https?(?::|%3A)[^&]+)", re.I
)
_SHORT_FORMS = (
    (r"youtu\.be/([\w-]+).*", r"youtube.com/watch?v=\1"),
    (r"youtube(?:-nocookie)?\.com/(?:shorts/|embed/|live/|watch\?(?:.*&)?v=)([\w-]+).*", r"youtube.com/watch?v=\1"),
    (r"(?:redd\.it|reddit\.com(?:/r/\w+)?/comments)/(\w+)(?:/[^/]*)?", r"reddit.com/comments/\1"),
    (r"(?:twitter|x)\.com/\w+/status/(\d+).*", r"x.com/i/status/\1"),
    (r"dai\.ly/(\w+).*", r"dailymotion.com/video/\1"),
)
"""Short and long links that both hold the item's id."""
_SHORT_HOSTS = ("youtu", "redd", "twitter.com", "x.com", "dai.ly")

_TRACKING = re.compile(
    r"(?:utm|at|ns|mc|pk|mtm|hsa|wt|__?(?:ga|gl|hs\w*|twitter))(?:[_.].*)?|\w*clid|(?:cmp|igsh|nc|oc|sm)id"
    r"|ito|ref_\w+|referrer|rss|mkt_tok|xtor|spm|guccounter|amp|amp_\w+|usqp"
)
_MAYBE_TRACKING = frozenset(("cid", "icid", "cmp", "ref", "src", "source", "via", "from", "share", "feed", "partner"))
"""These name the item unless the path does."""
_PLACE_ON_ANY_PAGE = re.compile(r"|top|main|content|comments?|respond|more(?:-\d+)?|:~:.*|\.\w+(?:\.\w+)?", re.I)
_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d(?:[/-]?[01]\d(?:[/-]?[0-3]\d)?)?(?!\d)")
_ITEM_NAME = re.compile(r"\d{4}|(?:\d[a-z]{1,4}){3}|[?&](?:[pv]|\w*id)=\w|[^\W_]{2}[-_]\w+[-_]\w|/comments/\w", re.I)


class Address(NamedTuple):
    canonical: str
    names_item: bool
    """It has an item's number or a slug, and is not that of a section."""


def read_address(url: str) -> Address | None:
    """Unwrapped, and without the scheme, `www`, tracking and the marks of AMP. None for a home page or no address."""
    for _ in range(_MAX_WRAPPERS):
        if not (parts := _PARTS.fullmatch(url.strip()[:_MAX_LENGTH])):
            return None
        host, port, path, query, fragment = parts.groups("")
        site = _EDITION.sub("", host.lower().rstrip(".")) + ("" if port in (":80", ":443") else port)
        query = query.replace("&amp;", "&")
        if query and (target := _TARGET.search(query)):
            url = unquote(target[1])
        elif ("amp" in url or "/http" in path) and (wrapped := _WRAPPED_IN_PATH.fullmatch(site + unquote(path))):
            url = f"{wrapped[1] or wrapped[2].partition(':')[2].lstrip('/')}?{query}"
        else:
            break
    path = _PAGE_FORM.sub("", unquote(path).replace("//", "/").rstrip("/"))
    rest = path
    if query and (parameters := _naming(query, _names_item(path))):
        rest += f"?{parameters}"
    if fragment and not _PLACE_ON_ANY_PAGE.fullmatch(fragment) and (place := _naming(fragment, True)):
        rest += f"#{place}"
    canonical = site + rest
    for form, usual in _SHORT_FORMS if site.startswith(_SHORT_HOSTS) else ():
        if found := re.fullmatch(form, canonical):
            return Address(found.expand(usual), True)
    return Address(canonical, _names_item(rest)) if rest else None


def _names_item(rest: str) -> bool:
    return _ITEM_NAME.search(_DATE.sub("/", rest)) is not None


def _naming(query: str, is_named: bool) -> str:
    """The parameters that may say which item it is, in order."""
    kept = []
    for parameter in filter(None, query.split("&")):
        key, _, value = parameter.lower().partition("=")
        if not (value == "amp" or _TRACKING.fullmatch(key) or (is_named and key in _MAYBE_TRACKING)):
            kept.append(unquote(parameter))
    return "&".join(sorted(kept))
