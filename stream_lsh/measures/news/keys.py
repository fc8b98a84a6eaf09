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
_POWERS = GOLDEN ** np.arange(_LONG_RUN + _MAX_EXTRA + 1, dtype=np.uint64)


def keys_of(records: Ragged) -> Ragged:
    return Ragged(*_keys(records.data, records.offsets, np.empty((3, _REACH + 1), np.uint64)))


@kernel
def _keys(records: np.ndarray, offsets: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The uint64 keys of each record, and int64[records + 1] offsets."""
    records, room = borrowed((records, room))
    keys = np.empty(min(len(records) * 2 + len(offsets) * _USUAL_KEYS, len(offsets) * _MAX_KEYS), np.uint64)
    ends = np.zeros(len(offsets), np.int64)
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
            count = _add_runs(unlabelled, room, own, count)
        ends[i + 1] = ends[i] + count
    return keys[: ends[-1]], ends


@kernel
def _add_runs(words: np.ndarray, room: np.ndarray, keys: np.ndarray, count: np.int64) -> np.int64:
    """Add the keys of uint32 `words` to the `count` that are there. `room` is uint64[3, _REACH + 1] scratch."""
    words = words[: min(max(_OPENING, 3 * len(words) // 4), _REACH)]
    hashes, slight, runs = room[0], room[1], room[2]
    hashes[0] = slight[0] = 0
    for i in range(len(words)):
        hashes[i + 1] = (hashes[i] + np.uint64(words[i] & WITHOUT_CASE)) * GOLDEN
        slight[i + 1] = slight[i] + np.uint64(words[i] & (MINOR | SYLLABLE) != 0)
    if len(words) <= _MOST_IN_HEADLINE:
        count = _winnow(_runs(hashes, slight, len(words), _SHORT_RUN - 1, runs), _LEAD_WINDOW, keys, count)
    count = _winnow(_runs(hashes, slight, min(len(words), _LEAD), _SHORT_RUN, runs), _LEAD_WINDOW, keys, count)
    if len(words) > _LEAD // 2:
        count = _winnow(_runs(hashes, slight, len(words), _LONG_RUN, runs), _OPENING_WINDOW, keys, count)
    return count


@kernel
def _runs(hashes: np.ndarray, slight: np.ndarray, words: int, run: int, room: np.ndarray) -> np.ndarray:
    """uint64: a hash of the run at each of the first `words`. It is a word longer for two minor words or syllables.

    `hashes` and `slight` have, for each place, the hash of the words before it, and how many of them are such words.
    """
    runs = room[: max(words - run + 1, 0)]
    for at in range(len(runs)):
        end = np.uint64(at + run)
        for extra in range(_MAX_EXTRA):
            end += np.uint64((end == at + run + extra) & (end < words) & (slight[end] - slight[at] >= 2 * extra + 2))
        runs[at] = mix(hashes[end] + (_RUN_SALT - hashes[at]) * _POWERS[end - np.uint64(at)])
    return runs


@kernel
def _winnow(runs: np.ndarray, window: int, keys: np.ndarray, count: np.int64) -> np.int64:
    """Add a key for the least of the uint64 `runs` in each window."""
    least = 0
    for at in range(len(runs)):
        window = window if at < _OPENING else _LATER_WINDOW
        chosen = least if at else -1
        if least <= at - window:
            least = at - window + 1
            for earlier in range(least + 1, at):
                least = earlier if runs[np.uint64(earlier)] < runs[np.uint64(least)] else least
        least = at if runs[at] < runs[np.uint64(least)] else least
        if least != chosen:
            count = add_key(keys, count, runs[np.uint64(least)])
    return count


@kernel
def add_key(keys: np.ndarray, count: np.int64, hashed: np.uint64) -> np.int64:
    """Make a key of a hash, and write it after the first `count` of `keys` unless it is among them."""
    key, is_new = mix(hashed), True
    for i in range(count):
        is_new &= keys[i] != key
    keys[count] = key
    return count + is_new
