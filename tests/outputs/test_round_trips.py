"""Values come through unchanged from each format to each other. Other libraries write the input and read the output."""

import csv
import io
import json
import math
from datetime import datetime
from itertools import product

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from stream_lsh.errors import StreamLshError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs
from stream_lsh.outputs.files import OutputFile
from stream_lsh.settings import Settings

pa, pq, xlsxwriter = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet", "xlsxwriter"))
pytest.importorskip("openpyxl")

FORMATS = ["jsonl", "json", "csv", "tsv", "parquet", "xlsx"]
TYPED_FORMATS = ["jsonl", "json", "parquet", "xlsx"]
PIECES = [*" ,;\t\"'\\\n\r\x0b\x1a\xa0\u2028=é😀", "\r\n", "007", "null", "_x000D_.", "_x005F_.", "x005F_", "<a>&amp;"]
TEXTS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join)
NUMBERS = {
    "count": st.integers(-(10**15) + 1, 10**15 - 1),
    "share": st.floats(allow_nan=False, allow_infinity=False),
    "ok": st.booleans(),
}
quickly = settings(max_examples=8, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])


def rows_of(columns):
    return st.lists(st.fixed_dictionaries({"text": st.just("words"), **columns}), min_size=1, max_size=8)


def save(path, rows):
    names = sorted(rows[0], reverse=True)
    grid = [names, *([row[name] for name in names] for row in rows)]
    if path.suffix == ".jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    elif path.suffix == ".json":
        path.write_text(json.dumps(rows, indent=1))
    elif path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
    elif path.suffix == ".xlsx":
        with xlsxwriter.Workbook(path, {"strings_to_formulas": False}) as book:
            sheet = book.add_worksheet()
            for number, cells in enumerate(grid):
                sheet.write_row(number, 0, cells)
    else:
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=delimiter_of(path)).writerows(grid)
    return path


def load(path):
    if path.suffix == ".jsonl":
        return list(map(json.loads, path.read_bytes().splitlines()))
    if path.suffix == ".json":
        return json.loads(path.read_bytes())
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pylist()
    if path.suffix == ".xlsx":  # openpyxl leaves escapes in. The workbooks that `save` writes check this reader.
        return load(converted(path, "jsonl"))
    return list(csv.DictReader(io.StringIO(path.read_bytes().decode(), newline=""), delimiter=delimiter_of(path)))


def delimiter_of(path):
    return "\t" if path.suffix == ".tsv" else ","


def converted(path, format):
    """As `dedup -o` would write it if no record were a duplicate."""
    target = path.with_name(f"{path.stem}-out.{format}")
    inputs, output = Inputs([path], Layout(), settings=Settings()), OutputFile(target, [])
    try:
        for batch in inputs:
            assert not batch.refusals
            output.write(batch.records)
        output.finish(inputs.tables)
    finally:
        output.close()
    return target


@pytest.mark.parametrize(("source", "target"), list(product(FORMATS, repeat=2)))
@quickly
@given(rows_of({"a": TEXTS, " b": TEXTS}))
@example([{"text": "words", "a": piece, " b": f" {piece}x\r\ny "} for piece in PIECES])
def test_any_text_comes_through(tmp_path, source, target, rows):
    assert load(converted(save(tmp_path / f"a.{source}", rows), target)) == rows


@pytest.mark.parametrize(("source", "target"), list(product(TYPED_FORMATS[:-1], TYPED_FORMATS)))
@quickly
@given(rows_of({name: st.none() | values for name, values in NUMBERS.items()}))
@example([{"text": "words", "count": 0, "share": 0.1 + 0.2, "ok": False}])
def test_numbers_and_booleans_come_through(tmp_path, source, target, rows):
    assert strictly(load(converted(save(tmp_path / f"a.{source}", rows), target))) == strictly(rows)


def strictly(value):
    """Python takes true for 1. Parquet fills in as null what only other rows' objects have."""
    if isinstance(value, dict):
        return {name: strictly(member) for name, member in value.items() if member is not None}
    if isinstance(value, list):
        return list(map(strictly, value))
    return str(value) if isinstance(value, bool) else value


LEAVES = st.sampled_from([None, True, 1, 2.5, 2**60 + 1, "a"])
NESTED = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from("xy"), inner), max_leaves=4
)


@settings(quickly, max_examples=40)
@given(rows_of({"a": st.lists(NESTED, max_size=3)}))
@example([{"text": "words", "a": [2.5, True]}])
@example([{"text": "words", "a": [{"x": 2.5}]}, {"text": "words", "a": [{"x": True}]}])
def test_nested_values_reach_parquet_as_they_are_or_as_json(tmp_path, rows):
    values = [row["a"] for row in load(converted(save(tmp_path / "a.jsonl", rows), "parquet"))]
    values = [json.loads(value) if isinstance(value, str) else value for value in values]
    assert strictly(values) == strictly([row["a"] for row in rows])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_line_break_in_a_cell_is_written_as_it_was_and_compared_as_a_line_feed(tmp_path, end):
    (path := tmp_path / "a.csv").write_bytes(f'text,n{end}"a{end}b", 1{end}c,2{end}'.encode())
    assert load(converted(path, "jsonl"))[0] == {"text": f"a{end}b", "n": " 1"}
    assert next(iter(Inputs([path], Layout(), settings=Settings()))).documents[0].text == "a\nb"


def test_spaces_that_pad_the_header_or_a_quote_are_in_no_cell(tmp_path):
    for header, number in (("text, n", "1"), ("text,n", " 1")):
        (path := tmp_path / "a.csv").write_text(f'{header}\na, "b, c"\nd, 1\n')
        assert [row["n"] for row in load(converted(path, "jsonl"))] == ["b, c", number]


@pytest.mark.parametrize("text", ["_x0041_x0042_", "_x0041\r"])
def test_text_that_a_workbook_would_alter_is_refused(tmp_path, text):
    with pytest.raises(StreamLshError, match="Excel would alter"):
        converted(save(tmp_path / "a.jsonl", [{"text": text}]), "xlsx")


@pytest.mark.parametrize("wrap", [lambda time: time, lambda time: {"all": [time]}])
def test_int96_times_outside_the_range_of_nanoseconds_come_through(tmp_path, wrap):
    rows = [{"text": "a", "at": wrap(datetime(year, 12, 31))} for year in (2026, 9999, 1)]
    pq.write_table(pa.Table.from_pylist(rows), path := tmp_path / "a.parquet", 1, use_deprecated_int96_timestamps=True)
    assert load(converted(path, "parquet")) == rows


@pytest.mark.parametrize(
    ("kind", "count", "text"),
    [
        (pa.timestamp("us"), 253_402_300_800_000_000, "10000-01-01T00:00:00.000000"),
        (pa.timestamp("ms", "UTC"), 253_402_300_800_000, "10000-01-01T00:00:00.000Z"),
        (pa.timestamp("ns"), 10**18 + 1, "2001-09-09T01:46:40.000000001"),
        (pa.date32(), 2_932_897, "10000-01-01"),
        (pa.time64("ns"), 1, "00:00:00.000000001"),
        (pa.duration("ns"), -1_000_000_001, "-PT1.000000001S"),
    ],
)
def test_a_time_that_python_cannot_hold_comes_through(tmp_path, kind, count, text):
    times = pa.array([count, None], kind)
    nested = pa.StructArray.from_arrays([pa.ListArray.from_arrays([0, 2, 2], times)], ["all"])
    table = pa.table({"text": ["a", "b"], "at": times, "nested": nested})
    pq.write_table(table, path := tmp_path / "a.parquet")
    assert pq.read_table(converted(path, "parquet")).equals(pq.read_table(path))
    assert load(converted(path, "jsonl"))[0] == {"text": "a", "at": text, "nested": {"all": [text, None]}}


def test_int96_times_within_the_range_keep_their_nanoseconds(tmp_path):
    table = pa.table({"text": ["a"], "at": pa.array([10**18 + 1], pa.timestamp("ns"))})
    pq.write_table(table, path := tmp_path / "a.parquet", use_deprecated_int96_timestamps=True)
    assert pq.read_table(converted(path, "parquet")).equals(table)


@pytest.mark.parametrize("target", FORMATS)
def test_a_value_to_the_right_of_a_sheets_header_comes_through(tmp_path, target):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["text", "n"])
        sheet.write_row(1, 0, ["words", "a", "a note"])
    assert load(converted(path, target)) == [{"text": "words", "n": "a", "column_3": "a note"}]


def test_infinity_reaches_json_as_text_and_not_as_a_missing_value(tmp_path):
    path = save(tmp_path / "a.parquet", [{"text": "a", "most": math.inf, "range": {"all": [-math.inf, 1.5]}}])
    assert load(converted(path, "jsonl")) == [{"text": "a", "most": "inf", "range": {"all": ["-inf", 1.5]}}]
