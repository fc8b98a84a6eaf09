import json
import signal
import subprocess
import sys

import pytest

from stream_lsh.formats.messages import MessageDecoder
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import read_batches
from stream_lsh.kafka.connection import Connection
from stream_lsh.kafka.reading import read_committed
from stream_lsh.kafka.topics import ensure_topic, topic_exists
from stream_lsh.settings import Settings
from tests.formats.servers import rss, serving


@pytest.fixture
def produce(run_cli, kafka, unique_name):
    return lambda *arguments, **more: run_cli("produce", *arguments, "--topic", unique_name, "--brokers", kafka, **more)


@pytest.fixture
def sent(kafka, unique_name):
    return lambda: [
        m for batch in read_committed(Connection(brokers=kafka), [unique_name], follow=False) for m in batch
    ]


def test_lines_are_sent_untouched_to_the_partition_that_java_would_choose(produce, sent, kafka, unique_name):
    lines = [b'{ "id": %d, "text": "x", "desk": 1.50 }' % number for number in range(40)]
    done = produce("-", "--partitions", 6, stdin=b"\n".join(lines))
    assert (done.code, "Sent 40 documents" in done.err) == (0, True)
    ours = {message.key(): message.partition() for message in sent()}
    assert sorted(message.value() for message in sent()) == sorted(lines)
    java_like, theirs = Connection(brokers=kafka).producer({"partitioner": "murmur2_random"}), {}
    for key in ours:
        java_like.produce(unique_name, b"", key, on_delivery=lambda _, m: theirs.update({m.key(): m.partition()}))
    java_like.flush()
    assert ours == theirs
    assert len(set(ours.values())) == 6


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        (
            "a.csv",
            "No;Date;Body;Desk\n1;03/04/2026;café;sport\n2;25/04/2026;;\n",
            {"time_field": "date", "text_field": "body"},
        ),
        (
            "a.jsonl",
            '{"id": 1, "a": {"n": 2, "b": "x \\ud83d"}, "ts": 5, "op": "c"}',
            {"id_field": "a.n", "text_field": "a.b"},
        ),
        ("b.jsonl", '{"text": "no id", "ts": "03/04/2026"}\n{"text": null, "ts": "25/04/2026"}', {}),
        ("a.rss", rss("<title>t</title><pubDate>Sun, 01 Mar 2026 09:30:00 GMT</pubDate>").decode(), {}),
    ],
)
def test_a_worker_without_options_reads_the_documents_that_the_file_holds(
    produce, sent, tmp_path, name, content, options
):
    (path := tmp_path / name).write_text(content)
    assert produce(path, *(f"--{key.replace('_', '-')}={value}" for key, value in options.items())).code == 0
    layout = Layout(**{key: (value,) if key == "text_field" else value for key, value in options.items()})
    documents, refusals = MessageDecoder(Layout(), Settings()).decode(sent())
    expected = [document for batch in read_batches([path], layout, Settings()) for document in batch.documents]
    assert not refusals
    assert [(d.id, d.ts, d.title, d.text or "") for d in documents] == [
        (d.id, d.ts, d.title, d.text or "") for d in expected
    ]


def test_two_runs_on_standard_input_do_not_share_ids(produce, sent):
    for _ in range(2):
        produce("-", stdin=[{"text": "x"}])
    assert len({message.key() for message in sent()}) == 2


def test_a_new_topic_takes_large_documents(produce, sent):
    assert produce("-", stdin=[{"text": "x" * 3_000_000}]).code == 0
    assert len(sent()) == 1


def test_records_that_are_bad_or_too_large_for_the_topic_are_named_and_the_rest_sent(produce, sent, kafka, unique_name):
    ensure_topic(Connection(brokers=kafka).admin(), unique_name, 1, {"max.message.bytes": "10000"})
    lines = [json.dumps({"id": id, "text": "x" * size}) for id, size in [("a", 1), ("big", 50_000), ("b", 1)]]
    done = produce("-", stdin="\n".join([*lines, "{"]))
    assert done.code == 1
    assert "stdin:2: Kafka refuses the record" in done.err
    assert "stdin:4: the record is not JSON" in done.err
    assert [message.key() for message in sent()] == [b"a", b"b"]


def test_a_wrong_field_name_creates_no_topic(produce, kafka, unique_name, tmp_path):
    (tmp_path / "a.csv").write_text("id,body\n1,x\n")
    assert produce(tmp_path / "a.csv").code == 2
    assert not topic_exists(Connection(brokers=kafka).admin(), unique_name)


def test_feeds_fetched_once_fail_the_run_if_one_is_broken(produce, sent):
    with serving(lambda request: (200, {}, rss("<title>t</title>")) if request.path == "/a" else (404, {}, b"")) as url:
        done = produce(f"{url}/gone", f"{url}/a")
    assert (done.code, f"{url}/gone: the server answers 404" in done.err, len(sent())) == (1, True, 1)


def test_polling_sends_each_item_once_past_a_broken_feed_until_it_is_told_to_stop(kafka, unique_name, sent):
    items = []

    def answer(request):
        if request.path == "/broken":
            return 500, {}, b""
        items.insert(0, f"<guid>urn:n:{len(items)}</guid><title>t</title>")
        return 200, {}, rss(*items[-3:])

    with serving(answer) as url:
        command = [sys.executable, "-m", "stream_lsh", "produce", "--poll", "20ms", f"{url}/broken", f"{url}/good"]
        command += ["--topic", unique_name, "--brokers", kafka]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            next(line for line in process.stderr if len(items) > 5 and "answers 500" in line)
            process.send_signal(signal.SIGTERM)
            assert "Sent 3 documents" in process.stderr.read()
    assert process.returncode == 0
    assert [message.key() for message in sent()] == [b"urn:n:0", b"urn:n:1", b"urn:n:2"]
