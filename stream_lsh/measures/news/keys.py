"""The keys by which two documents that could pair find each other.

Runs of words are winnowed: of every few in a row, the one with the least hash is a key (Schleimer, Wilkerson and Aiken,
Winnowing: local algorithms for document fingerprinting, 2003). So a shared passage of a known length always gives a
shared key. A copy shares its opening, so the runs there are short enough to fit between scanning errors. The end of a
text, where footers are, has no keys.
"""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import GOLDEN, borrowed, mix
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.news.records import (
    ADDRESS,
    LEAST_HEADLINE,
    LINK,
    READINGS,
    reading_span,
    shapes_of,
    wording_of,
    words_of,
)
from stream_lsh.text.reading import END, HEADLINE_END, TITLE_END
from stream_lsh.text.words import MINOR, SYLLABLE, WITHOUT_CASE, hash_of, spelling_of

_LEAD, _OPENING, _REACH = 128, 200, 1000
"""In words. Nothing beyond the last has keys, so that an append costs the same however long its document is."""
_SHORT_RUN, _LONG_RUN = 5, 7
_LEAD_WINDOW, _OPENING_WINDOW, _LATER_WINDOW = 4, 8, 64
"""A shared passage of 10 words in the leads, of 16 in the openings, or of 72 further on gives a shared key."""
_MAX_EXTRA = 2
"""Words by which a run may be longer, so that "it said in a" fills no bucket."""
_FEW_WORDS = 7
"""A wording of up to so many may have no run that a slip has spared. It has a key for each word that it could lack."""
_MOST_IN_HEADLINE = 16
"""A wording of up to so many words has shorter runs too, which fit beside a changed word."""
_MOST_SPELT = 32
"""A wording of up to so many words has a key for its letters, whatever their spacing."""
_MAX_KEYS = _REACH + _LEAD + _OPENING
_USUAL_KEYS = 24
_SPELLING_SALT, _OMISSION_SALT, _RUN_SALT = (np.uint64(salt << 56) for salt in range(1, 4))


def keys_of(records: Ragged) -> Ragged:
    return Ragged(*_keys(records.data, records.offsets))


@kernel
def _keys(records: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The uint64 keys of each record, and int64[records + 1] offsets."""
    records = borrowed(records)
    keys = np.empty(min(len(records) * 2 + len(offsets) * _USUAL_KEYS, len(offsets) * _MAX_KEYS), np.uint64)
    ends, runs = np.zeros(len(offsets), np.int64), np.empty(_REACH, np.uint64)
    for i in range(len(offsets) - 1):
        record, own, count = records[offsets[i] :], keys[ends[i] :], np.int64(0)
        for place in (ADDRESS, LINK):
            if record[place]:
                count = add_key(own, count, np.uint64(record[place]) << np.uint64(32) ^ np.uint64(record[place + 1]))
        shapes, words = shapes_of(record), wording_of(record)
        for reading in range(READINGS):
            start, end = reading_span(record, reading)
            if end - start >= LEAST_HEADLINE:
                count = add_key(own, count, _SPELLING_SALT + np.uint64(spelling_of(shapes[start:end])))
        if 0 < len(words) <= _MOST_SPELT:
            count = add_key(own, count, _SPELLING_SALT + np.uint64(spelling_of(shapes[len(shapes) - len(words) :])))
        unlabelled = words if record[END] > record[TITLE_END] else words_of(record)[: record[HEADLINE_END]]
        if LEAST_HEADLINE <= len(unlabelled) <= _FEW_WORDS:
            count = add_key(own, count, hash_of(unlabelled, _OMISSION_SALT))
            for at in range(len(unlabelled)):
                count = add_key(own, count, hash_of(unlabelled[at + 1 :], hash_of(unlabelled[:at], _OMISSION_SALT)))
        if len(words):
            count = _add_runs(unlabelled, runs, own, count)
        ends[i + 1] = ends[i] + count
    return keys[: ends[-1]], ends


@kernel
def _add_runs(words: np.ndarray, runs: np.ndarray, keys: np.ndarray, count: np.int64) -> np.int64:
    """Add the keys of uint32 `words` to the `count` that are there. `runs` is scratch."""
    if len(words) <= _MOST_IN_HEADLINE:
        count = _winnow(words, _SHORT_RUN - 1, _LEAD_WINDOW, runs, keys, count)
    count = _winnow(words[:_LEAD], _SHORT_RUN, _LEAD_WINDOW, runs, keys, count)
    if len(words) > _LEAD // 2:
        reach = min(max(_OPENING, 3 * len(words) // 4), _REACH)
        count = _winnow(words[:reach], _LONG_RUN, _OPENING_WINDOW, runs, keys, count)
    return count


@kernel
def _winnow(words: np.ndarray, run: int, window: int, runs: np.ndarray, keys: np.ndarray, count: np.int64) -> np.int64:
    """Add a key for the least run in each window. A run is a word longer for two minor words or syllables."""
    least = 0
    for at in range(len(words) - run + 1):
        hashed, end, slight = _RUN_SALT, at, 0
        while end < len(words) and end - at < run + min(slight // 2, _MAX_EXTRA):
            hashed = (hashed + np.uint64(words[end] & WITHOUT_CASE)) * GOLDEN
            end, slight = end + 1, slight + (words[end] & (MINOR | SYLLABLE) != 0)
        runs[at] = mix(hashed)
        window = window if at < _OPENING else _LATER_WINDOW
        chosen = least if at else -1
        if least <= at - window:
            least = at - window + 1
            for earlier in range(least + 1, at):
                least = earlier if runs[earlier] < runs[least] else least
        least = at if runs[at] < runs[least] else least
        if least != chosen:
            count = add_key(keys, count, runs[least])
    return count


@kernel
def add_key(keys: np.ndarray, count: np.int64, hashed: np.uint64) -> np.int64:
    """Make a key of a hash, and write it after the first `count` of `keys` unless it is among them."""
    key, is_new = mix(hashed), True
    for i in range(count):
        is_new &= keys[i] != key
    keys[count] = key
    return count + is_new
