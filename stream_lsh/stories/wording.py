"""What people read of a story: its title and its terms."""

from itertools import chain, pairwise

import numpy as np

from stream_lsh.stories.centroids import draft
from stream_lsh.stories.frequencies import COUNTERS, UNIT
from stream_lsh.stories.headlines import Headline
from stream_lsh.stories.keywords import clear_keywords, update_keywords
from stream_lsh.stories.state import StoryState
from stream_lsh.stories.terms import TermReader, TermRows
from stream_lsh.text.unicode import UNSPACED, tables
from stream_lsh.times import NO_TIME

FRESH_SHARE = 1 / 8
"""Of the window. A headline that is this much older than its story's latest weighs half."""
QUESTION = 0.5
"""What multiplies the score of a question, which seldom says what happened."""


class Wording:
    def __init__(self, state: StoryState, reader: TermReader, window_ms: int) -> None:
        self._store, self._headlines, self._frequencies = state.store, state.headlines, state.frequencies
        self._reader, self._fresh_ms = reader, window_ms * FRESH_SHARE

    def titles(self, slots: list[int]) -> list[str | None]:
        """Each story's most central headline, where the latest weigh most. Of equals the older stands."""
        stories = [self._store.stories[slot] for slot in slots]
        candidates = [self._headlines.candidates(story.started) for story in stories]
        titles = [headlines[0].text if headlines else None for headlines in candidates]
        if contested := [i for i, headlines in enumerate(candidates) if len(headlines) > 1]:
            lengths = [len(candidates[i]) for i in contested]
            headlines = list(chain.from_iterable(candidates[i] for i in contested))
            scopes = [stories[i].scope for i in contested for _ in candidates[i]]
            rows = self._reader.read([headline.text for headline in headlines], scopes)
            groups, bounds = np.repeat(np.arange(len(contested)), lengths), np.cumsum([0, *lengths])
            latest = self._store.table.slots["last_ms"][np.array(slots)[contested]]
            freshness = self._freshness(headlines, latest[groups])
            scores = (centralities(rows, groups, freshness, self._frequencies.counts) + freshness / 8) * freshness
            scores[[_is_question(headline.text) for headline in headlines]] *= QUESTION
            scores = scores.astype(np.float32)  # so that the order of a sum breaks no tie
            for i, (start, end) in zip(contested, pairwise(bounds), strict=True):
                titles[i] = headlines[start + scores[start:end].argmax()].text
        return titles

    def _freshness(self, headlines: list[Headline], latest: np.ndarray) -> np.ndarray:
        """1 until a headline is well behind its story's latest document. One from beyond that has a wild time."""
        ages = np.abs(latest.astype(float) - [headline.ms for headline in headlines]) / self._fresh_ms
        return np.asarray(1 / (1 + np.minimum(np.floor(2 * ages) / 2, 1 / FRESH_SHARE) ** 2))

    def terms(self, words: list[str], title: str | None) -> list[str]:
        """A story's words, as the `terms` of its events."""
        if not self._reader.rules.stored.marks_terms or not title or title.isascii():
            return words
        return _join_pairs(words, title, tables(self._reader.rules, False).kinds)

    def respell(self, slot: int) -> None:
        """Spell a story's terms from the headlines that it now has, so that the words of one that has gone go too."""
        story = self._store.stories[slot]
        text = "\n".join(headline.text for headline in reversed(self._headlines.candidates(story.started)))
        rows = self._reader.read([text], [story.scope])
        ranked, slots = slot, self._store.table.slots
        if slots["space"][slot] != rows.spaces.item(0):  # a centroid of vectors ranks no words
            ranked = self.draft(text, story.scope, NO_TIME)
        table = self._store.table
        clear_keywords(table, ranked)
        update_keywords(table, ranked, 0, rows.row(0), rows.symbols)
        table.words[slot], table.slots["shown"][slot] = table.words[ranked], table.slots["shown"][ranked]
        self._store.changed.add(slot)

    def draft(self, text: str, scope: str | None, ts: int) -> int:
        """Write a text's centroid and words to a spare slot, and return that."""
        rows, spare = self._reader.read([text], [scope]), self._store.spare(1).item()
        table, row = self._store.table, rows.row(0)
        self._frequencies.watch(row["term"])
        draft(table, spare, self._frequencies.counts, row, rows.spaces.item(0), ts)
        clear_keywords(table, spare)
        update_keywords(table, spare, 0, row, rows.symbols)
        return int(spare)


def centralities(rows: TermRows, groups: np.ndarray, votes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each headline, the sum of its tf-idf cosines with the others of its group, each times the other's vote.

    `groups` is int64[headlines], and `votes` is float64[headlines].
    """
    owners = np.repeat(np.arange(len(groups)), np.diff(rows.offsets))
    terms, firsts = rows.entries["term"], rows.offsets[:-1]
    stories = np.maximum(counts[terms % COUNTERS], rows.entries["prior"]) + UNIT
    weights = np.frexp(stories[firsts][owners] / stories)[1].clip(min=1.0)  # idf in whole bits, alike on every CPU
    weights[firsts] = 0  # a row's first entry is no term
    weights /= np.sqrt(np.bincount(owners, weights * weights)).clip(min=1)[owners]
    _, shared = np.unique(groups[owners] << 32 | terms, return_inverse=True)
    voted = weights * votes[owners]
    return np.bincount(owners, weights * (np.bincount(shared, voted)[shared] - voted))


def _is_question(headline: str) -> bool:
    return headline.endswith(("?", "？", "؟"))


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
