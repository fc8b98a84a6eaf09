import json
import re
from datetime import UTC, datetime

import pytest

from stream_lsh.documents import Document
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import read_batches
from stream_lsh.settings import Settings
from tests.formats.servers import rss

ATOM = """<feed xmlns="http://www.w3.org/2005/Atom"><entry><id>tag:harbour.example,2026:1</id>
<title>a &lt;b&gt; c</title><updated>2026-03-01T10:30:00+01:00</updated><summary>short</summary>
<content type="html">&lt;p&gt;Fares&lt;/p&gt;&lt;script&gt;x&lt;/script&gt;double</content></entry></feed>"""


def test_an_item_is_its_title_and_the_visible_text_of_its_fullest_content(read):
    ts = datetime(2026, 3, 1, 9, 30, tzinfo=UTC)
    expected = Document(id="tag:harbour.example,2026:1", title="a <b> c", text="Fares\ndouble", ts=ts)
    assert read({"download": ATOM}) == ([expected], [])


def test_ids_stay_as_they_are_when_the_feed_grows(read):
    items = [
        "<guid>1</guid>",
        "<link>https://a.example/x</link>",
        "<link>https://a.example/x</link>",
        "<title>t</title>",
    ]
    before = [document.id for document in read({"monday.rss": rss(*items)})[0]]
    after = [document.id for document in read({"tuesday.rss": rss(items[1], "<title>u</title>", *items)})[0]]
    assert after[2:] == before
    assert len(set(after)) == 6


def test_two_sites_may_number_their_items_alike(read):
    documents, _ = read({f"{n}.rss": rss("<guid>1</guid>", site=f"https://{n}.example/") for n in "ab"})
    assert [document.id for document in documents] == ["https://a.example/#1", "https://b.example/#1"]


def test_two_feeds_of_one_site_may_number_their_items_alike_and_an_edit_keeps_its_id(read):
    posts = {"1-news": ("a", "a"), "2-sport": ("b", "b"), "3-news": ("a", "a again"), "4-sport": ("b", "b again")}
    files = {f"{n}.rss": rss(f"<guid>1</guid><link>/{link}</link><title>{t}</title>") for n, (link, t) in posts.items()}
    news, sport, *edits = (document.id for document in read(files)[0])
    assert (news, edits) == ("https://harbour.example/#1", [news, sport]) and news != sport


def test_a_feed_that_is_cut_short_gives_what_it_has_and_says_so(read):
    documents, refusals = read({"a.rss": rss("<title>one</title>", "<title>two</title>")[:-35]})
    assert ([each.title for each in documents], refusals) == (
        ["one"],
        ["a.rss: the feed is cut short, so items may be missing"],
    )


def test_other_xml_is_not_taken_for_an_empty_feed(read):
    assert read({"a.xml": "<catalogue><book/></catalogue>"}) == ([], ["a.xml: is not an RSS, Atom or RDF feed"])


def test_a_feed_cannot_name_a_file_to_be_read(read, tmp_path):
    (tmp_path / "other.rss").write_bytes(rss("<title>private</title>"))
    entity = f'<!DOCTYPE rss [<!ENTITY e SYSTEM "file://{tmp_path}/other.rss">]>'.encode() + rss("<title>&e;</title>")
    assert "private" not in str(read({"a.rss": entity, "b.rss": str(tmp_path / "other.rss")}))


def test_every_item_of_the_real_feeds_is_a_document_with_an_id_of_its_own(shared_data):
    items = sum(len(re.findall(rb"<(?:item|entry)[ >]", path.read_bytes())) for path in shared_data.glob("feeds/*"))
    batches = list(read_batches([shared_data / "feeds"], Layout(), Settings()))
    documents = [document for batch in batches for document in batch.documents]
    assert not any(batch.refusals for batch in batches)
    assert len({document.id for document in documents}) == len(documents) == items
    assert not [document.id for document in documents if re.search(r"</(p|div|a)>|Ã©", document.title)]


@pytest.mark.slow
def test_no_real_feed_is_over_a_limit(shared_data):
    paths = sorted(shared_data.glob("whole-feeds/*.gz"))
    batches = list(read_batches(paths, Layout(), Settings()))
    assert [str(refusal) for batch in batches for refusal in batch.refusals] == []
    assert len({name for batch in batches for name, _ in batch.places}) == len(paths)


def status(title, day, link="https://status.example/now"):
    return f"<title>{title}</title><pubDate>0{day} Mar 2026 08:00:00 GMT</pubDate><link>{link}</link>"


@pytest.mark.parametrize("guid", ["", "<guid>same</guid>"])
def test_items_that_share_a_link_keep_their_ids_as_the_feed_rolls(read, guid):
    items = [guid + status(title, day) for day, title in enumerate(["Fog", "Lift", "Fog", "Gate"], 1)]
    before, after = ([d.id for d in read({"a.rss": rss(*items[n : n + 3][::-1])})[0]] for n in (0, 1))
    assert (after[1:], len({*before, *after})) == (before[:2], 4)


def test_a_home_page_names_no_item_even_when_only_one_links_to_it(read):
    documents, _ = read({f"{n}.rss": rss(status(n, 1, "https://status.example/")) for n in "ab"})
    assert len({d.id for d in documents}) == 2


def test_a_date_that_cannot_be_read_is_told_once_and_its_item_is_kept(read, caplog):
    documents, refusals = read({"a.rss": rss(*(f"<title>{n}</title><pubDate>{n} days ago</pubDate>" for n in "ab"))})
    assert ([d.ts for d in documents], refusals) == ([None, None], [])
    assert caplog.text.count("has a date that cannot be read") == 1


RICH = rss(
    """<guid>urn:1</guid><title>t</title><link>/a</link><description>&lt;b>short</description><category>sport</category>
    <content:encoded>long</content:encoded><pubDate>01 Mar 2026 08:00 GMT</pubDate><dc:date>2026-03-02</dc:date>
    <comments>https://talk.example/1</comments><source url="https://post.example">Marrow Post</source>"""
).replace(
    b"<rss",
    b'<rss xmlns:content="http://purl.org/rss/1.0/modules/content/" xmlns:dc="http://purl.org/dc/elements/1.1/"',
)


@pytest.mark.parametrize(
    ("layout", "part", "value"),
    [
        ({}, "url", "https://harbour.example/a"),
        ({}, "source", "Marrow Post"),
        ({}, "text", "long"),
        ({"text_field": ("title",)}, "text", "t"),
        ({"text_field": ("title", "description")}, "text", "t\nshort"),
        ({"body_field": ("summary",)}, "text", "short"),
        ({"id_field": "comments"}, "id", "https://talk.example/1"),
        ({"time_field": "dc:date"}, "ts", datetime(2026, 3, 2)),
        ({"scope_field": "category"}, "scope", "sport"),
        ({"scope_field": "feed"}, "scope", "News"),
        ({"url_field": "comments", "where": ("category=sport",)}, "url", "https://talk.example/1"),
    ],
)
def test_the_field_options_apply_to_a_feed(read, caplog, layout, part, value):
    [document], _ = read({"a.rss": RICH}, **layout)
    assert (getattr(document, part), caplog.text) == (value, "")


def test_an_option_that_is_meant_for_another_file_is_said_not_to_apply(read, caplog):
    [document], _ = read({"a.rss": RICH}, text_field=("story",), id_field="uid")
    assert (document.id, document.text) == ("urn:1", "long")
    assert "a.rss has no field 'story' (--text-field)" in caplog.text


def test_a_json_feed_is_a_feed(read):
    item = {
        "id": 7,
        "url": "https://g.example/7",
        "content_html": "<p>a &amp; b",
        "date_published": "2026-03-01T09:30Z",
    }
    feed = {
        "items": [item],
        "version": "https://jsonfeed.org/version/1",
        "title": "G",
        "home_page_url": "https://g.example/",
    }
    [document], _ = read({"feed.json": json.dumps(feed, indent=1)})
    assert (document.id, document.text, document.url, document.source) == (
        "https://g.example/#7",
        "a & b",
        item["url"],
        "G",
    )
    assert document.ts == datetime(2026, 3, 1, 9, 30, tzinfo=UTC)


MEDIA = 'xmlns:media="http://search.yahoo.com/mrss/"'


@pytest.mark.parametrize(
    ("item", "media"),
    [
        ('<enclosure url="/1.mp3" type="audio/mpeg" length="unknown"/>', ["1.mp3"]),
        (f'<enclosure url="/1.mp3"/><media:content {MEDIA} url="/1.mp3"/>', ["1.mp3"]),
        (f'<media:content {MEDIA} url="/a.jpg"/><media:thumbnail {MEDIA} url="/small.jpg"/>', ["a.jpg"]),
        (f'<enclosure url="/1.mp3"/><media:thumbnail {MEDIA} url="/small.jpg"/>', ["1.mp3", "small.jpg"]),
        ("<description>&lt;img src=/n.gif width=1> &lt;img src='a.png'> &lt;img src=b.png></description>", ["a.png"]),
        ('<enclosure url="javascript:alert(1)"/><enclosure url="http://["/><enclosure/>', []),
    ],
)
def test_an_items_media_are_its_enclosures_and_its_main_picture(read, item, media):
    [document], _ = read({"a.rss": rss(f"<title>t</title>{item}")})
    assert list(document.media or ()) == [f"https://harbour.example/{name}" for name in media]


def test_the_labels_of_a_blog_are_not_counted_as_those_of_its_first_post(read):
    labels = "".join(f'<category term="{n}"/>' for n in range(1806))
    documents, refusals = read({"a.atom": ATOM.replace("<entry>", f"{labels}<entry>")})
    assert (len(documents), refusals) == (1, [])
    _, refusals = read({"a.atom": ATOM.replace("<entry>", f"{labels * 6}<entry>")})
    assert refusals == ["a.atom: is over the limit of 10,000 categories outside its items"]
