"""The measure on real streams and feeds, which are read in place."""

import json
from collections import Counter

import pytest

from benchmarks.news_quality import decided, feeds, lost_items, outcomes, streams
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs
from stream_lsh.settings import Settings

pytestmark = pytest.mark.slow

LEAST_CAUGHT = {"labelled/scans": 0.93, "labelled/posts": 0.8, "labelled/wire": 0.9, "labelled/articles": 0.9}
LEAST_PAIRED = {"copies/teasers": 0.95}


def test_real_copies_are_caught_and_little_else_is(shared_data):
    wrong = Counter()
    for stream in streams(shared_data):
        counts = Counter((kind, outcome) for _, _, kind, outcome in outcomes(stream))
        copies = sum(kind == "copy" for _, _, kind in stream.pairs)
        caught = counts["copy", "dropped"] + counts["copy", "paired"]
        if stream.name.startswith("copies"):
            assert caught + counts["copy", "update"] >= LEAST_PAIRED.get(stream.name, 0.97) * copies, stream.name
            assert counts["copy", "update"] <= 0.1 * copies, stream.name
        else:
            assert caught >= LEAST_CAUGHT.get(stream.name, 0) * copies, stream.name
        group = stream.name if stream.name.startswith("copies") else "labelled"
        wrong[group] += counts["update", "dropped"] + sum(
            count for (kind, outcome), count in counts.items() if kind == "distinct" and outcome != "apart"
        )
    assert max(wrong.values()) <= 3, wrong


def test_real_feeds_lose_hardly_any_item(shared_data):
    assert sum(lost_items(documents, repeats) for _, documents, repeats in feeds(shared_data)) <= 3


@pytest.mark.parametrize("folder", ["inputs", "inputs/news"])
def test_each_worked_input_has_its_counts(shared_data, folder):
    folder = shared_data.parent / folder
    cases = [case for case in json.loads((folder / "cases.json").read_text()) if case["args"][-1] == "news"]
    assert cases
    for case in cases:
        batches = Inputs(
            [str(folder / name) for name in case["args"][:-2]], Layout(), settings=Settings(measure="news")
        )
        statuses = Counter(each.status for each in decided([d for batch in batches for d in batch.documents])[1])
        assert [statuses["unique"], statuses["duplicate"]] == case["counts"], case["args"]
