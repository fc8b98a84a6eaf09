"""No one message stops the stream: it is forwarded if that is at all possible, and else becomes a dead letter."""

import ctypes
import json
import random
import sys
import time
from contextlib import closing

import pytest

from stream_lsh import Document
from stream_lsh.kafka.limits import Refused
from stream_lsh.kafka.transaction import TransactionalProducer
from stream_lsh.worker import publishing
from stream_lsh.worker.input.batch import DeadLetter, InputBatch, InputMessage
from stream_lsh.worker.output_batch import OutputBatch
from stream_lsh.worker.publishing import Publisher
from stream_lsh.worker.topology import Topology

HOUR_MS = 3_600_000


def noise(size, seed=0):
    """Words that compress to about half."""
    return random.Random(seed).randbytes(size // 2).hex(" ", 8)[:size]


def now_ms():
    return int(time.time() * 1000)


def not_utf8():
    """A header name that the client would not encode, made by overwriting a new string's last byte."""
    name = "".join(["na", "me"])
    ctypes.memmove(id(name) + sys.getsizeof(name) - 2, b"\xff", 1)
    return name


def headers_of(message):
    return {name: value.decode() for name, value in message.headers() or ()}


def test_a_worker_forwards_what_the_unique_topic_would_refuse_as_it_came_and_counts_the_rest(rig):
    rig.create("input", message_timestamp_after_max_ms=str(24 * HOUR_MS), max_message_bytes=str(2**26))
    rig.create("unique", cleanup_policy="compact")
    rig.configure()
    ahead_ms = now_ms() + 2 * HOUR_MS
    rig.send([{"id": "ahead", "text": noise(200, 1)}], key=b"ahead", timestamp=ahead_ms)
    rig.send([{"id": "keyless", "scope": "news", "text": noise(200, 2)}])
    rig.send([{"id": "squeezes", "text": noise(20_000, 3) * 100}], key=b"squeezes")
    rig.send([{"id": "huge", "text": noise(3_000_000, 4)}], key=b"huge")
    rig.send(
        [{"id": "copy", "text": noise(200, 1)}, {"id": "last", "text": noise(200, 5)}],
        key=b"plain",
        headers=[(not_utf8(), b"")],
    )
    rig.drain(worker := rig.start())

    forwarded = rig.messages(rig.topic("unique"))
    assert [json.loads(each.value()) for each in forwarded] == [rig.sent[row] for row in (0, 1, 2, 5)]
    assert [each.key() for each in forwarded] == [b"ahead", b"news/keyless", b"squeezes", b"plain"]
    assert headers_of(forwarded[0]) == {"stream-lsh-timestamp": str(ahead_ms)}
    [letter] = rig.messages(f"{rig.group}-dead-letter")
    facts = headers_of(letter)
    assert (letter.key(), facts["stream-lsh-cause"], facts["stream-lsh-offset"]) == (b"huge", "unpublishable", "3")
    assert facts["stream-lsh-destination"] == rig.topic("unique") and "too large" in facts["stream-lsh-error"]
    assert [event["id"] for event in rig.events("verdicts")] == [message["id"] for message in rig.sent]
    assert [event["id"] for event in rig.events()] == ["copy"]
    worker.until(lambda: worker.metric("documents_total") == 6, "every message to be counted")
    assert worker.metric("dead_letters_total") == 1


@pytest.fixture(params=["readable", "unreadable"])
def limits(request, monkeypatch):
    """When a topic's configuration cannot be read, no refusal can be foreseen."""
    if request.param == "unreadable":
        monkeypatch.setattr(publishing, "topic_config", lambda *_: {})


@pytest.fixture
def publish(rig, new_local):
    """Commits the output batch of some messages, given as the fields of their `InputMessage`, as a leader does."""

    def run(messages, refused=(), beside=lambda producer: None):
        topology = Topology(group=rig.group, **{role: rig.topic(role) for role in ("output", "verdicts", "unique")})
        for role in ("output", "verdicts", "unique", "dead-letter"):
            rig.create(role)
        local = new_local()
        sketches = local.sketch([Document(**json.loads(each.value)) for each in messages])
        batch = InputBatch(
            sketches, {}, messages, [DeadLetter(each, "undecodable", "it is not JSON") for each in refused]
        )
        output = OutputBatch(topology, batch, local.process(sketches))
        with closing(TransactionalProducer(rig.connection, rig.group, lambda: True)) as producer:
            publisher = Publisher(producer, rig.admin)
            while True:
                try:
                    with producer.transaction({}, None):
                        beside(producer)
                        publisher.send(output)
                    return output
                except Refused as refusal:
                    publisher.amend(output, refusal)

    return run


def message(number, size=100, *, id=None, key=b"key", timestamp_ms=0):
    value = json.dumps({"id": id or f"d{number}", "text": noise(size, number)}).encode()
    return InputMessage("input", 0, number, key, value, [("trace", b"7")], timestamp_ms)


def test_a_backfill_keeps_the_timestamps_that_its_topic_takes(rig, publish, limits):
    rig.create("unique", message_timestamp_before_max_ms=str(24 * HOUR_MS), cleanup_policy="compact")
    stamps = [now_ms() - hours * HOUR_MS for hours in (*range(500, 30, -1), 1, -5, 2, -(10**6))]
    publish([message(number, key=None, timestamp_ms=stamp) for number, stamp in enumerate(stamps)])

    forwarded = rig.messages(rig.topic("unique"))
    assert [each.key().decode() for each in forwarded] == [f"d{number}" for number in range(len(stamps))]
    assert [int(headers_of(each).get("stream-lsh-timestamp", each.timestamp()[1])) for each in forwarded] == stamps
    assert [each.timestamp()[1] for each in forwarded if len(each.headers()) == 1] == [stamps[-4], stamps[-2]]
    assert not rig.messages(f"{rig.group}-dead-letter")


def test_messages_that_fit_only_one_by_one_are_all_forwarded_in_order(rig, publish, limits):
    rig.create("unique", max_message_bytes="10000")
    messages = [message(number, 30_000 if number % 20 == 7 else 4000) for number in range(60)]
    assert publish(messages).unpublishable == 3
    assert [each.value() for each in rig.messages(rig.topic("unique"))] == [
        m.value for m in messages if m.offset % 20 != 7
    ]
    assert [each.value() for each in rig.messages(f"{rig.group}-dead-letter")] == [m.value for m in messages[7::20]]


def test_a_refusal_for_a_reason_that_the_worker_does_not_know_costs_only_that_message(rig, publish):
    rig.create("unique", max_decompressed_message_bytes="10000")
    messages = [message(number, 30_000 if number == 5 else 100) for number in range(12)]
    assert publish(messages).unpublishable == 1
    assert [event["id"] for event in rig.events("unique")] == [f"d{number}" for number in range(12) if number != 5]
    assert [event["id"] for event in rig.events("dead-letter")] == ["d5"]


def test_an_event_that_its_topic_refuses_becomes_a_dead_letter(rig, publish):
    rig.create("verdicts", max_message_bytes="500")
    long_id = noise(2000)
    assert publish([message(0), message(1, id=long_id), message(2)]).unpublishable == 1
    assert [event["id"] for event in rig.events("verdicts")] == ["d0", "d2"]
    [letter] = rig.messages(f"{rig.group}-dead-letter")
    assert json.loads(letter.value())["id"] == long_id
    assert headers_of(letter)["stream-lsh-destination"] == rig.topic("verdicts")


def test_a_dead_letter_is_cut_and_keyed_until_its_topic_takes_it(rig, publish):
    rig.create("dead-letter", max_message_bytes="5000", cleanup_policy="compact")
    large, small = message(1, 200_000, key=None), message(2)
    assert publish([message(0)], refused=[large, small]).unpublishable == 0
    cut, whole = rig.messages(f"{rig.group}-dead-letter")
    assert (cut.key(), headers_of(cut)["stream-lsh-truncated-from"]) == (b"input:0:1", str(len(large.value)))
    assert len(cut.value()) > 1000 and large.value.startswith(cut.value())
    assert (whole.value(), headers_of(whole)["trace"]) == (small.value, "7")


def test_a_dead_letter_that_cannot_be_sent_at_all_is_logged_with_its_origin_and_counted(rig, publish, caplog):
    rig.create("dead-letter", max_message_bytes="80")
    assert publish([message(0)], refused=[message(41)]).unpublishable == 1
    assert "refuses even an empty dead letter" in caplog.text and "('stream-lsh-offset', '41')" in caplog.text
    assert len(rig.events("unique")) == 1


def test_a_refusal_of_the_changelog_is_final_and_publishes_nothing(rig, publish):
    rig.create("changelog", max_message_bytes="1000")
    with pytest.raises(Refused, match=rig.topic("changelog")):
        publish([message(0)], beside=lambda out: out.send_payload(rig.topic("changelog"), 0, noise(9000).encode()))
    assert not rig.events("unique") and not rig.messages(f"{rig.group}-dead-letter")
