"""Every reader gives a record's `media`, and a field of that name that means something else does no harm."""

import csv
import json

import pytest

from stream_lsh.corpus.frame_documents import FrameReader
from stream_lsh.corpus.frames import frame_of
from stream_lsh.formats.json.decoding import json_decoder, standard_form
from stream_lsh.formats.records.fields import to_document
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs
from stream_lsh.settings import Settings

PICTURE = "https://example.org/ferry.jpg"
EPISODE = "http://example.org/12.mp3?from=feed"
CASES = [
    ([PICTURE, EPISODE], [PICTURE, EPISODE]),
    (PICTURE, [PICTURE]),
    ([None, 7, "radio", PICTURE], [PICTURE]),
    *((other, None) for other in ("print", "https://example.org/", ["tv"], [], 3, True, {"url": PICTURE}, None)),
]


@pytest.mark.parametrize(("value", "media"), CASES)
@pytest.mark.parametrize("layout", [Layout(), Layout(text_field=("text",))])
def test_json_gives_the_addresses_and_produce_passes_them_on(value, media, layout):
    record = {"id": "a", "text": "Ferry fares", "media": value}
    document = json_decoder(layout)(json.dumps(record).encode())
    assert document.media == media
    assert to_document(record, layout) == document
    message = standard_form(document, record)
    assert json_decoder(Layout())(message) == document
    assert json.loads(message)["media"] == value


def test_options_may_lead_into_a_field_named_media():
    document = json_decoder(Layout(text_field=("media.caption",)))(b'{"media": {"caption": "Ferry"}}')
    assert (document.text, document.media) == ("Ferry", None)


def test_damage_in_media_does_not_refuse_the_record():
    assert json_decoder(Layout())(b'{"text": "Ferry", "media": "\xff"}').text == "Ferry"


def test_a_table_has_one_address_or_a_json_list_in_a_cell(tmp_path):
    with (path := tmp_path / "in.csv").open("w", newline="") as file:
        cells = [value if isinstance(value, str) else json.dumps(value) for value, _ in CASES]
        csv.writer(file).writerows([("text", "Media"), *(("Ferry fares", cell) for cell in cells)])
    [batch] = [batch for batch in Inputs([str(path)], Layout(), settings=Settings()) if batch.documents]
    assert [document.media for document in batch.documents] == [media for _, media in CASES]
    sent = map(standard_form, batch.documents, batch.records)
    assert list(map(json_decoder(Layout()), sent)) == batch.documents


def test_a_frame_gives_media_to_a_measure_that_needs_it():
    frame = frame_of([{"text": "Ferry fares", "media": value} for value, _ in CASES])
    [batch] = FrameReader(frame, "data", Settings.of(measure="news"), None, {})
    assert [document.media for document in batch.documents] == [media for _, media in CASES]
