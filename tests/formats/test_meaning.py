"""Valid input that must not be taken to mean something else."""

import json
import os
import signal
import threading
from datetime import UTC, date, datetime

import numpy as np
import pytest

from stream_lsh.documents import Document
from stream_lsh.errors import SettingsError
from stream_lsh.formats.json.decoding import json_decoder, standard_form
from stream_lsh.formats.messages import MessageDecoder
from stream_lsh.formats.records.layout import BODY_FIELDS, Layout
from stream_lsh.inputs.files import read_batches
from stream_lsh.settings import Settings
from stream_lsh.times import NO_TIME, time_ms
from tests.formats.builders import lines
from tests.formats.test_messages import decode, message

PROSE = "the harbour board voted on Tuesday to close the north pier"
FIRST_RULES = Settings(rules=1)


@pytest.mark.parametrize("field", BODY_FIELDS)
def test_a_body_is_compared_beside_its_title(read, caplog, field):
    files = {"a.jsonl": lines([{"title": "t", field: "b"}]), "b.csv": f"Title,Text,{field.upper()}\nt,,b\n"}
    documents = [*read(files)[0], decode({"title": "t", "text": " ", field: ["b"]})]
    assert [(d.title, d.text) for d in documents] == [("t", "b")] * 3
    assert not caplog.text


def test_the_text_comes_before_any_body_and_a_body_of_another_type_refuses_nothing():
    assert decode({"title": "t", "text": "x", "body": "b"}).text == "x"
    assert decode({"title": "t", "summary": "s", "content": "c", "body": ""}).text == "c"
    assert decode({"title": "t", "body": {"a": 1}, "content": 5}).text is None
    assert decode({"vector": [1], "description": "d"}).text is None


@pytest.mark.parametrize(
    "body", [{"artikel": PROSE}, {"content": {"rendered": "short"}}, {"正文": "市议会周二批准了新的港口大桥建设计划"}]
)
def test_a_body_under_any_other_name_is_compared_too_and_named(read, caplog, body):
    [document], _ = read({"a.jsonl": lines([{"title": "t", "when": "Tue, 10 Mar 2026 08:15:00 GMT"} | body])})
    assert document.text in str(body)
    assert "is compared with the title; see --body-field" in caplog.text


def test_a_long_body_takes_the_place_of_a_stock_summary(read, caplog):
    records = [{"title": "t", "description": "Latest news", "content": 5, "full": full} for full in (PROSE * 3, None)]
    assert [d.text for d in read({"a.jsonl": lines(records)})[0]] == [PROSE * 3, "Latest news"]
    assert "most of its words in 'full', so that is compared" in caplog.text


@pytest.mark.parametrize("headlines", [150, 9000])
def test_a_body_that_first_comes_late_in_a_file_is_read(read, headlines):
    records = [
        *[{"title": "a headline"}] * headlines,
        {"title": "t", "body": "b"},
        {"title": "t", "artikel": PROSE * 9},
    ]
    assert [d.text for d in read({"a.jsonl": lines(records)})[0][-3:]] == [None, "b", PROSE * 9]


def test_a_longer_text_beside_the_one_that_is_compared_is_named(read, caplog):
    assert read({"a.csv": f"text,text\nx,{PROSE}\n"})[0][0].text == "x"
    assert "most of its words in 'text_2', which is not compared" in caplog.text


def test_a_body_that_the_user_names_among_others_must_be_text(read):
    documents, [refusal] = read({"a.jsonl": lines([{"title": "t", "body": {"a": "b"}}])}, body_field=("body", "more"))
    assert not documents and "body is an object" in refusal


def test_the_user_can_name_the_body_or_have_titles_alone(read):
    files = {"a.jsonl": lines([{"title": "t", "body": "b", "a": {"b": "named"}}])}
    assert [read(files, body_field=(path,))[0][0].text for path in ("a.b", "none")] == ["named", None]
    with pytest.raises(SettingsError, match="No record has the field 'bdy'"):
        read(files, body_field=("bdy",))


@pytest.mark.parametrize("field", ["body", "Body", "artikel"])
def test_an_index_under_the_first_rules_goes_on_with_titles_alone_and_says_so(tmp_path, caplog, field):
    (path := tmp_path / "a.csv").write_text(f"title,{field}\nt,{PROSE}\n")
    [batch] = read_batches([path], Layout(), FIRST_RULES)
    assert batch.documents[0].text is None
    assert "only 'title' is compared, as when this index was built" in caplog.text

    caplog.clear()
    [batch] = read_batches([path], Layout(), Settings())  # as `produce` reads it, which cannot know the index
    sent = [message(standard_form(batch.documents[0], batch.records[0]))]
    old = MessageDecoder(Layout(), FIRST_RULES)
    assert [old.decode(sent)[0][0].text for _ in range(2)] == [None, None]
    assert caplog.text.count("as when this index was built") == 1
    assert MessageDecoder(Layout(), Settings()).decode(sent)[0][0].text == PROSE


def test_produce_sends_no_body_that_the_user_left_out():
    record = {"title": "t", "body": "b"}
    document = json_decoder(Layout(body_field=("none",)))(data := json.dumps(record).encode())
    assert decode(standard_form(document, data)).text is None


def test_damage_to_an_address_that_nobody_asked_for_refuses_nothing():
    assert decode(b'{"text": "x", "url": "caf\xc3", "description": "\xff"}').text == "x"
    assert decode(b'{"text": "x", "url": "caf\xc3"}', id_field="url").cause == "undecodable"


def test_records_on_one_line_have_ids_of_their_own(read):
    documents, _ = read({"a.json": json.dumps([{"text": "x"}] * 3), "b.json": '[{"text": "x"},\n\n{"text": "y"}]'})
    assert [d.id for d in documents] == ["a.json:1", "a.json:2", "a.json:3", "b.json:1", "b.json:3"]


@pytest.mark.parametrize("second", [range(1, 4), range(9000, 9500)])
def test_two_exports_that_share_ids_are_warned_of_and_can_have_ids_by_position(read, caplog, second):
    files = {
        name: lines({"id": number, "text": f"{name} {number}"} for number in numbers)
        for name, numbers in {"a.jsonl": range(1, 10_000), "b.jsonl": second}.items()
    }
    read(files)
    assert caplog.text.count("with other content") == 1
    assert "--id-field none" in caplog.text
    caplog.clear()
    documents, _ = read(files, id_field="none")
    assert (len({d.id for d in documents}), caplog.text) == (len(documents), "")


def test_resends_and_declared_edits_are_not_warned_of(read, caplog):
    read({"a.jsonl": lines([{"id": 1, "text": "x"}] * 2 + [{"id": 1, "text": "y", "op": "upsert"}])})
    assert not caplog.text


def test_a_scope_that_nobody_named_is_warned_of_and_can_be_left_out(read, caplog):
    files = {"a.csv": "text,Scope\nx,local\nx,national\n"}
    assert [d.scope for d in read(files, scope_field="scope")[0]] == ["local", "national"]
    assert [d.scope for d in read(files, scope_field="none")[0]] == [None, None]
    assert not caplog.text
    read(files)
    assert "different values of 'scope' are never compared" in caplog.text


def test_a_text_that_is_always_empty_is_warned_of_but_not_one_that_is_filled_late(read, caplog):
    empty = [{"title": "t", "text": ""}] * 5000
    read({"a.jsonl": lines([*empty, {"title": "t", "text": "x"}]), "b.jsonl": lines([{"title": "t"}] * 2)})
    assert not caplog.text
    read({"a.jsonl": lines(empty)})
    assert "a.jsonl: 'text' is always empty" in caplog.text
    read({}, ["a.jsonl"], text_field=("title", "text"))
    assert "'text' (--text-field) is empty" in caplog.text


@pytest.mark.parametrize(
    "ts", [{"$date": "2026-03-10T08:15:00Z"}, {"$date": {"$numberLong": "1773130500000"}}, {"$date": 1773130500000}]
)
def test_mongos_ids_and_dates_are_read(read, ts):
    documents, _ = read({"a.json": lines([{"_id": {"$oid": "65f0"}, "ts": ts, "text": "x"}])})
    assert documents == [Document(id="65f0", text="x", ts=datetime(2026, 3, 10, 8, 15, tzinfo=UTC))]
    assert decode({"id": {"$numberLong": "7"}, "text": "x"}).id == "7"


def test_a_zone_is_read_by_its_name_and_an_unknown_one_is_warned_of(caplog):
    times = [f"Mon, 06 Jul 2026 {clock}" for clock in ("08:00:00 GMT", "10:00:00 CEST", "17:00 JST", "13:30:00 IST")]
    assert len({time_ms(text) for text in times} | {time_ms(decode({"text": "x", "ts": t}).ts) for t in times}) == 1
    assert not caplog.text
    time_ms("Mon, 06 Jul 2026 08:00:00 QQT")
    assert "the time zone QQT is not known" in caplog.text


def test_dates_and_numpys_values_are_times():
    values = [date(2026, 3, 10), np.datetime64("2026-03-10T00:00:00.000000000"), np.datetime64("2026-03-10")]
    values += [np.int64(1773100800), np.float64(1773100800000)]
    assert {time_ms(value) for value in values} == {1773100800000}
    assert {time_ms(value) for value in (np.datetime64("NaT", "s"), float("nan"), np.float32("nan"))} == {NO_TIME}


def test_a_table_keeps_its_header_and_cells_as_they_were(tmp_path):
    (path := tmp_path / "a.csv").write_text("\ufeffText ;URL;URL\nx ;u;007\n")
    [batch] = read_batches([path], Layout(), Settings())
    [row] = batch.records
    assert (row.table.header, row.table.delimiter, row.table.has_bom) == (["Text ", "URL", "URL"], ";", True)
    assert (row.cells, batch.documents[0].url) == (["x ", "u", "007"], "u")


@pytest.mark.parametrize("text_field", [(), ("2",), ("column_2",)])
def test_a_table_without_a_header_loses_no_row(read, caplog, text_field):
    documents, refusals = read({"a.csv": f"2,{PROSE},2026-03-10\n3,short,2026-03-11\n"}, text_field=text_field)
    assert ([d.text for d in documents], refusals) == ([PROSE, "short"], [])
    assert ("has no header, so column 2 is taken" in caplog.text) == (not text_field)


def test_numbers_in_a_header_are_names(read):
    assert [d.text for d in read({"a.csv": "0,1\na,b\n"}, text_field=("1",))[0]] == ["b"]
    assert [d.text for d in read({"a.csv": "name,2026\na,b\n"}, text_field=("2026",))[0]] == ["b"]
    assert [d.id for d in read({"a.csv": "a,b\n"}, text_field=("2",), id_field="1")[0]] == ["a"]


def test_a_signal_that_goes_to_another_thread_still_ends_the_wait_on_a_pipe():

    reading, writing = os.pipe()
    interrupt = threading.Timer(0.3, lambda: signal.pthread_kill(threading.get_ident(), signal.SIGINT))
    rescue = threading.Timer(30, os.write, (writing, b"\n"))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            rescue.start()
            interrupt.start()
            list(read_batches([f"/dev/fd/{reading}"], Layout(), Settings()))
        assert rescue.is_alive()
    finally:
        rescue.cancel()
        signal.signal(signal.SIGINT, previous)
        os.close(reading)
        os.close(writing)
