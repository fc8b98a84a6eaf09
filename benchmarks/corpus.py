"""Corpora for the benchmarks: a JSON Lines file, or generated text; and their exact pairs."""

import gzip
import json
import random
import re
import string
from collections import Counter
from functools import cache, lru_cache
from pathlib import Path

import numba
import numpy as np

from stream_lsh import Document
from stream_lsh.kernels.primitives import GOLDEN, mix
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.text.shingles import Shingler
from stream_lsh.times import format_time, time_ms

VOCABULARY = 50_000
COPY_SHARE = 0.1
COMMON_WORDS = 200
FIRST_TIME_S = 1_700_000_000
STORY_SIZE = 5
STORY_SPREAD = 2000
"""How many items apart those of one story may be."""
SOURCES = 500
_WORD = re.compile(r"([A-Za-z]+)")


def _records(path: Path) -> list[dict[str, str]]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as lines:
        return [json.loads(line) for line in lines if line.strip()]


def read_texts(path: Path) -> list[str]:
    return ["\n".join(filter(None, (record.get("title"), record.get("text")))) for record in _records(path)]


def read_documents(path: Path, times: int = 1) -> list[Document]:
    """With `times`, they come again after the last, with their rarer words enciphered.

    Those are new texts that keep the first ones' common phrases and repeated lines, which are what crowds an index.
    """
    documents = [
        Document(id=str(number), title=record.get("title"), text=record.get("text"), ts=record.get("ts"))
        for number, record in enumerate(_records(path))
    ]
    if times == 1:
        return documents
    lines = Counter(line for each in documents for line in set((each.text or "").split("\n")))
    counts = Counter(word for each in documents[::10] for word in _WORD.findall(each.text or ""))
    common = {word for word, _ in counts.most_common(COMMON_WORDS)}
    times_ms = [time_ms(each.ts) for each in documents if each.ts]
    span_ms = max(times_ms, default=0) - min(times_ms, default=0)

    def repeat(shift: int) -> list[Document]:
        lower, upper = string.ascii_lowercase, string.ascii_uppercase
        table = str.maketrans(lower + upper, lower[shift:] + lower[:shift] + upper[shift:] + upper[:shift])

        def enciphered(line: str) -> str:
            parts = _WORD.split(line)
            return line if lines[line] > 2 else "".join(p if p in common else p.translate(table) for p in parts)

        return [
            Document(
                id=f"{shift}-{each.id}",
                title=each.title and enciphered(each.title),
                text=each.text and "\n".join(map(enciphered, each.text.split("\n"))),
                ts=each.ts and format_time(time_ms(each.ts) + shift * span_ms),
            )
            for each in documents
        ]

    return documents + [each for shift in range(1, times) for each in repeat(shift)]


def generate_items(start: int, stop: int) -> list[Document]:
    """Feed items, one a second, with a title, about 50 words, a source and an address.

    Those of one story share two made-up names and a few words. A tenth are reprints of an earlier item of this call.
    """
    generator = random.Random(start)
    items: list[Document] = []
    for number, text in enumerate(generate_texts(start, stop), start):
        source = f"source{generator.randrange(SOURCES)}"
        if items and generator.random() < COPY_SHARE:
            original = generator.choice(items)
            title, text = original.title, original.text
        else:
            first, second, topic = _story_words((number + generator.randrange(STORY_SPREAD)) // STORY_SIZE)
            words = text.split()[generator.randrange(50) :]
            title = f"{first} {' '.join(words[:6])} {second}"
            text = f"{first} {' '.join(words[6:26])} {topic}. {second} {' '.join(words[26:46])}."
        url = f"https://{source}.example/{number}"
        items.append(Document(id=str(number), title=title, text=text, ts=FIRST_TIME_S + number, source=source, url=url))
    return items


@lru_cache(maxsize=STORY_SPREAD)
def _story_words(story: int) -> tuple[str, str, str]:
    """Two names, and four words."""
    generator = random.Random(story)
    first, second, *topic = ("".join(generator.choices(string.ascii_lowercase, k=7)) for _ in range(6))
    return first.title(), second.title(), " ".join(topic)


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
