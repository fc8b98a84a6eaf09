import math
import random

import numpy as np
import pytest
from sklearn.feature_extraction.text import CountVectorizer

from stream_lsh import Deduplicator, Document
from stream_lsh.measures.contents import Contents
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.text.tokens import tokens as tokens_of
from tests.measures.runs import (
    assert_agrees_with_brute_force,
    documents_of,
    fits,
    measure_of,
    pairs_found,
    read,
    shared_keys,
)
from tests.twins import shingles, words

ARTICLE, EXCERPT = Document(id="article", text=words(0, 400)), Document(id="excerpt", text=words(100, 160))


def events_of(*documents, **settings):
    with Deduplicator(measure="containment", **settings) as dedup:
        events = [event for document in documents for event in dedup.process([document], verdicts=True)]
    return [e for e in events if e.type != "verdict"], {e.id: e.status for e in events if e.type == "verdict"}


def test_an_excerpt_after_its_article_is_a_duplicate():
    (pair,), statuses = events_of(ARTICLE, EXCERPT)
    assert (pair.similarity, pair.contained) == (1, "excerpt")
    assert statuses == {"article": "unique", "excerpt": "duplicate"}


def test_an_article_after_its_excerpt_pairs_but_is_kept():
    (pair,), statuses = events_of(EXCERPT, ARTICLE)
    assert (pair.id, pair.similarity, pair.contained) == ("article", 1, "excerpt")
    assert statuses == {"article": "unique", "excerpt": "unique"}


@pytest.mark.parametrize("shingle", ["word:1", "word:3", "word:8", "char:5"])
def test_a_stock_phrase_matches_nothing_and_is_kept(shingle):
    phrases = [Document(id=name, text=words(100, 108)) for name in ("first", "second")]
    pairs, statuses = events_of(phrases[0], ARTICLE, phrases[1], shingle=shingle)
    assert pairs == []
    assert set(statuses.values()) == {"unique"}


def test_a_phrase_that_grows_into_an_excerpt_pairs_and_one_that_grows_apart_is_retracted():
    pieces = [words(100, 105), " " + words(105, 130), " " + words(0, 30, "other")]
    pairs, _ = events_of(ARTICLE, *(Document(id="live", op="append", text=piece) for piece in pieces))
    assert [pair.type for pair in pairs] == ["duplicate", "retracted"]


def test_an_excerpt_finds_a_book_of_which_only_a_sample_is_kept():
    book, excerpt = Document(id="book", text=words(0, 50_000)), Document(id="excerpt", text=words(30_000, 30_060))
    for order in (book, excerpt), (excerpt, book):
        (pair,), _ = events_of(*order)
        assert (pair.similarity, pair.contained, pair.exact) == (1, "excerpt", False)


def test_a_single_item_is_found_in_a_basket():
    assert pairs_found("items", [[7], range(100), [7, 200]], measure="containment") == {(1, 0): 1, (2, 0): 1}


@pytest.mark.slow
@pytest.mark.parametrize("tenths", [5, 8, 10])
@pytest.mark.parametrize("rules", [1, 2])
def test_the_shortest_excerpts_exactly_at_the_threshold_are_found_as_often_as_promised(tenths, rules):
    measure = measure_of(measure="containment", threshold=tenths / 10, rules=rules)
    articles = [words(0, 30, f"a{i}w") for i in range(4000)]
    excerpts = [f"{words(0, tenths + 2, f'a{i}w')} {words(tenths, 10, 'x')}" for i in range(4000)]
    promised = measure.candidate_probability(np.array([tenths / 10]))[0]
    assert promised >= 0.99
    assert fits((shared_keys(measure, "text", articles, excerpts) >= measure.min_shared_keys).sum(), 4000, promised)


@pytest.mark.parametrize("threshold", [0.6, 0.8, 0.95])
@pytest.mark.parametrize("length", [30, 105, 400])
def test_real_excerpts_that_are_broken_up_as_far_as_the_threshold_allows_are_found(shared_data, threshold, length):
    """Leaving a word out breaks the shared text at the least cost, which is the worst case for runs."""
    texts = read(shared_data / "long-articles.jsonl.gz", "text")[:1500]
    articles = [
        " ".join(each) for each in (tokens_of(text, NEWEST_RULES) for text in texts) if len(each) > 2 * length + 50
    ]
    every = math.ceil(2 / (1 - threshold)) + 1
    excerpts = [" ".join([w for i, w in enumerate(text.split()[50:], 1) if i % every][:length]) for text in articles]
    measure = measure_of(measure="containment", threshold=threshold)
    records, rows = (
        measure.sketch(Contents(documents_of("text", articles + excerpts))).records,
        np.arange(len(articles)),
    )
    are_pairs = measure.score(records, rows + len(articles), rows)[0] >= threshold
    assert are_pairs.sum() > 400
    for earlier, later in (articles, excerpts), (excerpts, articles):
        assert (shared_keys(measure, "text", earlier, later)[are_pairs] > 0).mean() >= 0.99


def test_a_long_text_is_found_in_a_huge_one_and_a_large_basket_in_a_larger():
    assert pairs_found("text", [words(0, 30_000), words(500, 900)], measure="containment") == {(1, 0): 1}
    assert pairs_found("text", [words(500, 900), words(0, 30_000)], measure="containment") == {(1, 0): 1}
    assert pairs_found("items", [range(900), range(700, 0, -3)], measure="containment") == {(1, 0): 1}


def test_excerpts_cut_from_reuters_pair_as_by_brute_force_in_either_order(shared_data):
    chance = random.Random(1)
    texts = read(shared_data / "reuters21578.jsonl.gz", "text")[:3000]
    for article in [text.split() for text in texts if len(text.split()) > 200]:
        start = chance.randrange(len(article) - 60)
        texts.append(" ".join(word if chance.random() > 0.03 else "edited" for word in article[start : start + 60]))
    chance.shuffle(texts)
    matrix = CountVectorizer(analyzer=shingles).fit_transform(texts)
    shared = (matrix @ matrix.T).toarray()
    smaller = np.minimum.outer(shared.diagonal(), shared.diagonal())
    scores = shared / np.maximum(smaller, 1)
    found = pairs_found("text", texts, measure="containment", max_matches=20)
    assert_agrees_with_brute_force(found, scores, (scores >= 0.8) & (smaller >= 10), at_least=400)
