"""Where a group goes on: after a reset, a seek, or an input topic that was made again."""

import random

import pytest
from confluent_kafka import KafkaException

from stream_lsh.kafka.offsets import group_offsets, set_group_offsets
from stream_lsh.worker.changelog.records import OFFSETS, encode_positions
from stream_lsh.worker.input.progress import InputProgress, changes
from tests.twins import words
from tests.worker.rig import START, wait_for


def documents(start, stop):
    return [{"id": f"d{number}", "text": words(0, 20, f"d{number}w")} for number in range(start, stop)]


def make_input_again(rig):
    topic = rig.topic("input")
    rig.admin.delete_topics([topic])[topic].result()
    wait_for(lambda: topic not in rig.admin.list_topics(timeout=30).topics, "the topic to go")
    rig.create("input")
    rig.producer = rig.connection.producer({"log_level": 0})


def reset(rig, group, offset):
    def is_accepted():
        try:
            set_group_offsets(rig.admin, group, {(rig.topic("input"), 0): offset}, "")
        except KafkaException:
            return False
        return True

    wait_for(is_accepted, "the group to be empty")


@pytest.mark.parametrize("shards", [1, 2])
def test_a_reset_has_no_effect_but_a_seek_or_a_new_topic_moves_the_group(rig, run_cli, shards):
    partition = rig.topic("input"), 0
    rig.configure("--shards", str(shards))

    def run(count):
        """Until there are this many verdicts."""
        worker = rig.start()
        worker.until(lambda: len(rig.events("verdicts")) >= count, f"{count} verdicts")
        return worker

    def seek(to):
        flags = "--brokers", rig.connection.brokers, "--group", rig.group, "--input", rig.topic("input")
        return run_cli("seek", *flags, "--to", to)

    rig.send(documents(0, 10))
    worker = run(10)
    assert "still has workers" in seek("earliest").err
    worker.stop()

    for group in (rig.group, f"{rig.group}-sketch")[:shards]:
        reset(rig, group, 2)
    rig.send(documents(10, 20))
    (worker := run(20)).stop()
    assert worker.log.count("were changed from outside, which has no effect") >= shards
    assert group_offsets(rig.connection, rig.group, [partition])[partition].offset == 20

    rig.send(documents(20, 30), timestamp=1000 * START)
    assert "has no offset 31" in seek("31").err
    assert "will not do" in seek("soon").err
    assert seek("latest").code == 0
    rig.send(documents(30, 40))
    run(30).stop()

    assert seek("25").code == 0
    run(35).stop()

    make_input_again(rig)
    rig.send(documents(100, 150))
    worker = run(85)
    assert "was deleted and made again" in worker.log
    make_input_again(rig)
    rig.send(documents(200, 300))
    worker.until(lambda: len(rig.events("verdicts")) >= 185, "the topic that was made again under the worker")
    rig.drain(worker)
    read = [*range(20), *range(30, 40), *range(25, 30), *range(100, 150), *range(200, 300)]
    assert [verdict["id"] for verdict in rig.events("verdicts")] == [f"d{number}" for number in read]


def test_offsets_that_format_1_stored_are_loaded_and_then_replaced():
    stored = {OFFSETS: encode_positions({("a", 0): 5, ("b.c", 11): 7})}
    progress = InputProgress.decode(stored)
    assert progress.positions == {("a", 0): 5, ("b.c", 11): 7}
    assert progress.replaced_topics({"a": "any id"}) == []
    assert changes(stored, progress.encode())[OFFSETS] is None
    assert InputProgress.decode(progress.encode()) == progress


def test_a_trickle_over_48_partitions_with_a_window_costs_under_1500_bytes_of_changelog_a_document(rig):
    generator = random.Random(0)

    def send(number, **options):
        text = " ".join(f"w{generator.randrange(10**6)}" for _ in range(130))
        rig.send([{"id": f"d{number}", "text": text, "ts": START + number}], partition=number % 48, **options)

    def logged_bytes():
        return [len(each.key()) + len(each.value()) for each in rig.messages(f"{rig.group}-changelog")]

    worker = rig.configure(partitions=48, window="7d").start().leads()
    for number in range(3000):  # so that the clock knows much about every partition
        send(number, wait=False)
    rig.drain(worker)
    before = len(logged_bytes())
    for number in range(3000, 3048):
        send(number)
        wait_for(lambda count=number + 1: worker.metric("documents_total") == count, "the document")
    framing = 61 + 78  # Kafka's header of a record batch, and the commit marker
    sizes = [size + framing for size in logged_bytes()[before:]]
    print(f"{sum(sizes) / 48:.0f} bytes a document")
    assert len(sizes) >= 48
    assert sum(sizes) / 48 < 1500
