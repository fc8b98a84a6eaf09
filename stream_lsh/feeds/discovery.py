"""Finding a site's feed from one of its pages."""

import re

from stream_lsh.feeds.contents import web_address

_FEED_TYPES = ("application/atom+xml", "application/rss+xml", "application/rdf+xml", "application/feed+json")
_PAGE_OR_FEED = re.compile(rb"<(?:(!doctype\s+html|html|head|body)|rss|opml|(?:\w+:)?feed|rdf:rdf)[\s>]", re.IGNORECASE)
_COMMENTS = re.compile(r"\bcomments?\b", re.IGNORECASE)
_MOST_BYTES = 2**21  # of a page; some sites put 1 MB of styles and scripts before their links


def advertised_feed(body: bytes, address: str) -> str | None:
    """If `body` is a web page, the first feed that it names. A feed of comments counts only if there is no other."""
    start = _PAGE_OR_FEED.search(body, 0, _MOST_BYTES)
    if not (start and start[1]) or body.lstrip().startswith(b"{"):
        return None
    from selectolax.lexbor import LexborHTMLParser

    from stream_lsh.text.markup_limits import within_limits  # it loads numba

    page = LexborHTMLParser(within_limits(body[:_MOST_BYTES].decode("utf-8", "replace")))
    if base := page.css_first("base[href]"):
        address = web_address(base.attributes["href"] or "", address) or address
    feeds = []
    for link in page.css("link[rel~=alternate i][type][href]"):
        href = link.attributes["href"] or ""
        if (link.attributes["type"] or "").partition(";")[0].strip().lower() in _FEED_TYPES:
            feeds.append((bool(_COMMENTS.search(href)), web_address(href, address)))
    return next((url for _, url in sorted(feeds, key=lambda feed: feed[0]) if url), None)
