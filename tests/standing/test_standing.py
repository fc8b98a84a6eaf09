"""What is learnt as standing text. The texts are model-written."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_lsh import Document
from stream_lsh.engine.keys import name_keys
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.standing import StandingText
from stream_lsh.standing.sightings import Sightings, add, count_of

FOOTER = "Subscribe to the Marrow Post for two crowns a week."
NEWS = [
    ("Pier shuts for repairs", "The harbour board has closed the north pier while divers replace its rotten piles."),
    ("Otters return to river", "Wardens filmed a mother with two cubs below the old mill weir on the upper Wend."),
    ("Library opens late", "From next month readers may stay until nine on Fridays, with homework help for pupils."),
    ("Ferry fares double", "Islanders will pay twice as much from March, because the province has cut its grant."),
]


def stripped(documents, batch_size=100):
    """With a restart after each batch."""
    stored, result = {}, []
    for at in range(0, len(documents), batch_size):
        standing, batch = StandingText(stored, NEWEST_RULES), documents[at : at + batch_size]
        result += standing.strip(batch, name_keys([(each.id or str(at + i)).encode() for i, each in enumerate(batch)]))
        stored |= standing.changes()
    return [(document.title, document.text) for document in result]


@pytest.mark.parametrize("batch_size", [1, 3, 100])
@pytest.mark.parametrize("label", ["{} | Marrow Post", "Marrow Post: {}", "{} - News - Marrow Post", "[Post] {}"])
def test_labels_and_footers_go_from_the_third_document_on(label, batch_size):
    items = [(label.format(title), f"{text} {FOOTER}") for title, text in NEWS]
    assert stripped([Document(id="", title=a, text=b) for a, b in items], batch_size) == items[:2] + NEWS[2:]


def test_a_text_that_is_about_none_of_its_headlines_goes_whole():
    documents = [Document(id="", title=title, text=f"{FOOTER} Cancel at any time. " * 3) for title, _ in NEWS]
    assert stripped(documents)[2:] == [(title, "") for title, _ in NEWS[2:]]


@pytest.mark.parametrize("field", ["source", "url", "scope"])
def test_each_source_host_and_scope_has_its_own(field):
    names = ["https://a.example/1"] * 3 + ["https://b.example/1"]
    documents = [
        Document(id="", text=f"{text}\n{FOOTER}", **{field: n}) for (_, text), n in zip(NEWS, names, strict=True)
    ]
    assert [FOOTER in text for _, text in stripped(documents)] == [True, True, False, True]


@pytest.mark.parametrize("title", [None, "Pier shuts - Outlet{}", "Divers replace rotten piles, part {}"])
def test_copies_of_an_article_do_not_make_it_standing(title):
    article = " ".join(text for _, text in NEWS)
    items = [(title and title.format(n), f"By reporter{n}.\n{article}") for n in range(30)]
    assert stripped([Document(id="", title=a, text=b) for a, b in items]) == items


@settings(max_examples=30)
@given(st.lists(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 3)), min_size=30, max_size=150), max_size=5))
def test_the_ring_holds_the_latest_sightings_across_restarts(batches):
    def hashed(passage):  # in few chains
        return np.uint64(passage << 20 | passage % 7 << 2)

    stored, history = {}, []
    for batch in batches:
        sightings = Sightings(stored, 256)
        for passage, count in batch:
            add(sightings.ring, hashed(passage), count)
        history += batch
        stored |= sightings.changes()
        latest = dict(history[-256:])
        for ring in sightings.ring, Sightings(stored, 256).ring:
            assert [count_of(ring, hashed(n)) for n in range(201)] == [latest.get(n, 0) for n in range(201)]
    assert len(stored) <= 2


def test_the_edits_of_one_document_teach_nothing():
    text = f"{NEWS[0][1]} {FOOTER}"
    edits = [Document(id="a", title=title, text=text) for title, _ in NEWS]
    assert [body for _, body in stripped(edits)] == [text] * len(NEWS)
