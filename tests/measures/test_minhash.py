import numpy as np
import pytest

from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.minhash import MinHash
from stream_lsh.measures.scurve import found_probability
from tests.measures.runs import fits, measure_of, pairs_found, shared_keys
from tests.twins import words

SHAPES = {
    "consecutive numbers": lambda trial, i: trial * 1000 + i,
    "multiples of 2^32": lambda trial, i: (trial * 1000 + i) << 32,
    "strings with one prefix": lambda trial, i: f"{'x' * 50}{trial:06}{i:06}",
}


def overlapping(trials, shared, each_own, item=SHAPES["consecutive numbers"]):
    left = [[item(trial, i) for i in range(shared + each_own)] for trial in range(trials)]
    right = [[item(trial, i) for i in range(each_own, shared + 2 * each_own)] for trial in range(trials)]
    return left, right


@pytest.mark.parametrize("bands", [4, 8, 25])
def test_a_signature_is_the_least_product_for_each_hash_function(bands):
    rows = [np.random.default_rng(size).integers(2**64, size=size, dtype=np.uint64) for size in range(11)]
    minhash = MinHash(bands, 4)
    multipliers = minhash.signatures(Ragged.of([np.ones(1, np.uint64)], np.uint64))[0].tolist()
    expected = [
        [min(a * x % 2**32 for x in row.tolist()) if len(row) else 2**32 - 1 for a in multipliers] for row in rows
    ]
    assert minhash.signatures(Ragged.of(rows, np.uint64)).tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("shared", "each_own"), [(1, 1), (2, 1), (1, 4), (8, 1), (60, 20)])
def test_agreement_estimates_jaccard_without_bias_and_with_binomial_spread(shape, shared, each_own):
    jaccard, trials = shared / (shared + 2 * each_own), 1000
    sides = overlapping(trials, shared, each_own, SHAPES[shape])
    agreeing = shared_keys(measure_of(bands=128, rows=1), "items", *sides)
    assert fits(agreeing.sum(), 128 * trials, jaccard)
    assert agreeing.var() == pytest.approx(128 * jaccard * (1 - jaccard), rel=0.2)


@pytest.mark.parametrize(("shingle", "jaccard"), [("word:1", 4 / 8), ("word:3", 2 / 6)])
def test_agreement_is_unbiased_on_short_texts_of_numbered_words(shingle, jaccard):
    sides = ([words(10 * i + shift, 10 * i + shift + 6) for i in range(2000)] for shift in (0, 2))
    agreeing = shared_keys(measure_of(bands=128, rows=1, shingle=shingle), "text", *sides)
    assert fits(agreeing.sum(), 128 * 2000, jaccard)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tenths", "rate"), [(2, 0.006), (3, 0.047), (4, 0.186), (5, 0.470), (6, 0.802), (7, 0.975), (8, 0.9996)]
)
def test_twenty_bands_of_five_rows_give_the_textbook_candidate_rates(tenths, rate):
    measure = measure_of(bands=20, rows=5)
    candidates = shared_keys(measure, "items", *overlapping(5000, 2 * tenths, 10 - tenths)) > 0
    assert fits(candidates.sum(), 5000, rate)
    assert measure.candidate_probability(np.array([tenths / 10]))[0] == pytest.approx(rate, abs=5e-4)


@pytest.mark.parametrize("recall", [0.5, 0.9, 0.99, 0.9999])
@pytest.mark.parametrize("threshold", [0.05, 0.3, 0.5, 0.8, 0.95, 1])
def test_the_banding_keeps_the_promise_with_no_band_to_spare(threshold, recall):
    measure = measure_of(threshold=threshold, recall=recall)
    assert found_probability(threshold, measure.bands, measure.rows) >= recall - 1e-9
    assert found_probability(threshold, measure.bands - 1, measure.rows) < recall


@pytest.mark.slow
@pytest.mark.parametrize("name", ["jaccard", "ruzicka"])
def test_pairs_exactly_at_the_threshold_are_found_as_often_as_promised(name):
    left, right = overlapping(3000, 16, 2)
    found = pairs_found("items", left + right, measure=name)
    promised = measure_of(measure=name).candidate_probability(np.array([0.8]))[0]
    assert promised >= 0.99
    assert fits(len(found), 3000, promised)
    assert set(found.values()) == {0.8}
