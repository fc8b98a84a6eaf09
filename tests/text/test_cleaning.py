import html
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_lsh.documents import Document
from stream_lsh.rules import NEWEST_RULES, RULES_BY_VERSION
from stream_lsh.settings import Settings
from stream_lsh.text.cleaning import Cleaner
from stream_lsh.text.html import is_markup, main_content, visible_text

newest_visible_text = partial(visible_text, rules=NEWEST_RULES)


def cleaned(text, **settings):
    return Cleaner(Settings(**settings)).clean([Document(id="a", text=text)])[0].text


def test_one_article_in_two_sites_markup_has_one_text():
    first = """<!doctype html><html><head><title>Harbour Post</title><style>p {}</style></head><body>
        <header>Harbour Post</header><nav><a>Home</a></nav><h1>Fares double</h1>
        <p>The <b>fer</b>ry&nbsp;costs\n more &amp; runs less.<p hidden>Subscribe</p><footer>© Post</footer>"""
    second = """<body style="display:none"><aside>Most read</aside><article><header>Fares double</header><!-- ad -->
        <div>The ferry costs more &#38; runs less.</div><script>"<p>ad"</script><div style="DISPLAY: none">x</div>"""
    assert (
        visible_text(first, NEWEST_RULES).strip()
        == visible_text(second, NEWEST_RULES).strip()
        == "Fares double\nThe ferry costs more & runs less."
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
    assert visible_text(markup, NEWEST_RULES).split() == words.split()


def test_appended_pieces_keep_the_space_between_them():
    assert (
        "".join(map(newest_visible_text, ["<i>one</i> ", "<i>tw</i>", "<i>o</i>", " <i>three</i>"])) == "one two three"
    )


def test_markup_nested_past_any_browsers_limit_keeps_its_text():
    assert visible_text("a" + "<div>" * 50_000 + "b<script>c</script>", NEWEST_RULES).split() == ["a", "b"]


def test_formatting_that_is_left_open_does_not_spread_over_the_page():
    unclosed = "".join(f"<font size={size}>" for size in range(400))
    assert visible_text(f"<p><b hidden>{unclosed}</p>" + "<p>x" * 1000, NEWEST_RULES).split() == ["x"] * 1000


@given(st.text(st.characters(exclude_categories=["Cs", "Cc"])))
def test_escaped_text_comes_back(text):
    assert visible_text(f"<p>{html.escape(text)}</p>", NEWEST_RULES).split() == text.split()


TAGS = ["p", "a", "b", "nav", "table", "td", "svg", "select", "template", "div hidden", "body", "frameset", "aside"]


@given(st.lists(st.sampled_from([*(f"<{t}>" for t in TAGS), *(f"</{t}>" for t in TAGS), "x", "&", "<!--", "\ud83d"])))
def test_any_tag_soup_gives_text_without_tags(pieces):
    assert "<" not in visible_text("start " + "".join(pieces), NEWEST_RULES)


def test_patterns_are_cut_from_each_line_after_the_markup():
    text = cleaned("<p>Fares[1]rise</p><p>Sent by <b>Post</b></p>", html=True, strip=(r"\[\d\]", "^Sent by Post", "z*"))
    assert text.split() == ["Fares", "rise"]


def test_the_input_is_never_changed_and_is_not_copied_for_nothing():
    documents = [Document(id="a", title="<b>t</b>", text="<b>x</b>"), Document(id="b", items=[1])]
    assert Cleaner(Settings()).clean(documents) is documents
    assert Cleaner(Settings(html=True)).clean(documents) == [Document(id="a", title="t", text="x"), documents[1]]
    assert documents[0].text == "<b>x</b>"


ARTICLE = "The harbour board voted on Tuesday to close the north pier for six weeks while divers replace piles. " * 5
COOKIES = "<div>This site uses cookies to count visits, and to remember what you chose. Accept or decline.</div>"


@pytest.mark.parametrize(
    "read", [newest_visible_text, lambda page: main_content(page)[1]], ids=["visible", "main content"]
)
@pytest.mark.parametrize("heading", ["<h1>Pier shuts</h1>", ""])
def test_an_article_in_a_side_panel_is_kept_and_a_side_panel_beside_an_article_is_not(read, heading):
    assert ARTICLE.strip() in read(f"<html><body><aside>{heading}<p>{ARTICLE}</p></aside>{COOKIES}</body></html>")
    page = f"<html><body><article><p>{ARTICLE}</p></article><aside>{heading}{'About the author. ' * 99}</aside>"
    assert "author" not in read(page)


def test_rules_1_go_on_without_side_panels_and_pictures():
    assert (
        visible_text(f"<aside><p>{ARTICLE}</p></aside>Cookies<img src=a.png>", RULES_BY_VERSION[1]).strip() == "Cookies"
    )


@pytest.mark.parametrize(
    "post", ["<img src='{}.png'>", "<iframe src='/{}'></iframe>", "<p>Enjoy!</p><img src=/?id={}>"]
)
def test_posts_with_next_to_no_text_differ_by_their_pictures(post):
    assert visible_text(post.format(1), NEWEST_RULES) == visible_text(
        f"{post.format(1)}<img src=/seen width=1>", NEWEST_RULES
    )
    assert (
        len(
            set(visible_text(post.format(1), NEWEST_RULES).split())
            - set(visible_text(post.format(2), NEWEST_RULES).split())
        )
        == 4
    )


def test_main_content_leaves_out_what_surrounds_the_article():
    links = "".join(f"<li><a href='/{i}'>Another story that is worth reading, number {i}</a>" for i in range(30))
    page = f"<html><title>Pier</title><body><div class=menu><ul>{links}</ul></div><div><p>{ARTICLE}</p></div></html>"
    assert main_content(page) == ("Pier", ARTICLE.strip())
    assert cleaned(page, main_content=True) == ARTICLE.strip() != cleaned(page, html=True).strip()


@pytest.mark.parametrize(
    ("text", "expected"),
    [("<p>one", True), ("a <b>b</b>", True), ("<!DOCTYPE html>x", True), ("Amex <AXP> and <A B Corp>, 1 < 2", False)],
)
def test_markup_is_known_by_its_tags(text, expected):
    assert is_markup(text) == expected
