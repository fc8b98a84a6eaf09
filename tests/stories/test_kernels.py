import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_lsh.rules import NEWEST_RULES, RULES_BY_VERSION
from stream_lsh.stories.frequencies import COUNTERS, UNIT, count, idf, learned_kind, log_total
from stream_lsh.stories.lookup import greatest
from stream_lsh.stories.neighbours import NEIGHBOURS, nearest
from stream_lsh.stories.postings import MAX_WALK, link, search, unlink
from stream_lsh.stories.table import LIKELY_NAME, NAME, NUMBER, SURE_NAME, TITLE, VECTOR_UNIT, StoryTable
from stream_lsh.stories.terms import MAX_LENGTH, TermReader
from stream_lsh.text.unicode import POINT_MASK


@given(st.lists(st.integers(0, 9), max_size=40), st.integers(1, 20))
def test_greatest_is_a_stable_sort(values, most):
    assert (
        greatest(np.array(values, float), most).tolist() == sorted(range(len(values)), key=lambda i: -values[i])[:most]
    )


@pytest.mark.parametrize(("stories", "having"), [(50, 0), (50, 50), (1000, 3), (16_000, 700)])
def test_idf_follows_its_formula(stories, having):
    counts = np.zeros(COUNTERS, np.int32)
    counts[:2] = stories * UNIT, having * UNIT
    assert idf(counts, np.uint32(1), log_total(counts, 0)) == pytest.approx(
        math.log2((stories + 2) / (having + 1)), abs=0.016
    )


def terms_in(text):
    texts = TermReader(None, RULES_BY_VERSION[1]).read([text], [None])
    spelling = "".join(map(chr, texts.symbols & POINT_MASK))
    return {spelling[start:end]: weight for _, weight, _, start, end, *_ in texts.row(0)[1:].tolist()}


def test_terms_are_beginnings_of_words_whole_numbers_and_pairs_of_unspaced_characters():
    terms = terms_in("Closures, closure! Flight370a flight370b 海港大桥 和 x光")
    assert list(terms) == ["closures", "flight370a", "flight370b", "海港", "港大", "大桥", "和", "x", "光"]


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("Barge hits Alder\nThe barge met Ann. Later 3 went", [TITLE, TITLE, NAME | TITLE, 0, 0, NAME, 0, NUMBER, 0]),
        ("ﬁre… in Éire, ex\u00adtra Straße 5", [TITLE, TITLE, NAME | TITLE, TITLE, NAME | TITLE, NUMBER | TITLE]),
        ("港口\nв Москве أنا", [TITLE, 0, NAME, 0]),
        ("w " * 20 + "Late", [TITLE, NAME]),
    ],
)
def test_a_term_is_known_as_a_name_a_number_or_part_of_the_title(text, kinds):
    rows = TermReader(None, NEWEST_RULES).read(["", text], [None, None])
    assert (rows.row(1)["kind"][1:] & (NAME | NUMBER | TITLE)).tolist() == kinds


@pytest.mark.parametrize(
    ("text", "sure"),
    [("Barge hits Alder: Police called", [2]), ("Barge Hits Alder in Fog", []), ("Barge Hits\nIt met Ann. Then", [4])],
)
def test_a_capital_shows_a_name_only_where_plain_words_have_none(text, sure):
    row = TermReader(None, NEWEST_RULES).read([text], [None]).row(0)
    assert np.flatnonzero(row["kind"][1:] & SURE_NAME).tolist() == sure


def test_a_word_that_the_stream_has_had_in_lower_case_is_not_taken_for_a_name():
    rows = TermReader(None, NEWEST_RULES).read(["a barge sank", "Barge Hits Alder"], [None, None])
    counts = np.zeros(COUNTERS, np.int32)
    count(counts, rows.row(0), StoryTable.empty().slots, 0)
    kinds = [learned_kind(counts, entry["term"], entry["kind"], 0) for entry in rows.row(1)[1:]]
    assert [bool(kind & LIKELY_NAME) for kind in kinds] == [False, True, True]


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3), st.booleans()), max_size=14))
def test_the_nearest_stories_are_those_of_brute_force(stories):
    table = StoryTable.empty(2).doubled().doubled().doubled().doubled()
    table.slots["dimensions"], table.vectors[15] = 2, (VECTOR_UNIT, VECTOR_UNIT // 2)
    for slot, (x, y, is_live) in enumerate(stories, 1):
        table.vectors[slot], table.slots["is_linked"][slot], table.slots["linked"][slot] = (
            (x, y),
            is_live,
            5 * slot % 17,
        )
    live = [(x + y / 2, 5 * slot % 17, slot) for slot, (x, y, is_live) in enumerate(stories, 1) if is_live]
    assert nearest(table, 15, 0)[0].tolist() == [slot for *_, slot in sorted(live, reverse=True)[:NEIGHBOURS]]


@given(st.lists(st.sampled_from(["a", "bb", "ccc", "d4"]), max_size=20), st.sampled_from([1, 40]))
def test_a_term_weighs_more_the_earlier_and_the_more_often_it_comes(words, repeats):
    sums = Counter()
    for position, word in enumerate((words * repeats)[:MAX_LENGTH]):
        sums[word] += 30 / (30 + position)
    assert terms_in(" ".join(words * repeats)) == pytest.approx(
        {word: total**0.75 for word, total in sums.items()}, 1e-5
    )


@pytest.mark.slow
@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(1, 63), st.sets(st.integers(0, 3))), min_size=100, max_size=200))
def test_a_search_finds_the_latest_stories_of_each_term(changes):
    table, model = StoryTable.empty(), {}
    for _ in range(6):
        table = table.doubled()
    for message, (slot, terms) in enumerate(changes):
        unlink(table, slot)
        story = table.slots[slot]
        story["length"], story["norm"], story["weights"] = len(terms), 2, 1
        story["terms"][: len(terms)] = list(terms)
        link(table, slot, message)
        model.pop(slot, None)
        model[slot] = terms
    expected = Counter()
    for term, weight in ((0, 1), (2, 4)):
        for slot in [slot for slot, terms in model.items() if term in terms][-MAX_WALK:]:
            expected[slot] += weight / 2
    found, votes = search(table, np.array([0, 2], np.uint32), np.array([1.0, 4.0]))
    assert dict(zip(found.tolist(), votes.tolist(), strict=True)) == expected
    assert not table.votes.any()
