"""Real workers, as processes, on one group's topics; and the output that they must give."""

import json
import random
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from itertools import zip_longest
from pathlib import Path

import msgspec
from confluent_kafka import KafkaException, TopicPartition

from stream_lsh import Document
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.polling import RECOVERY_DEFAULTS
from stream_lsh.kafka.reading import read_committed
from stream_lsh.kafka.topics import ensure_topic
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings

QUICK_FAILOVER = ("-X", "session.timeout.ms=3000", "-X", "heartbeat.interval.ms=300")
STREAMS = ("output", "verdicts", "unique", "story-events")
START = 1_700_000_000


def wait_for(condition, what, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (answer := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.05)
    return answer


def feed(count, seed=0):
    """One message a second: new documents, near copies, edits, appends, deletes and resends, in two scopes."""
    generator, texts, messages = random.Random(seed), [], []
    for number in range(count):
        kind = generator.choice(["new"] * 4 + ["copy"] * 3 + ["edit", "append", "delete", "resend"]) if texts else "new"
        old = generator.choice(messages[-150:]) if messages else None
        topic = generator.randrange(40)
        text = " ".join(f"t{topic}w{generator.randrange(150)}" for _ in range(generator.randrange(20, 60)))
        message = {"id": f"d{number}", "text": text, "scope": generator.choice([None] * 5 + ["other"])}
        if kind == "copy":
            message["text"] = f"{generator.choice(texts[-100:])} x{number}"
        elif kind == "resend":
            message = dict(old)
        elif kind != "new":
            op = "upsert" if kind == "edit" else kind
            message |= {"id": old["id"], "scope": old["scope"], "op": op, "text": text[: generator.choice([9, 300])]}
        texts.append(message["text"])
        messages.append(message | {"ts": START + number})
    return messages


def undisturbed(messages, **settings):
    """What one engine gives for the messages in this order, by stream."""
    return replayed([(messages[start : start + 500], "", ()) for start in range(0, len(messages), 500)], **settings)


def replayed(batches, **settings):
    """As `undisturbed`. A batch is its messages, their sources, and the sources that hold expiry back."""
    local = LocalEngine(None, Settings.of(**settings))
    streams = {name: [] for name in STREAMS}
    for part, sources, waiting in batches:
        outcome = local.process(local.sketch([Document(**message) for message in part], sources), waiting)
        streams["output"] += outcome.pairs
        streams["verdicts"] += outcome.all_verdicts()
        streams["unique"] += [message for message, passes in zip(part, outcome.forwarded, strict=True) if passes]
        streams["story-events"] += outcome.story_events
    local.close()
    return json.loads(msgspec.json.encode(streams))


class Running:
    def __init__(self, command, state, log):
        self.state, self._log = state, log
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        with open(log, "wb") as file:
            self.process = subprocess.Popen([*command, "--state", state, "--http", self.address], stderr=file)

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path, body=None):
        """The status and the text, or None and nothing if the server is not there."""
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://{self.address}{path}", data, {"Content-Type": "application/json"})
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=20) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def metric(self, name):
        """Summed over its labels."""
        return sum(map(float, re.findall(rf"^stream_lsh_{name}(?:{{.*}})? (\S+)$", self.get("/metrics")[1], re.M)))

    def until(self, condition, what, timeout_s=120):
        def holds():
            assert self.process.poll() is None, f"The worker ended:\n{self.log}"
            return condition()

        wait_for(holds, what, timeout_s)
        return self

    def leads(self, timeout_s=120):
        return self.until(lambda: self.metric("leader"), "the worker to lead", timeout_s)

    def says(self, text):
        return self.until(lambda: text in self.log, f"the worker to say {text!r}")

    def signal(self, number):
        self.process.send_signal(number)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.log

    def fails(self, code):
        assert self.process.wait(120) == code, self.log
        assert "Traceback" not in self.log
        return self.log


class Rig:
    def __init__(self, brokers, name, folder):
        self.name, self.folder, self.group = name, Path(folder), name
        self.connection = Connection(brokers=brokers)
        self.admin = self.connection.admin(RECOVERY_DEFAULTS | {"log_level": 0})
        self.producer = self.connection.producer(
            RECOVERY_DEFAULTS | {"enable.idempotence": True, "message.max.bytes": 2**26, "log_level": 0}
        )
        self.workers, self.sent, self.settings, self.flags = [], [], {}, []

    def topic(self, role):
        return f"{self.name}-{role}"

    def create(self, role, partitions=1, **config):
        ensure_topic(self.admin, self.topic(role), partitions, {k.replace("_", "."): v for k, v in config.items()})

    def configure(self, *flags, partitions=1, **settings):
        """With one partition for each topic, the whole order of the output can be compared."""
        self.settings, self.flags = settings, list(flags)
        self.create("input", partitions, max_message_bytes=str(2**26))
        for role in ("output", "verdicts", "story-events"):
            self.create(role)
        self.create("unique", max_message_bytes=str(2**26))
        return self

    def start(self, *flags, state="state", failover=QUICK_FAILOVER, module="stream_lsh"):
        command = [sys.executable, "-m", *module.split(), "worker", "--brokers", self.connection.brokers, *failover]
        command += ["--group", self.group]
        for role in ("input", *STREAMS[: 4 if self.settings.get("stories") else 3]):
            command += [f"--{role}", self.topic(role)]
        for name, value in self.settings.items():
            command += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        log = self.folder / f"worker-{len(self.workers)}.log"
        self.workers.append(Running([*command, *self.flags, *flags], self.folder / state, log))
        return self.workers[-1]

    def send(self, messages, wait=True, **options):
        for message in messages:
            self.producer.produce(self.topic("input"), json.dumps(message).encode(), **options)
        self.sent += messages
        self.producer.poll(0)  # or its queue fills with delivery reports
        assert not wait or self.producer.flush(120) == 0

    def bounds(self, topic):
        """The first and the end offset of each partition."""
        consumer = self.connection.consumer({"group.id": self.group, "log_level": 0})
        try:
            numbers = sorted(consumer.list_topics(topic, timeout=60).topics[topic].partitions)
            return [consumer.get_watermark_offsets(TopicPartition(topic, number), 60) for number in numbers]
        finally:
            consumer.close()

    def drain(self, *workers, timeout_s=120):
        """Wait until the group's committed offsets are at the input's end."""
        assert self.producer.flush(120) == 0
        ends = [end for _, end in self.bounds(self.topic("input"))]
        partitions = [TopicPartition(self.topic("input"), number) for number in range(len(ends))]
        consumer = self.connection.consumer({"group.id": self.group, "log_level": 0})

        def is_drained():
            for worker in workers:
                assert worker.process.poll() is None, f"The worker ended:\n{worker.log}"
            try:
                return [max(each.offset, 0) for each in consumer.committed(partitions, 60)] == ends
            except KafkaException:  # a new broker has no coordinator yet
                return False

        try:
            wait_for(is_drained, "the input to be processed", timeout_s)
        finally:
            consumer.close()

    def messages(self, topic):
        return [message for batch in read_committed(self.connection, [topic]) for message in batch]

    def events(self, role="output"):
        return [json.loads(message.value()) for message in self.messages(self.topic(role))]

    def assert_undisturbed(self, expected=None):
        """Every stream holds just what an undisturbed engine gives: nothing lost, repeated or out of order."""
        expected = expected or undisturbed(self.sent, **self.settings)
        assert {event["type"] for event in expected["output"]} == {"duplicate", "retracted"}
        for role in STREAMS:
            for number, (found, wanted) in enumerate(zip_longest(self.events(role), expected[role])):
                assert found == wanted, f"Event {number} of {role} is {found}, not {wanted}."

    def close(self):
        for number, worker in enumerate(self.workers):
            worker.kill()
            print(f"--- worker {number} on {worker.state.name}\n{worker.log}")
