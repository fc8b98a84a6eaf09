"""How common each term is, learned from the stream.

A term is counted once for each story, and hardly again for the story's later documents. If documents were counted,
a big story's own words would soon look too common to hold it together. The counters are whole numbers in a table of
fixed size, and are halved now and then, so that old news is forgotten.
"""

from collections.abc import Mapping

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.stories.lookup import place_of, places_of
from stream_lsh.stories.table import LIKELY_NAME, NAME, terms_of

COUNTERS = 1 << 20
UNIT = 64
"""What one story adds to a counter."""
_LOG2_UNIT = UNIT.bit_length() - 1
HALVING_DOCUMENTS = 8192
PRIOR_STORIES = 50
"""A space begins as if it had had so many stories."""
PREFIX = b"f"

CASELESS, IN_LOWER_CASE = 32, 64
"""Kinds of a document's terms: in a script without capitals, and written without one in a script that has them."""
_SECOND = 0x5BD1E
"""Turns a counter into its second. A term's is above 0 for a few halvings after it was seen in lower case, and a
space's counts documents."""
_SELDOM = 500
"""A caseless word is taken for a name while no more than one story in so many has had it, besides a first two."""

# A value is a list of uint32 steps. Each has a counter's index in its low bits, and what to add to it above them.
_STEP_SHIFT, _MAX_STEP = 20, 4095
_STEPS_A_VALUE = 1 << 16


class Frequencies:
    """The counters. They are stored as a journal of steps, which each halving replaces with one step a counter."""

    def __init__(self, metadata: Mapping[bytes, bytes], documents: int) -> None:
        self.counts = np.zeros(COUNTERS, np.int32)
        self.documents = documents
        self._keys = sorted(metadata)
        steps = np.frombuffer(b"".join(metadata.values()), np.uint32)
        np.add.at(self.counts, steps & (COUNTERS - 1), (steps >> _STEP_SHIFT).astype(np.int32))
        self._stored = self.counts.copy()
        self._halved = False
        self._watched: list[np.ndarray] = []

    def watch(self, terms: np.ndarray) -> None:
        """Name terms whose counters may change before the next `save`."""
        self._watched += terms, terms ^ _SECOND

    @property
    def until_halving(self) -> int:
        return HALVING_DOCUMENTS - self.documents % HALVING_DOCUMENTS

    def advance(self, documents: int) -> None:
        """Say that so many more documents were read, which must be no more than `until_halving`."""
        self.documents += documents
        if documents and self.documents % HALVING_DOCUMENTS == 0:
            self.counts >>= 1
            self.counts *= self.counts >= UNIT // 4
            self._halved = True

    def save(self, metadata: dict[bytes, bytes | None]) -> None:
        """Add to `metadata` what has changed since the last call."""
        terms, self._watched = np.concatenate(self._watched), []
        if self._halved:
            metadata.update(dict.fromkeys(self._keys))
            self._keys, self._halved = [], False
            self._stored[:] = 0
            terms = np.flatnonzero(self.counts).astype(np.uint32)
        steps = _steps(self.counts, self._stored, terms)
        for start in range(0, len(steps), _STEPS_A_VALUE):
            self._keys.append(PREFIX + len(self._keys).to_bytes(4))
            metadata[self._keys[-1]] = steps[start : start + _STEPS_A_VALUE].tobytes()


@kernel
def idf(counts: np.ndarray, term: np.uint32, total: float) -> float:
    """log((N + 2) / (n + 1)) for a term in n of N stories. `total` is `log_total` for the term's space."""
    return max(total - _log2(counts[term & (COUNTERS - 1)] + UNIT), 1e-3)


@kernel
def log_total(counts: np.ndarray, space: int) -> float:
    """log(N + 2), in counter units, for the N stories of a space."""
    return _log2(counts[space & (COUNTERS - 1)] + 2 * UNIT)


@kernel
def greatest_idf(total: float) -> float:
    """The idf of a term that no story has had."""
    return total - _LOG2_UNIT


@kernel
def _log2(count: int) -> float:
    """Within 0.008, from the float's exponent and a parabola. The C library's last bit differs between CPUs."""
    bits = np.float64(count).view(np.int64)
    fraction = (bits & (2**52 - 1)) * 2.0**-52
    return float((bits >> 52) - 1023 + fraction + 0.346 * fraction * (1 - fraction))


@kernel
def apply_priors(counts: np.ndarray, row: np.ndarray) -> None:
    """Raise the counter of each term in a row of `ENTRY` to its prior."""
    for entry in row:
        counter = entry.term & (COUNTERS - 1)
        counts[counter] = max(counts[counter], entry.prior)


@kernel
def count(counts: np.ndarray, row: np.ndarray, slots: np.ndarray, slot: int) -> None:
    """Count a document's row, given the slot of the story that it is about to join, or 0.

    A story's nth document counts 1/n², so that all of them together count under 2. A term new to the story counts 1.
    """
    nth = slots[slot].documents + 1
    again = UNIT // (nth * nth)
    story_terms = terms_of(slots, slot)
    places = places_of(story_terms)
    everything = row[0].term & (COUNTERS - 1)
    counts[everything] += again
    counts[everything ^ _SECOND] += UNIT
    for entry in row[1:]:
        counter = entry.term & (COUNTERS - 1)
        step = again if places[place_of(entry.term, places, story_terms)] else UNIT
        counts[counter] += max(0, min(step, counts[everything] - counts[counter]))
        if entry.kind & IN_LOWER_CASE:
            counter ^= _SECOND
            counts[counter] = max(counts[counter], UNIT)


@kernel
def documents_of(counts: np.ndarray, space: int) -> float:
    """How many documents a space has had lately. A sample, or an earlier format, has counted only stories."""
    counter = space & (COUNTERS - 1)
    return float(max(counts[counter ^ _SECOND] / UNIT, counts[counter] / UNIT - PRIOR_STORIES))


@kernel
def repetition_of(counts: np.ndarray, space: int) -> float:
    """About the share of those that have joined a story."""
    return float(1 - counts[space & (COUNTERS - 1)] / UNIT / (documents_of(counts, space) + PRIOR_STORIES))


@kernel
def learned_kind(counts: np.ndarray, term: np.uint32, kind: int, space: int) -> int:
    """A term's kind, with LIKELY_NAME if what the stream has shown of it fits a name."""
    counter = term & (COUNTERS - 1)
    if kind & CASELESS:
        is_likely = counts[counter] <= 2 * UNIT + counts[space & (COUNTERS - 1)] // _SELDOM
    else:
        is_likely = bool(kind & NAME) and not counts[counter ^ _SECOND]
    return kind | LIKELY_NAME * is_likely


@kernel
def _steps(counts: np.ndarray, stored: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The steps that raise the `stored` counters of `terms` to `counts`. They are applied to `stored`."""
    room = 0
    for term in terms:
        room += (counts[term & (COUNTERS - 1)] - stored[term & (COUNTERS - 1)] + _MAX_STEP - 1) // _MAX_STEP
    steps, length = np.empty(room, np.uint32), 0
    for term in terms:
        counter = term & (COUNTERS - 1)
        while stored[counter] < counts[counter]:
            step = min(counts[counter] - stored[counter], _MAX_STEP)
            stored[counter] += step
            steps[length] = step << _STEP_SHIFT | counter
            length += 1
    return steps[:length]
