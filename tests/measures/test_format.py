"""Keys and records are stored, so an index is only usable while they stay the same, on every CPU.

If a change here is meant, raise the index's format version with it.
"""

import pytest
from xxhash import xxh3_64_hexdigest

from stream_lsh.fitting.learn import learn
from stream_lsh.measures.contents import Contents
from stream_lsh.settings import Settings
from tests.measures.runs import documents_of, measure_of
from tests.twins import words

TEXTS = documents_of("text", [f"{words(i, 3 * i)} {words(0, i)}" for i in range(40)])
VECTORS = documents_of("vector", [[(i * j * j % 101 - 50) / 7 for j in range(37)] for i in range(40)])
BITS = documents_of("bits", [f"{3**i % 2**64:016x}" for i in range(40)])


def digest(measure, documents):
    sketches = measure.sketch(Contents(documents))
    return xxh3_64_hexdigest(sketches.records.data.tobytes() + sketches.keys.data.tobytes())


@pytest.mark.parametrize(
    ("settings", "documents", "expected"),
    [
        ({"measure": "jaccard"}, TEXTS, "44e3a2485cb23be2"),
        ({"measure": "ruzicka"}, TEXTS, "c4a71974d78cdb5d"),
        ({"measure": "containment", "rules": 1}, TEXTS, "27d2abd4277d36ac"),
        ({"measure": "containment"}, TEXTS, "823b716edf3146fa"),
        ({"measure": "news", "rules": 2}, TEXTS, "8898e5e8f33d10d0"),
        ({"measure": "news"}, TEXTS, "1fab68481372702f"),
        ({"measure": "cosine", "threshold": 0.95}, VECTORS, "1c257aba55a005b9"),
        ({"measure": "euclidean", "radius": 2}, VECTORS, "9ee1b47b994705c0"),
        ({"measure": "manhattan", "radius": 2}, VECTORS, "1865adda2c3e63d5"),
        ({"measure": "hamming", "radius": 6}, BITS, "a5cf8f8f16d8ab77"),
    ],
)
def test_sketches_are_those_that_existing_indexes_hold(settings, documents, expected):
    assert digest(measure_of(**settings), documents) == expected


@pytest.mark.slow
def test_sketches_under_a_model_are_those_that_existing_indexes_hold():
    assert digest(measure_of(learn(TEXTS, Settings()), measure="cosine"), TEXTS) == "23fd313c743bca35"
    assert (
        digest(measure_of(learn(VECTORS, Settings(measure="cosine"), "pca"), measure="cosine"), VECTORS)
        == "2109c67487b306df"
    )
