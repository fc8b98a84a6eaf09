import dataclasses
import time
from collections import Counter

import numpy as np
import pytest

from stream_lsh import Document
from stream_lsh.monitoring.metrics import Metrics, WorkerStats
from tests.monitoring.texts import words
from tests.worker.rig import feed
from tools.build_monitoring_page import PAGE, with_table

READY = WorkerStats(ready=True, shards=1, lag={}, index_documents=0, index_bytes=0, expired=0, restore_offsets=0)
NO_TIMES = np.empty(0, np.int64)


def scrape(metrics):
    """By name without the prefix, and the label's value if there is one."""
    samples = (sample for family in metrics.collect() for sample in family.samples)
    return {" ".join([each.name.removeprefix("stream_lsh_"), *each.labels.values()]): each.value for each in samples}


def test_the_counts_agree_with_the_events(new_local):
    local, messages = new_local(max_matches=2), [Document(**message) for message in feed(600)]
    metrics, events = Metrics(local.engine.pipeline, lambda: READY), []
    for start in range(0, 600, 100):
        outcome = local.process(local.sketch(messages[start : start + 100]))
        metrics.count(outcome, ["invalid", "too_large"], 5, NO_TIMES)
        events += outcome.pairs_and_verdicts()
    values, kinds = scrape(metrics), Counter(getattr(event, "status", event.type) for event in events)
    statuses = Counter(event.status for event in events if event.type == "verdict")
    scores = [event.similarity for event in events if event.type == "duplicate"]
    assert {status: values[f"documents_total {status}"] for status in statuses} == statuses
    assert sum(value for name, value in values.items() if name.startswith("documents_total")) == 612
    assert (values["dead_letters_total invalid"], values["dead_letters_total undecodable"]) == (6, 0)
    assert values["input_lost_total"] == 30
    assert values["retractions_total"] == kinds["retracted"] > 0
    assert values["pairs_total"] == values["pair_similarity_count"] == len(scores)
    assert values["pair_similarity_bucket 0.95"] == sum(score <= 0.95 for score in scores) > 0
    assert values["pair_similarity_sum"] == pytest.approx(sum(scores))
    assert values["truncated_total"] > 0
    assert values["verifications_total"] >= len(scores) and values["recall_pairs_total found"] > 0


def test_a_distance_is_shown_as_a_share_of_the_radius(new_local):
    local = new_local(measure="hamming", radius=4)
    metrics, documents = Metrics(local.engine.pipeline, lambda: READY), [Document(id=b, bits=b) for b in ("ff", "fe")]
    metrics.count(local.process(local.sketch(documents)), [], 0, NO_TIMES)
    assert scrape(metrics)["pair_similarity_sum"] == 0.75


def test_latency_is_weighted_by_messages_and_ignores_missing_timestamps(new_local):
    local, now_ms = new_local(), int(time.time() * 1000)
    metrics = Metrics(local.engine.pipeline, lambda: READY)
    for count, sent_ms in ((90, [now_ms - 1_000_000]), (10, [now_ms + 10**9] * 10), (5, [-1])):
        documents = [Document(id=f"{count}-{n}", text=words(n)) for n in range(count)]
        metrics.count(local.process(local.sketch(documents)), [], 0, np.array(sent_ms))
    values = scrape(metrics)
    assert [values[f"latency_seconds_bucket {bound}"] for bound in ("0.01", "300.0", "1800.0")] == [10, 10, 100]


def test_lag_has_a_series_a_topic_and_none_during_a_restore(new_local):
    readings = dataclasses.replace(READY, lag={("news", number): 2 for number in range(500)})
    metrics = Metrics(new_local().engine.pipeline, lambda: readings)
    assert {name: value for name, value in scrape(metrics).items() if "lag" in name} == {"consumer_lag news": 1000}
    readings = dataclasses.replace(readings, ready=False)
    assert not [name for name in scrape(metrics) if "lag" in name]


def test_the_expiry_counter_does_not_fall_when_a_shard_moves_away(new_local):
    readings = (dataclasses.replace(READY, expired=count) for count in (100, 40, 45))
    metrics = Metrics(new_local().engine.pipeline, lambda: next(readings))
    assert [scrape(metrics)["expired_documents_total"] for _ in range(3)] == [100, 100, 105]


@pytest.mark.slow
def test_live_stories_follow_starts_merges_and_closes(new_local):
    local, messages = new_local(stories=True, story_window="2m"), [Document(**message) for message in feed(1500)]
    metrics, statuses = Metrics(local.engine.pipeline, lambda: READY), set()
    metrics.leading = True
    for start in range(0, 1500, 100):
        outcome = local.process(local.sketch(messages[start : start + 100]))
        metrics.count_stories(local.engine.stories, outcome.story_events)
        statuses |= {event.status for event in outcome.story_events}
        assert scrape(metrics)["live_stories"] == len(local.engine.stories.live("size", None))
    assert statuses >= {"started", "closed"}
    metrics.leading = False
    assert scrape(metrics)["live_stories"] == 0


def test_the_table_in_the_manual_is_up_to_date():
    page = PAGE.read_text(encoding="utf-8")
    assert page == with_table(page), "Run: python -m tools.build_monitoring_page"


def test_pairs_are_counted_by_reason(new_local):
    local, text = new_local(measure="news"), "The north pier stays shut until divers have replaced the rotten piles"
    documents = [
        Document(id=str(i), text=each) for i, each in enumerate([text, text, text.replace("stays", "never stays")])
    ]
    metrics = Metrics(local.engine.pipeline, lambda: READY)
    metrics.count(local.process(local.sketch(documents)), [], 0, NO_TIMES)
    values = scrape(metrics)
    assert [values[f"pair_reasons_total {reason}"] for reason in ("copy", "update", "teaser")] == [1, 2, 0]


def test_every_reason_has_a_series_before_the_first_pair(new_local):
    pipeline = new_local(measure="news").engine.pipeline
    values = scrape(Metrics(pipeline, lambda: READY))
    assert [values[f"pair_reasons_total {reason}"] for reason in pipeline.measure.reasons] == [0] * 7
