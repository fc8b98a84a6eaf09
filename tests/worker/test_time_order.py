"""A backlog on many partitions gives the answers of the same documents in one file."""

import gzip
import json
import os
import random
import time

import numpy as np
import pytest

from stream_lsh.worker.input import read_ahead
from stream_lsh.worker.input.batch import InputBatch
from stream_lsh.worker.input.time_merge import ARRIVAL
from tests.worker.rig import START, feed, undisturbed

PARTITIONS, SHARDS = int(os.environ.get("TEST_PARTITIONS", "48")), os.environ.get("TEST_SHARDS", "1")


def test_real_headlines_give_no_later_original_and_the_stories_of_dedup(rig, shared_data, run_cli):
    corpus, now_ms = shared_data / "copies/headlines.jsonl.gz", time.time_ns() // 10**6
    with gzip.open(corpus) as lines:
        documents = list(map(json.loads, lines))
    times = {document["id"]: document["ts"] for document in documents}
    rig.configure("--shards", SHARDS, partitions=PARTITIONS, measure="news", stories=True)
    for number, document in enumerate(documents):  # as fast as `produce`, but the same in every run
        rig.send([document], wait=False, key=document["id"], timestamp=now_ms + number // 30)
    rig.drain(rig.start())

    verdicts, pairs = rig.events("verdicts"), rig.events()
    assert sorted(verdict["id"] for verdict in verdicts) == sorted(times)
    assert len(pairs) > 100
    assert [pair for pair in pairs if times[pair["duplicate_of"]] > times[pair["id"]]] == []
    from_file = run_cli("dedup", corpus, "--measure", "news", "--stories", "--emit", "verdicts").events
    found, expected = (len({verdict.get("story") for verdict in each}) for each in (verdicts, from_file))
    print(f"{found} stories, and {expected} from the file; {len(pairs)} pairs")
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("shards", [1, 2])
def test_two_topics_are_merged_in_little_memory_through_odd_messages_and_a_kill(rig, monkeypatch, shards):
    """One topic holds only the last documents, so that it is paused for most of the time."""
    monkeypatch.setenv("READ_AHEAD_BYTES", "200000")
    messages, generator = feed(600), random.Random(0)
    rig.configure("--shards", str(shards), "--input", rig.topic("later"), partitions=3).create("later")
    odd = [{"id": f"odd-{ts}", "text": f"dated {ts}", "ts": ts} for ts in (None, 1, START + 10**6, 10 * START)]
    for number, message in enumerate(messages):
        topic, partition = (rig.topic("later"), 0) if number >= 450 else (rig.topic("input"), generator.randrange(3))
        values = [json.dumps(message)]
        if number % 100 == 50 and number < 450:
            values += [json.dumps(odd.pop()), "{not json"]
        for value in values:
            rig.producer.produce(topic, value.encode(), partition=partition)
    assert rig.producer.flush(60) == 0

    killed = rig.start(module="tests.worker.sabotaged commit:abort,midway:kill")
    assert killed.process.wait(120) == -9
    expected = undisturbed(messages)
    assert 0 < len(rig.events("verdicts")) < len(expected["verdicts"])
    worker = rig.start(module="tests.worker.sabotaged none:none")
    worker.until(lambda: len(rig.events("verdicts")) >= len(expected["verdicts"]) + 4, "every verdict")
    assert [each for each in rig.events("verdicts") if not each["id"].startswith("odd")] == expected["verdicts"]
    unnumbered = {"event_id": None}  # it follows from a message's number, which the odd ones shift
    assert [each | unnumbered for each in rig.events()] == [each | unnumbered for each in expected["output"]]
    assert len(rig.messages(f"{rig.group}-dead-letter")) == 4


def test_a_partition_is_paused_at_its_share_of_memory_and_resumed_at_half_of_it(monkeypatch):
    monkeypatch.setattr(read_ahead, "MAX_BYTES", 2000)
    arrivals, partition = np.zeros(10, ARRIVAL), ("topic", 0)
    arrivals["offset"], arrivals["size"] = np.arange(0, 1000, 100), 100  # as on a compacted topic
    (ahead := read_ahead.ReadAhead()).add(InputBatch(None, {}, arrivals=arrivals, partitions=[partition]))

    def is_paused_at(offset):
        ahead.release({partition: offset}, partitions=2)
        return partition in ahead.full

    assert [is_paused_at(offset) for offset in (0, 500, 501, 1000)] == [True, True, False, False]
