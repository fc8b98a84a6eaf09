import json
import logging
import random

import msgspec
import pytest

from stream_lsh import Deduplicator, Document
from stream_lsh.errors import DocumentError
from stream_lsh.formats.json.decoding import json_decoder, standard_form
from stream_lsh.formats.records.layout import Layout
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings
from tests.engine.brute_force import simplified
from tests.twins import words
from tests.worker.rig import feed, undisturbed

TEXT = words(0, 60)
START = 1_700_000_000


def copy(id, **fields):
    return Document(id=id, text=f"{TEXT} {id}", **fields)


def verdicts(dedup, *documents):
    return [simplified(event)[1:] for event in dedup.process(documents, verdicts=True) if event.type == "verdict"]


def passed_on(local, *documents):
    return local.process(local.sketch(documents)).forwarded.tolist()


def test_keep_retracts_the_pair_and_holds_through_edits_of_either_document(tmp_path):
    with Deduplicator(tmp_path) as dedup:
        dedup.process([copy("a"), copy("b")])
        events = dedup.process([Document(id="b", op="keep")], verdicts=True)
        assert list(map(simplified, events)) == [("retracted", "b", "a"), ("verdict", "b", "unique", None)]
    with Deduplicator(tmp_path) as dedup:
        edits = [Document(id=id, text=TEXT) for id in "ba"]
        events = dedup.process([*edits, Document(id="b", op="append", text=" more")], verdicts=True)
        assert list(map(simplified, events)) == [("verdict", id, "unique", None) for id in "bab"]
        assert dedup.look_up("b").overruled == ["keep"]


@pytest.mark.parametrize(
    ("settings", "content"),
    [
        ({"measure": "news"}, {"title": "Ferry fares will double in March", "text": TEXT}),
        ({"measure": "ruzicka"}, {"text": TEXT}),
        ({"measure": "containment"}, {"text": TEXT}),
        ({"measure": "cosine"}, {"vector": [1.0, 2.0, 3.0]}),
        ({"measure": "euclidean", "radius": 0.5}, {"vector": [1.0, 2.0, 3.0]}),
        ({"measure": "hamming", "radius": 3}, {"bits": "0f" * 8}),
    ],
)
@pytest.mark.slow
def test_a_freed_or_promoted_document_is_found_by_later_copies_under_every_measure(settings, content):
    def given(id):
        return Document(id=id, **content)

    with Deduplicator(promote=True, **settings) as dedup:
        dedup.process([given("a"), given("b"), given("c")])
        assert verdicts(dedup, Document(id="a", op="delete"), Document(id="c", op="keep"), given("d")) == [
            ("a", "deleted", None),
            ("b", "unique", None),
            ("c", "duplicate", "b"),
            ("c", "unique", None),
            ("d", "duplicate", "b"),
        ]
        assert {match.id for match in dedup.query(given("q"))} == {"b", "c", "d"}


def test_the_copy_that_was_published_first_is_promoted_whenever_it_arrived():
    with Deduplicator(promote=True) as dedup:
        dedup.process([copy("a", ts=START), copy("late", ts=START + 9), copy("early", ts=START + 1)])
        dedup.process([copy("early", ts=START + 99)])  # a resend does not make it younger
        assert verdicts(dedup, Document(id="a", text=words(100, 160))) == [
            ("a", "unique", None),
            ("early", "unique", None),
            ("late", "duplicate", "early"),
        ]


def test_without_the_option_no_copy_is_promoted():
    with Deduplicator() as dedup:
        dedup.process([copy("a"), copy("b")])
        assert verdicts(dedup, Document(id="a", op="delete")) == [("a", "deleted", None)]


@pytest.mark.parametrize("message", [Document(id="b", op="keep"), Document(id="a", op="delete")])
def test_the_unique_stream_gets_a_freed_or_promoted_document_when_it_is_sent_again(message):
    local = LocalEngine(None, Settings(promote=True))
    assert passed_on(local, copy("a"), copy("b"), message) == [True, False, message.op == "delete"]
    assert passed_on(local, copy("b"), copy("b"), Document(id="b", op="delete")) == [True, False, True]
    local.close()


def test_an_overrule_of_nothing_is_refused_in_its_turn(caplog):
    messages = [
        Document(id="a", op="keep"),
        copy("a"),
        Document(id="a", op="move", story="none"),
        Document(id="a", op="move", story="a", scope="other"),
        Document(id="a", op="delete"),
        Document(id="a", op="move"),
    ]
    with Deduplicator(stories=True) as dedup, caplog.at_level(logging.WARNING):
        assert verdicts(dedup, *messages) == [("a", "unique", None), ("a", "deleted", None)]
    said = [message.partition(" has this")[0].partition(" has that")[0] for message in caplog.messages]
    assert sorted(said) == [
        "documents[0] has no effect: no live document",
        "documents[2] has no effect: no live story",
        "documents[3] has no effect: no live story",
        "documents[5] has no effect: no live document",
    ]


def test_a_move_needs_stories():
    with Deduplicator() as dedup, pytest.raises(DocumentError, match=r"op=move needs an index .* with --stories"):
        dedup.process([copy("a"), Document(id="a", op="move")])


def test_a_moved_original_takes_along_its_copies_but_not_one_that_was_moved_itself():
    with Deduplicator(stories=True) as dedup:
        dedup.process([copy("a"), copy("b"), copy("c"), Document(id="x", text=words(100, 160))])
        assert verdicts(dedup, Document(id="c", op="move")) == [("c", "duplicate", "a")]
        assert verdicts(dedup, Document(id="a", op="move", story="x")) == [
            ("a", "unique", None),
            ("b", "duplicate", "a"),
        ]
        dedup.process([Document(id="a", text=TEXT)])
        assert [dedup.look_up(id).overruled for id in "abc"] == [["move"], [], ["move"]]


@pytest.mark.parametrize("layout", [Layout(), Layout(text_field=("body",), where=("lang=en",))])
def test_overrules_are_read_from_json_and_written_back(layout):
    for record in ({"id": "a", "op": "keep"}, {"id": "a", "op": "move"}, {"id": "a", "op": "move", "story": "s"}):
        document = json_decoder(layout)(json.dumps(record).encode())
        assert document == Document(**record)
        assert json.loads(standard_form(document, record)) == record


def test_in_another_layout_a_record_with_a_text_is_no_overrule():
    decode = json_decoder(Layout(text_field=("body",)))
    assert decode(b'{"id": "a", "op": "move", "body": "Page moved"}') == Document(id="a", text="Page moved")


def as_json(*documents):
    return msgspec.to_builtins(list(documents))


@pytest.mark.slow
def test_overrules_hold_through_a_rebuild_which_can_turn_promotion_on(run_cli, tmp_path):
    messages = as_json(copy("a"), copy("b"), copy("c"), Document(id="b", op="keep"), Document(id="b", op="move"))
    assert run_cli("dedup", "-", "--state", tmp_path / "old", "--stories", stdin=messages).code == 0
    retuned = "--threshold", 0.6, "--promote"
    assert run_cli("rebuild", "--state", tmp_path / "old", "--to-state", tmp_path / "new", *retuned).code == 0
    with Deduplicator(tmp_path / "new", stories=True, threshold=0.6, promote=True) as dedup:
        story = dedup.look_up("b").story
        assert verdicts(dedup, Document(id="b", text=TEXT), Document(id="a", op="delete")) == [
            ("b", "unique", None),
            ("a", "deleted", None),
            ("c", "unique", None),
        ]
        assert (dedup.look_up("b").overruled, dedup.look_up("b").story) == (["keep", "move"], story)


@pytest.mark.slow
def test_dedup_shows_promotions_in_every_output_and_says_what_the_kept_records_lack(run_cli, tmp_path):
    messages = as_json(*map(copy, "abcd"), Document(id="a", op="delete"), Document(id="d", op="keep"), copy("e"))

    def printed(emit, *flags):
        done = run_cli("dedup", "-", "--promote", "--emit", emit, *flags, stdin=messages)
        assert done.code == 0
        return [json.loads(line) for line in done.out.splitlines()], done.err

    assert [each["id"] for each in printed("verdicts")[0]] == [*"abcd", *"abcd", "d", "e"]
    clusters, _ = printed("clusters", "--report", tmp_path / "report.html")
    assert [cluster["members"] for cluster in clusters] == [["b", "c", "e"]]
    assert "w59" in (tmp_path / "report.html").read_text()
    assert "may lack 2 records that op=keep or --promote made unique" in printed("unique")[1]
    refused = run_cli("dedup", "-", stdin=[{"id": "x", "op": "keep"}])
    assert (refused.code, "no live document has this id" in refused.err) == (1, True)


def test_a_sharded_worker_overrules_and_promotes_as_one_engine_does(rig):
    generator, messages = random.Random(0), []
    for message in feed(400):
        messages.append(message)
        if generator.random() < 0.15:
            other = generator.choice(messages[-30:])
            overrule = generator.choice([{"op": "keep"}, {"op": "move"}, {"op": "move", "story": messages[-1]["id"]}])
            messages.append({"id": other["id"], "ts": message["ts"]} | overrule)
    rig.configure("--shards", "2", promote=True, stories=True)
    rig.send(messages)
    rig.drain(rig.start())
    rig.assert_undisturbed()
    assert len(rig.events("verdicts")) > len(undisturbed(messages, stories=True)["verdicts"])
