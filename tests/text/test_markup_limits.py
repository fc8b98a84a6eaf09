import resource
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from selectolax.lexbor import LexborHTMLParser

from stream_lsh.rules import NEWEST_RULES
from stream_lsh.text.html import visible_text
from stream_lsh.text.markup_limits import _most_attributes, rewritten

NAMES = ["p", "a", "div", "span", "table", "td", "tr", "li", "ul", "svg", "select", "title", "input", "form", "math"]
PIECES = [*(f"<{name}>" for name in NAMES), *(f"</{name}>" for name in NAMES), "<div/>", "<!--", "-->", "x", "<"]
PIECES += ['<div title="<">', '<a b="</title>">', "<script>", "</script>", "<![CDATA["]


def depth(node):
    return 1 + max((depth(child) for child in node.iter()), default=0)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=6))
def test_no_repeated_soup_nests_deeper_than_the_limit_allows(pieces):
    # The parser adds a body and a row to a table, and one element may be empty.
    assert depth(LexborHTMLParser(rewritten("".join(pieces) * 60, max_depth=6)).body) <= 3 * 6 + 2


@settings(max_examples=300)
@example(["<a ", 'x=">"', "y", " ", "z"])
@given(st.lists(st.sampled_from(["<a ", ">", " ", "/", "=", '"', "'", "x", "y", "z", 'x=">"', "<!--", "-->"])))
def test_no_tag_has_more_attributes_than_are_counted(pieces):
    markup = "".join(f"{piece}{i}" if piece in "xyz" else piece for i, piece in enumerate(pieces)) + ">"
    most = max(len(node.attributes) for node in LexborHTMLParser(markup).css("*"))
    assert most <= _most_attributes(np.frombuffer(bytearray(markup.encode()), np.uint8))


def test_rewriting_keeps_the_text_of_a_sloppy_page():
    page = "<ul><li>a<li>b</ul><p>c<p>d <span>e<div hidden>f</span>g</div><table><tr><td>h<td>i<tr><td>1 < 2</table>"
    assert (
        visible_text(rewritten(page * 300, 512), NEWEST_RULES).split() == visible_text(page, NEWEST_RULES).split() * 300
    )


@pytest.mark.slow
def test_markup_that_is_quadratic_for_the_parser_is_read_under_a_cap_on_time_and_memory():
    program = """
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.text.html import main_content, visible_text
n = 60_000
for markup in (
    "<select>" + "<option selected>x" * n + "</select>",
    "<svg>" + "<td>" * n + "</x>" * n + "</svg>",
    '<div title="<">' * n,
    "<div><!--</div>-->" * n,
    "<span><div></span>" * n,
    "<a " + " ".join(f'a{i}=">"' if i % 99 == 0 else f"a{i}" for i in range(4 * n)) + ">",
    "".join(f"<body a{i}>" for i in range(n)),
    "<header>" * 500 + "<p>x" * n,
):
    page = f"<html><body>start {markup}"
    assert "start" in visible_text(page, NEWEST_RULES) and main_content(page)[1]
"""

    def cap():
        resource.setrlimit(resource.RLIMIT_CPU, (45, 45))
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))

    assert subprocess.run([sys.executable, "-c", program], preexec_fn=cap).returncode == 0
