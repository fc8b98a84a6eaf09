import hashlib
from itertools import combinations, pairwise, takewhile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.news_cases import CONSENT, END, LEAD, MIDDLE, OTHER, THIRD
from stream_lsh import Deduplicator, Document, DocumentError, SettingsError
from stream_lsh.measures.contents import Contents
from stream_lsh.measures.news import records
from stream_lsh.settings import Settings
from stream_lsh.standing.sightings import Sightings
from stream_lsh.text.reading import MAX_WORDS
from tests.measures.runs import measure_of

NEWS = measure_of(measure="news")


def share_found(part, whole):
    """The score in plain Python: the words in a run of three that the whole has, or in a run at either end of both."""

    def common(ours, theirs):
        return len(list(takewhile(lambda both: both[0] == both[1], zip(ours, theirs, strict=False))))

    runs = {tuple(whole[at : at + 3]) for at in range(len(whole))}
    found = {at + k for at in range(len(part) - 2) if tuple(part[at : at + 3]) in runs for k in range(3)}
    found |= {*range(common(part, whole)), *range(len(part) - common(part[::-1], whole[::-1]), len(part))}
    return len(found) / len(part)


word_lists = st.lists(st.sampled_from(["pier", "quay", "net", "ice", "40"]), min_size=1, max_size=90)


@settings(max_examples=300)
@given(word_lists, word_lists)
def test_the_score_is_the_share_of_the_shorter_wording_that_the_other_has(first, second):
    sketches = NEWS.sketch(Contents([Document(id="", text=" ".join(each)) for each in (first, second)]))
    (score,), (exact,) = NEWS.score(sketches.records, np.array([0]), np.array([1]))
    assert (score, exact) == (share_found(*sorted([first, second], key=len)), True)


def spelt(start, stop):
    """Words without figures, of which none could be a misreading of another."""
    digests = (hashlib.sha256(bytes(number)).digest()[:12] for number in range(start, stop))
    return " ".join("".join(chr(ord("a") + byte % 26) for byte in digest) for digest in digests)


@st.composite
def excerpts(draw):
    start = draw(st.sampled_from([0, 0, 3, 40, 500]))
    text = spelt(start, start + draw(st.sampled_from([10, 11, 14, 30, 60, 200, 400])))
    title = draw(st.sampled_from([None, f"{spelt(940, 947)} - Quay FM", f"{spelt(940, 947)} | Post", spelt(950, 955)]))
    return {
        "title": title,
        "text": text + draw(st.sampled_from(["", "s", " more"])),
        "ts": draw(st.sampled_from([0, 99_999])),
    }


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(excerpts(), max_size=12), st.integers(1, 12))
def test_the_index_finds_the_pairs_that_judging_every_two_does(items, batch_size):
    documents = [Document(id=str(i), **each) for i, each in enumerate(items)]
    earlier, later = np.array([*combinations(range(len(items)), 2)], np.int64).reshape(-1, 2).T.copy()
    times = np.array([1000 * each["ts"] for each in items])
    marked = NEWS.sketch(Contents(documents)).records
    NEWS.mark_standing(
        marked, Sightings({}).ring, np.zeros(len(items), np.uint64), np.arange(4, 4 * len(items) + 4, 4, np.uint64)
    )
    judged = NEWS.judge(marked, times, later, earlier, Settings())
    expected = {
        (str(b), str(a), NEWS.reason(reason), score)
        for a, b, reason, score in zip(earlier, later, judged.reasons, judged.scores, strict=True)
        if reason
    }
    with Deduplicator(measure="news") as dedup:
        pairs = [
            pair for at in range(0, len(items), batch_size) for pair in dedup.process(documents[at : at + batch_size])
        ]
    found = {(pair.id, pair.duplicate_of, pair.reason, pair.similarity) for pair in pairs}
    assert found == expected


pieces = st.lists(st.sampled_from(["Pier", " ", "shuts", "4", ". ", "港", "口二", "ท่าเรือ", "a b c " * 50]), max_size=12)


@settings(max_examples=200)
@given(pieces.map("".join), st.lists(st.integers(0, 400), max_size=3))
def test_appends_give_the_words_and_keys_of_the_whole_text(text, cuts):
    first, *others = (text[start:end] for start, end in pairwise([0, *sorted(cuts), len(text)]))
    grown = NEWS.sketch(Contents([Document(id="", title="North pier shuts for repairs", text=first)]))
    for piece in others:
        grown = NEWS.extend(grown.records[0], Document(id="", text=piece))
    whole = NEWS.sketch(Contents([Document(id="", title="North pier shuts for repairs", text=text)]))
    assert records.words_of(grown.records[0]).tolist() == records.words_of(whole.records[0]).tolist()
    assert records.shapes_of(grown.records[0]).tolist() == records.shapes_of(whole.records[0]).tolist()
    assert grown.keys.data.tolist() == whole.keys.data.tolist() == NEWS.rekey(whole.records).keys.data.tolist()


def test_a_text_that_is_too_long_to_keep_whole_is_marked_inexact():
    with Deduplicator(measure="news") as dedup:
        (pair,) = dedup.process([Document(id=id, text=spelt(0, MAX_WORDS + 9)) for id in "ab"])
    assert (pair.similarity, pair.exact) == (1, False)


@pytest.mark.slow
@given(st.lists(st.text(max_size=40) | st.none(), min_size=3, max_size=3))
def test_any_text_is_sketched_with_distinct_keys(fields):
    keys = NEWS.sketch(Contents([Document(id="", title=fields[0], text=fields[1], url=fields[2])])).keys[0]
    assert len(set(keys)) == len(keys)


def test_what_the_measure_cannot_use_is_refused():
    with pytest.raises(SettingsError, match="measure=news has no shingle"):
        Deduplicator(measure="news", shingle="char:5")
    with Deduplicator(measure="news") as dedup:
        with pytest.raises(DocumentError, match="measure=news needs text; for items use jaccard"):
            dedup.process([Document(id="a", items=[1])])
        with pytest.raises(DocumentError, match="url must be a string"):
            dedup.process([Document(id="a", text="x", url=7)])
        with pytest.raises(DocumentError, match="media must be a list of addresses"):
            dedup.process([Document(id="a", text="x", media=[7])])


def test_standing_text_is_no_evidence_whatever_the_batches_and_restarts(tmp_path):
    footer = f"{CONSENT}{END}"
    posts = [f"{each}\n{footer}" for each in (OTHER * 3, MIDDLE, LEAD * 3, "Fog today.", "Sun later.")]
    posts += [f"{THIRD}\n{footer}", f"{THIRD}\nFollow Quay FM"]
    documents = [Document(id=str(i), text=text, source="Post" if i < 6 else "FM") for i, text in enumerate(posts)]
    with Deduplicator(measure="news") as dedup:
        together = dedup.process([*documents, documents[1]], verdicts=True)
    apart = []
    for document in [*documents, documents[1]]:
        with Deduplicator(measure="news", state=tmp_path / "state") as dedup:
            apart += dedup.process([document], verdicts=True)
    assert apart == together
    assert [(each.duplicate_of, each.id) for each in together if each.type == "duplicate"] == [("5", "6")]
