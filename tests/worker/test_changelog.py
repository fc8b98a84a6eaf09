"""Images, trimming and restores, with real Kafka and the leader's own parts, but no worker process."""

import random
import shutil
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from stream_lsh import Deduplicator, Document, StateError
from stream_lsh.engine.engine import Engine, Pipeline
from stream_lsh.index.contents import contents_of
from stream_lsh.kafka.polling import Interrupted
from stream_lsh.kafka.transaction import TransactionalProducer
from stream_lsh.settings import Settings
from stream_lsh.worker.changelog import reader as changelog_reader
from stream_lsh.worker.changelog import trimmer as changelog_trimmer
from stream_lsh.worker.changelog.group import StoredGroup, patience
from stream_lsh.worker.changelog.image import Image
from stream_lsh.worker.changelog.replica import Replica
from stream_lsh.worker.changelog.writer import ChangelogWriter
from stream_lsh.worker.topic_setup import prepare_changelog
from stream_lsh.worker.topology import Topology
from tests.compatibility.test_released_formats import replay_changelog
from tests.twins import words
from tests.worker.rig import START, wait_for


def edits(start, stop, ids=100):
    """Near copies of 30 texts, under a few ids that are edited and deleted again and again."""
    for number in range(start, stop):
        generator = random.Random(number)
        text = f"{words(0, 40, f't{generator.randrange(30)}w')} x{number}"
        op = generator.choice(["upsert"] * 9 + ["delete"])
        yield Document(id=generator.randrange(ids), text=text, op=op, ts=START + number)


def held(index):
    contents = contents_of(index)
    entries = b"".join(each.packed.data.tobytes() for each in contents.entries())
    return contents.next_seq, contents.floor, contents.metadata, entries


class Group(ExitStack):
    def __init__(self, rig, **settings):
        super().__init__()
        self.rig, self.pipeline, topology = rig, Pipeline(Settings.of(**settings)), Topology(group=rig.group)
        self.context = StoredGroup(rig.connection, rig.admin, topology, self.pipeline.header())
        prepare_changelog(rig.admin, topology)
        self.producer = TransactionalProducer(rig.connection, topology.transactional_id, lambda: True)
        self.leader = self.restore("leader")
        self.leader.pause()

    def restore(self, name):
        replica = self.enter_context(closing(Replica(self.context, self.rig.folder / name, 0)))
        assert replica.catch_up(patience())
        return replica

    def settle(self):
        """Wait for the last commit's marker."""
        wait_for(lambda: self.bounds()[1] > self.leader.position.next_offset, "the commit to be marked")

    def process(self, documents):
        engine, writer = Engine(self.pipeline, self.leader.index), ChangelogWriter(self.leader, self.context.topology)
        outcome = engine.decide(self.pipeline.sketcher.sketch(list(documents)))
        with self.producer.transaction({}, None):
            written = writer.write(self.producer, outcome.change)
        writer.apply(written)
        return outcome.pairs

    def image(self):
        return Image(self.context, self.leader.index, self.leader.position)

    def compact(self):
        """Until the changelog starts at the last change."""
        wait_for(lambda: self.leader.trim() or self.bounds()[0] == self.leader.position.first_offset, "a trim")

    def bounds(self):
        return self.rig.bounds(self.context.topology.changelog)[0]

    def size(self):
        return sum(len(message.value()) for message in self.rig.messages(self.context.topology.changelog))


@pytest.fixture(autouse=True)
def low_limits(monkeypatch):
    monkeypatch.setattr(changelog_trimmer, "MIN_WASTE", 10_000)
    monkeypatch.setattr(changelog_trimmer, "GRACE_S", 0)


@pytest.mark.parametrize("settings", [{}, {"window": "20m", "stories": True}], ids=["plain", "window and stories"])
def test_the_changelog_follows_what_is_live_and_every_kind_of_folder_is_restored_from_it(rig, settings, caplog):
    with Group(rig, **settings) as group, Deduplicator(**settings) as undisturbed:
        standby, sizes = group.restore("standby"), []
        for turn in range(3):
            for start in range(1000 * turn, 1000 * turn + 1000, 200):
                assert group.process(edits(start, start + 200)) == undisturbed.process(edits(start, start + 200))
            group.settle()
            assert standby.catch_up(patience())
            group.compact()
            sizes.append(group.size())
            if turn == 0:
                shutil.copytree(rig.folder / "standby", rig.folder / "stale")
        assert max(sizes) < 3 * group.leader.index.live_bytes()
        assert "Rebuilding" not in caplog.text

        group.process(edits(3000, 3100))
        group.settle()
        assert standby.catch_up(patience())
        for replica in (standby, group.restore("new"), group.restore("stale")):
            assert held(replica.index) == held(group.leader.index)
        assert caplog.text.count("Rebuilding") == 1


def test_an_image_is_of_one_moment_and_those_that_were_cut_short_are_passed_over(rig):
    with Group(rig) as group:
        for start in range(0, 500, 100):
            group.process(edits(start, start + 100))
        abandoned, image, offset = group.image(), group.image(), group.leader.position.first_offset
        group.process(edits(500, 600))
        with pytest.raises(Interrupted):
            abandoned.write(lambda: not abandoned.count_written())
        image.write(patience())
        group.process(edits(600, 700))
        group.settle()
        for answer in rig.admin.delete_records([TopicPartition(f"{rig.group}-changelog", 0, offset)]).values():
            answer.result(60)
        assert abandoned.count_written() == 1
        assert held(group.restore("new").index) == held(group.leader.index)


def test_a_restore_that_is_stopped_inside_an_image_answers_nothing_and_starts_again(rig, run_cli, monkeypatch):
    with Group(rig) as group:
        for start in range(0, 500, 100):
            group.process(edits(start, start + 100))
        group.compact()
        with monkeypatch.context() as patch, closing(Replica(group.context, rig.folder / "new", 0)) as replica:
            patch.setattr(
                "stream_lsh.worker.changelog.replica.poll_many", lambda consumer, _, wait: consumer.consume(1, wait)
            )
            assert not replica.catch_up(lambda: not replica.index.count_live())
        assert "restore is unfinished" in run_cli("query", "--state", rig.folder / "new", "words").err
        assert held(group.restore("new").index) == held(group.leader.index)


def test_no_image_is_written_of_a_change_that_kafka_aborted(rig):
    with Group(rig) as group:
        group.process(edits(0, 100))
        writer, batch = ChangelogWriter(group.leader, group.context.topology), group.pipeline.sketcher.sketch([])
        change = Engine(group.pipeline, group.leader.index).decide(batch).change
        with pytest.raises(Interrupted), group.producer.transaction({}, None):
            written = writer.write(group.producer, change)
            wait_for(lambda: group.producer.check() or written.offsets, "the change to be taken")
            raise KafkaException(KafkaError(KafkaError._FAIL, "injected"))
        writer.apply(written)
        image = group.image()
        group.process(edits(100, 200))
        with pytest.raises(Interrupted, match="change 1 is not at offset"):
            image.write(patience())


def test_a_changelog_that_repeats_a_change_is_a_clear_failure_and_no_endless_rebuild(rig, caplog):
    with Group(rig) as group:
        group.process(edits(0, 10))
        writer, batch = ChangelogWriter(group.leader, group.context.topology), group.pipeline.sketcher.sketch([])
        for _ in range(2):
            with group.producer.transaction({}, None):
                writer.write(group.producer, Engine(group.pipeline, group.leader.index).decide(batch).change)
        wait_for(lambda: group.bounds()[1] == 6, "the commits to be marked")
        with pytest.raises(StateError, match="cannot be replayed: after change 1, a change is repeated or missing"):
            group.restore("new")
        assert caplog.text.count("Rebuilding") == 1


class EarlyEof:
    """A consumer that is first answered by a follower with none of the records."""

    def __init__(self, consumer):
        self._consumer, self._has_lagged = consumer, False

    def __getattr__(self, name):
        return getattr(self._consumer, name)

    def assign(self, partitions):
        self._topic = partitions[0].topic
        self._consumer.assign(partitions)

    def consume(self, *arguments):
        if self._has_lagged:
            return self._consumer.consume(*arguments)
        self._has_lagged = True
        return [Message(self._topic, 0, 0, error=KafkaError(KafkaError._PARTITION_EOF))]


def test_a_lagging_followers_eof_is_not_taken_for_the_end(rig, monkeypatch):
    with Group(rig) as group:
        group.process(edits(0, 100))
        group.settle()
        new_consumer = changelog_reader.new_consumer
        monkeypatch.setattr(changelog_reader, "new_consumer", lambda *arguments: EarlyEof(new_consumer(*arguments)))
        assert StoredGroup.find(rig.connection, rig.group).header == group.context.header
        assert held(group.restore("new").index) == held(group.leader.index)


def test_only_a_few_records_carry_the_header(rig):
    with Group(rig, window="1d") as group:
        group.process(edits(0, 1000, ids=10**9))
        before = group.size()
        for number in range(20):
            group.process([Document(id=f"new{number}", op="delete", ts=START + 1000)])
        group.settle()
        assert (group.size() - before) / 20 < len(group.context.header.encode())


@pytest.mark.parametrize("shards", [1, 2])
def test_a_released_changelog_is_erased_and_restores_as_before(rig, run_cli, shards):
    def restored():
        group = StoredGroup.find(rig.connection, rig.group)
        with ExitStack() as stack:
            return [held(stack.enter_context(group.restored(partition)).index) for partition in group.partitions]

    replay_changelog(rig, Path(__file__).parents[1] / f"compatibility/format-1/shards-{shards}/changelog.json")
    before = restored()
    done = run_cli("erase", "--brokers", rig.connection.brokers, "--group", rig.group)
    assert (done.code, "the first 43 messages" in done.err) == (0, True), done.err
    assert all(first > 0 for first, _ in rig.bounds(f"{rig.group}-changelog"))
    assert restored() == before
