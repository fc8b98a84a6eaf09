"""Vectors beside words. The tests of the real model need the `embed` extra, and download the model once."""

import os
from importlib.util import find_spec

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.stories import f1_scores
from benchmarks.story_streams import FILES, read
from stream_lsh import Document
from stream_lsh.errors import SettingsError
from stream_lsh.stories import encoding
from tests.stories.newsroom import START, Newsroom, report

MODEL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
RATES = np.eye(384)[1].tolist()


class Counting:
    """An encoder that notes its texts, and gives them all different vectors."""

    digest = "first"

    def __init__(self):
        self.texts = []

    def encode(self, texts):
        self.texts += texts
        return np.eye(384)[len(self.texts) - len(texts) : len(self.texts)]


@pytest.fixture
def counting(monkeypatch):
    encoder = Counting()
    monkeypatch.setattr(encoding, "SentenceEncoder", lambda name: encoder)
    return encoder


@pytest.mark.parametrize("dimensions", [384, 1536])
def test_a_users_vectors_join_what_words_cannot_and_words_still_count(dimensions):
    bridge, rates = np.random.default_rng(0).normal(size=(2, dimensions)).tolist()
    items = [
        ("Harbour bridge shut after barge strike", bridge),
        ("Bank raises rates", rates),
        ("驳船撞击后海港大桥关闭", bridge),
        ("Barge strike shuts harbour bridge", None),
        (None, rates),
    ]
    with Newsroom(combine_vectors=True, measure="jaccard") as room:
        documents = [
            Document(id=i, text=text or "…", vector=vector, ts=START) for i, (text, vector) in enumerate(items)
        ]
        assert room.send(*documents) == ["0", "1", "0", "0", "1"]


def test_copies_resends_and_questions_are_not_encoded(counting):
    first = Document(id="a", title="Bridge shut - The Post", text="Half a pair: \ud800", source="The Post")
    with Newsroom(embed="model") as room:
        room.send(first, replace(first, id="copy"))
        room.send(first, Document(id="a", op="delete"), report("t", "own", vector=RATES))
        room.local.engine.best_matches(report("u", "question"), 1)
    assert counting.texts == ["Bridge shut\nHalf a pair: ?"]


def test_an_index_refuses_other_weights_under_the_same_name(counting, tmp_path):
    with Newsroom(tmp_path / "state", embed="model") as room:
        room.send(report("t", "a"))
        counting.digest = "second"
        room.reopen()
        with pytest.raises(SettingsError, match=r"other weights for embed=model \(digest first, and now second\)"):
            room.send(report("t", "b"))


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(encoding, "find_spec", lambda name: None)
    with pytest.raises(SettingsError, match=r"pip install 'stream-lsh\[embed\]'"):
        Newsroom(embed=MODEL)


@pytest.fixture
def with_extra():
    if find_spec("sentence_transformers") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("--embed is NOT TESTED: pip install '.[embed]'")


@pytest.mark.slow
def test_a_multilingual_model_joins_reports_across_languages(with_extra):
    titles = [
        "Harbour bridge closed after a barge crashes into it",
        "Central bank raises interest rates to fight inflation",
        "驳船撞击后，海港大桥被关闭",
        "Центральный банк повысил процентные ставки для борьбы с инфляцией",
        "Wolves return to the northern forests",
    ]
    with Newsroom(embed=MODEL) as room:
        assert room.send(*(Document(id=i, title=title, ts=START) for i, title in enumerate(titles))) == list("01014")
        assert room.local.engine.pipeline.embedder.encoder.digest == "4281c567279c8953312b19a4fece4e4a"


@pytest.mark.slow
def test_held_out_translations_are_joined(with_extra, shared_data):
    records = read(shared_data / f"{FILES['translations']}.jsonl.gz")[-60:]
    with Newsroom(embed=MODEL) as room:
        stories = room.send(*(Document(id=r["id"], title=r["title"], text=r["text"], ts=r["ts"]) for r in records))
    assert f1_scores(stories, [record["label"] for record in records])[0] > 0.85


@pytest.mark.slow
def test_a_folder_that_holds_no_model_is_named(with_extra, tmp_path):
    with pytest.raises(SettingsError, match=f"Cannot load embed={tmp_path}"):
        encoding.SentenceEncoder(str(tmp_path)).encode(["text"])
