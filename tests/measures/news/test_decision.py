"""What the news measure drops, reports as an update, and keeps apart."""

import html
import uuid

import pytest

from benchmarks.news_cases import (
    APART,
    ARTICLE,
    CONSENT,
    END,
    GALLERY,
    IN_DOUBT,
    LEAD,
    MIDDLE,
    OTHER,
    PAIRS,
    RATE,
    REPHRASED,
    THIRD,
    TITLE,
    UPDATES,
    URL,
    item,
)
from stream_lsh import Deduplicator, Document
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs
from stream_lsh.settings import Settings


@pytest.fixture(scope="module")
def news():
    with Deduplicator(measure="news") as dedup:
        yield dedup


def events_of(news, *items):
    scope = uuid.uuid4().hex
    return news.process([Document(id=str(i), scope=scope, **each) for i, each in enumerate(items)], verdicts=True)


@pytest.mark.parametrize("order", [1, -1], ids=["in order", "reversed"])
@pytest.mark.parametrize("name", PAIRS)
def test_it_pairs(news, name, order):
    reason, *items = PAIRS[name]
    if (name, order) == ("trimmed", -1):  # the whole has sentences that the trimmed one lacked
        reason = "update"
    assert [event.reason for event in events_of(news, *items[::order]) if event.type == "duplicate"] == [reason]


@pytest.mark.parametrize("name", UPDATES)
def test_an_update_is_reported_and_kept(news, name):
    _, pair, verdict = events_of(news, *UPDATES[name])
    assert (pair.reason, pair.cluster, verdict.status) == ("update", "1", "unique")


@pytest.mark.parametrize("name", REPHRASED)
def test_other_words_are_kept_without_being_called_news_or_a_part(news, name):
    _, pair, verdict = events_of(news, *REPHRASED[name])
    assert pair.reason in ("reprint", "teaser") and (pair.contained, verdict.status) == (None, "unique")
    comparison = news.compare(*(Document(id="", **each) for each in REPHRASED[name]))
    assert not comparison.is_duplicate and "may be news" in comparison.shortfalls[0]


def test_an_article_after_its_first_page_is_the_whole(news):
    first_page = ARTICLE + OTHER + CONSENT + THIRD + RATE
    _, pair, verdict = events_of(news, item(TITLE, first_page), item(TITLE, first_page + GALLERY[:1000]))
    assert (pair.reason, pair.contained, verdict.status) == ("reprint", "0", "unique")


def test_a_passage_that_the_later_one_repeats_changes_no_figure(news):
    teaser, quoted = f"{LEAD}It costs 2 million.", "beneath the fish market. 300 traders object. "
    _, pair, _ = events_of(news, item(TITLE, teaser), item(TITLE, f"{teaser} {MIDDLE}They work {quoted}{END}"))
    assert (pair.reason, pair.contained) == ("teaser", "0")


@pytest.mark.parametrize("order", [1, -1], ids=["in order", "reversed"])
@pytest.mark.parametrize("name", APART | IN_DOUBT)
def test_it_keeps_both_of_two_items(news, name, order):
    events = events_of(news, *(APART | IN_DOUBT)[name][::order])
    assert [event.status for event in events if event.type == "verdict"] == ["unique", "unique"]


@pytest.mark.parametrize("teaser", [item(text=LEAD), item(TITLE), item(TITLE, ARTICLE[:-120] + "…")])
def test_an_article_is_never_dropped_for_its_teaser(news, teaser):
    _, pair, verdict = events_of(news, teaser, item(TITLE, ARTICLE))
    assert (pair.contained, verdict.status) == ("0", "unique")
    _, pair, verdict = events_of(news, item(TITLE, ARTICLE), teaser)
    assert (pair.contained, verdict.status) == ("1", "duplicate")


def test_a_copy_with_a_longer_label_or_a_byline_is_dropped(news):
    assert (
        events_of(news, item(f"{TITLE} - FM"), item(f"{TITLE} - The Eastern Courier and Post"))[-1].status
        == "duplicate"
    )
    assert (
        events_of(news, item(TITLE, ARTICLE), item(TITLE, f"By our harbour reporter. {ARTICLE}"))[-1].status
        == "duplicate"
    )


def test_an_edit_retracts_a_pair_and_scopes_keep_copies_apart():
    with Deduplicator(measure="news") as dedup:
        documents = [
            Document(id="a", text=ARTICLE),
            Document(id="b", text=LEAD),
            Document(id="c", text=LEAD, scope="s"),
        ]
        assert [(pair.id, pair.reason) for pair in dedup.process(documents)] == [("b", "teaser")]
        assert [(match.id, match.reason) for match in dedup.query(ARTICLE)] == [("a", "copy"), ("b", "teaser")]
        assert [event.type for event in dedup.process([Document(id="b", text=OTHER)])] == ["retracted"]


def test_a_link_that_its_source_puts_on_different_items_names_none(news):
    own = [item(title, text, url=URL, source="Post") for title, text in [("Otters", OTHER), ("Pier", LEAD)]]
    link = item("Worth reading today", url=URL, source="Quay Links")
    assert events_of(news, own[0], link)[-1].status == "duplicate"
    assert events_of(news, *own, link)[-1].status == "unique"


def test_compare_shows_the_features_that_decided(news):
    comparison = news.compare(*(Document(id="", **each) for each in UPDATES["a short sentence"]))
    assert (comparison.is_duplicate, comparison.reason) == (False, "update")
    assert comparison.shortfalls == ["the later one says something new"]
    odds = {(question, feature): odds for question, feature, _, odds in comparison.features}
    assert odds["one item", "verbatim"] > 0 < odds["news", "added_sentence"]


@pytest.mark.parametrize("name", ["a denial", "a figure corrected", "a short sentence", "a sentence first"])
def test_an_index_under_earlier_rules_keeps_updates_too(name):
    with Deduplicator(measure="news", rules=2) as early:
        _, pair, verdict = events_of(early, *UPDATES[name])
    assert (pair.reason, verdict.status) == ("update", "unique")


def test_crossposts_in_two_feeds_are_matched_by_their_link(news, tmp_path):
    for name, title in (("harbours", TITLE), ("fishing", "No fish this spring?")):
        body = html.escape(f"submitted by ina <a href='{URL}'>[link]</a> <a href='https://f.example/c'>[comments]</a>")
        entry = f"<title>{title}</title><link>https://f.example/{name}/1001</link><description>{body}</description>"
        (tmp_path / name).write_text(
            f"<rss version='2.0'><channel><title>{name}</title><item>{entry}</item></channel></rss>"
        )
    inputs = Inputs(
        [str(tmp_path / "harbours"), str(tmp_path / "fishing")], Layout(), settings=Settings(measure="news")
    )
    (pair,) = news.process([document for batch in inputs for document in batch.documents])
    assert pair.cluster == "https://f.example/harbours/1001"


def test_a_lower_threshold_pairs_one_sources_looser_rewrite(news):
    rewrite = " ".join("indeed" if at % 12 > 8 else word for at, word in enumerate(MIDDLE.split()))
    items = item(text=MIDDLE), item(text=rewrite)
    assert len(events_of(news, *items)) == 2
    with Deduplicator(measure="news", threshold=0.6) as lenient:
        assert [event.type for event in events_of(lenient, *items)] == ["verdict", "duplicate", "verdict"]
