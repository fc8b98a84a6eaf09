import gzip
import json
import random

import pytest

from stream_lsh import Deduplicator, Document
from tests.twins import words


@pytest.mark.parametrize("threshold", [0.8, 0.5])
@pytest.mark.parametrize("corpus", ["reuters21578", "weibo"])
def test_real_pairs_are_found_with_their_true_scores_and_no_others(shared_data, corpus, threshold):
    with gzip.open(shared_data / f"{corpus}.jsonl.gz") as lines:
        documents = [Document(**json.loads(line)) for line in lines]
    rows = [line.split("\t") for line in (shared_data / f"{corpus}.pairs.tsv").read_text().splitlines()[1:]]
    exact = {(id, other): float(score) for id, other, score in rows if float(score) >= threshold}
    with Deduplicator(threshold=threshold) as dedup:
        events = dedup.process(documents)
    found = {(event.id, event.duplicate_of): event.similarity for event in events}
    assert len(found) == len(events)
    assert found == pytest.approx({pair: exact.get(pair) for pair in found}, abs=1e-5)
    assert len(found) >= 0.99 * len(exact)


@pytest.mark.parametrize("recall", [0.99, 0.8])
def test_pairs_exactly_at_the_threshold_are_found_as_often_as_promised(recall):
    generator, documents = random.Random(1), []
    for pair in range(3000):
        ninth = generator.randrange(1, 20)  # 8 of these shared, and 1 more in each: 8 / 10
        documents.append(Document(id=f"a{pair}", text=words(0, 9 * ninth, f"p{pair}w")))
        documents.append(Document(id=f"b{pair}", text=words(ninth, 10 * ninth, f"p{pair}w")))
    with Deduplicator(shingle="word:1", threshold=0.8, recall=recall) as dedup:
        events = dedup.process(documents)
    assert {event.similarity for event in events} == {0.8}
    three_deviations = 3 * (recall * (1 - recall) / 3000) ** 0.5
    assert recall - three_deviations <= len(events) / 3000 <= recall + (1 - recall) / 2 + three_deviations
