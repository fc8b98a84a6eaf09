from contextlib import closing

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from xxhash import xxh3_64_hexdigest

from stream_lsh import Document
from stream_lsh.index import bloom, sieve
from stream_lsh.index.store import Store
from stream_lsh.kernels.primitives import random_words
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings
from tests.twins import words


def random_keys(count, seed):
    return random_words(count, seed) >> np.uint64(21)


def coarse_filter(keys):
    coarse = sieve.empty_coarse(len(keys))
    for key in keys:
        sieve.add(coarse, key)
    return coarse


def test_the_two_filters_miss_nothing_and_seldom_raise_a_false_alarm():
    present, absent = np.split(random_keys(2**14 + 2_000_000, seed=9), [2**14])
    own, sieves = bloom.empty_filter(len(present)), sieve.Sieves()
    for key in present:
        bloom.add(own, key, 0)
    sieves.add(0, coarse_filter(present))

    def get_through(keys, salt=0):
        sifted = dict(sieves.sift(keys))[0]
        return len(sifted), len(bloom.positives(own, keys, sifted, salt))

    assert get_through(present) == (2**14, 2**14)
    first, both = get_through(absent)
    assert first < len(absent) / 22
    assert both < len(absent) / 5000
    assert get_through(present, salt=1)[1] < len(present) / 150


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from([0, 129, *range(100, 129)]), st.integers(15, 30)), min_size=30, max_size=45))
def test_a_segment_is_sifted_among_others_as_it_would_be_alone(steps):
    asked, sieves, expected = random_keys(2000, seed=1), sieve.Sieves(), {}
    for name, (size, kept) in enumerate(steps):
        coarse, alone = coarse_filter(asked[40 * name :][:size]), sieve.Sieves()
        sieves.add(name, coarse)
        alone.add(name, coarse)
        expected[name] = dict(alone.sift(asked))[name].tolist()
        assert set(range(40 * name, 40 * name + size)) <= set(expected[name])
        sieves.drop(0, name - kept)
        expected = {each: positions for each, positions in expected.items() if each >= name - kept}
        assert {each: positions.tolist() for each, positions in sieves.sift(asked)} == expected


def test_a_sealed_segment_is_stored_as_existing_indexes_hold_it(tmp_path):
    """Filters are stored. If a change to how they hash is meant, raise the index's format version with it."""
    with closing(LocalEngine(tmp_path, Settings())) as local:
        texts = [words(start, start + 40) for start in range(0, 3000, 10)]  # no pairs, whose details move the blocks
        local.process(local.sketch([Document(id=i, text=text) for i, text in enumerate(texts)]))
        local.index.seal()
    with closing(Store(tmp_path, read_only=True)) as store:
        assert xxh3_64_hexdigest(b"".join(key + value for key, value in store.scan("pages", b""))) == "999a2cc7665d35dd"
