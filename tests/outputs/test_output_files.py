import bz2
import csv
import gzip
import io
import json
import lzma
import resource
import subprocess
import sys
import zipfile
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pytest
import zstandard
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stream_lsh.outputs.files import OutputFile
from tests.corpus.texts import load, save, story

pa, pq, openpyxl = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet", "openpyxl"))
TEXTS = [story(1), story(1), story(2)]


@pytest.fixture
def convert(run_cli, tmp_path, monkeypatch):
    """`convert("a.csv", "kept.csv")` runs `dedup` in a folder of its own, and gives the last path."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, flags=()):
        done = run_cli("dedup", *arguments[:-1], "-o", arguments[-1], *flags)
        assert (done.code, done.out) == (0, ""), done.err
        return Path(arguments[-1])

    return run


@pytest.mark.parametrize("keep", ["first", "longest"])
@pytest.mark.parametrize(("name", "start", "gap"), [("csv", "", ","), ("csv", "\ufeff", ";"), ("tsv", "", "\t")])
def test_a_table_comes_back_byte_for_byte_without_its_duplicates(convert, name, start, gap, keep):
    rows = [
        ["", "Zip Code", "TEXT", "note", "note"],
        ["0", "007", TEXTS[0], f'"a{gap} ""b""\nc"', "1.50 "],
        ["1", "008", TEXTS[1], "", ""],
        ["2", "1e5", TEXTS[2], "=1+1", '" é"'],
    ]
    lines = [gap.join(row) + "\n" for row in rows]
    Path(f"a.{name}").write_text(start + "".join(lines))
    assert convert(f"a.{name}", f"b.{name}", flags=["--keep", keep]).read_text() == start + "".join(
        lines[:2] + lines[3:]
    )


def typed_table():
    columns = {
        "Text": pa.array(TEXTS, pa.large_string()),
        "small": pa.array([1, 2, None], pa.int8()),
        "at": pa.array([10**18 + 1, 2, 3], pa.timestamp("ns", "Europe/Oslo")),
        "price": pa.array([Decimal("1.10")] * 3, pa.decimal128(5, 2)),
        "kind": pa.array(["x", "y", "x"]).dictionary_encode(),
        "nested": pa.array([{"tags": ["a"]}, None, {"tags": []}]),
        "pairs": pa.array([[("k", 1)], [], None], pa.map_(pa.string(), pa.int32())),
        "blob": pa.array([b"\xff", b"", None]),
        "view": pa.array(["a" * 20, "b", "c"], pa.string_view()),
    }
    return pa.table(columns, metadata={"from": "a test"})


@pytest.mark.parametrize("keep", ["first", "longest"])
def test_parquet_keeps_its_schema_and_every_value(convert, keep):
    pq.write_table(typed_table(), "a.parquet", row_group_size=2)
    table, kept = pq.read_table("a.parquet"), pq.read_table(convert("a.parquet", "b.parquet", flags=["--keep", keep]))
    assert kept.schema.equals(table.schema, check_metadata=True)
    assert kept.to_pylist() == table.to_pylist()[::2]


@pytest.mark.parametrize("index", [None, ["x", "y", "z"]])
def test_pandas_reads_back_the_frame_that_it_wrote(convert, index):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"text": TEXTS, "n": pd.array([1, 2, None], "Int64")}, index=index)
    frame.to_parquet("a.parquet")
    wanted = frame.iloc[::2] if index else frame.iloc[::2].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_parquet(convert("a.parquet", "b.parquet")), wanted)


def test_with_no_row_left_the_columns_are_still_there(convert):
    pq.write_table(typed_table(), "a.parquet")
    Path("a.csv").write_text(f"n;text\n1;{TEXTS[0]}\n")
    kept = pq.read_table(convert("a.parquet", "b.parquet", flags=["--against", "a.parquet"]))
    assert (len(kept), kept.schema) == (0, pq.read_schema("a.parquet"))
    assert convert("a.csv", "b.csv", flags=["--against", "a.csv"]).read_text() == "n;text\n"
    assert json.loads(convert("a.csv", "b.json", flags=["--against", "a.csv"]).read_text()) == []


def test_files_with_other_columns_are_joined_by_name(convert):
    Path("a.csv").write_text(f"n,text\n01,{story(1)}\n")
    save(Path("b.jsonl"), [{"text": story(2), "tags": ["é"], "ok": True}, {"n": 2.5, "text": story(3), "ok": None}])
    lines = ["n,text,tags,ok", f"01,{story(1)},,", f',{story(2)},"[""é""]",true', f"2.5,{story(3)},,"]
    assert convert("a.csv", "b.jsonl", "c.csv").read_text().splitlines() == lines
    assert pq.read_table(convert("a.csv", "b.jsonl", "c.parquet")).drop_columns("text").to_pydict() == {
        "n": ["01", None, "2.5"],
        "tags": [None, ["é"], None],
        "ok": [None, True, None],
    }
    assert load(convert("a.csv", "b.jsonl", "c.jsonl")) == [{"n": "01", "text": story(1)}, *load(Path("b.jsonl"))]


def test_types_inferred_for_parquet_are_widened_by_later_records_and_never_lose_a_value(convert):
    early = {"number": 1, "late": None, "nested": {"a": 1}, "mixed": 1, "huge": 2**70, "bare": {}, "long": 2**53 + 1}
    late = {"number": 1.5, "late": 7, "nested": {"b": "x"}, "mixed": True, "huge": 1, "bare": {}, "long": 0.5}
    paths = [save(Path(f"{n}.jsonl"), [{"text": story(n), **record}]) for n, record in enumerate((early, late))]
    assert pq.read_table(convert(*paths, "c.parquet")).drop_columns("text").to_pydict() == {
        "number": [1.0, 1.5],
        "late": [None, 7],
        "nested": [{"a": 1, "b": None}, {"a": None, "b": "x"}],
        "mixed": ["1", "true"],
        "huge": [str(2**70), "1"],
        "bare": ["{}", "{}"],
        "long": [str(2**53 + 1), "0.5"],
    }


def test_lists_of_strings_lines_and_headless_tables_keep_their_shape(convert):
    Path("a.json").write_text(json.dumps(TEXTS))
    Path("a.txt").write_text("\n".join(TEXTS))
    Path("a.csv").write_text("".join(f"{n},{text}\n" for n, text in enumerate(TEXTS)))
    assert json.loads(convert("a.json", "b.json").read_text()) == TEXTS[::2]
    assert convert("a.txt", "b.txt", flags=["--format", "lines"]).read_text().splitlines() == TEXTS[::2]
    assert convert("a.csv", "b.csv").read_text().splitlines() == Path("a.csv").read_text().splitlines()[::2]


@pytest.mark.parametrize(("suffix", "library"), [("gz", gzip), ("zst", zstandard), ("bz2", bz2), ("xz", lzma)])
def test_a_second_suffix_compresses(convert, suffix, library):
    lines = save(Path("a.jsonl"), [{"text": text} for text in TEXTS]).read_text().splitlines()
    with library.open(convert("a.jsonl", f"b.jsonl.{suffix}"), "rt") as file:
        assert file.read().splitlines() == lines[::2]


def test_no_text_becomes_a_formula_a_link_or_markup_in_a_workbook(convert):
    risky = ["=1+1", "{=SUM(A1)}", "+1", "@x", "#N/A", "http://example.com", "<r></is><f>1+1</f><is></r>", "007"]
    save(Path("a.jsonl"), [{"text": story(n), "=header": text} for n, text in enumerate(risky)])
    cells = openpyxl.load_workbook(convert("a.jsonl", "b.xlsx")).active["B"]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [
        (t, "s", None) for t in ["=header", *risky]
    ]
    assert b"<f>" not in zipfile.ZipFile("b.xlsx").read("xl/worksheets/sheet1.xml")


def test_a_workbook_keeps_its_sheet_and_its_types(convert):
    book = openpyxl.Workbook()
    book.active.title = "Export"
    rows = [("Text", "n", "share", "ok", "at", "gap", "code")]
    rows += [(text, 7, 0.25, True, datetime(2026, 3, 1, 9, 30), None, "007") for text in TEXTS]
    for row in rows:
        book.active.append(row)
    book.save("a.xlsx")
    assert list(openpyxl.load_workbook(convert("a.xlsx", "b.xlsx"))["Export"].values) == [*rows[:2], rows[3]]


def test_what_a_workbook_would_round_or_misdate_is_written_as_text(convert):
    values = {"n": 2**60 + 1, "at": datetime(2026, 3, 1, tzinfo=UTC), "old": date(1850, 1, 1), "nan": float("nan")}
    pq.write_table(pa.Table.from_pylist([{"text": "a", **values}]), "a.parquet")
    [_, row] = openpyxl.load_workbook(convert("a.parquet", "b.xlsx")).active.values
    assert row == ("a", str(2**60 + 1), "2026-03-01T00:00:00+00:00", "1850-01-01", None)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.dictionaries(st.sampled_from(["a", "b,", ""]), st.text('x,"\r\n é'), min_size=1), min_size=1))
def test_any_text_survives_csv(tmp_path, records):
    output = OutputFile(tmp_path / "a.csv", [])
    for record in records:
        output.write([record])
    output.finish([])
    output.close()
    header, *rows = csv.reader(io.StringIO((tmp_path / "a.csv").read_bytes().decode(), newline=""))
    assert set(header) == {name for record in records for name in record}
    assert rows == [[record.get(name, "") for name in header] for record in records]


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("old.xlsx", 1, "row 2 has over 32,767 characters"),
        ("old.txt", 1, "a line holds one field"),
        ("old.docx", 2, "no suffix that names a format"),
        ("old.xlsx.gz", 2, "no suffix that names a format"),
        ("absent/b.csv", 2, "No such file"),
        ("in/a.jsonl", 2, "is also an input"),
    ],
)
def test_a_file_that_cannot_be_written_whole_leaves_everything_as_it_was(run_cli, tmp_path, name, code, words):
    (tmp_path / "in").mkdir()
    save(tmp_path / "in" / "a.jsonl", [{"id": 1, "text": story(1, 6000)}])
    for old in ("old.xlsx", "old.txt"):
        (tmp_path / old).write_text("before")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    done = run_cli("dedup", tmp_path / "in", "-o", tmp_path / name)
    assert (done.code, words in done.err) == (code, True), done.err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.slow
def test_a_disk_that_fills_leaves_no_part_of_the_file(tmp_path):
    path = save(tmp_path / "a.jsonl", [{"text": story(n), "padding": "x" * 2**20} for n in range(4)])
    done = subprocess.run(
        [sys.executable, "-m", "stream_lsh", "dedup", path, "-o", tmp_path / "b.jsonl"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3 * 2**20, 3 * 2**20)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "b.jsonl was not written: " in done.stderr, list(tmp_path.iterdir())) == (1, True, [path])


def test_an_old_file_is_replaced_through_its_link_and_stays_private(convert):
    Path("private.jsonl").touch(0o600)
    Path("link.jsonl").symlink_to("private.jsonl")
    assert convert(save(Path("a.jsonl"), [{"text": "a"}]), "link.jsonl").is_symlink()
    assert (load(Path("private.jsonl")), Path("private.jsonl").stat().st_mode & 0o777) == ([{"text": "a"}], 0o600)


def test_rejected_records_are_not_written_and_the_run_says_so(run_cli, tmp_path):
    done = run_cli("dedup", "-", "-o", tmp_path / "b.jsonl", stdin=[{"text": "a"}, {"text": "b", "ts": "soon"}])
    assert (done.code, "rejected" in done.err.splitlines()[-1], len(load(tmp_path / "b.jsonl"))) == (1, True, 1)


def test_an_input_that_cannot_be_read_at_all_does_not_empty_an_older_file(run_cli, tmp_path):
    (tmp_path / "a.jsonl.gz").write_bytes(b"\x1f\x8b damaged")
    older = save(tmp_path / "b.jsonl", [{"text": "a"}])
    assert (run_cli("dedup", tmp_path / "a.jsonl.gz", "-o", older).code, load(older)) == (1, [{"text": "a"}])


@pytest.mark.parametrize("option", ["-o", "--report"])
@pytest.mark.parametrize(
    "name", ["file://{}/a.jsonl", "file://{}", "local://{}/*.jsonl", "simplecache::file://{}/a.jsonl"]
)
def test_an_input_is_not_overwritten_under_another_name(run_cli, tmp_path, option, name):
    pytest.importorskip("fsspec")
    path = save(tmp_path / "a.jsonl", [{"text": text} for text in TEXTS])
    done = run_cli("dedup", name.format(tmp_path), option, path)
    assert (done.code, "is also an input" in done.err, len(load(path))) == (2, True, 3)


def test_the_records_and_the_report_cannot_share_a_file(run_cli, tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    done = run_cli("dedup", "-", "-o", tmp_path / "r.csv", "--report", tmp_path / "link/r.csv", stdin=[{"text": "a"}])
    assert (done.code, "both name" in done.err, (tmp_path / "r.csv").exists()) == (2, True, False)
