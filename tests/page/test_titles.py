"""A title is compared without its markup, and shown as it was written if it only speaks of tags."""

from contextlib import closing

import msgspec
import pytest

from stream_lsh import Document
from stream_lsh.documents import shown_title
from stream_lsh.engine.engine import Pipeline
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings
from stream_lsh.text.cleaning import Cleaner
from stream_lsh.worker.input.batch import InputBatch
from stream_lsh.worker.sharding.sketch_log import SketchRecord, decode_batch, encode_batch

LAZY = "Use <img loading=lazy> for faster pages"


@pytest.mark.parametrize(
    ("title", "compared", "shown"),
    [
        (LAZY, "Use for faster pages", LAZY),
        ("Use &lt;img loading=lazy&gt; for faster pages", "Use for faster pages", LAZY),
        ("When is a <p> no paragraph?", "When is a\nno paragraph? ", "When is a <p> no paragraph?"),
        ("A <b>bold</b> plan for the <img src=x> harbour", "A bold plan for the harbour", None),
        ('Fares double <img src="https://a.test/b.png"> in March', "Fares double in March", None),
        ("One line<br>and one more", "One line\nand one more", None),
        ("Shares of <AXP> rise", "Shares of <AXP> rise", None),
    ],
)
def test_only_a_title_that_is_formatted_loses_its_tags_for_the_reader(title, compared, shown):
    [cleaned] = Cleaner(Settings(measure="news")).clean([Document(id="a", title=title)])
    assert (cleaned.title, shown_title(cleaned)) == (compared, shown or compared)


def test_what_the_user_strips_is_not_shown_either():
    [cleaned] = Cleaner(Settings(measure="news", strip=("faster",))).clean([Document(id="a", title=LAZY)])
    assert shown_title(cleaned).split() == ["Use", "<img", "loading=lazy>", "for", "pages"]


@pytest.mark.parametrize("title", [LAZY, "Why <img src=x> fails"])
def test_the_archive_and_the_story_have_the_title_as_it_was_written(tmp_path, title):
    with closing(LocalEngine(tmp_path, Settings(measure="news", stories=True), "1d")) as local:
        local.process(local.sketch([Document(id="a", title=title)]))
        with local.index.archive.reading() as archive:
            assert archive.document("a").title == local.engine.stories.find("a").title == title


def test_the_title_reaches_the_leader_of_a_sharded_index():
    batch = InputBatch(Pipeline(Settings(measure="news")).sketcher.sketch([Document(id="a", title=LAZY)]), {})
    record = msgspec.msgpack.decode(encode_batch(batch, b"", 0, {}, with_contents=True), type=SketchRecord)
    [document] = decode_batch(record).sketches.documents
    assert (document.title, shown_title(document)) == ("Use for faster pages", LAZY)
