"""The program, with faults in its commit: `python -m tests.worker.sabotaged FAULT,FAULT... ARGUMENTS`.

A fault is `STEP:HOW`. Each strikes once, a few commits after the last, just before its step.
"""

import os
import signal
import sys
import time

from confluent_kafka import KafkaError, KafkaException

from stream_lsh.cli import main
from stream_lsh.kafka.connection import Connection
from stream_lsh.runtime import signals
from stream_lsh.service import watchdog
from stream_lsh.worker import batch_limit
from stream_lsh.worker.changelog.replica import Replica
from stream_lsh.worker.input import read_ahead
from stream_lsh.worker.publishing import Publisher
from stream_lsh.worker.sharding.shards import Shard

faults = [fault.split(":") for fault in sys.argv[1].split(",")]
commits = 0


def reach(step, producer=None):
    global commits
    if not faults or faults[0][0] != step or commits < 2:
        return
    if (how := faults[0][1]) != "abort-always":
        commits, faults[:] = 0, faults[1:]
    if producer is not None:
        producer.flush(10)  # so that there is something on the broker to abort
    print(f"Fault {step}:{how}", file=sys.stderr, flush=True)
    if how == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    elif how == "pause":
        os.kill(os.getpid(), signal.SIGSTOP)
    elif how == "hang":
        hang()
    elif how == "stall":
        time.sleep(4)
    else:
        raise KafkaException(KafkaError(KafkaError._FAIL, "injected", txn_requires_abort=True))


def hang():
    """As inside a library's call, where Python runs no signal handler."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    time.sleep(3600)


class Producer:
    def __init__(self, real):
        self._real = real

    def __getattr__(self, name):
        return getattr(self._real, name)

    def begin_transaction(self):
        reach("begin")
        self._real.begin_transaction()

    def send_offsets_to_transaction(self, *arguments):
        reach("offsets", self._real)
        self._real.send_offsets_to_transaction(*arguments)

    def commit_transaction(self, *arguments):
        global commits
        if faults == [["commit", "undo"]] and commits == 2:  # as when a broker drops the commit's markers
            faults[:] = [["begin", "abort"]]
            self._real.flush(10)
            return self._real.abort_transaction(10)
        reach("commit", self._real)
        self._real.commit_transaction(*arguments)
        reach("committed")
        commits += 1
        return None


def publish(publisher, output):
    reach("publish", publisher._producer._producer)
    real_publish(publisher, output)


def apply(*arguments):
    global commits
    real_apply(*arguments)
    reach("applied")
    if arguments[1].next_seq > 200:
        reach("midway")
    if faults and faults[0][0] == "replay":
        commits += 1
        reach("replay")


def answer(*arguments):
    reach("find")
    real_answer(*arguments)


real_answer, Shard._answer = Shard._answer, answer
real_producer, real_publish, real_apply = Connection.producer, Publisher.send, Replica.apply
Connection.producer = lambda *arguments: Producer(real_producer(*arguments))
Publisher.send, Replica.apply = publish, apply
batch_limit.MAX_MESSAGES = 20
read_ahead.MAX_BYTES = int(os.environ.get("READ_AHEAD_BYTES", read_ahead.MAX_BYTES))
if "HURRY" in os.environ:  # limits of a minute become seconds
    watchdog.STUCK_AFTER_S, signals.GRACE_S = 4.0, 2.0
sys.exit(main(sys.argv[2:]))
