import random
import tempfile
from collections import Counter

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from stream_lsh import Document
from stream_lsh.errors import StateError
from stream_lsh.settings import Settings
from stream_lsh.stories import Arrival, Stories, clock, frequencies, past, store, tracker, weights
from stream_lsh.times import NO_TIME
from tests.stories.newsroom import DAY, HOUR, START, YEAR_2099, Newsroom, words

VOCABULARY = [*words("vocabulary", 60), "a", "of", "港口", "大桥"]


@pytest.fixture(scope="module")
def frequent_upheaval():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(frequencies, "HALVING_DOCUMENTS", 37)
        patch.setattr(weights, "SPLIT_BAR", 0.3)
        patch.setattr(weights, "SPLIT_CONTRAST", 1.2)
        yield


def stream(seed, length):
    """Few ids and overlapping topics, so that documents are edited, copied, and draw stories together."""
    generator, now, documents = random.Random(seed), START, []
    for _ in range(length):
        now += generator.choice([0, 0, HOUR, HOUR, 3 * HOUR] * 5 + [2 * DAY])
        ts = generator.choice([now] * 20 + [now - 2 * DAY, None, 0, YEAR_2099])
        id, scope = str(generator.randrange(50)), generator.choice([None] * 5 + ["other"])
        topic = generator.randrange(len(VOCABULARY) - 6)
        text = " ".join(generator.choices(VOCABULARY[topic : topic + 7], k=generator.randrange(8))) + " "
        kind = generator.choice(["upsert"] * 6 + ["append", "append", "delete", "copy", "resend", "vector"])
        if kind in ("copy", "resend") and documents:
            old = generator.choice(documents[-20:])
            id, scope, text = old.id if kind == "resend" else id, old.scope, old.text
        vector = [topic % 3 - 1, topic % 2, 0.1] if kind == "vector" else None
        op = kind if kind in ("append", "delete") else "upsert"
        documents.append(Document(id=id, scope=scope, text=text, vector=vector, ts=ts, op=op))
    return documents


def run(documents, sizes, reopen, **options):
    generator, at = random.Random(0), 0
    with tempfile.TemporaryDirectory() as folder, Newsroom(folder, **options) as room:
        while at < len(documents):
            size = generator.choice(sizes)
            room.send(*documents[at : at + size])
            at += size
            if generator.random() < reopen:
                room.reopen()
        return room.verdicts, room.events, room.live("size"), room.live("growth")


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), window=st.sampled_from([None, "1d"]), sizes=st.sampled_from([[1, 2], [3, 30]]))
@pytest.mark.slow
def test_batches_and_restarts_change_nothing(frequent_upheaval, seed, window, sizes):
    documents = stream(seed, 200)
    options = {"window": window, "story_updates": seed % 2 == 0, "combine_vectors": seed % 3 == 0}
    assert run(documents, sizes, 0.1, **options) == run(documents, [200], 0, **options)


@pytest.mark.slow
def test_asking_for_updates_changes_no_decision(frequent_upheaval):
    documents = stream(3, 400)
    (verdicts, events, *_), (same_verdicts, more_events, *_) = (
        run(documents, [50], 0, story_updates=updates) for updates in (False, True)
    )
    assert same_verdicts == verdicts
    assert any(event.split_from for event in events)
    assert [replace(event, sources=None) for event in more_events if event.status not in ("updated", "split")] == events


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_a_live_storys_size_is_the_count_of_live_documents_in_it(frequent_upheaval, seed):
    documents = stream(seed, 300)
    with Newsroom() as room:
        room.send(*documents)
        verdicts, live = room.verdicts, room.live()
        latest = {(verdict.scope, verdict.id): verdict.story for verdict in verdicts}
        members = Counter((scope, room.stories.story_of(id, story, scope)) for (scope, id), story in latest.items())
    started, ended = [], set()
    for event in room.events:
        name = event.scope, event.story
        assert name not in ended and (name in started) != (event.status == "started")
        if event.status == "started":
            started.append(name)
        else:
            ended.add(name)
    sizes = {(story.scope, story.story): story.size for story in live}
    assert sizes == {name: count for name, count in members.items() if name[1] is not None and name not in ended}
    assert set(sizes) == set(started) - ended
    assert all(verdict.story for verdict in verdicts if verdict.status in ("unique", "duplicate"))


def feed(stories, metadata, seqs, time_of):
    """Send a story's worth of new words in each document, and keep `metadata` as the engine would."""
    arrivals = [Arrival(seq, str(seq), None, time_of(seq), "unique", f"w{seq} x{seq} y{seq // 2}") for seq in seqs]
    assigned, events, changed = stories.place(arrivals)
    for key, value in changed.items():
        if value is None:
            metadata.pop(key, None)
        else:
            metadata[key] = value
    return assigned, events


@pytest.mark.parametrize(
    "time_of", [lambda seq: seq * 600_000, lambda seq: 0, lambda seq: NO_TIME], ids=["running", "stopped", "absent"]
)
@pytest.mark.slow
def test_state_stops_growing_whatever_the_clock_does(monkeypatch, time_of):
    monkeypatch.setattr(tracker, "MAX_STORIES", 500)
    monkeypatch.setattr(frequencies, "HALVING_DOCUMENTS", 1000)
    monkeypatch.setattr(past, "MAX_PAST", 100)
    monkeypatch.setattr(store, "MAX_RETIRED", 100)
    options, metadata, sizes = Settings(window="1d"), {}, []
    stories = Stories(options, metadata)
    for start in range(0, clock.HISTORY + 16_000, 2000):
        feed(stories, metadata, range(start, start + 2000), time_of)
        sizes.append(sum(map(len, metadata.values())))
    assert sizes[-1] < 1.05 * sizes[-7]
    assert len(stories.live()) < 550
    more = range(10**5, 10**5 + 500)
    assert feed(Stories(options, metadata), {}, more, time_of) == feed(stories, {}, more, time_of)


def test_one_headline_writes_under_600_bytes():
    stories = Stories(Settings(), {})
    feed(stories, {}, range(3000), lambda seq: 0)
    _, _, changed = stories.place([Arrival(3000, "a", None, 0, "unique", "Harbour bridge shut after barge strike")])
    assert sum(len(key) + len(value) for key, value in changed.items()) < 600


def test_a_newer_format_is_refused():
    with pytest.raises(StateError, match="format 4, which is too new"):
        Stories(Settings(), {b"h": msgspec.msgpack.encode([4, {}])})
