import json

import pytest

from stream_lsh.formats.errors import PassedOver
from stream_lsh.formats.json.decoding import standard_form
from stream_lsh.formats.messages import MessageDecoder
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs
from stream_lsh.settings import Settings
from tests.formats.builders import lines
from tests.formats.test_messages import decode, message

ROW = {"id": 1, "title": "t", "body": "b", "lang": "en"}
SOURCE = {"connector": "postgresql", "name": "server"}
CHANGES = [
    {"before": None, "after": ROW, "op": "r", "source": SOURCE},
    {"before": ROW, "after": ROW | {"body": "edited"}, "op": "u", "source": SOURCE},
    {"before": {"id": 1}, "after": None, "op": "d", "source": SOURCE},
]
EXPECTED = [("1", "upsert", "b"), ("1", "upsert", "edited"), ("1", "delete", None)]
POST = {"kind": "commit", "commit": {"collection": "post", "record": {"text": "x", "langs": ["en", "de"]}}}
LIKE = {"kind": "commit", "commit": {"collection": "like", "record": {"subject": "at://a"}}}


@pytest.mark.parametrize(
    ("has_schema", "layout"),
    [
        (True, {}),
        (False, {}),
        (True, {"text_field": ("body",), "where": ("lang=en",)}),
        (True, {"text_field": ("payload.after.body",), "id_field": "payload.after.id"}),
        (False, {"text_field": ("after.body",), "id_field": "after.id"}),
    ],
)
def test_debeziums_changes_are_applied_from_a_file_from_kafka_and_through_produce(read, has_schema, layout):
    records = [{"schema": {"fields": [{}]}, "payload": change} if has_schema else change for change in CHANGES]
    from_file, refusals = read({"a.jsonl": lines(records)}, **layout)
    from_kafka = [decode(record, **layout) for record in records]
    produced = [decode(standard_form(d, json.dumps(r).encode()), b"1") for d, r in zip(from_file, records, strict=True)]
    for documents in (from_file, from_kafka, produced):
        assert [(d.id, d.op, d.text) for d in documents] == EXPECTED
    assert not refusals


def test_other_forms_of_kafka_connect_are_read():
    assert decode({"schema": {}, "payload": ROW}).text == "b"
    assert decode({"op": "c", "after": json.dumps(ROW)}).text == "b"
    assert [decode(ROW | {"__deleted": mark}).op for mark in ("false", "true")] == ["upsert", "delete"]
    assert "truncated" in str(decode({"op": "t", "source": SOURCE}))
    assert isinstance(decode({"op": "m", "source": SOURCE}), PassedOver)


@pytest.mark.parametrize("key", [b'{"id": 1}', b'{"schema": {}, "payload": {"id": 1}}'])
def test_a_tombstone_of_kafka_connect_names_its_row_except_under_the_first_rules(key):
    assert decode(None, key).id == decode(ROW, key).id == decode({"text": "x"}, key).id == "1"
    assert MessageDecoder(Layout(), Settings(rules=1)).decode([message(None, key)])[0][0].id == key.decode()


@pytest.mark.parametrize(
    "where",
    [
        ("commit.collection=post",),
        ("commit.record.text",),
        ("commit.collection!=like", "kind=commit"),
        ("commit.record.langs=fr", "commit.record.langs=de"),
    ],
)
def test_records_of_another_kind_are_passed_over_and_counted(tmp_path, where):
    records = [LIKE, {"kind": "identity"}] * 1500 + [POST]
    (path := tmp_path / "a.jsonl").write_text(lines(records))
    inputs = Inputs([path], layout := Layout(text_field=("commit.record.text",), where=where))
    assert [(len(batch.documents), batch.refusals) for batch in inputs] == [(1, [])]
    assert inputs.passed_over == 3000
    documents, refusals = MessageDecoder(layout).decode([message(record) for record in records[-3:]])
    assert (len(documents), [type(error) for error in refusals.values()]) == (1, [PassedOver] * 2)


def test_a_condition_that_nothing_meets_is_warned_of(read, caplog):
    assert read({"a.csv": "Kind,text\npost,x\n"}, where=("kind=psot",)) == ([], [])
    assert "passed over all 1 of the records" in caplog.text
    assert len(read({}, ["a.csv"], where=("kind=post",))[0]) == 1
