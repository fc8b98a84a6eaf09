"""Documents that change often. The work is counted, and never timed."""

import random
import tracemalloc

import numpy as np
import pytest

from benchmarks.edits import edited_original, text_of, transcript
from stream_lsh import Document
from stream_lsh.engine import parts, reviews
from stream_lsh.measures import sets
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings
from tests.engine.brute_force import BruteForce, simplified
from tests.engine.test_against_brute_force import CERTAIN, START, run


def decided(documents, **settings):
    local = LocalEngine(None, Settings(**settings))
    outcome = local.process(local.sketch(documents))
    local.close()
    return outcome


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["jaccard", "news"])
def test_a_batch_of_appends_to_a_long_document_takes_the_memory_of_one_part(measure):
    documents = [Document(id="live", text=text_of(random.Random(0), 30_000)), *transcript(1000)]
    decided(documents[:3], measure=measure)
    tracemalloc.start()
    outcome = decided(documents, measure=measure)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(outcome.change.added.packed.data) > 2**16  # so all the versions together have over 64 MB
    assert peak < 5 * parts.PART_BYTES


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["jaccard", "news", "containment", "ruzicka"])
def test_two_live_transcripts_give_the_same_events_however_the_batch_is_cut(monkeypatch, measure):
    """The second follows the first, goes its own way, and is then sent whole."""
    pieces = [piece.text for piece in transcript(90)]
    documents = [
        Document(id=id, op="append", text=text)
        for first, second in zip(pieces[:50], pieces[:10] + pieces[50:], strict=True)
        for id, text in (("first", first), ("second", second))
    ]
    documents += [Document(id="second", text="".join(pieces[:50])), Document(id="first", op="append", text="end")]
    alone = run(documents, [1], 0, measure=measure)
    assert {event.type for event in alone} == {"duplicate", "retracted", "verdict"}
    assert run(documents, [200], 0, measure=measure) == alone
    monkeypatch.setattr(parts, "PART_BYTES", 10_000)
    assert run(documents, [200], 0, measure=measure) == alone


@pytest.mark.parametrize("sizes", [[40, 1, 0, 300], [sets.MAX_MEMBERS - 5, 3, 4, 10, 10], [100, 50_000, 10, 50_000]])
def test_a_set_that_grows_in_pieces_keeps_the_least_of_all_its_hashes(sizes):
    generator, earlier, seen = np.random.default_rng(0), sets.NOTHING, set()
    universe = generator.integers(0, 2**64, 200_000, np.uint64)
    for size in sizes:
        piece = np.concatenate([generator.choice(universe, size, replace=False), universe[:3], universe[:1]])
        provisional = np.concatenate([universe[:1], generator.integers(0, 2**64, 2, np.uint64)])
        record = sets.grow(earlier, piece, provisional, np.array([7], np.uint32))[0]
        earlier = sets.unpack(record)
        seen |= set(piece.astype(np.uint32).tolist())
        least = sorted(seen)[: sets.MAX_MEMBERS]
        assert sorted(earlier.settled.tolist()) == least
        assert earlier.ceiling == (least[-1] if len(seen) > len(least) else sets.NO_CEILING)
        assert sorted(sets.members(record).tolist()) == sorted({*least, *provisional.astype(np.uint32).tolist()})
        assert earlier.trailer.tolist() == [7]


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["jaccard", "news"])
def test_edits_of_an_original_do_not_each_score_all_its_copies(measure):
    fewer, more = (decided(edited_original(count), measure=measure).counts.verifications for count in (1000, 2000))
    assert more < 2.3 * fewer


@pytest.mark.slow
@pytest.mark.parametrize("step", [2, 100], ids=["bit by bit", "at once"])
def test_a_news_item_that_becomes_another_ends_all_its_pairs_however_the_batch_is_cut(step):
    first, second = (text_of(random.Random(seed), 100).split() for seed in range(2))
    copies = [Document(id=number, text=" ".join(first), ts=START) for number in range(2 * reviews.LEAST_PARTNERS)]
    edits = [Document(id=0, text=" ".join(second[:at] + first[at:]), ts=START) for at in range(step, 101, step)]
    events = run(copies + edits, [1], 0, measure="news")
    paired, retracted = (
        {frozenset((e.id, e.duplicate_of)) for e in events if e.type == kind and "0" in (e.id, e.duplicate_of)}
        for kind in ("duplicate", "retracted")
    )
    assert len(paired) == len(copies) - 1 and retracted == paired
    assert run(copies + edits, [500], 0, measure="news") == events


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_original_that_drifts_from_its_copies_ends_just_the_pairs_that_brute_force_ends(monkeypatch, seed):
    monkeypatch.setattr(reviews, "LEAST_PARTNERS", 2)
    generator, words, documents = random.Random(seed), list(range(20)), []
    for number in range(200):
        changed = [generator.randrange(60) if generator.random() < 0.06 else word for word in words]
        id, words = (str(number % 90), words) if number % 2 else ("original", changed)
        documents.append(Document(id=id, text=" ".join(map(str, changed)), ts=START))
    model = BruteForce(0.5, "word:1", promote=bool(seed))
    wanted = [event for document in documents for event in model.process(document)]
    assert sum(event[0] == "retracted" and "original" in event for event in wanted) > 30
    assert list(map(simplified, run(documents, [200], 0, shingle="word:1", promote=bool(seed), **CERTAIN))) == wanted
