import pytest

from stream_lsh.measures.news.addresses import read_address


@pytest.mark.parametrize(
    "url",
    [
        "http://www.Marrow.example:80/news/pier-shuts.html?page=2#comments",
        "marrow.example/news/pier-shuts.html?utm_source=feed&page=2&fbclid=x",
        "https://m.marrow.example//news/pier%2Dshuts.amp.html?page=2&amp;ocid=1",
        "https://amp.marrow.example/amp/news/pier-shuts.html?outputType=amp&page=2",
        "https://marrow.example/news/pier-shuts.html/amp/?amp=1&page=2",
        "https://www-marrow-example.cdn.ampproject.org/c/s/www.marrow.example/news/pier-shuts.html?page=2",
        "https://www.google.com/amp/s/marrow.example/news/pier-shuts.html?page=2",
        "https://out.example/r?sa=t&url=https%3A%2F%2Fmarrow.example%2Fnews%2Fpier-shuts.html%3Fpage%3D2&k=1",
        "https://archive.example/web/2026/https://marrow.example/news/pier-shuts.html?page=2#xtor=RSS-1",
    ],
)
def test_the_forms_of_an_address_are_one(url):
    assert read_address(url).canonical == "marrow.example/news/pier-shuts.html?page=2"


def test_what_names_another_page_is_kept():
    urls = [
        "a.example/?p=1",
        "a.example/?p=2",
        "a.example:8080/?p=1",
        "a.example/#!/one",
        "a.example/view?cid=1",
        "a.example/view?cid=2",
        "a.example/notes#v1",
        "a.example/notes#v2",
        "a.example/Ab",
        "a.example/aB",
    ]
    assert len({read_address(url).canonical for url in urls}) == len(urls)


@pytest.mark.parametrize("url", ["https://a.example", "http://www.a.example/index.html?utm_medium=rss#top"])
def test_a_home_page_is_no_items_address(url):
    assert read_address(url) is None


@pytest.mark.parametrize("url", ["", "N/A", "not a link.", "http://[bad", "https://a.example:port/x", "/relative/path"])
def test_what_is_no_address_is_none(url):
    assert read_address(url) is None


@pytest.mark.parametrize(("path", "expected"), [("a/58213", True), ("?p=7", True), ("2026/03/01.html", False)])
def test_a_date_is_no_item_number(path, expected):
    assert read_address(f"a.example/{path}").names_item == expected


def test_a_short_link_that_holds_its_target_is_that_target():
    urls = ["https://youtu.be/Ab1?si=x", "https://m.youtube.com/watch?t=4&v=Ab1", "youtube.com/shorts/Ab1"]
    assert {read_address(url) for url in urls} == {("youtube.com/watch?v=Ab1", True)}
