import os
import pty
import signal
import subprocess
import sys
from functools import partial

import pytest

from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.topics import ensure_topic, topic_exists


@pytest.fixture
def topic(kafka, unique_name):
    ensure_topic(Connection(brokers=kafka).admin(), unique_name, 3)
    return unique_name


def send(kafka, topic, *values):
    producer = Connection(brokers=kafka).producer()
    for value in values:
        producer.produce(topic, value, partition=0)
    assert producer.flush(30) == 0


def start_tail(kafka, *arguments, stdout=subprocess.PIPE):
    command = [sys.executable, "-m", "stream_lsh", "tail", "--brokers", kafka, *arguments]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it
    return subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, preexec_fn=heed_ctrl_c)


def test_only_committed_messages_are_printed_from_every_partition(run_cli, kafka, topic):
    producer = Connection(brokers=kafka).producer({"transactional.id": topic})
    producer.init_transactions(60)
    for value, end in ((b"1", producer.commit_transaction), (b"2", producer.abort_transaction)):
        producer.begin_transaction()
        for partition in range(3):
            producer.produce(topic, value, partition=partition)
        producer.flush(30)
        end(30)
    producer.begin_transaction()  # waits for the markers of the last one
    producer.produce(topic, b"3", partition=0)
    producer.flush(30)
    done = run_cli("tail", topic, "--brokers", kafka)
    producer.abort_transaction(30)
    assert (done.code, done.events, done.err) == (0, [1, 1, 1], "")


def test_a_missing_topic_is_named_and_not_created(run_cli, kafka, unique_name):
    done = run_cli("tail", unique_name, "--brokers", kafka)
    assert (done.code, f"has no topic {unique_name}" in done.err) == (1, True)
    assert not topic_exists(Connection(brokers=kafka).admin(), unique_name)


def test_following_prints_later_messages_and_ends_quietly_on_ctrl_c(kafka, topic):
    send(kafka, topic, b"old")
    with start_tail(kafka, topic, "--follow") as tail:
        try:
            first = tail.stdout.readline()
            send(kafka, topic, None)
            second = tail.stdout.readline()
        finally:
            tail.send_signal(signal.SIGINT)
        assert (first, second, tail.wait(30), tail.stderr.read()) == (b"old\n", b"null\n", 130, b"")


def test_a_closed_pipe_ends_it_quietly(kafka, topic):
    send(kafka, topic, b"unread")
    with start_tail(kafka, topic) as tail:
        tail.stdout.close()
        assert (tail.wait(60), tail.stderr.read()) == (141, b"")


def test_a_message_cannot_drive_the_terminal(kafka, topic):
    send(kafka, topic, b"\x1b[2J\xff")
    screen, terminal = pty.openpty()
    with open(screen, "rb"), open(terminal, "wb"), start_tail(kafka, topic, stdout=terminal) as tail:
        assert tail.wait(60) == 0
        assert os.read(screen, 100) == b"\\x1b[2J\\xff\r\n"
