"""One spelling for all the addresses of a page."""

import re
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

_MAX_LENGTH = 4096
_HAS_SCHEME = re.compile(r"([a-z][a-z0-9+.-]*:)?//", re.IGNORECASE)
_AMP_CACHE = re.compile(r"(?:[\w-]+\.cdn\.ampproject\.org/[a-z]+|(?:www\.)?google\.[a-z.]+/amp)/(?:s/)?(.+)")
_EDITION = re.compile(r"^(?:(?:www\d?|m|mobile|amp)\.)+(?=[^.]+\.)")
_AMP_PATH = re.compile(r"/amp(?=/|$)|/amp\.html$|[.-]amp(?=\.html?$)|\.amp$")
_INDEX_PAGE = re.compile(r"/(?:index|default)\.(?:html?|php|aspx?)$")
_TRACKING = re.compile(
    r"(?:utm|at|ns|mc|pk|mtm|hsa|wt|__?(?:ga|gl|hs\w*|twitter))(?:[_.].*)?|\w*clid|(?:c|cmp|ic|igsh|nc|oc|sm)id|cmp"
    r"|ito|ref|ref_\w+|referrer|src|source|via|from|share|rss|feed|partner|mkt_tok|xtor|spm|guccounter|amp|amp_\w+|usqp"
)
_DATE = re.compile(r"(?<!\d)(?:19|20)\d\d(?:[/-]?[01]\d(?:[/-]?[0-3]\d)?)?(?!\d)")
_ITEM_NUMBER = re.compile(r"\d{4}|(?:\d[a-z]{1,4}){3}|[?&](?:p|\w*id)=\w", re.IGNORECASE)
_SLUG_WORD = re.compile(r"[^\W\d_]{3,}")


class Address(NamedTuple):
    canonical: str
    is_home: bool
    has_item_number: bool
    slug: list[str]
    """The words of its last step."""


def read_address(url: str) -> Address | None:
    """Without the scheme, `www`, tracking parameters, the fragment, and the marks of AMP. None if it is no address."""
    url = url.strip()[:_MAX_LENGTH]
    try:
        parts = urlsplit(url if _HAS_SCHEME.match(url) else f"//{url}")
        if cached := _AMP_CACHE.fullmatch(f"{parts.hostname}{parts.path}"):
            parts = urlsplit(f"//{cached[1]}?{parts.query}")
        host, port = parts.hostname or "", parts.port
    except ValueError:
        return None
    if "." not in host or " " in host:
        return None
    path = re.sub("/+", "/", unquote(parts.path)).rstrip("/")
    path = _INDEX_PAGE.sub("", _AMP_PATH.sub("", path))
    if parts.fragment.startswith(("!", "/")):  # a route of a one-page site, and not a place in the page
        path += f"/{parts.fragment.strip('!/')}"
    parameters = parse_qsl(parts.query.replace("&amp;", "&"), keep_blank_values=True)
    named = sorted(f"{key}={value}" for key, value in parameters if not _is_tracking(key.lower(), value))
    rest = f"{path}?{'&'.join(named)}" if named else path
    site = _EDITION.sub("", host.rstrip(".")) + ("" if port in (None, 80, 443) else f":{port}")
    slug = _SLUG_WORD.findall(path.rpartition("/")[2].rsplit(".", 1)[0].lower())
    return Address(site + rest, not rest, _ITEM_NUMBER.search(_DATE.sub("/", rest)) is not None, slug)


def _is_tracking(key: str, value: str) -> bool:
    return value.lower() == "amp" or _TRACKING.fullmatch(key) is not None
