"""What people read of a story: its title and its terms."""

from itertools import chain, pairwise

import numpy as np

from stream_lsh.stories.centroids import draft
from stream_lsh.stories.frequencies import COUNTERS, UNIT
from stream_lsh.stories.headlines import SAMPLE
from stream_lsh.stories.keywords import clear_keywords, update_keywords
from stream_lsh.stories.state import StoryState
from stream_lsh.stories.terms import TermReader, TermRows
from stream_lsh.text.unicode import UNSPACED, tables
from stream_lsh.times import NO_TIME


class Wording:
    def __init__(self, state: StoryState, reader: TermReader) -> None:
        self._store, self._headlines, self._frequencies = state.store, state.headlines, state.frequencies
        self._reader = reader

    def titles(self, slots: list[int]) -> list[str | None]:
        """Each story's most central headline. Of two headlines neither is the more central, so the older stands."""
        stories = [self._store.stories[slot] for slot in slots]
        candidates = [self._headlines.candidates(story.started) for story in stories]
        titles = [texts[0] if texts else None for texts in candidates]
        if contested := [i for i, texts in enumerate(candidates) if len(texts) > 2]:
            lengths = [len(candidates[i]) for i in contested]
            scopes = [stories[i].scope for i in contested for _ in candidates[i]]
            rows = self._reader.read(list(chain.from_iterable(candidates[i] for i in contested)), scopes)
            scores = centralities(rows, np.repeat(np.arange(len(contested)), lengths), self._frequencies.counts)
            for i, (start, end) in zip(contested, pairwise([0, *np.cumsum(lengths)]), strict=True):
                titles[i] = candidates[i][scores[start:end].argmax()]
        return titles

    def terms(self, words: list[str], title: str | None) -> list[str]:
        """A story's words, as the `terms` of its events."""
        if not self._reader.rules.stored.marks_terms or not title or title.isascii():
            return words
        return _join_pairs(words, title, tables(self._reader.rules, False).kinds)

    def respell(self, slot: int) -> None:
        """A document has left a story. Spell the story's terms from the headlines that remain, so its words go too."""
        if not self._reader.rules.stored.marks_terms:
            return
        story, spare = self._store.stories[slot], self._store.spare(1).item()
        text = self._reader.read(["\n".join(self._headlines.candidates(story.started)[-SAMPLE:])], [story.scope])
        table, row, space = self._store.table, text.row(0), text.spaces.item(0)
        ranked = slot
        if table.slots["space"][slot] != space:  # a centroid of vectors ranks no words
            self._frequencies.watch(row["term"])
            draft(table, spare, self._frequencies.counts, row, space, NO_TIME)
            ranked = spare
        clear_keywords(table, ranked)
        update_keywords(table, ranked, 0, row, text.symbols)
        table.words[slot], table.slots["shown"][slot] = table.words[ranked], table.slots["shown"][ranked]
        self._store.changed.add(slot)


def centralities(rows: TermRows, groups: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each headline, the sum of its tf-idf cosines with the others of its group. `groups` is int64[headlines]."""
    owners = np.repeat(np.arange(len(groups)), np.diff(rows.offsets))
    terms, firsts = rows.entries["term"], rows.offsets[:-1]
    stories = np.maximum(counts[terms % COUNTERS], rows.entries["prior"]) + UNIT
    weights = np.frexp(stories[firsts][owners] / stories)[1].clip(min=1.0)  # idf in whole bits, alike on every CPU
    weights[firsts] = 0  # a row's first entry is no term
    weights /= np.sqrt(np.bincount(owners, weights * weights)).clip(min=1)[owners]
    _, shared = np.unique(groups[owners] << 32 | terms, return_inverse=True)
    return np.bincount(owners, weights * (np.bincount(shared, weights)[shared] - weights))


def _join_pairs(words: list[str], title: str, kinds: np.ndarray) -> list[str]:
    """In a script without spaces, terms are pairs of characters. Those that overlap in the title become one run."""
    runs: list[list[int]] = []  # where each starts and ends in the title
    pairs = {word: title.index(word) for word in words if kinds[ord(word[0])] == UNSPACED and word in title}
    run_of = {}
    for word in sorted(pairs, key=pairs.__getitem__):
        if not runs or pairs[word] >= runs[-1][1]:
            runs.append([pairs[word], 0])
        runs[-1][1] = max(runs[-1][1], pairs[word] + len(word))
        run_of[word] = runs[-1]
    return list(dict.fromkeys(title[slice(*run_of[word])] if word in run_of else word for word in words))
