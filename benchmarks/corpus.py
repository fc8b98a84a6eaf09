"""Corpora for the benchmarks: a JSON Lines file, or generated text; and their exact pairs."""

import gzip
import json
from functools import cache
from pathlib import Path

import numba
import numpy as np

from stream_lsh.kernels.primitives import GOLDEN, mix
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.text.shingles import Shingler

VOCABULARY = 50_000
COPY_SHARE = 0.1


def read_texts(path: Path) -> list[str]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as lines:
        records = [json.loads(line) for line in lines if line.strip()]
    return ["\n".join(filter(None, (record.get("title"), record.get("text")))) for record in records]


def generate_texts(start: int, stop: int) -> list[str]:
    """Texts of 100 to 160 made-up words with Zipf frequencies. A text depends on its number alone.

    A tenth are near copies, with one or two words changed, of any earlier text.
    """
    return _generate(start, stop, *_vocabulary()).tobytes().decode().split("\n")[:-1]


@cache
def _vocabulary() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    generator, ranks = np.random.default_rng(0), np.arange(1, VOCABULARY + 1)
    lengths = np.minimum(2 + np.log10(ranks) + generator.integers(0, 4, VOCABULARY), 12).astype(np.int64)
    letters = generator.integers(ord("a"), ord("z") + 1, (VOCABULARY, 12), dtype=np.uint8)
    weights = np.cumsum(1 / (ranks + 2.7))
    return letters, lengths, np.searchsorted(weights / weights[-1], np.arange(2**20) / 2**20).astype(np.int32)


@numba.njit
def _draw(number: int, what: int, below: int) -> int:
    return np.int64(mix(np.uint64(number * 1024 + what) * GOLDEN) % np.uint64(below))


@numba.njit
def _generate(start: int, stop: int, letters: np.ndarray, lengths: np.ndarray, by_chance: np.ndarray) -> np.ndarray:
    text, size = np.empty((stop - start) * 160 * 13, np.uint8), 0
    for number in range(start, stop):
        source = number
        while source and _draw(source, 1000, 1000) < 1000 * COPY_SHARE:
            source = _draw(source, 1001, source)
        count = 100 + _draw(source, 1002, 61)
        changed = _draw(number, 1003, count), _draw(number, 1004, 2 * count)
        for place in range(count):
            word = by_chance[_draw(number if place in changed else source, place, len(by_chance))]
            for at in range(lengths[word]):
                text[size + at] = letters[word, at]
            size += lengths[word] + 1
            text[size - 1] = ord(" ")
        text[size - 1] = ord("\n")
    return text[:size]


def exact_pairs(texts: list[str], threshold: float) -> set[tuple[int, int]]:
    """Every (later, earlier) pair whose word 3-shingles reach the threshold, by a sparse matrix product."""
    from scipy.sparse import csr_matrix

    hashes = Shingler.of("word:3", NEWEST_RULES).shingle(texts).hashes
    columns = np.unique(hashes.data, return_inverse=True)[1]
    sets = csr_matrix((np.ones(len(columns), np.int32), columns, hashes.offsets))
    sets.sum_duplicates()
    sets.data[:] = 1
    sizes, transposed, pairs = np.diff(sets.indptr), sets.T.tocsr(), set()
    for start in range(0, len(texts), 1000):
        shared = (sets[start : start + 1000] @ transposed).tocoo()
        later, earlier = shared.row + start, shared.col
        hits = (earlier < later) & (shared.data / (sizes[later] + sizes[earlier] - shared.data) >= threshold)
        pairs.update(zip(later[hits].tolist(), earlier[hits].tolist(), strict=True))
    return pairs
