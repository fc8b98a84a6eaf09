"""The page as one file, with its style and script inside, and the policy that lets a browser run only those."""

import base64
import hashlib
from pathlib import Path
from string import Template
from typing import NamedTuple

ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = (
    *("dom.js", "address.js", "server.js", "notices.js"),
    *("documents.js", "timeline.js", "stories.js", "pairs.js"),
    *("front.js", "lists.js", "check.js", "feeds.js", "opened.js", "main.js"),
)
"""They make one module: the groundwork, the parts that several views have, and the views."""
_FEED_LINK = '<link rel="alternate" type="application/atom+xml" href="feed.xml" title="Without duplicates">'


class PageFile(NamedTuple):
    html: bytes
    headers: dict[str, str]


def page_file(has_feed: bool) -> PageFile:
    """It holds nothing of the stream. The script asks for that, and writes it only as text."""
    style = _joined("theme.css", "page.css")
    script = _joined(*_SCRIPTS)
    html = Template(_joined("page.html")).substitute(style=style, script=script, feed_link=_FEED_LINK * has_feed)
    policy = (
        "default-src 'none'",
        f"script-src {_hash_source(script)}",
        f"style-src {_hash_source(style)}",
        "connect-src 'self'",
        "img-src data:",  # the icon
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
        "require-trusted-types-for 'script'",
    )
    headers = {
        "Content-Security-Policy": "; ".join(policy),
        "Referrer-Policy": "no-referrer",
        "X-DNS-Prefetch-Control": "off",  # or the browser would look up the hosts of all the links
    }
    return PageFile(html.encode(), headers)


def _joined(*names: str) -> str:
    return "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in names)


def _hash_source(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
