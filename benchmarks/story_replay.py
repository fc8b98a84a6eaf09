"""Replays a labelled stream through the stories' kernels alone, quickly enough to try thousands of weights.

The engine is left out, so the few duplicates count as new texts. No story closes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.story_streams import Record
from stream_lsh.documents import Document, texts_of
from stream_lsh.kernels.compiling import kernel
from stream_lsh.rules import NEWEST_RULES
from stream_lsh.settings import Settings
from stream_lsh.stories import centroids
from stream_lsh.stories.choice import FINALISTS, choose, shortlist, weigh
from stream_lsh.stories.frequencies import COUNTERS, count
from stream_lsh.stories.labels import without_labels
from stream_lsh.stories.lookup import count_bits
from stream_lsh.stories.postings import link, unlink
from stream_lsh.stories.projection import whole_numbers
from stream_lsh.stories.query import query_of
from stream_lsh.stories.signs import Evidence, Weights
from stream_lsh.stories.splitting import divide, strangers
from stream_lsh.stories.table import VECTOR_WIDTH, StoryTable
from stream_lsh.stories.terms import TermCounts, TermReader, TermRows
from stream_lsh.stories.vector_means import VectorMean, unit_vector
from stream_lsh.text.tokens import token_hashes
from stream_lsh.times import time_ms

WINDOW_MS = Settings().story_window_ms
SIGNS = len(Evidence._fields)


class Stream(NamedTuple):
    texts: TermRows
    times: np.ndarray
    labels: np.ndarray
    """int64[documents], and -1 where there is none."""
    vectors: np.ndarray
    dimensions: int


def texts_for(records: list[Record]) -> list[str]:
    fields = "id", "title", "text", "source"
    return texts_of([without_labels(Document(**{field: r.get(field) for field in fields})) for r in records])


def stream_of(
    records: list[Record], embeddings: Mapping[str, np.ndarray] | None = None, is_sampled: bool = False
) -> Stream:
    """`embeddings` has a vector for each text. If it `is_sampled`, it starts from its own terms, as with `--model`."""
    texts, numbers = texts_for(records), {None: -1}
    vectors, dimensions = np.zeros((len(texts), 0), np.int16), 0
    if embeddings:
        dimensions = len(embeddings[texts[0]])
        mean = VectorMean(bytes(8 * dimensions))
        vectors = np.array([whole_numbers(mean.centred(unit_vector(embeddings[t].astype(float)))) for t in texts])
    return Stream(
        TermReader(_term_counts(texts) if is_sampled else None, NEWEST_RULES).read(texts, [None] * len(texts)),
        np.array([time_ms(record["ts"]) for record in records]),
        np.array([numbers.setdefault(record["label"], len(numbers)) for record in records]),
        vectors,
        dimensions,
    )


def _term_counts(texts: list[str]) -> TermCounts:
    tokens = token_hashes(texts, NEWEST_RULES)
    distinct = np.concatenate([np.unique(tokens[i]) for i in range(len(texts))])
    return (*np.unique(distinct, return_counts=True), len(texts))


def f1_scores(stories: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """B-cubed F1 and pairwise F1, over the documents whose label is not -1. Both arguments are small int64."""
    stories, labels = stories[labels >= 0], labels[labels >= 0]
    cells, shared = np.unique(stories << 32 | labels, return_counts=True)
    found, true = np.bincount(stories), np.bincount(labels)
    precision, recall = ((shared**2 / sizes).sum() / len(labels) for sizes in (found[cells >> 32], true[cells % 2**32]))
    right, given, wanted = ((sizes * (sizes - 1)).sum() for sizes in (shared, found, true))
    return 2 * precision * recall / (precision + recall), 2 * right / (given + wanted) if given + wanted else 1.0


class Replayer:
    def __init__(self, longest: int) -> None:
        self._table, self._counts = StoryTable.empty(VECTOR_WIDTH), np.zeros(COUNTERS, np.int32)
        while len(self._table.slots) <= longest:
            self._table = self._table.doubled()

    def stories(self, stream: Stream, weights: Weights) -> np.ndarray:
        """The story that each document gets as it arrives."""
        return self._replay(stream, weights, np.empty((0, SIGNS + 1)))

    def decisions(self, stream: Stream, weights: Weights) -> np.ndarray:
        """A row for each story weighed: its evidence, and the share of its documents that have the newcomer's label."""
        rows = np.zeros((2 * FINALISTS * len(stream.times), SIGNS + 1))
        self._replay(stream, weights, rows)
        return rows[rows[:, 0] > 0]

    def _replay(self, stream: Stream, weights: Weights, rows: np.ndarray) -> np.ndarray:
        table = self._table._replace(slots=self._table.slots[: len(stream.times) + 1])
        stories = _replay(table, self._counts, stream, weights, rows)
        self._counts[:] = 0
        return stories


@kernel
def _replay(table: StoryTable, counts: np.ndarray, stream: Stream, weights: Weights, rows: np.ndarray) -> np.ndarray:
    """Leaves the table's lists empty again."""
    texts, labels, window_ms = stream.texts, stream.labels, np.int64(WINDOW_MS)
    first, now = np.zeros(len(labels), np.int64), np.zeros(len(labels), np.int64)
    members = np.zeros(len(labels), np.int64)
    for i in range(len(labels)):
        own, row = i + 1, texts.entries[texts.offsets[i] : texts.offsets[i + 1]]
        centroids.draft(table, own, counts, row, texts.spaces[i], stream.times[i])
        centroids.give_vector(table, own, stream.vectors[i], stream.dimensions)
        if len(rows) and labels[i] >= 0:
            query = query_of(table.slots, own, counts)
            finalists = shortlist(table, query, window_ms)
            for rank, slot in enumerate(finalists.slots):
                decision, alike = rows[2 * FINALISTS * i + rank], 0
                for sign, value in enumerate(weigh(table, query, slot, counts, window_ms, finalists.fields[rank])):
                    decision[sign] = value
                for earlier in range(i):
                    alike += now[earlier] == slot and labels[earlier] == labels[i]
                decision[-1] = alike / table.slots[slot].documents
        slot, twin = choose(table, own, counts, window_ms, weights)
        if twin:
            if table.slots[twin].documents > table.slots[slot].documents:
                slot, twin = twin, slot
            for earlier in range(i):
                if now[earlier] == twin:
                    now[earlier], members[earlier] = slot, members[earlier] + table.slots[slot].documents
            centroids.fuse(table, slot, twin, counts, i)
            unlink(table, twin)
        count(counts, row, table.slots, slot)
        if slot:
            centroids.fuse(table, slot, own, counts, i)
        else:
            link(table, own, i)
        now[i] = slot if slot else own
        members[i] = table.slots[now[i]].documents - 1
        leaving = strangers(table.slots, now[i], counts, weights)
        if leaving:
            divide(table, slot, own, leaving, counts, i)
            for each in range(i + 1):
                if now[each] == slot:
                    leaves = leaving >> members[each] & 1
                    earlier_ones = (leaving if leaves else ~leaving) & (1 << members[each]) - 1
                    now[each], members[each] = own if leaves else slot, count_bits(np.uint64(earlier_ones))
        first[i] = now[i]
    for slot in range(len(table.slots)):
        if table.slots[slot].is_linked:
            unlink(table, slot)
    return first
