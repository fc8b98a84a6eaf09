import html

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_lsh.documents import Document
from stream_lsh.settings import Settings
from stream_lsh.text.cleaning import Cleaner
from stream_lsh.text.html import visible_text


def cleaned(text, **settings):
    return Cleaner(Settings(**settings)).clean([Document(id="a", text=text)])[0].text


def test_one_article_in_two_sites_markup_has_one_text():
    first = """<!doctype html><html><head><title>Harbour Post</title><style>p {}</style></head><body>
        <header>Harbour Post</header><nav><a>Home</a></nav><h1>Fares double</h1>
        <p>The <b>fer</b>ry&nbsp;costs\n more &amp; runs less.<p hidden>Subscribe</p><footer>© Post</footer>"""
    second = """<body style="display:none"><aside>Most read</aside><article><header>Fares double</header><!-- ad -->
        <div>The ferry costs more &#38; runs less.</div><script>"<p>ad"</script><div style="DISPLAY: none">x</div>"""
    assert (
        visible_text(first).strip() == visible_text(second).strip() == "Fares double\nThe ferry costs more & runs less."
    )


@pytest.mark.parametrize(
    ("markup", "words"),
    [
        ("a<br>b<li>c<li>d<table><tr><td>e<td>f</table>g", "a b c d e f g"),
        ("1 < 2 && 3 > 2", "1 < 2 && 3 > 2"),
        ("<footer>all there is</footer>", "all there is"),
        ("<nav><nav hidden><script>x</script></nav></nav>y", "y"),
    ],
)
def test_blocks_part_words_and_text_is_not_lost(markup, words):
    assert visible_text(markup).split() == words.split()


def test_appended_pieces_keep_the_space_between_them():
    assert "".join(map(visible_text, ["<i>one</i> ", "<i>tw</i>", "<i>o</i>", " <i>three</i>"])) == "one two three"


def test_markup_nested_past_any_browsers_limit_keeps_its_text():
    assert visible_text("a" + "<div>" * 50_000 + "b<script>c</script>").split() == ["a", "b"]


def test_formatting_that_is_left_open_does_not_spread_over_the_page():
    unclosed = "".join(f"<font size={size}>" for size in range(400))
    assert visible_text(f"<p><b hidden>{unclosed}</p>" + "<p>x" * 1000).split() == ["x"] * 1000


@given(st.text(st.characters(exclude_categories=["Cs", "Cc"])))
def test_escaped_text_comes_back(text):
    assert visible_text(f"<p>{html.escape(text)}</p>").split() == text.split()


TAGS = ["p", "a", "b", "nav", "table", "td", "svg", "select", "template", "div hidden", "body", "frameset", "aside"]


@given(st.lists(st.sampled_from([*(f"<{t}>" for t in TAGS), *(f"</{t}>" for t in TAGS), "x", "&", "<!--", "\ud83d"])))
def test_any_tag_soup_gives_text_without_tags(pieces):
    assert "<" not in visible_text("start " + "".join(pieces))


def test_patterns_are_cut_from_each_line_after_the_markup():
    text = cleaned("<p>Fares[1]rise</p><p>Sent by <b>Post</b></p>", html=True, strip=(r"\[\d\]", "^Sent by Post", "z*"))
    assert text.split() == ["Fares", "rise"]


def test_the_input_is_never_changed_and_is_not_copied_for_nothing():
    documents = [Document(id="a", title="<b>t</b>", text="<b>x</b>"), Document(id="b", items=[1])]
    assert Cleaner(Settings()).clean(documents) is documents
    assert Cleaner(Settings(html=True)).clean(documents) == [Document(id="a", title="t", text="x"), documents[1]]
    assert documents[0].text == "<b>x</b>"
