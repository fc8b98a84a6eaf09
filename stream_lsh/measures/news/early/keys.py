"""The keys of an early record. They are winnowed as `news.keys` says, but to the last quarter of any text."""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import mix
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.news.keys import add_key
from stream_lsh.measures.news.records import ADDRESS, LEAST_HEADLINE, READINGS, reading_of, wording_of
from stream_lsh.text.reading import END, MAX_WORDS
from stream_lsh.text.words import hash_of

_RUN = 7
_OPENING, _OPENING_WINDOW, _LATER_WINDOW = 200, 8, 64
"""A shared passage of 14 words in the openings, or of 70 before the last quarters, gives a shared key."""
_EVERY_RUN, _EVERY_OMISSION = 32, 20
"""A wording of up to this many words has all its runs as keys; and a key for each word or two that it could lack."""
_FEW_KEYS = 256
_ADDRESS_SALT, _HEADLINE_SALT, _WORDING_SALT, _RUN_SALT = (np.uint64(salt) for salt in range(1, 5))


def keys_of(records: Ragged) -> Ragged:
    """Of widened records."""
    return Ragged(*_keys(records.data, records.offsets))


@kernel
def _keys(records: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The uint64 keys of each record, and int64[records + 1] offsets."""
    keys, ends = np.empty(len(records) + len(offsets) * _FEW_KEYS, np.uint64), np.zeros(len(offsets), np.int64)
    runs = np.empty(MAX_WORDS, np.uint64)
    for i in range(len(offsets) - 1):
        record, own, count = records[offsets[i] :], keys[ends[i] :], np.int64(0)
        if record[ADDRESS]:
            count = add_key(own, count, hash_of(record[ADDRESS : ADDRESS + 2], _ADDRESS_SALT))
        for reading in range(READINGS):
            headline = reading_of(record, reading)
            if len(headline) >= LEAST_HEADLINE:
                count = add_key(own, count, hash_of(headline, _HEADLINE_SALT))
        if record[END]:
            count = _add_wording(wording_of(record), runs, own, count)
        ends[i + 1] = ends[i] + count
    return keys[: ends[-1]], ends


@kernel
def _add_wording(words: np.ndarray, runs: np.ndarray, keys: np.ndarray, count: np.int64) -> np.int64:
    """Add the keys of uint32 `words` to the `count` that are there. `runs` is scratch."""
    if len(words) <= _EVERY_OMISSION:
        count = add_key(keys, count, hash_of(words, _WORDING_SALT))
        for at in range(len(words)):
            for end in range(at + 1, min(at + 2, len(words), at + len(words) - 2) + 1):
                count = add_key(keys, count, hash_of(words[end:], hash_of(words[:at], _WORDING_SALT)))
    total = max(min(len(words), _OPENING), 3 * len(words) // 4) - _RUN + 1
    for at in range(total):
        runs[at] = mix(hash_of(words[at : at + _RUN], _RUN_SALT))
    least = 0
    for at in range(total):
        window = 1 if len(words) <= _EVERY_RUN else _OPENING_WINDOW if at < _OPENING else _LATER_WINDOW
        chosen = least if at else -1
        if least <= at - window:
            least = at - window + 1
            for earlier in range(least + 1, at):
                least = earlier if runs[earlier] < runs[least] else least
        least = at if runs[at] < runs[least] else least
        if least != chosen:
            count = add_key(keys, count, runs[least])
    return count
