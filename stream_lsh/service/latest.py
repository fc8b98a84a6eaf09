"""The latest documents and pairs, in memory. The index holds no texts, so this is all that the page can quote."""

import threading
import time
from collections import OrderedDict, deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple, Self

import msgspec
import numpy as np

from stream_lsh.documents import Document
from stream_lsh.engine.engine import BATCH_SIZE
from stream_lsh.engine.outcome import STORES_A_VERSION, Outcome
from stream_lsh.engine.sketch import APPEND, DELETE
from stream_lsh.events import Duplicate
from stream_lsh.service.steps import Committed, Sink

MOST_DOCUMENTS = 5000
MOST_COPIES = 15
MOST_CHARACTERS = 4000
"""Of a document's text."""
RATE_SPAN_S = 60
_MOST_OF_A_BATCH, _MOST_OF_A_BACKLOG = BATCH_SIZE, 250
_MOST_TITLE, _MOST_URL, _MOST_SOURCE, _MOST_UNTITLED = 500, 2000, 200, 140

Name = tuple[str | None, str]
"""A scope and an id."""


class Excerpt(msgspec.Struct, array_like=True, gc=False):
    """The beginning of a document. Its size is bounded."""

    id: str
    scope: str | None
    time_ms: int
    is_duplicate: bool
    title: str
    text: str
    is_cut: bool
    url: str | None
    source: str | None

    @classmethod
    def of(cls, outcome: Outcome, position: int) -> Self:
        batch = outcome.batch
        document: Document = batch.documents[position]
        text, url = document.text or "", document.url
        return cls(
            id=batch.ids[position],
            scope=batch.scopes[position],
            time_ms=batch.times.item(position),
            is_duplicate=position in outcome.originals,
            title=(document.title or "")[:_MOST_TITLE],
            text=text[:MOST_CHARACTERS],
            is_cut=len(text) > MOST_CHARACTERS,
            url=url if url and len(url) <= _MOST_URL else None,
            source=document.source and document.source[:_MOST_SOURCE],
        )

    @property
    def name(self) -> Name:
        return self.scope, self.id

    @property
    def headline(self) -> str:
        """The title, or else the start of the text."""
        line = " ".join((self.title or self.text).split())
        return line if self.title or len(line) <= _MOST_UNTITLED else line[: _MOST_UNTITLED - 1] + "…"


class Copy(NamedTuple):
    """A pair, with its two documents as they were then. One that was no longer at hand is None."""

    pair: Duplicate
    earlier: Excerpt | None
    later: Excerpt | None


class LatestDocuments(Sink):
    """`add` takes each committed batch, and of a very large one only the end. Any thread may call any method."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._excerpts: OrderedDict[Name, Excerpt] = OrderedDict()
        self._copies: deque[Copy] = deque(maxlen=MOST_COPIES)
        self._messages: deque[tuple[int, int]] = deque(maxlen=RATE_SPAN_S)
        """How many came in each of the last seconds that had any."""

    def receive(self, batch: Committed) -> None:
        self.add(batch.outcome)

    def add(self, outcome: Outcome) -> None:
        ops, count = outcome.batch.ops, len(outcome.batch)
        start = 0 if count <= _MOST_OF_A_BATCH else count - min(_MOST_OF_A_BATCH, _MOST_OF_A_BACKLOG)
        with self._lock:
            self._count(count)
            if start:  # a backlog: the messages that are skipped may have edited any of these
                self._excerpts.clear()
            for position, status in enumerate(outcome.statuses[start:].tolist(), start):
                if status in STORES_A_VERSION:
                    self._remember(Excerpt.of(outcome, position), ops.item(position) == APPEND)
            self._add_copies(outcome)
            if len(deletes := np.flatnonzero(ops == DELETE)):
                self._forget(outcome, deletes.tolist())

    def restore(self, excerpts: Iterable[Excerpt], pairs: Iterable[Duplicate]) -> None:
        """Take what an earlier process had seen, oldest first."""
        with self._lock:
            for excerpt in excerpts:
                self._remember(excerpt, appends=False)
            self._copies.extend(map(self._copy, pairs))

    def clear(self) -> None:
        """For when later deletes will no longer come here."""
        with self._lock:
            self._excerpts.clear()
            self._copies.clear()

    def find(self, name: Name) -> Excerpt | None:
        with self._lock:
            return self._excerpts.get(name)

    def kept(self, count: int) -> list[Excerpt]:
        """The latest documents that are no duplicates, newest first."""
        with self._lock:
            return list(islice((each for each in reversed(self._excerpts.values()) if not each.is_duplicate), count))

    def copies(self) -> list[Copy]:
        """Newest first."""
        with self._lock:
            return list(reversed(self._copies))

    def recent_messages(self) -> int:
        """How many came in the last `RATE_SPAN_S` seconds."""
        with self._lock:
            return sum(count for second, count in self._messages if second > time.monotonic() - RATE_SPAN_S)

    def _count(self, count: int) -> None:
        second = int(time.monotonic())
        if self._messages and self._messages[-1][0] == second:
            count += self._messages.pop()[1]
        self._messages.append((second, count))

    def _remember(self, excerpt: Excerpt, appends: bool) -> None:
        if (before := self._excerpts.pop(excerpt.name, None)) and appends:
            text = before.text + excerpt.text
            excerpt.title, excerpt.text = before.title or excerpt.title, text[:MOST_CHARACTERS]
            excerpt.is_cut = before.is_cut or excerpt.is_cut or len(text) > MOST_CHARACTERS
            excerpt.url, excerpt.source = before.url or excerpt.url, before.source or excerpt.source
        self._excerpts[excerpt.name] = excerpt
        if len(self._excerpts) > MOST_DOCUMENTS:
            self._excerpts.popitem(last=False)

    def _add_copies(self, outcome: Outcome) -> None:
        retracted = {
            (each.scope, each.id, each.duplicate_of) for each in outcome.pairs if not isinstance(each, Duplicate)
        }
        self._copies.extend(map(self._copy, list(best_pairs(outcome, MOST_COPIES).values())[::-1]))
        if retracted:
            for copy in list(self._copies):
                if (copy.pair.scope, copy.pair.id, copy.pair.duplicate_of) in retracted:
                    self._copies.remove(copy)

    def _copy(self, pair: Duplicate) -> Copy:
        return Copy(pair, *(self._excerpts.get((pair.scope, id)) for id in (pair.duplicate_of, pair.id)))

    def _forget(self, outcome: Outcome, deletes: list[int]) -> None:
        names = {(outcome.batch.scopes[position], outcome.batch.ids[position]) for position in deletes}
        for name in names:
            self._excerpts.pop(name, None)
        for copy in list(self._copies):
            if not names.isdisjoint((copy.pair.scope, id) for id in (copy.pair.id, copy.pair.duplicate_of)):
                self._copies.remove(copy)


def best_pairs(outcome: Outcome, most: int) -> dict[int, Duplicate]:
    """By position, newest first, one pair for each of the last messages that made any.

    It is the pair with the message's original, and otherwise its first, which has the best score.
    """
    best: dict[int, Duplicate] = {}
    for position, pair in zip(reversed(outcome.pair_positions), reversed(outcome.pairs), strict=True):
        if position not in best and len(best) == most:
            break
        if isinstance(pair, Duplicate) and (position not in best or best[position].duplicate_of != pair.cluster):
            best[position] = pair
    return best
