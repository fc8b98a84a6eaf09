import csv
import gzip
import io
import json
import os
from datetime import UTC, datetime

import pytest
import zstandard
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stream_lsh.errors import SettingsError
from stream_lsh.formats.records.batches import BATCH_RECORDS
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs, read_batches
from stream_lsh.settings import Settings
from stream_lsh.times import time_ms
from tests.formats.builders import lines
from tests.formats.servers import rss

RECORDS = [
    {
        "id": "007",
        "ts": "2026-03-04T09:30:00Z",
        "title": "Café",
        "text": 'The owner’s "new" café, on Rue Molière;\nopen',
    },
    {"id": "b", "ts": "2026-03-25T15:45:00Z", "title": "Brücke", "text": "Die Brücke über den Fluß wird größer"},
]
CLEAN = [(r["id"], time_ms(r["ts"]), r["title"], r["text"]) for r in RECORDS]


def essence(documents):
    return [(d.id, time_ms(d.ts), d.title, d.text.replace("\r\n", "\n")) for d in documents]


def table(delimiter=",", header=tuple(RECORDS[0]), **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n", **options).writerows([header, *map(dict.values, RECORDS)])
    return out.getvalue()


def parquet():
    pyarrow, writer = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {name.upper(): [record[name] for record in RECORDS] for name in RECORDS[0]}
    columns["TS"] = pyarrow.array([time_ms(ts) * 10**6 + 1 for ts in columns["TS"]], pyarrow.timestamp("ns"))
    writer.write_table(pyarrow.table(columns), out := io.BytesIO())
    return out.getvalue()


FORMS = {
    "a.jsonl": lines(RECORDS),
    "a.json": json.dumps(RECORDS, indent=2, ensure_ascii=False),
    "lines.json": lines(RECORDS),
    "a.csv": table(),
    "a.tsv": table("\t"),
    "semicolons.csv": table(";", quoting=csv.QUOTE_ALL),
    "titled.csv": "Title: our export, March\nsep=;\n\n" + table(";") + ";;;\n\n",
    "shouting.CSV": table(header=[" ID", "Ts", "TITLE ", "Text"]),
    "excel.txt": table("\t"),
    "json-without-suffix": lines(RECORDS),
    "table-without-suffix": table(),
}
SAVINGS = {
    "plain": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cp1252": lambda text: text.encode("cp1252"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "gzip-members": lambda text: gzip.compress(text[:30].encode()) + gzip.compress(text[30:].encode()) + bytes(9),
    "zstd-frames": lambda text: zstandard.compress(text[:30].encode()) + zstandard.compress(text[30:].encode()),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, saving):
    for name, text in FORMS.items():
        documents, refusals = read({name: SAVINGS[saving](text)})
        assert (essence(documents), refusals) == (CLEAN, []), name


@pytest.mark.parametrize("name", ["a.parquet", "a.parquet.gz", "part-0"])
def test_parquet_gives_the_clean_result(read, name):
    documents, refusals = read({name: gzip.compress(parquet()) if name.endswith("gz") else parquet()})
    assert (essence(documents), refusals) == (CLEAN, [])


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "Bjørn and José met in Málaga"),
        ("cp1250", "Rada města v úterý schválila nový most přes řeku, stavba začne příští rok"),
        ("cp1254", "Belediye meclisi salı günü yeni köprüyü onayladı, inşaat başlayacak değil"),
        ("cp1251", "Городской совет во вторник одобрил строительство нового моста через гавань"),
        ("gb18030", "市议会周二批准了新的港口大桥建设计划，工程将于明年春天开工"),
        ("cp932", "市議会は火曜日、新しい港の橋の建設計画を承認した。工事は来年の春に始まる。"),
    ],
)
def test_a_legacy_encoding_is_guessed_and_the_guess_is_told_once(read, caplog, encoding, text):
    documents, _ = read({"a.jsonl": lines([{"text": text}] * 3).encode(encoding)})
    assert [document.text for document in documents] == [text] * 3
    assert caplog.text.count(f"read as {encoding}; give --encoding") == 1


def test_a_given_or_declared_encoding_is_not_guessed(read, caplog):
    assert read({"a.csv": "text\nмир\n".encode("koi8_r")}, encoding="koi8-r")[0][0].text == "мир"
    assert read({"a.html": "<meta charset=koi8-r>мир".encode("koi8_r")})[0][0].text == "мир"
    assert not caplog.text


def test_a_legacy_byte_is_understood_however_late_it_comes(read):
    documents, refusals = read({"a.jsonl": lines([{"text": "x" * 3_000_000}, {"text": "café"}]).encode("cp1252")})
    assert (documents[1].text, refusals) == ("café", [])


@pytest.mark.parametrize("good", ["plain", "déjà vu à Nîmes"])
def test_a_few_damaged_bytes_cost_only_their_record(read, good):
    line = lines([{"text": good}]).encode()
    documents, [refusal] = read({"a.jsonl": line + b'{"text": "\xff\x81"}\n' + line})
    assert [document.text for document in documents] == [good, good]
    assert refusal.startswith("a.jsonl:2: the record is not UTF-8")


def test_a_record_without_an_id_is_named_by_its_file_and_line(read):
    documents, _ = read({"a.jsonl": '\n{"text": "x"}\n', "b.csv": 'text\n"x\ny"\nz\n'})
    assert [document.id for document in documents] == ["a.jsonl:2", "b.csv:2", "b.csv:4"]


def test_a_line_of_json_lines_is_kept_untouched_and_a_row_becomes_json(tmp_path):
    (tmp_path / "a.jsonl").write_bytes(line := b' { "text":"\\u00e9",  "n": 1.50 }')
    (tmp_path / "b.csv").write_text("Text,Desk\nx,sport\n")
    first, second = read_batches([tmp_path / "a.jsonl", tmp_path / "b.csv"], Layout(), Settings())
    assert (first.raw(0), json.loads(second.raw(0))) == (line, {"text": "x", "Desk": "sport"})
    assert (first.source, second.source, second.origin(0)) == (0, 1, f"{tmp_path}/b.csv:2")


def test_batches_are_bounded_and_progress_ends_at_the_size_as_stored(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b'{"text": "x"}\n' * (BATCH_RECORDS + 1)))
    inputs = Inputs([tmp_path / "a.gz"], Layout(), settings=Settings())
    batches = list(inputs)
    assert [len(batch.documents) for batch in batches] == [BATCH_RECORDS, 1]
    assert batches[-1].bytes_read == inputs.total_bytes == (tmp_path / "a.gz").stat().st_size


@pytest.mark.parametrize(("header", "line", "format"), [("", '{"text": "x"}', "auto"), ("text\n", "x", "csv")])
def test_a_slow_pipe_does_not_wait_for_a_batch_to_fill(header, line, format):
    reading, writing = os.pipe()
    batches = iter(Inputs([f"/dev/fd/{reading}"], Layout(format=format), run="r", settings=Settings()))
    for number, start in enumerate([header, ""], 1 + bool(header)):
        os.write(writing, f"{start}{line}\n".encode())
        assert [document.id for document in next(batches).documents] == [f"/dev/fd/{reading}@r:{number}"]
    os.close(writing)
    assert not list(batches)
    os.close(reading)


def test_a_folder_gives_a_document_for_each_text_or_html_file_in_order(read, caplog):
    files = {"d/b.txt": "id,text\n", "d/a.html": "<p>x<script>y</script>", "d/e/1": "z", "d/.git/c": "", "d/i.png": ""}
    documents, _ = read(files, ["./d/"])
    assert [(d.id, d.text) for d in documents] == [("d/a.html", "x"), ("d/b.txt", "id,text\n"), ("d/e/1", "z")]
    assert "skipped 1 of its files, whose kind is not known: 'i.png'" in caplog.text
    assert len(list(read_batches(["d"], Layout(), Settings()))) == 1


def test_format_lines_gives_a_document_a_line(read):
    documents, _ = read({"a.txt": "one\r\n\r\ntwo"}, format="lines")
    assert [(d.id, d.text) for d in documents] == [("a.txt:1", "one"), ("a.txt:3", "two")]


@pytest.mark.parametrize("name", ["a.jsonl", "a.json", "semicolons.csv", "titled.csv"])
def test_a_field_that_no_record_has_stops_the_run_and_lists_those_that_are_there(read, name):
    with pytest.raises(SettingsError, match=r"field 'body'\. The fields there are 'id', 'ts', 'title' and 'text'"):
        read({name: FORMS[name]}, text_field=("body",))
    with pytest.raises(SettingsError, match="No record has the field 'body'"):
        read({name: FORMS[name]}, text_field=("title", "body"))


def test_one_late_record_with_text_is_enough_to_keep_going(read):
    documents, refusals = read({"a.jsonl": lines([{"n": "x" * 1000}] * 3000 + [{"text": "x"}])})
    assert (len(documents), len(refusals)) == (1, 3000)


def test_a_field_name_that_is_probably_wrong_is_warned_of(read, caplog):
    read({"a.jsonl": lines([{"uid": 1, "title": "t"}])}, id_field="key")
    assert "no field 'key' (--id-field)" in caplog.text


def test_a_files_other_dates_settle_an_ambiguous_one_and_otherwise_the_option_does(read):
    documents, _ = read({"a.csv": "ts,text\n03/04/2026,x\n25/04/2026,y\n"})
    assert documents[0].ts == datetime(2026, 4, 3, tzinfo=UTC)
    _, [refusal] = read({"b.csv": "ts,text\n03/04/2026,x\n"})
    assert refusal.startswith("b.csv:2: the time '03/04/2026' is ambiguous; give --date-order")
    assert read({}, ["b.csv"], date_order="mdy")[0][0].ts.month == 3


def test_a_stray_quote_or_delimiter_costs_only_its_row(read):
    documents, refusals = read({"a.csv": 'id,text\n1,"open\n2,fine\n3,one, two\n4,"also fine"\n5,"open\n6,last\n'})
    assert [document.id for document in documents] == ["2", "4", "6"]
    assert [refusal.split(": ")[0] for refusal in refusals] == ["a.csv:2", "a.csv:4", "a.csv:6"]


def test_tsv_need_not_be_quoted_and_a_cell_may_hold_a_list(read):
    documents, _ = read({"a.tsv": 'text\titems\n"Go" he said\t\n"Stop\t\n\t[1, "a"]\n'})
    assert [(d.text, d.items) for d in documents] == [('"Go" he said', None), ('"Stop', None), ("", [1, "a"])]


def test_an_appended_cell_keeps_its_outer_spaces(read):
    documents, _ = read({"a.csv": "id,op,text\na,upsert,one\na ,append, two \n"})
    assert [(d.id, d.text) for d in documents] == [("a", "one"), ("a", " two ")]


def test_old_mac_line_ends_are_line_ends(read):
    assert [d.text for d in read({"a.csv": 'id,text\r1,"x\ny"\r2,z\r'})[0]] == ["x\ny", "z"]


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_a_file_that_is_cut_short_is_reported_and_the_next_is_read(read, compress):
    data = compress(lines({"text": f"{n:0200}"} for n in range(2000)).encode())
    documents, refusals = read({"a.jsonl": data[:-20], "b.jsonl": '{"text": "last"}'})
    assert (len(documents) > 1000, documents[-1].text) == (True, "last")
    assert [refusal.startswith("a.jsonl: ") and "cut short" in refusal for refusal in refusals] == [True]


def test_a_wrong_path_or_kind_of_file_is_named(read):
    with pytest.raises(SettingsError, match=r"gone\.csv cannot be read"):
        read({}, ["gone.csv"])
    assert "cannot be read as idna" in read({"a.html": b"<meta charset=idna>\xe9</p>"})[1][0]
    assert "not an xlsx workbook" in read({"a.xlsx": b"PK\x03\x04..."})[1][0]


SEEDS = {name: text.encode() for name, text in FORMS.items()}
SEEDS |= {"a.rss": rss("<title>é</title><pubDate>2026-03-01</pubDate>"), "a.html": b"<meta charset=big5><p>a&amp;<b>"}
SEEDS |= {"a.gz": gzip.compress(SEEDS["a.csv"], mtime=0), "a.zst": zstandard.compress(SEEDS["a.json"])}
JUNK = st.binary(max_size=4) | st.sampled_from([b'"', b"\\", b"\r", b"\n", b"[", b"}", b"<", b"&#0;", b"\xff\xfe"])


@pytest.mark.slow
@settings(suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), JUNK), min_size=1, max_size=4))
def test_any_damage_gives_documents_or_an_explanation(read, edits):
    for name, data in (SEEDS | {"a.parquet": parquet()}).items():
        for where, length, junk in edits:
            at = int(where * len(data))
            data = data[:at] + junk + data[at + (len(junk) if name == "a.parquet" else length) :]
        try:
            documents, refusals = read({name: data})
        except SettingsError as error:
            assert str(error).startswith("No record has")
        else:
            assert documents or refusals or name == "a.rss", name
            assert all(document.id.encode() for document in documents)
