import json
from datetime import UTC, datetime

import pytest
from confluent_kafka import Message
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple

from stream_lsh.documents import MAX_MESSAGE_BYTES, MAX_NESTING, Document
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.formats.json.decoding import json_decoder, standard_form, to_json
from stream_lsh.formats.messages import MessageDecoder
from stream_lsh.formats.records.fields import to_document
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings
from stream_lsh.times import time_ms

SENT_MS = 1_772_357_400_000


def message(value, key=None, sent_ms=SENT_MS):
    value = json.dumps(value).encode() if isinstance(value, dict | list) else value
    return Message(topic="news", partition=2, offset=7, key=key, value=value, timestamp=(1, sent_ms))


def decode(value, key=None, **layout):
    documents, refusals = MessageDecoder(Layout(**layout), Settings()).decode([message(value, key)])
    return documents[0] if documents else refusals[0]


def test_a_message_in_the_standard_layout_is_its_document():
    value = {"id": 5, "title": "T", "text": "x", "ts": "2026-03-01T09:30:00Z", "scope": "en", "op": "append", "z": [1]}
    ts = datetime(2026, 3, 1, 9, 30, tzinfo=UTC)
    assert decode(value) == Document(id="5", title="T", text="x", ts=ts, scope="en", op="append")


def test_the_id_defaults_to_the_key_and_then_to_the_position():
    assert decode({"id": 0, "text": "x"}, b"k").id == "0"
    assert decode({"text": "x"}, b"k").id == "k"
    assert decode({"text": "x"}).id == "news:2:7"
    assert decode({"text": "x"}, b"\xff").id != decode({"text": "x"}, b"\xfe").id


@pytest.mark.parametrize("sent_ms", [0, 5000, 10**11 - 1, 10**11, SENT_MS])
def test_the_time_defaults_to_kafkas_however_small(sent_ms):
    [document], _ = MessageDecoder(Layout(), Settings()).decode([message({"text": "x"}, sent_ms=sent_ms)])
    assert time_ms(document.ts) == sent_ms


def test_a_tombstone_deletes_the_document_that_its_key_names():
    assert decode(None, b"k") == Document(id="k", op="delete", ts=SENT_MS)
    assert "neither an id nor a key" in str(decode(None))


def test_refusals_keep_their_positions_and_the_rest_their_order():
    values = [{"id": "a", "text": "x"}, b"{secret", {"id": "b", "text": "y"}, [1]]
    documents, refusals = MessageDecoder(Layout(), Settings()).decode([message(value) for value in values])
    assert [document.id for document in documents] == ["a", "b"]
    assert {position: error.cause for position, error in refusals.items()} == {1: "undecodable", 3: "invalid"}
    assert "secret" not in str(refusals[1])


def test_field_options_reach_into_any_layout():
    value = {"m": {"n": 9, "at": 1772357400, "lang": "de"}, "a": {"head": "H", "body": ["p", "q"]}, "op": "c"}
    found = decode(value, id_field="m.n", time_field="m.at", scope_field="m.lang", text_field=("a.head", "a.body"))
    assert found == Document(id="9", text="H\np\nq", ts=1772357400, scope="de")
    assert decode({"a": [{"b": "x"}]}, text_field=("a.0.b",)).text == "x"
    assert decode({"m.n": "flat", "text": "x"}, id_field="m.n").id == "flat"


def test_a_message_without_content_is_refused_with_its_fields_but_an_empty_one_is_not():
    assert "its fields are 'id' and 'article.body'" in str(decode({"id": "a", "article": {"body": "x"}}))
    assert isinstance(decode({"text": ""}), Document)
    assert isinstance(decode({"text": None}), Document)


def test_plain_text_and_html_take_their_id_from_the_key():
    assert decode("café".encode(), b"k", format="text") == Document(id="k", text="café", ts=SENT_MS)
    assert decode(b"caf\xe9", b"k", format="text", encoding="cp1252").text == "café"
    assert decode(b"caf\xe9", b"k", format="text").cause == "undecodable"
    assert decode(b"a<script>b</script>", b"k", format="html").text == "a"


@pytest.mark.parametrize(
    "value", [b'{"text": "x \\ud83d"}', b'\xef\xbb\xbf{"text": "x"}', b'{"text": "x", "n": NaN}', b'{"text": "x\ty"}']
)
def test_what_real_producers_get_slightly_wrong_is_accepted(value):
    assert decode(value).text.startswith("x")


def test_an_id_with_a_lone_surrogate_can_be_written_out():
    assert decode(b'{"id": "a\\ud83d", "text": "x"}').id.encode() == b"a\\ud83d"


@pytest.mark.parametrize(("opening", "closing"), [(b"[", b"]"), (b'{"a":', b"}")])
def test_nesting_is_refused_just_past_its_limit_even_in_an_ignored_field(opening, closing):
    def nested(depth):
        return b'{"text": "x", "z": %s1%s}' % (opening * (depth - 1), closing * (depth - 1))

    assert decode(nested(MAX_NESTING)).text == "x"
    assert "MAX_NESTING" in str(decode(nested(MAX_NESTING + 1)))
    assert decode(nested(100_000)).cause == "too_large"


def test_brackets_inside_a_text_are_not_nesting():
    text = '\\"[{' * 500 + "\\"
    assert decode({"title": text, "text": text}).text == text


@pytest.mark.parametrize("format", ["json", "text"])
def test_size_is_refused_just_past_its_limit(format):
    value = b'{"text":"%s"}' % (b"x" * (MAX_MESSAGE_BYTES - 11))
    assert isinstance(decode(value, format=format), Document)
    assert "MAX_MESSAGE_BYTES" in str(decode(value + b" ", format=format))


@pytest.mark.parametrize(
    ("layout", "words"),
    [({"format": "csv"}, "is for files"), ({"format": "jsn"}, "Did you mean json"), ({"format": "avro"}, "registry")],
)
def test_a_format_that_cannot_be_used_is_refused_with_the_remedy(layout, words):
    with pytest.raises(SettingsError, match=words):
        MessageDecoder(Layout(**layout), Settings())


@pytest.mark.parametrize("layout", [{}, {"text_field": ("text",)}])
@pytest.mark.parametrize(
    ("fields", "url", "source"),
    [
        ({"url": "u", "link": "l", "source": "s"}, "u", "s"),
        ({"url": "", "link": "l", "source": {"id": 1, "name": "s"}}, "l", "s"),
        ({"url": 5, "link": {"href": "l"}, "source": ["s"]}, None, None),
    ],
)
def test_the_address_and_the_source_are_read_where_they_are_text(fields, url, source, layout):
    found = decode({"text": "x"} | fields, **layout)
    assert (found.url, found.source) == (url, source)
    assert decode(standard_form(found, {"text": "x"} | fields)) == found


def test_an_address_that_the_user_named_must_be_text_and_is_passed_on():
    found = decode(record := {"text": "x", "url": "other", "a": {"href": "u"}}, url_field="a.href")
    assert found.url == decode(standard_form(found, record)).url == "u"
    assert "--url-field" in str(decode({"text": "x", "a": 5}, url_field="a"))


NAMES = st.sampled_from(
    [*Document.__struct_fields__, "link", "name", "source.name", "body", "summary", "a", "b", "a.b"]
)
WORDS = st.sampled_from(
    ["", "x", " ", "upsert", "delete", "append", "2026-03-01T09:30:00+01:00", "03/04/2026", "\ud83d"]
)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | WORDS
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner), max_leaves=3)
LAYOUTS = [Layout(), Layout(text_field=("a.b", "text")), Layout(id_field="a.id", scope_field="a.b")]
LAYOUTS += [Layout(id_field="a", text_field=("a.b",)), Layout(id_field="url", scope_field="source.name")]
LAYOUTS += [Layout(url_field="a.b", scope_field="source"), Layout(id_field="link", url_field="link")]
LAYOUTS += [Layout(body_field=("a.b", "body")), Layout(body_field=("none",)), Layout(where=("a!=x",))]


def outcome(function, *arguments):
    try:
        return to_json(astuple(function(*arguments)))
    except DocumentError as error:
        return str(error)


@given(st.lists(st.dictionaries(NAMES, WORDS | VALUES, max_size=4), min_size=3, max_size=6))
def test_the_fast_path_agrees_with_the_plain_rules(records):
    for layout in LAYOUTS:
        for record in records:
            for data in (json.dumps(record), json.dumps({"text": "x"} | record)):
                assert outcome(json_decoder(layout), data.encode()) == outcome(to_document, json.loads(data), layout)


@given(st.lists(st.binary(max_size=30) | VALUES.map(lambda value: json.dumps(value).encode())))
def test_any_bytes_become_a_document_or_a_refusal(values):
    for layout in (*LAYOUTS, Layout(format="html"), Layout(encoding="utf-16")):
        documents, refusals = MessageDecoder(layout, Settings()).decode([message(value) for value in values])
        assert len(documents) + len(refusals) == len(values)
