import json

import pytest

from stream_lsh.errors import SettingsError
from stream_lsh.formats.bytes import sources
from stream_lsh.formats.json import splitting, wrappers
from tests.formats.builders import lines

ARTICLES = [{"title": f"title {n}", "text": f"text {n} ]}}"} for n in range(3)]
TEXTS = [article["text"] for article in ARTICLES]
SHAPES = {
    "NewsAPI": {"status": "ok", "totalResults": 3, "articles": ARTICLES},
    "deep": {"response": {"facets": [{"name": "n" * 500}], "docs": ARTICLES}},
    "titled": {"id": "export", "title": "Our export", "description": "March", "items": ARTICLES},
    "splits": {"train": ARTICLES[:2], "test": ARTICLES[2:]},
    "with NaN": {"mean": float("nan"), "data": ARTICLES},
    "strings": TEXTS,
    "strings inside": {"texts": TEXTS},
    "by column": {name: {str(n): article[name] for n, article in enumerate(ARTICLES)} for name in ARTICLES[0]},
    "lists by column": {name: [article[name] for article in ARTICLES] for name in ARTICLES[0]},
    "by index": {f"a{n}": article for n, article in enumerate(ARTICLES)},
    "split": {"columns": ["title", "text"], "index": [0, 1, 2], "data": [[*a.values()] for a in ARTICLES]},
}


@pytest.mark.parametrize("indent", [None, 0, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_records_are_found_in_any_usual_shape(read, shape, indent):
    documents, refusals = read({"a.json": json.dumps(SHAPES[shape], indent=indent)})
    assert ([d.text for d in documents], refusals) == (TEXTS, [])
    assert len({d.id for d in documents}) == 3


def test_a_wrapper_may_have_a_record_on_each_line_and_pages_may_follow_one_another(read):
    by_line = '{"articles": [\n' + ",\n".join(map(json.dumps, ARTICLES)) + "\n]}"
    pages = lines([{"articles": ARTICLES[:2]}, {"articles": []}, {"error": "slow down"}, {"articles": ARTICLES[2:]}])
    assert [d.text for d in read({"a.json": by_line})[0]] == TEXTS
    documents, [refusal] = read({"a.json": pages})
    assert ([d.text for d in documents], "its fields are 'error'" in refusal) == (TEXTS, True)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize(
    "record",
    [
        {"title": "own", "text": "x", "comments": ARTICLES},
        {"title": "own", "body": "x", "comments": ARTICLES},
        {"id": 1, "title": "own", "comments": [{"text": "y" * 99}]},
        {"title": "own", "tags": ["a" * 99]},
    ],
)
def test_a_record_that_holds_a_list_stays_a_record(read, record, count):
    assert [d.title for d in read({"a.json": lines([record] * count)})[0]] == ["own"] * count


def test_a_wrong_field_name_lists_the_fields_of_the_records_inside(read):
    with pytest.raises(SettingsError, match=r"The fields there are '_id' and '_source\.story'"):
        read({"a.json": json.dumps({"took": 1, "hits": {"hits": [{"_id": "a", "_source": {"story": "x"}}]}})})
    assert read({}, ["a.json"], text_field=("_source.story",))[0][0].text == "x"


def test_a_missing_string_is_an_empty_document_and_lines_of_lists_are_not_strings(read):
    assert [d.text for d in read({"a.json": '[null, "x"]'})[0]] == [None, "x"]
    assert len(read({"a.json": '["a", "b"]\n["c", "d"]\n'})[1]) == 2


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(sources, "CHUNK_BYTES", 64)
    for module in (wrappers, splitting):
        monkeypatch.setattr(module, "MAX_MESSAGE_BYTES", 500)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("members", [ARTICLES, TEXTS])
def test_a_wrapper_past_the_size_limit_is_streamed(read, small_limit, members, indent):
    wrapper = {"meta": {"tags": ["a"], "n": 1}, "page": {"data": members * 50}, "next": [{"page": 2}]}
    documents, refusals = read({"a.json": json.dumps(wrapper, indent=indent)})
    assert ([d.text for d in documents], refusals) == (TEXTS * 50, [])


@pytest.mark.parametrize("ending", ['], "test": [{"title": "t"}]}', ']}\n{"data": []}', "]", ""])
def test_what_follows_a_streamed_list_is_never_lost_in_silence(read, small_limit, ending):
    documents, refusals = read({"a.json": json.dumps({"data": ARTICLES * 50})[:-2] + ending})
    assert (len(documents), len(refusals)) == (150, 1)


def test_a_first_record_past_the_size_limit_costs_only_itself(read, small_limit):
    documents, [refusal] = read({"a.json": lines([{"text": "x" * 900}, {"text": "y"}])})
    assert ([d.text for d in documents], "size limit" in refusal) == (["y"], True)
