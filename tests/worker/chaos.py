"""Faults for a group of workers on three brokers, and the time that output takes to come again after each."""

import random
import shutil
import signal
import threading
import time
from collections import defaultdict, deque
from itertools import cycle, islice

from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from stream_lsh.kafka.polling import close_consumer, new_consumer, poll_many
from tests.worker.rig import START, feed, replayed, wait_for

PARTITIONS = 6
WORKER_FAULTS = ("kill a worker", "kill a worker and lose its disk", "pause a worker", "stop a worker")
BROKER_FAULTS = ("kill a broker", "restart the next broker", "stop the coordinator")


class Load:
    """Ten messages a second, unless it is `quiet`. It sends in time order, to partitions at random."""

    def __init__(self, rig, most):
        self.quiet = False
        self.by_source = defaultdict(list)
        self._random = random.Random(0)
        self._rig, self._feed, self._lock, self._done = rig, iter(feed(most)), threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._trickle)
        self._thread.start()

    def _trickle(self):
        while not self._done.wait(0.5):
            if not self.quiet:
                self.send(5)

    def send(self, count):
        with self._lock:
            for message in islice(self._feed, count):
                headline = {} if "op" in message else {"title": " ".join(message["text"].split()[:8])}
                self._send(message | headline)

    def _send(self, message):
        partition = self._random.randrange(PARTITIONS)
        self._rig.send([message], wait=False, partition=partition)
        self.by_source[f"{self._rig.topic('input')}:{partition}"].append(message)

    def send_probe(self):
        """Returns the id of a new document."""
        with self._lock:
            id, ts = f"probe-{len(self._rig.sent)}", self._rig.sent[-1]["ts"] if self._rig.sent else START
            self._send({"id": id, "text": f"this is {id} and nothing else", "ts": ts})
        return id

    def close(self):
        self._done.set()
        self._thread.join()


class Chaos:
    """The workers run with their default settings. `flags` has further ones for each, by the name of its folder."""

    def __init__(self, rig, cluster, flags, *, faults, seed):
        self.random = random.Random(seed)
        self._rig, self._cluster, self._flags, self._rolling = rig, cluster, flags, cycle(cluster.nodes.values())
        rig.create("order")
        self.workers = {name: self._start(name) for name in flags}
        self._verdicts = new_consumer(rig.connection, rig.topic("watcher"), {"log_level": 0})
        self._verdicts.assign([TopicPartition(rig.topic("verdicts"), 0, OFFSET_BEGINNING)])
        self._load = Load(rig, 1000 * faults + 2000)
        self._wait_for_output()

    def _start(self, name):
        return self._rig.start(*self._flags[name], state=name, failover=(), module="tests.worker.witnessed")

    def strike(self, fault, *, quiet):
        """Returns the seconds from when Kafka is well, and the fault is over, to the verdict on a new document."""
        for worker in self.workers.values():
            worker.says("is up to date")
        leader = wait_for(lambda: [name for name, each in self.workers.items() if each.metric("leader")], "a leader")[0]
        self._load.quiet = quiet
        if quiet:
            time.sleep(self.random.uniform(1, 4))
        else:  # so that the fault is likely to meet a transaction
            self._load.send(200)
            time.sleep(self.random.uniform(0, 0.3))
        if fault in BROKER_FAULTS:
            self._strike_broker(fault, quiet)
        else:
            self._strike_worker(fault, leader if self.random.random() < 0.6 else self.random.choice(list(self.workers)))
        well_at = time.monotonic()
        self._wait_for_output()
        return time.monotonic() - well_at

    def _strike_broker(self, fault, quiet):
        cluster, admin, group = self._cluster, self._rig.admin, self._rig.group
        if fault == "stop the coordinator":
            broker = cluster.coordinator(admin, group)
        else:
            broker = (
                self.random.choice(list(cluster.nodes.values())) if fault == "kill a broker" else next(self._rolling)
            )
        broker.kill() if fault == "kill a broker" else broker.stop()
        if quiet:  # by then the clients have forgotten the broker, and a lone document finds them so
            time.sleep(10 if fault == "stop the coordinator" else self.random.uniform(0, 3))
            self._load.send_probe()
        broker.start()
        wait_for(lambda: cluster.is_well(admin), "every replica to be in sync")

    def _strike_worker(self, fault, name):
        victim = self.workers[name]
        if fault == "pause a worker":
            victim.signal(signal.SIGSTOP)
            time.sleep(self.random.uniform(0.5, 12))
            victim.signal(signal.SIGCONT)
            return
        victim.stop() if fault == "stop a worker" else victim.kill()
        if fault == "kill a worker and lose its disk":
            shutil.rmtree(victim.state, ignore_errors=True)
        self.workers[name] = self._start(name)

    def _wait_for_output(self):
        key = self._load.send_probe().encode()

        def has_come():
            for worker in self.workers.values():
                assert worker.process.poll() is None, f"A worker ended:\n{worker.log}"
            return any(message.key() == key for message in poll_many(self._verdicts, 10_000, 0.1))

        wait_for(has_come, "output", 240)

    def expected(self):
        """What an undisturbed engine gives in the committed order. That must have each partition's messages in turn."""
        unread, batches = {source: deque(each) for source, each in self._load.by_source.items()}, []
        for batch in self._rig.events("order"):
            sources = [source for source, _, _ in batch["rows"]]
            messages = [unread[source].popleft() for source in sources]
            assert [[each["id"], 1000 * each["ts"]] for each in messages] == [row[1:] for row in batch["rows"]]
            batches.append((messages, sources, batch["waiting"]))
        assert not any(unread.values())
        return replayed(batches, **self._rig.settings)

    def close(self):
        self._load.close()
        close_consumer(self._verdicts)
