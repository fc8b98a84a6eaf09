import random
import tempfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_lsh import Deduplicator, Document
from stream_lsh.engine import parts
from stream_lsh.measures.base import Measure
from tests.engine.brute_force import BruteForce, simplified

# With 40 bands of one row, a pair at 0.5 is missed once in 10^12.
CERTAIN = {"threshold": 0.5, "bands": 40, "rows": 1}
START = 1_700_000_000


def stream(seed, length):
    """Few ids and few words, so that most messages meet an earlier version or a match."""
    generator, ts, documents = random.Random(seed), START, []
    for _ in range(length):
        ts += generator.choice([0, 0, 1, 1, 2, 9])
        op = generator.choice(["upsert"] * 4 + ["append"] * 2 + ["delete", "resend", "keep"][: 2 + seed % 2])
        if op == "resend" and documents:
            old = generator.choice(documents[-8:])
            documents.append(Document(id=old.id, scope=old.scope, text=old.text, op=old.op, ts=ts))
            continue
        text = "".join(generator.choices(["a ", "b ", "c ", "d", "e", "\u0301", " ", "港"], k=generator.randrange(7)))
        id, scope = str(generator.randrange(12)), generator.choice([None, None, None, "other"])
        documents.append(Document(id=id, scope=scope, text=text, op=op.replace("resend", "upsert"), ts=ts))
    return documents


def run(documents, sizes, reopen, **options):
    events, generator, at = [], random.Random(0), 0
    with tempfile.TemporaryDirectory() as folder:
        dedup = Deduplicator(folder, **options)
        while at < len(documents):
            size = generator.choice(sizes)
            events += dedup.process(documents[at : at + size], verdicts=True)
            at += size
            if generator.random() < reopen:
                dedup.close()
                dedup = Deduplicator(folder, **options)
        dedup.close()
    return events


@pytest.mark.slow
@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    shingle=st.sampled_from(["word:1", "word:2", "char:2"]),
    window_s=st.sampled_from([None, 8, 30]),
    max_matches=st.sampled_from([1, 2, 20]),
    sizes=st.sampled_from([[1, 2, 3], [5, 20], [200]]),
    promote=st.booleans(),
)
def test_any_sequence_of_messages_gives_the_brute_force_events(
    tiny_layout, seed, shingle, window_s, max_matches, sizes, promote
):
    documents, model = stream(seed, 120), BruteForce(0.5, shingle, window_s, max_matches, promote)
    options = {"shingle": shingle, "window": window_s and f"{window_s}s", "max_matches": max_matches}
    events = run(documents, sizes, 0.05, promote=promote, **CERTAIN, **options)
    assert list(map(simplified, events)) == [event for document in documents for event in model.process(document)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_batches_and_restarts_change_no_event_even_where_the_bound_bites(tiny_layout, monkeypatch, seed):
    monkeypatch.setattr(Measure, "depth", 2)
    monkeypatch.setattr(parts, "PART_BYTES", 2000)
    monkeypatch.setattr(parts, "_SPARE_PLACES", 4)
    documents = stream(seed, 200)
    for document in random.Random(seed).sample(documents, 30):  # out of order, some far enough to be late
        document.ts -= document.ts % 50
    options = {"shingle": "word:1", "threshold": 0.4, "bands": 3, "rows": 1, "max_matches": 1}
    options["window"] = "20s" if seed % 2 else None
    options["promote"] = seed >= 4
    whole = run(documents, [200], 0, **options)
    assert any(event.type == "duplicate" and event.truncated for event in whole)
    assert run(documents, [1], 0.02, **options) == whole
    assert run(documents, [3, 30], 0.3, **options) == whole
