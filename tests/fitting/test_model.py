from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_lsh import Deduplicator, Document, DocumentError, SettingsError
from stream_lsh.fitting.learn import learn
from stream_lsh.model import Model
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.settings import Settings
from stream_lsh.text.tokens import token_hashes
from tests.measures.runs import measure_of

SAMPLE = [Document(id=i, text=f"all all {'odd' * (i % 2)}", vector=[i, 1, i % 3]) for i in range(20)]
TEXTS = [{"text": "some words"}]


@pytest.fixture(scope="module")
def model():
    return learn(SAMPLE, Settings(measure="cosine"), "pca")


def test_the_same_sample_gives_the_same_bytes_and_they_read_back(model):
    data = model.to_bytes()
    assert learn(SAMPLE, Settings(measure="cosine"), "pca").to_bytes() == data
    assert Model.from_bytes(data, "m").to_bytes() == data


def test_terms_are_counted_once_a_document(model):
    terms, frequencies, documents = Model.from_bytes(model.to_bytes(), "m").term_counts
    expected = dict(zip(token_hashes(["all odd"], NEWEST_RULES).data, [20, 10], strict=True))
    assert (dict(zip(terms, frequencies, strict=True)), documents) == (expected, 20)


@given(st.integers(0, 10**6), st.booleans())
def test_a_cut_or_changed_file_is_refused(model, place, cut):
    data = bytearray(model.to_bytes())
    place %= len(data)
    data[place] ^= 0x40
    with pytest.raises(SettingsError, match=r"m is (damaged|not a model)"):
        Model.from_bytes(bytes(data[:place] if cut else data), "m")


def test_a_newer_format_and_malformed_trees_are_refused(model):
    with pytest.raises(SettingsError, match=r"format 2, and this version reads up to 1\. Upgrade"):
        Model.from_bytes(model.to_bytes().replace(b"model 1", b"model 2", 1), "m")
    forest = replace(model.forest, axes=model.forest.axes + np.uint16(999))
    with pytest.raises(SettingsError, match="trees are malformed"):
        Model.from_bytes(replace(model, forest=forest).to_bytes(), "m")


def test_stop_shingles_are_refused_with_another_shingle():
    with pytest.raises(SettingsError, match="fitted with shingle=word:3, but shingle=char:5"):
        measure_of(learn(SAMPLE, Settings()), shingle="char:5")


def test_cosine_compares_what_the_sample_had():
    on_vectors = measure_of(learn(SAMPLE, Settings()), measure="cosine")
    on_texts = measure_of(learn([Document(id=1, text="a")], Settings()), measure="cosine")
    documents = [Document(id=1, text="a"), Document(id=2, vector=[1])]
    assert (list(on_vectors.faults(documents)), list(on_texts.faults(documents))) == ([0], [1])
    with Deduplicator(measure="cosine") as dedup, pytest.raises(DocumentError, match="`stream-lsh fit`"):
        dedup.process(documents[:1])


def test_fit_learns_from_the_documents_that_are_live(run_cli, tmp_path):
    messages = [
        {"id": 1, "text": "ap"},
        {"id": 1, "op": "append", "text": "ple"},
        {"id": 2, "text": "gone"},
        {"id": 2, "op": "delete"},
    ]
    assert run_cli("fit", "-", "--model", tmp_path / "m", stdin=messages).code == 0
    terms, _, documents = Model.from_bytes((tmp_path / "m").read_bytes(), "m").term_counts
    assert (terms.tolist(), documents) == (token_hashes(["apple"], NEWEST_RULES).data.tolist(), 1)


def test_fit_replaces_a_model_but_no_other_file(run_cli, tmp_path):
    assert [run_cli("fit", "-", "--model", tmp_path / "m", stdin=TEXTS).code for _ in range(2)] == [0, 0]
    (tmp_path / "m").write_text("precious")
    done = run_cli("fit", "-", "--model", tmp_path / "m", stdin=TEXTS)
    assert (done.code, "is not a model" in done.err, (tmp_path / "m").read_text()) == (2, True, "precious")


@pytest.mark.parametrize(
    ("options", "sample", "code", "message"),
    [
        ((), TEXTS, 2, "Give --model PATH"),
        (("--model", "nowhere/m"), TEXTS, 2, "no folder nowhere"),
        (("--model", "m"), [{"vector": [1]}], 2, "give --trees"),
        (("--model", "m", "--trees", "kd"), TEXTS, 1, "needs a vector"),
        (("--model", "m", "--trees", "kd", "--measure", "jaccard"), TEXTS, 2, "Trees bucket vectors"),
        (("--model", "m"), [], 1, "no usable document"),
    ],
)
def test_fit_says_what_is_wrong_and_writes_nothing(run_cli, tmp_path, monkeypatch, options, sample, code, message):
    monkeypatch.chdir(tmp_path)
    done = run_cli("fit", "-", *options, stdin=sample)
    assert (done.code, message in done.err, list(tmp_path.iterdir())) == (code, True, []), done
