import re
from datetime import UTC, datetime

from stream_lsh.documents import Document
from stream_lsh.formats.files import read_batches
from stream_lsh.formats.layout import Layout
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


def test_a_feed_that_is_cut_short_gives_what_it_has_and_says_so(read):
    documents, refusals = read({"a.rss": rss("<title>one</title>", "<title>two</title>")[:-35]})
    assert (documents[0].title, refusals) == ("one", ["a.rss: the feed is cut short, so items may be missing"])


def test_other_xml_is_not_taken_for_an_empty_feed(read):
    assert read({"a.xml": "<catalogue><book/></catalogue>"}) == ([], ["a.xml: is not an RSS, Atom or RDF feed"])


def test_a_feed_cannot_name_a_file_to_be_read(read, tmp_path):
    (tmp_path / "other.rss").write_bytes(rss("<title>private</title>"))
    entity = f'<!DOCTYPE rss [<!ENTITY e SYSTEM "file://{tmp_path}/other.rss">]>'.encode() + rss("<title>&e;</title>")
    assert "private" not in str(read({"a.rss": entity, "b.rss": str(tmp_path / "other.rss")}))


def test_every_item_of_the_real_feeds_is_a_document_with_an_id_of_its_own(shared_data):
    items = sum(len(re.findall(rb"<(?:item|entry)[ >]", path.read_bytes())) for path in shared_data.glob("feeds/*"))
    batches = list(read_batches([shared_data / "feeds"], Layout()))
    documents = [document for batch in batches for document in batch.documents]
    assert not any(batch.refusals for batch in batches)
    assert len({document.id for document in documents}) == len(documents) == items
    assert not [document.id for document in documents if re.search(r"</(p|div|a)>|Ã©", document.title)]
