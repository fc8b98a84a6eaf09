"""From text to terms: the beginnings of words, and pairs of characters in scripts that are written without spaces."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xxhash

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import GOLDEN, borrowed, mix
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.rules import Rules
from stream_lsh.stories.frequencies import CASELESS, COUNTERS, IN_LOWER_CASE, PRIOR_STORIES, UNIT
from stream_lsh.stories.lookup import PLACES, place_of
from stream_lsh.stories.marks import CAPITAL, CASED_END, FRAGMENT, IN_TITLE, LOWER_CASE, TELLING_CAPITAL, mark_words
from stream_lsh.stories.table import MAX_SPELLING, NAME, NUMBER, OPENING, SURE_NAME, TITLE
from stream_lsh.text.folding import fold
from stream_lsh.text.tokens import token_hashes
from stream_lsh.text.unicode import KIND_SHIFT, POINT_MASK, SEPARATOR, SPACED, UNSPACED

TermCounts = tuple[np.ndarray, np.ndarray, int]

ENTRY = np.dtype(
    [
        ("term", "u4"),
        ("weight", "f4"),
        ("prior", "i4"),
        ("start", "i4"),
        ("end", "i4"),
        ("kind", "u2"),
        ("before", "u2"),
    ]
)
"""A distinct term of a document: its weight before idf, the least that its counter should be, where it is spelt if
it is fit to show, its kind, and a hash of the term before it.

The first entry of a row is the document's space, which is counted like a term that every document has. Its weight is
the length of the document in terms, and its kind is the script that the document is mostly in.
"""

MAX_LENGTH = 300
"""News says what it is about at the top, so only this many terms of a text are read."""
MAX_CHARACTERS = 20 * MAX_LENGTH
HALF_WEIGHT_POSITION = 30
STEM_LETTERS = 6
_CUT_SPELLING = 20
"""Rules 1 show every term, cut to this length. Later rules show only whole words."""

# Short words are common in every language (Zipf's law of abbreviation). Until the stream says otherwise, that is
# believed as firmly as if it had been seen in PRIOR_STORIES stories.
_SHARE_BY_LETTERS = np.array([0, 0.6, 0.4, 0.2, 0.08, 0.04, 0])
MAX_SEEDED_STORIES = 1024
"""A sample counts for no more than this, so that the stream can overrule it."""
_DOCUMENTS_A_STORY = 4
"""A sample counts documents. Were each a story, an event's own words would look common in a small sample."""

# What multiplies the weight of a term of each kind. Stored centroids hold these, so they belong to `marks_terms`.
NAME_BOOST = 1.5
NUMBER_BOOST = 1.12
TITLE_BOOST = 1.53
SHORT = 128
"""The kind of a short word. Two texts in one language share many."""
_SHORT_LETTERS = 3
_UNSPACED_TITLE = 30
"""In a script without spaces, so many terms count as the title."""

_HAS_DIGIT, _NO_CASE, _IS_SHORT, _LEADS = (TELLING_CAPITAL << shift for shift in range(1, 5))


def _kind(marks: int) -> int:
    """Of a term, from the marks of all its occurrences."""
    kind = TITLE if marks & (IN_TITLE | _LEADS) else 0
    kind |= SHORT if marks & _IS_SHORT else 0
    if marks & _HAS_DIGIT:
        return kind | NUMBER
    if marks & _NO_CASE:
        return kind | CASELESS
    if marks & LOWER_CASE:
        return kind | IN_LOWER_CASE
    return kind | (NAME if marks & CAPITAL else 0) | (SURE_NAME if marks & TELLING_CAPITAL else 0)


def _boost(marks: int) -> float:
    boost = NUMBER_BOOST if _kind(marks) & NUMBER else NAME_BOOST if _kind(marks) & NAME else 1.0
    return boost * (TITLE_BOOST if marks & IN_TITLE else 1.0)


_KIND_BY_MARKS = np.array([_kind(marks) for marks in range(2 * _LEADS)], np.uint16)
_BOOST_BY_MARKS = np.array([_boost(marks) for marks in range(2 * _LEADS)], np.float32)


@lru_cache(maxsize=1024)
def space_of(scope: str | None, dimensions: int) -> int:
    """Only documents in one space are compared: they share a scope, and are all text or all vectors of one length."""
    return xxhash.xxh3_64_intdigest((scope or "").encode(), seed=dimensions) >> 1


class TermRows(NamedTuple):
    """A batch's terms. The entries' `start` and `end` point into `symbols`."""

    entries: np.ndarray
    offsets: np.ndarray
    spaces: np.ndarray
    symbols: np.ndarray

    def row(self, position: int) -> np.ndarray:
        return self.entries[self.offsets[position] : self.offsets[position + 1]]


class TermReader:
    """Reads the terms of texts. Their priors come from a sample's `term_counts`, if any, and from their length."""

    def __init__(self, term_counts: TermCounts | None, rules: Rules) -> None:
        self.rules = rules
        self._seeds: np.ndarray | None = None
        self._stories = PRIOR_STORIES
        if term_counts is not None and term_counts[2] > 0:
            tokens, counts, documents = term_counts
            seeded = min(documents // _DOCUMENTS_A_STORY, MAX_SEEDED_STORIES)
            self._stories = max(seeded, PRIOR_STORIES)
            self._seeds = np.zeros(COUNTERS, np.int32)
            np.maximum.at(self._seeds, tokens % COUNTERS, (counts * seeded * UNIT // documents).astype(np.int32))

    def read(self, texts: Sequence[str], scopes: Sequence[str | None]) -> TermRows:
        spaces = np.array([space_of(scope, 0) for scope in scopes], np.int64)
        texts = [text[:MAX_CHARACTERS] for text in texts]
        symbols = fold(texts, self.rules)
        seeds = Ragged.blank(len(texts), np.int32)
        if self._seeds is not None:
            tokens = token_hashes(texts, self.rules)
            seeds = Ragged(self._seeds[tokens.data % COUNTERS], tokens.offsets)
        entries = np.empty(int(np.minimum(symbols.lengths, MAX_LENGTH).sum()) + len(texts), ENTRY)
        marks = mark_words(texts, symbols, self.rules)
        folded = _Folded(symbols.data, marks, symbols.offsets, spaces.view(np.uint64), seeds.data, seeds.offsets)
        offsets = _read(folded, self.rules.stored.marks_terms, entries)
        entries = entries[: offsets[-1]]
        entries["prior"][offsets[:-1]] = self._stories * UNIT
        return TermRows(entries, offsets, spaces, symbols.data)


class _Folded(NamedTuple):
    """A batch's texts. `marks` lie beside `symbols`. A text has no `seeds`, or one for each token."""

    symbols: np.ndarray
    marks: np.ndarray
    offsets: np.ndarray
    spaces: np.ndarray
    seeds: np.ndarray
    seed_offsets: np.ndarray


@kernel
def _read(texts: _Folded, marks_terms: bool, entries: np.ndarray) -> np.ndarray:
    """Write each text's row to `entries`, and return int64[texts + 1] offsets into them."""
    texts, entries = borrowed((texts, entries))
    ends, terms = np.zeros(len(texts.offsets), np.int64), np.empty(MAX_LENGTH, np.uint32)
    for i in range(len(texts.spaces)):
        at, symbols, row = texts.offsets[i], texts.symbols[: texts.offsets[i + 1]], entries[ends[i] :]
        seeds, places = texts.seeds[texts.seed_offsets[i] : texts.seed_offsets[i + 1]], np.zeros(PLACES, np.int16)
        distinct = length = token = 0
        after_pair, before = False, OPENING
        script = lead = 0
        while at < len(symbols) and length < MAX_LENGTH:
            kind = symbols[at] >> KIND_SHIFT
            if kind == SEPARATOR:
                at += 1
                continue
            start, seed, marks = at, seeds[token] if len(seeds) else 0, np.int64(texts.marks[at])
            token += 1
            if kind == SPACED:
                end, stem_end, letters, has_digit = _word(symbols, at)
                at, marks = end, marks | _HAS_DIGIT * has_digit
            elif at + 1 < len(symbols) and symbols[at + 1] >> KIND_SHIFT == UNSPACED:
                at, end, stem_end, letters, after_pair = at + 1, at + 2, at + 2, 6, True
                seed = min(seed, seeds[token]) // 8 if seed else 0  # a guess: a sample counts single characters
            else:
                at, end, stem_end, letters = at + 1, at + 1, at + 1, 3
                if after_pair:
                    after_pair = False
                    continue
            point = int(np.int64(symbols[start] & POINT_MASK))
            if not marks & _HAS_DIGIT:  # Boyer and Moore's majority vote
                script = script if lead else _script(point)
                lead += 1 if script == _script(point) else -1
                marks |= _NO_CASE * (point >= CASED_END) | _IS_SHORT * (letters <= _SHORT_LETTERS)
            marks |= _LEADS * (kind != SPACED and length < _UNSPACED_TITLE)
            term = _hash(symbols[start:stem_end], texts.spaces[i])
            place = place_of(term, places, terms)
            if not places[place]:
                terms[distinct] = term
                distinct += 1
                places[place] = distinct
                if not marks_terms:
                    end = min(end, start + _CUT_SPELLING)
                elif letters == 1 or marks & FRAGMENT or end - start > MAX_SPELLING:
                    end = start
                entry = row[distinct]
                entry.term, entry.weight, entry.start, entry.end, entry.kind = term, 0, start, end, 0
                entry.before = before
                entry.prior = max(seed, int(_SHARE_BY_LETTERS[min(letters, 6)] * PRIOR_STORIES * UNIT))
            entry = row[places[place]]
            entry.weight += HALF_WEIGHT_POSITION / (HALF_WEIGHT_POSITION + length)
            entry.kind |= marks
            length, before = length + 1, int(np.int64(term)) >> 16 | 1
        for entry in row[1 : distinct + 1]:
            entry.weight = np.sqrt(entry.weight * np.sqrt(entry.weight))  # repeats count less and less: the power 3/4
            entry.weight *= _BOOST_BY_MARKS[entry.kind * marks_terms]
            entry.kind = _KIND_BY_MARKS[entry.kind]
        row[0].term, row[0].weight, row[0].kind = np.uint32(texts.spaces[i]), length, script
        ends[i + 1] = ends[i] + distinct + 1
    return ends


@kernel
def _script(point: int) -> int:
    """A number for the script of a letter. Most have a block of 128 code points. Han and kana count as one."""
    if point < 0x370 or 0x1E00 <= point < 0x1F00:  # Latin
        return 0
    return point >> 7 if point < 0x3000 else 0x60 + (0xAC00 <= point <= 0xD7A3)  # or Hangul


@kernel
def _word(symbols: np.ndarray, at: int) -> tuple[int, int, int, bool]:
    """Where the word at `at` and its stem end, its length, and whether it has a digit, which makes it its own stem."""
    stem_end, letters, has_digit = at, 0, False
    while at < len(symbols) and symbols[at] >> KIND_SHIFT == SPACED:
        point = symbols[at] & POINT_MASK
        at += 1
        if letters < STEM_LETTERS:
            stem_end = at
        letters += 3 if 0xAC00 <= point <= 0xD7A3 else 1  # a Hangul syllable is up to three letters
        has_digit |= point <= 0x39
    return at, at if has_digit else stem_end, letters, has_digit


@kernel
def _hash(symbols: np.ndarray, space: np.uint64) -> np.uint32:
    """The term of a run of uint32 symbols in a space."""
    value = space
    for symbol in symbols:
        value = (value ^ (value >> np.uint64(29)) ^ np.uint64(symbol)) * GOLDEN
    return np.uint32(mix(value))
