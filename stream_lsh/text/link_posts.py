"""Posts that are there for their link, as on Reddit. By it their crossposts are matched."""

import html
import re

MAX_LINK_POST = 60
"""Characters. A post of no more, such as "submitted by ina", is there for its link."""
_LINK = re.compile(r"""href\s*=\s*["'](https?://([^/"'\s]+)[^"'\s]*)""")


def with_outward_link(text: str, markup: str, url: str | None) -> str:
    """The visible text of a post that is there for its link, and that link: the only one that leaves its own site."""
    if len(text) > MAX_LINK_POST:
        return text
    links = {link for link, host in _LINK.findall(markup) if f"//{host}/" not in f"{url}/"}
    return f"{text} {html.unescape(links.pop())}" if len(links) == 1 else text
