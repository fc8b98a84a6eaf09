"""Real processes are killed under a load of submissions. No document that was answered is lost."""

import http.client
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count

import pytest

from tests.http.serving import Client, serve_process
from tests.monitoring.texts import words
from tests.worker.rig import wait_for

pytestmark = pytest.mark.slow
TOKEN = "for-writing"
FLAGS = "--write-token", TOKEN, "--archive", "90d"


class Load:
    """Each client sends originals and their copies, one at a time, and tries each until it is answered."""

    def __init__(self):
        self.addresses = []
        self.answers = {}
        self._ended = threading.Event()

    @contextmanager
    def running(self, clients=6):
        with ThreadPoolExecutor(clients) as pool:
            runs = [pool.submit(self._send, number) for number in range(clients)]
            try:
                yield self
            finally:
                self._ended.set()
        for run in runs:
            run.result()

    def _send(self, client):
        for number in count():
            message = {"id": f"{client}-{number}", "text": words(f"{client}x{number // 2}")}
            while message["id"] not in self.answers:
                if self._ended.is_set():
                    return
                with suppress(OSError, http.client.HTTPException):
                    address = self.addresses[client % len(self.addresses)]
                    status, answer = Client(address, TOKEN).call("/v1/documents", message)
                    assert status in (200, 503), answer
                    if status == 200:
                        self.answers[message["id"]] = answer
                        break
                time.sleep(0.05)

    def answer_more(self, addresses, more=40):
        self.addresses = addresses
        wanted = len(self.answers) + more
        wait_for(lambda: len(self.answers) >= wanted, "answers")

    def check(self, client):
        for id, answer in self.answers.items():
            found = client.get(f"/v1/documents/{id}")
            assert found["status"] == answer["status"] == ("duplicate" if int(id.split("-")[1]) % 2 else "unique")
            assert found["headline"] and "expired" not in found


def test_without_kafka(tmp_path):
    load = Load()
    load.addresses = ["127.0.0.1:0"]
    with load.running():
        for _ in range(2):
            with serve_process(tmp_path, "--measure", "jaccard", *FLAGS) as running:
                load.answer_more([running.address])
    with serve_process(tmp_path) as running:
        load.check(Client(running.address))
        running.stop()


def test_with_kafka_through_any_worker_and_onto_a_new_disk(rig, run_cli):
    rig.configure(*FLAGS, partitions=3, stories=True, window="1d")
    leader = rig.start().leads()
    standby = rig.start(state="standby")
    standby.until(lambda: standby.get("/readyz")[0] == 200, "the standby")
    client = Client(standby.address, TOKEN)
    assert Client(leader.address).call("/v1/documents", {"id": "x", "text": "x"})[0] == 401
    last_week = time.time() - 7 * 86_400
    old = {"id": "old", "title": "Xylophonist arrested", "text": words(1), "ts": last_week}
    client.submit({"id": "quake", "title": "北京地震", "ts": last_week})
    client.submit([{"id": f"early-{n}", "text": words(1000 + n), "ts": last_week} for n in range(200)])
    results = client.submit([old, {"id": "nobody", "op": "keep"}, {"id": "vector", "vector": [1]}])
    assert [each["type"] for each in results] == ["verdict", "error", "error"]
    assert client.submit(old | {"id": "copy"})["pairs"][0]["duplicate_of"] == "old"

    load = Load()
    load.addresses = [leader.address, standby.address]
    with load.running():
        load.answer_more(load.addresses)
        leader.kill()
        load.answer_more([standby.address])
    verdicts = [event["id"] for event in rig.events("verdicts")]
    assert len(verdicts) == len(set(verdicts)) and load.answers.keys() <= set(verdicts)

    client.submit([{"id": id, "op": "delete"} for id in ("old", "copy")])
    client.submit([{"id": f"later-{n}", "text": words(100 + n)} for n in range(400)])
    standby.stop()
    assert run_cli("erase", "--brokers", rig.connection.brokers, "--group", rig.group).code == 0
    fresh = rig.start(state="fresh").leads()
    client = Client(fresh.address)
    load.check(client)
    assert client.call("/v1/documents/old")[0] == 404
    assert not any(b"ylophonist" in path.read_bytes() for path in fresh.state.glob("archive*"))
    [story] = client.get("/v1/stories?q=%E5%8C%97%E4%BA%AC&from=2020-01-01")["stories"]
    assert (story["story"], story["status"], client.get("/v1/documents/quake")["expired"]) == ("quake", "closed", True)


def test_with_shards_through_any_worker(rig):
    rig.configure(*FLAGS, "--shards", "2", partitions=3, stories=True)
    workers = [rig.start(state=state) for state in ("first", "second")]
    workers[1].until(lambda: all(each.get("/readyz")[0] == 200 for each in workers), "the workers")
    load = Load()
    load.addresses = [each.address for each in workers]
    with load.running():
        load.answer_more(load.addresses)
        leader, other = sorted(workers, key=lambda each: not each.metric("leader"))
        leader.kill()
        load.answer_more([other.address])
    load.check(Client(other.address))
