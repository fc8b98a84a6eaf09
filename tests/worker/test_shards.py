import gzip
import json
import shutil
import signal

import msgspec

from stream_lsh import Deduplicator, Document
from stream_lsh.engine.engine import Pipeline
from stream_lsh.settings import Settings
from stream_lsh.worker.input.batch import InputBatch
from stream_lsh.worker.membership import instance_id
from stream_lsh.worker.sharding.sketch_log import SketchRecord, decode_batch, encode_batch
from tests.worker.rig import feed, undisturbed, wait_for

EVERYTHING = {"window": "5m", "stories": True, "story_window": "10m"}


def settle(workers, shards):
    def is_spread():
        held = [worker.metric("shards") + worker.metric("leader") for worker in workers]
        return sum(held) == shards + 1 and all(held) and all(worker.metric("ready") for worker in workers)

    workers[-1].until(is_spread, "the shards to be spread")


def test_reuters_on_four_shards_gives_one_workers_events_while_workers_come_and_go(rig, shared_data):
    with gzip.open(shared_data / "reuters21578.jsonl.gz") as lines:
        documents = [json.loads(line) for line in lines]
    parts = iter([documents[start : start + 3600] for start in range(0, len(documents), 3600)])
    rig.configure("--shards", "4")
    a, b, c = (rig.start(state=name) for name in "abc")
    settle([a, b, c], 4)
    rig.send(next(parts))
    rig.drain(a, b, c)

    rig.send(next(parts))
    a.kill()
    shutil.rmtree(a.state)
    rig.send(next(parts))
    a = rig.start(state="a")
    rig.drain(a, b, c)

    b.signal(signal.SIGSTOP)
    rig.send(next(parts))
    rig.drain(a, c)
    b.signal(signal.SIGCONT)
    rig.send(next(parts))
    d = rig.start(state="d")
    c.stop()
    rig.send(next(parts))
    rig.drain(a, b, d)
    assert rig.events() == undisturbed(documents)["output"]

    settle([a, b, d], 4)
    with Deduplicator() as single:
        single.process(Document(**document) for document in documents)
        best = single.query(Document(**documents[15]), k=3)
    assert len(best) > 1
    for worker in (a, b, d):
        status, answer = worker.get("/v1/query", documents[15] | {"k": 3})
        assert status == 200, answer
        assert [(m["id"], m["similarity"]) for m in json.loads(answer)["matches"]] == [
            (m.id, m.similarity) for m in best
        ]
    wait_for(lambda: sum(worker.metric("index_documents") for worker in (a, b, d)) == len(documents), "each once")


def test_input_that_is_not_keyed_by_id_pairs_across_partitions_and_workers(rig):
    messages = [each for each in feed(3000) if "op" not in each]
    messages = list({each["id"]: each for each in messages}.values())
    rig.configure("--shards", "3", partitions=6, max_matches=1000)
    workers = [rig.start(state=name) for name in "ab"]
    settle(workers, 3)
    for number, message in enumerate(messages):
        rig.send([message], wait=False, partition=number % 6)
    rig.drain(*workers)

    def pairs(events):
        return sorted(sorted([event["id"], event["duplicate_of"]]) for event in events)

    assert pairs(rig.events()) == pairs(undisturbed(messages, max_matches=1000)["output"])
    assert min(worker.metric("index_documents") for worker in workers) > len(messages) / 4


def test_changing_the_number_of_shards_loses_nothing_and_the_wrong_number_is_refused(rig, run_cli):
    messages = feed(3000)
    rig.configure(**EVERYTHING)

    def reshard(to_group, shards):
        flags = "--brokers", rig.connection.brokers, "--group", rig.group, "--to-group", to_group, "--shards", shards
        return run_cli("reshard", *flags)

    for step, (shards, following) in enumerate([(1, 3), (3, 2), (2, 1), (1, None)]):
        worker = rig.start("--shards", str(shards), state=f"step-{step}")
        for start in range(step * 750, step * 750 + 750, 125):
            rig.send(messages[start : start + 125])
            rig.drain(worker)
        if step == 1:
            assert "Stop them" in reshard(f"{rig.name}-early", 2).err
            assert "built with shards=3, but shards=2" in rig.start("--shards", "2", state="wrong").fails(2)
        worker.stop()
        if following:
            finished = reshard(new_group := f"{rig.name}-{step}", following)
            assert finished.code == 0, finished.err
            if step == 0:
                assert f"was resharded into group {new_group}" in rig.start(state="step-0").fails(1)
                assert f"was resharded into group {new_group}" in reshard(f"{rig.name}-again", 2).err
            rig.group = new_group
    rig.assert_undisturbed()


def test_a_worker_without_a_role_keeps_warm_copies_that_answer_while_a_holder_is_gone(rig):
    """The session is so long that the lost shard is never dealt out again."""
    messages, patient = feed(1000), ("-X", "session.timeout.ms=300000")
    rig.configure("--shards", "2").send(messages[:500])
    workers = [rig.start(state=name, failover=patient) for name in "abcd"]
    spare = wait_for(lambda: [each for each in workers if each.metric("warm_shards") == 2], "a spare")[0]
    rig.drain(*workers)
    groups = rig.admin.describe_consumer_groups([f"{rig.group}-sketch"])
    members = groups[f"{rig.group}-sketch"].result().members
    (sketcher,) = (each.group_instance_id for each in members if each.assignment.topic_partitions)
    holder = next(each for each in workers if each.metric("shards") and instance_id(each.state) != sketcher)
    holder.kill()
    rig.send(messages[500:])
    rig.drain(spare)
    assert spare.metric("shards") == 0
    rig.assert_undisturbed()


def test_the_sketch_log_carries_a_documents_address_and_source_and_reads_records_without_them():
    documents = [Document(id="a", text="one", url="https://example.org/\ud800", source="Wire"), Document(id="b")]
    batch = InputBatch(Pipeline(Settings.of()).sketcher.sketch(documents), {})
    fields = msgspec.msgpack.decode(encode_batch(batch, b"", 0, {}, with_contents=True))

    def publishers():
        record = msgspec.msgpack.decode(msgspec.msgpack.encode(fields), type=SketchRecord)
        return [(each.url, each.source) for each in decode_batch(record).sketches.documents]

    assert publishers() == [(each.url, each.source) for each in documents]
    del fields["publishers"], fields["epoch"], fields["starts"]
    assert publishers() == [(None, None)] * 2
