import json
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.json import splitting
from stream_lsh.formats.json.splitting import json_rows, line_rows

TEXTS = st.text('a"\\[]{},\n é', max_size=6)
VALUES = st.recursive(TEXTS | st.none(), lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=5)
RECORDS = st.lists(st.dictionaries(TEXTS, VALUES, min_size=1, max_size=3), min_size=1, max_size=5)


def cut(data, size, first=0):
    return (data[a:b] for a, b in pairwise([0, *range(first or size, len(data), size), len(data)]))


def flat(all_rows):
    return [row for rows in all_rows for row in rows]


@pytest.mark.slow
@given(RECORDS, st.sampled_from([None, 0, 2]), st.integers(1, 9))
def test_an_array_gives_its_records_wherever_the_chunks_end(records, indent, size):
    data = json.dumps(records, indent=indent).encode()
    rows = flat(json_rows(cut(data, size)))
    assert [json.loads(record) for _, record in rows] == records
    assert not any(b"\n" in record for _, record in rows)
    if indent == 2:
        assert [line for line, _ in rows] == [n for n, line in enumerate(data.split(b"\n"), 1) if line == b"  {"]


@given(RECORDS, st.integers(1, 9))
def test_indented_objects_may_follow_one_another(records, size):
    data = "\n".join(json.dumps(record, indent=2) for record in records).encode()
    assert [json.loads(record) for _, record in flat(json_rows(cut(data, size, first=8)))] == records


@given(st.lists(st.sampled_from([b"", b" ", b"a", b"bc d"])), st.sampled_from([b"\n", b"\r\n"]), st.integers(1, 9))
def test_lines_keep_their_numbers_wherever_the_chunks_end(lines, end, size):
    expected = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    assert flat(line_rows(cut(end.join(lines), size))) == expected


@pytest.mark.parametrize("first", [b"[]", b'[{"a": 1}]', b"[[[[", b'{"a": "cut', b"{"])
def test_a_bad_first_line_does_not_change_how_the_others_are_read(first):
    assert flat(json_rows(iter([first + b'\n{"b": 1}\n']))) == [(1, first), (2, b'{"b": 1}')]


@pytest.mark.parametrize("form", [b"%s\n%s\n%s\n", b"[%s,\n%s,\n%s]"])
def test_a_record_over_the_limit_is_refused_and_the_next_is_read(form, monkeypatch):
    monkeypatch.setattr(splitting, "MAX_MESSAGE_BYTES", 100)
    rows = flat(json_rows(cut(form % (b"{}", b'{"a": "%s"}' % (b"x" * 500), b"{}"), 16)))
    assert (rows[0], rows[1][1].cause, rows[2]) == ((1, b"{}"), "too_large", (3, b"{}"))


def test_an_array_that_is_cut_short_says_so_after_its_whole_records():
    rows = json_rows(iter([b'[{"a": 1},\n{"a": ']))
    assert next(rows) == [(1, b'{"a": 1}')]
    with pytest.raises(UnreadableFile, match="line 2"):
        next(rows)
