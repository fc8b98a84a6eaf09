import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_lsh import Deduplicator, Document
from stream_lsh.engine.clock import StreamClock
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings
from stream_lsh.times import NO_TIME
from tests.twins import words

HOUR, START = 3_600_000, 1_700_000_000_000
YEAR_2099 = 4_070_908_800_000


def floors_of(times, sources=None, waiting=()):
    return StreamClock(HOUR, None).advance(0, np.array(times), sources or [""] * len(times), waiting)


def steady(count, step_ms=10_000):
    return [START + i * step_ms for i in range(count)]


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_nothing_expires_that_a_punctual_document_could_pair_with(seed, count):
    generator, names = random.Random(seed), "abcd"[:count]
    clocks, times, sources = dict.fromkeys(names, START), [], []
    while len(times) < 2000:  # each source in bursts, with gaps, and up to a quarter of a window out of order
        source = generator.choice(names)
        for _ in range(generator.choice([1, 5, 200])):
            clocks[source] += generator.choice([0, 1000, 60_000] * 20 + [HOUR * 30])
            times.append(clocks[source] - generator.randrange(HOUR // 4))
            sources.append(source)
    floors, late = floors_of(times, sources, names)
    latest_expired = np.append(NO_TIME, np.maximum.accumulate(times))[floors]
    assert np.all(latest_expired < np.array(times) - HOUR)
    assert late == 0


@pytest.mark.parametrize("wild", [YEAR_2099, 0])
@pytest.mark.parametrize("places", [[0], [1000], range(5, 3600, 10)])
def test_wild_timestamps_neither_empty_the_index_nor_stall_expiry(wild, places):
    times = steady(3600)
    for place in places:
        times[place] = wild
    live = np.arange(3600) - floors_of(times)[0]
    assert live[360:].min() >= 360
    assert live.max() < 360 * 3


def test_a_lagging_source_holds_expiry_back_until_it_catches_up_or_goes_idle():
    times, sources = steady(3600) * 2, ["ahead"] * 3600 + ["behind"] * 3600
    floors, late = floors_of(times, sources, {"ahead", "behind"})
    assert (floors[3600 + 360], late) == (0, 0)
    assert floors[-1] > 3000
    floors, late = floors_of(times, sources)
    assert floors[3599] > 3000
    assert late > 3000


def test_a_wild_last_word_from_an_idle_source_stalls_nothing():
    floors, _ = floors_of([YEAR_2099, *steady(3600)], ["idle"] + ["busy"] * 3600)
    assert floors[-1] > 3000


@pytest.mark.parametrize(
    ("times", "filled"),
    [
        ([None, START, START - 5, None], [None, START, START - 5, START]),
        ([START, YEAR_2099, None], [START, YEAR_2099, START]),
        ([YEAR_2099, START, None], [YEAR_2099, START, START]),
        ([START, 0, None], [START, 0, START]),
        ([0, START, START + 1, None], [0, START, START + 1, START + 1]),
    ],
)
def test_a_missing_time_is_the_latest_seen_that_was_not_wild(times, filled):
    given, wanted = ([NO_TIME if time is None else time for time in each] for each in (times, filled))
    assert StreamClock(None, None).fill(np.array(given)).tolist() == wanted


@pytest.mark.slow
def test_disk_and_memory_level_off_under_a_window(tmp_path):
    disk, held = [], []
    for window in range(10):
        local = LocalEngine(tmp_path, Settings(window="1h"))
        for batch in range(window * 10, window * 10 + 10):
            numbers = range(batch * 500, batch * 500 + 500)
            documents = [Document(id=i, text=words(0, 40, f"d{i}w"), ts=START + i * 720) for i in numbers]
            local.process(local.sketch(documents))
        held.append(sum(map(len, local.index._segments)))
        assert 5000 <= local.index.count_live() <= 7500
        local.close()
        disk.append(sum(file.stat().st_size for file in tmp_path.rglob("*")))
    assert max(held[3:]) < 2 * 5000
    assert max(disk[5:]) < 1.05 * max(disk[2:5])


def backfill(dedup):
    """A hundred documents of one hour, of which the first two are a pair."""
    dedup.process([Document(id=i, text=words(0, 60, f"d{max(i, 1)}w"), ts=time) for i, time in enumerate(steady(100))])


def test_todays_tombstones_delete_a_backfill_whole_and_move_no_clock():
    with Deduplicator(window="1h") as dedup:
        backfill(dedup)
        today = START + 1000 * HOUR
        events = dedup.process([Document(id=i, op="delete", ts=today) for i in range(99)], verdicts=True)
        assert [event.type for event in events] == ["retracted"] + ["verdict"] * 99
        assert dedup.near(words(0, 60, "d99w")).id == "99"


def test_a_delete_removes_a_document_that_is_stored_though_its_window_has_passed():
    with Deduplicator(window="1h") as dedup:
        backfill(dedup)
        events = dedup.process([Document(id="new", text="x", ts=START + 9 * HOUR), Document(id=0, op="delete")])
        assert [(event.type, event.id) for event in events] == [("retracted", "1")]


@pytest.mark.parametrize("measure", ["jaccard", "news"])
def test_queries_follow_the_stream_and_not_one_or_two_of_its_messages(tmp_path, measure):
    def send_later(id):
        with Deduplicator(tmp_path, window="1h", measure=measure) as dedup:
            dedup.process([Document(id=id, text=words(0, 60, id), ts=START + 1000 * HOUR)])
            assert dedup.near(words(0, 60, id)).id == id
        with Deduplicator(tmp_path, window="1h", measure=measure) as dedup:
            return [match.id for match in dedup.query(words(0, 60, "d99w"))]

    with Deduplicator(tmp_path, window="1h", measure=measure) as dedup:
        backfill(dedup)
    assert [send_later(id) for id in "xyz"] == [["99"], ["99"], []]
