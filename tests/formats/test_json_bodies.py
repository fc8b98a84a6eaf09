"""Records whose bodies are taken apart must give just what the usual decoder gives."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_lsh.engine.engine import Pipeline
from stream_lsh.errors import DocumentError
from stream_lsh.formats.json.bodies import decode_apart
from stream_lsh.formats.json.decoding import json_decoder
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs
from stream_lsh.settings import Settings
from tests.twins import words

GOOD = [b"word ", b"x" * 61, b" " * 300, b"\\n", b'\\"', b"\\\\", b"\\/", b"\\u00e9", b"\\u0000", b"\\u4E2d", b"\x7f"]
GOOD += [b"\\ud83d\\uDE00", "é中😀\U0010ffff".encode(), "\u3000\xa0".encode() * 60, b"{[" * 40, b"long text " * 30]
BAD = [
    b"\\ud83d",
    b"\\ude00",
    b"\\u12",
    b"\\u-123",
    b"\\x",
    b"\\",
    b'"',
    b"\t",
    b"\x80",
    b"\xc3",
    b"\xc0\xaf",
    b"\xe4\xb8",
]
BAD += [b"\xe0\x80\x80", b"\xed\xa0\x80", b"\xf4\x90\x80\x80", b"\xf8\x88\x80\x80"]
strings = st.lists(st.sampled_from(GOOD * 6 + BAD), max_size=6).map(b"".join)
SHAPES = [
    b'{"id": "a", "title": "%s", "text": "%s"}',
    b'{"text": "%s", "html": "%s", "op": "append"}',
    b'{"title": "T", "text": "%s", "body": "%s"}',
    b'{"text": "%s", "text": "%s"}',
    b'{"id": "%s", "text": ["%s"]}',
    b'{"%s": 1, "text": "%s", "id": 1, "op": "delete"}',
    b'{"payload": {"op": "c", "before": {"text": "%s"}, "after": {"id": 1, "text": "%s"}}}',
    b'{"text": "%s", "url": "%s',
]
LAYOUTS = [Layout(), Layout(text_field=("title", "text")), Layout(id_field="text"), Layout(body_field=("title",))]


def result(decode):
    try:
        return list(decode())
    except DocumentError:
        return "refused"


@given(st.lists(st.tuples(st.sampled_from(SHAPES), strings, strings), min_size=1, max_size=3), st.sampled_from(LAYOUTS))
def test_any_records_give_the_documents_of_the_usual_decoder(parts, layout):
    records, decode = [shape % (first, second) for shape, first, second in parts], json_decoder(layout)
    assert result(lambda: decode_apart(records, decode)) == result(lambda: map(decode, records))


@pytest.mark.parametrize("piece", GOOD + BAD)
def test_a_body_is_taken_apart_only_if_it_is_strictly_json(piece):
    decode = json_decoder(Layout())
    for padding in range(300, 370):  # the piece lands on each place of a block
        records = [b'{"text": "%s%s"}' % (b"w" * padding, piece), b'{"text": "next"}']
        assert result(lambda: decode_apart(records, decode)) == result(lambda: map(decode, records))  # noqa: B023
    if piece in GOOD:
        assert decode_apart(records, decode).bodies.lengths.tolist() == [len(decode(records[0]).text.encode()), 0]


@pytest.mark.parametrize("measure", ["jaccard", "containment", "ruzicka"])
@pytest.mark.parametrize(
    "odd",
    [{}, {"text": "short"}, {"op": "delete"}, {"op": "append"}, {"id": "x" * 3000}],
    ids=lambda odd: str(odd)[:16],
)
def test_a_file_of_long_articles_is_sketched_as_if_they_had_been_decoded(tmp_path, measure, odd):
    records = [{"id": i, "title": "Tïtle " * (i % 2), "text": "“Naïve”\n" + words(i, i + 500)} for i in range(200)]
    records[7] |= odd
    (path := tmp_path / "long.jsonl").write_text(
        "".join(json.dumps(each, ensure_ascii=each["id"] == 3) + "\n" for each in records)
    )
    chosen = Settings(measure=measure)
    (apart,), (whole,) = (list(Inputs([path], Layout(), settings=chosen, for_sketching=flag)) for flag in (True, False))
    assert apart.heads != whole.documents == list(apart.documents)
    ours, theirs = (Pipeline(chosen).sketcher.sketch(each.documents) for each in (apart, whole))
    assert (ours.ids, list(ours.documents), ours.rejected.keys()) == (
        theirs.ids,
        theirs.documents,
        theirs.rejected.keys(),
    )
    assert ours.digests.tolist() == theirs.digests.tolist()
    assert ours.records.data.tolist() == theirs.records.data.tolist()
