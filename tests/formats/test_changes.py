import json

import pytest

from stream_lsh.formats.errors import PassedOver
from stream_lsh.formats.json.decoding import standard_form
from stream_lsh.formats.messages import MessageDecoder
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs
from stream_lsh.settings import Settings
from stream_lsh.times import format_time, time_ms
from tests.corpus.texts import story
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
    inputs = Inputs([path], layout := Layout(text_field=("commit.record.text",), where=where), settings=Settings())
    assert [(len(batch.documents), batch.refusals) for batch in inputs] == [(1, [])]
    assert inputs.passed_over == 3000
    documents, refusals = MessageDecoder(layout, Settings()).decode([message(record) for record in records[-3:]])
    assert (len(documents), [type(error) for error in refusals.values()]) == (1, [PassedOver] * 2)


def test_a_condition_that_nothing_meets_is_warned_of(read, caplog):
    assert read({"a.csv": "Kind,text\npost,x\n"}, where=("kind=psot",)) == ([], [])
    assert "passed over all 1 of the records" in caplog.text
    assert len(read({}, ["a.csv"], where=("kind=post",))[0]) == 1


UNAVAILABLE = "__debezium_unavailable_value"
OID = "596e275826f08b2730779e1f"


def change(op, before=None, after=None):
    return {"before": before, "after": after, "op": op, "source": SOURCE}


def wrapped(payload, **schema):
    return {"schema": schema, "payload": payload}


@pytest.mark.parametrize("layout", [{}, {"text_field": ("title", "body")}, {"body_field": ("body",)}])
@pytest.mark.parametrize("body", [UNAVAILABLE, [UNAVAILABLE], "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=="])
def test_an_update_that_leaves_out_the_text_is_passed_over(layout, body):
    row = ROW | {"body": body}
    for record in (change("u", None, row), wrapped(change("u", None, row)), row, wrapped(row)):
        assert isinstance(decode(record, **layout), PassedOver)
    assert decode(change("u", ROW, row), **layout).text.endswith("b")
    assert "REPLICA IDENTITY FULL" in str(decode(change("c", None, row), **layout))


def test_only_a_column_that_is_compared_holds_an_update_back():
    assert decode(change("u", None, ROW | {"notes": UNAVAILABLE, "summary": UNAVAILABLE})).text == "b"
    assert decode({"id": 1, "text": f"What is {UNAVAILABLE}?"}).op == "upsert"
    assert isinstance(decode({"id": 1, "vector": list(UNAVAILABLE.encode())}), PassedOver)


def test_raising_a_counter_neither_replaces_an_article_nor_pairs_it(run_cli):
    rows = [{"id": n, "body": story(n)} for n in (1, 2)]
    updates = [change("u", None, row | {"body": UNAVAILABLE}) for row in rows]
    stream = [*(change("c", None, row) for row in rows), *updates, change("c", None, rows[0] | {"id": 3})]
    done = run_cli("dedup", "-", "--text-field", "body", stdin=stream)
    assert (done.code, [(each["id"], each["duplicate_of"]) for each in done.events]) == (0, [("3", "1")])


@pytest.mark.parametrize("layout", [{}, {"text_field": ("payload.body",), "id_field": "payload.id"}])
@pytest.mark.parametrize(("mark", "op"), [("true", "delete"), (True, "delete"), ("false", "upsert")])
def test_a_flattened_row_is_deleted_inside_connects_envelope(layout, mark, op):
    document = decode(wrapped(ROW | {"__deleted": mark}), **layout)
    assert (document.id, document.op) == ("1", op)


@pytest.mark.parametrize(("id", "name"), [({"$oid": OID}, OID), ("a", "a"), (7, "7"), ({"$numberLong": "8"}, "8")])
@pytest.mark.parametrize("wrap", [dict, wrapped])
def test_mongodbs_delete_and_tombstone_name_the_document(id, name, wrap):
    key = json.dumps(wrap({"id": json.dumps(id)})).encode()
    values = wrap(change("c", None, json.dumps({"_id": id, "text": "x"}))), wrap(change("d")), None
    assert [decode(value, key, id_field="_id").id for value in values] == [name] * 3
    assert len({decode(value, key).id for value in values}) == 1


@pytest.mark.parametrize("before", [None, {"id": 7}, *({"id": 7, "slug": filler} for filler in (None, "", 0))])
def test_a_delete_without_its_id_is_named_by_the_key_or_refused(read, before):
    delete = change("d", before)
    assert "REPLICA IDENTITY FULL" in str(decode(delete, b'{"id": 7}', id_field="slug"))
    assert decode(delete, b'{"slug": "a"}', id_field="slug").id == decode(delete, b"a", id_field="slug").id == "a"
    _, [refusal] = read({"a.jsonl": lines([ROW | {"slug": "a"}, delete])}, id_field="slug")
    assert "lacks its id, 'slug'" in refusal


def test_rows_that_are_named_by_their_whole_key_are_deleted_by_it():
    key = b'{"number": 7}'
    assert decode(change("d", {"number": 7}), key).id == decode(change("c", None, {"text": "x"}), key).id
    assert decode(change("d", {"id": 0, "body": ""}), b'{"id": 0}').id == "0"


def test_a_delete_without_its_scope_is_refused():
    assert "lacks its scope" in str(decode(change("d", {"id": 1, "lang": None}), scope_field="lang"))
    assert decode(change("d", ROW), scope_field="lang").scope == "en"
    assert decode(change("d", ROW | {"lang": None}), scope_field="lang").op == "delete"


def test_a_tombstone_whose_key_lacks_the_id_is_warned_of(caplog):
    decode(None, b'{"id": 7}', id_field="slug")
    assert "lacks 'slug'" in caplog.text


@pytest.mark.parametrize(
    ("kind", "number", "time"),
    [
        ("io.debezium.time.Date", 20513, "2026-03-01T00:00:00Z"),
        ("org.apache.kafka.connect.data.Date", -1, "1969-12-31T00:00:00Z"),
        ("io.debezium.time.Timestamp", 86_400_000, "1970-01-02T00:00:00Z"),
        ("io.debezium.time.MicroTimestamp", 1_772_323_200_001_000, "2026-03-01T00:00:00.001Z"),
        (None, 20513, "1970-01-01T05:41:53Z"),
    ],
)
def test_a_time_column_has_the_unit_that_the_schema_gives(kind, number, time):
    columns, row = [{"field": "ts", "name": kind}], ROW | {"ts": number}
    whole = wrapped(change("c", None, row), fields=[{"field": "after", "fields": columns}])
    by_path = decode(whole, text_field=("payload.after.body",), time_field="payload.after.ts")
    documents = decode(whole), by_path, decode(wrapped(row, fields=columns))
    assert {format_time(time_ms(document.ts)) for document in documents} == {time}


def test_without_a_schema_a_small_number_in_a_change_is_a_date():
    row = ROW | {"ts": 20513}
    for record in (change("c", None, row), row | {"__deleted": "false"}, change("c", None, row | {"ts": 1772323200})):
        assert format_time(time_ms(decode(record).ts)) == "2026-03-01T00:00:00Z"
    assert decode(row).ts == 20513
