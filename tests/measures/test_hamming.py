import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from stream_lsh import Deduplicator, Document, DocumentError
from tests.measures.runs import assert_agrees_with_brute_force, fits, measure_of, pairs_found, score, shared_keys


def pairs_at(distance, count, length=64):
    chance = random.Random(distance)
    starts = [chance.getrandbits(length) for _ in range(count)]
    ends = [start ^ sum(1 << bit for bit in chance.sample(range(length), distance)) for start in starts]
    return ([f"{number:0{length // 4}x}" for number in side] for side in (starts, ends))


@given(st.integers(1, 70), st.integers(0, 40), st.integers(0, 3))
def test_every_pair_within_the_radius_meets_and_is_scored_exactly(digits, radius, slack):
    measure, distance = measure_of(measure="hamming", radius=radius), min(max(radius - slack, 0), 4 * digits)
    earlier, later = pairs_at(distance, 40, 4 * digits)
    assert shared_keys(measure, "bits", earlier, later).all()
    assert score(measure, "bits", earlier[0], "0x" + later[0].upper()) == (distance, True)


@pytest.mark.parametrize("distance", [7, 10, 16, 64])
def test_blocks_find_pairs_beyond_the_radius_as_often_as_the_curve_says(distance):
    measure = measure_of(measure="hamming", radius=6)
    found = shared_keys(measure, "bits", *pairs_at(distance, 2000)) > 0
    assert fits(found.sum(), 2000, measure.candidate_probability(np.array([distance]))[0])


@pytest.mark.parametrize("distance", [4, 16, 32])
def test_sampled_bits_agree_with_chance_one_minus_distance_over_length(distance):
    agreeing = shared_keys(measure_of(measure="hamming", radius=4, bands=8, rows=1), "bits", *pairs_at(distance, 4000))
    assert fits(agreeing.sum(), 8 * 4000, 1 - distance / 64)


@pytest.mark.parametrize("given", [{"rows": 16}, {"bands": 20}])
def test_sampled_bits_keep_the_promised_recall(given):
    assert (shared_keys(measure_of(measure="hamming", radius=6, **given), "bits", *pairs_at(6, 2000)) > 0).mean() > 0.98


def test_images_of_digits_pair_as_by_brute_force_with_none_missed():
    images = load_digits().data > 7
    distances = np.rint(64 * cdist(images, images, "hamming"))
    found = pairs_found("bits", [np.packbits(image).tobytes().hex() for image in images], measure="hamming", radius=4)
    assert_agrees_with_brute_force(found, distances, distances <= 4)
    assert len(found) == np.tril(distances <= 4, -1).sum()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"bits": "fff"}, "dimension 12"),
        ({"bits": "fg"}, "hex digits"),
        ({"bits": "ff\n"}, "hex digits"),
        ({"bits": ""}, "hex digits"),
        ({"bits": 255}, "hex digits"),
        ({"bits": "f" * 4097}, "limit is 16384"),
        ({"bits": "ff", "op": "append"}, "cannot be appended"),
        ({"vector": [1]}, "needs bits; for a vector use"),
    ],
)
def test_bad_bits_are_refused_by_name(content, message):
    with Deduplicator(measure="hamming", radius=1) as dedup, pytest.raises(DocumentError, match=message):
        dedup.process([Document(id="a", bits="ff"), Document(id="b", **content)])
