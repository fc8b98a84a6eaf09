"""A batch of documents as words, in five parts each: prefix, headline, inner label, outer label and body.

A prefix stands before a colon or in brackets, and may be an outlet, a state or a subject. Labels follow the headline
after a dash or a bar, or in square brackets: most often a section, and then the outlet.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_lsh.documents import encode_all
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import borrowed
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.rules import Rules
from stream_lsh.text.characters import BAR, CLOSING, COLON, DASH, OPENING, SPACE, STOP, Characters, characters
from stream_lsh.text.words import (
    MINOR,
    NAME,
    SMALL,
    STARTS,
    SYLLABLE,
    Words,
    length_of,
    read_words,
    room_for,
)

PREFIX_END, HEADLINE_END, INNER_END, TITLE_END, END = range(5)
MAX_WORDS = 2**16
MAX_CHARACTERS = 32 * MAX_WORDS
_LEAST_WORDS = 4
"""A text with fewer is told apart by its links."""
_MAX_PREFIX_WORDS, _MAX_LABEL_WORDS = 3, 10
_MAX_CASELESS_LABEL = 5
"""In words. Without capitals, only its length tells a name from the rest of a sentence."""


class Reading(NamedTuple):
    columns: Words
    starts: np.ndarray
    """int64[documents]: the row of each one's first word."""
    ends: np.ndarray
    """uint32[documents, 5]: where its parts end, counted from there."""
    data: np.ndarray
    offsets: np.ndarray
    """The UTF-8 of each one's title, and then of its body."""


def read(titles_and_bodies: Sequence[str], rules: Rules) -> Reading:
    """Of two texts for each document. What is beyond `MAX_WORDS` is left out."""
    texts = Ragged.of_bytes(encode_all([text[:MAX_CHARACTERS] for text in titles_and_bodies]))
    count = len(texts) // 2
    columns = room_for(min(len(texts.data), count * MAX_WORDS))
    reading = Reading(columns, np.empty(count, np.int64), np.empty((count, END + 1), np.uint32), *texts.rows)
    _read(reading, characters(rules))
    return reading


@kernel
def _read(reading: Reading, known: Characters) -> None:
    """Fill the columns, the starts and the ends."""
    (columns, starts, ends, data, offsets), known = borrowed((reading, known))
    count = 0
    for i in range(len(starts)):
        first = starts[i] = count
        for part in range(2):
            text, start = data[offsets[2 * i + part] : offsets[2 * i + part + 1]], count
            for attempt in range(2):
                count = read_words(text, known, attempt > 0, columns, start, first + MAX_WORDS)
                if count - start >= _LEAST_WORDS or not len(text):
                    break
            ends[i, TITLE_END + part] = count - first
        title_end = first + ends[i, TITLE_END]
        _split_title(columns.words[first:title_end], columns.gaps[first:title_end], ends[i])
        for part in range(END):
            if ends[i, part] < ends[i, END]:
                columns.shapes[first + ends[i, part]] |= STARTS


@kernel
def _split_title(words: np.ndarray, gaps: np.ndarray, ends: np.ndarray) -> None:
    """Write where the prefix, the headline and the inner label end."""
    end = len(words)
    ends[HEADLINE_END] = ends[INNER_END] = end
    for part in (INNER_END, HEADLINE_END):
        at = end - 1
        while at > 0 and not (_separates(words, gaps, at) or gaps[at] & OPENING):
            at -= 1
        if at <= 0 or not _is_label(words[at:end], gaps[at:end], length_of(words[:at])):
            break
        end = ends[part] = ends[HEADLINE_END] = at
    ends[PREFIX_END] = 0
    for at in range(1, min(end, 2 * _MAX_PREFIX_WORDS + 1)):
        is_spaced = gaps[at] & SPACE or words[at] & SYLLABLE
        is_closed = gaps[0] & OPENING and gaps[at] & CLOSING
        is_heading = at == 1 and gaps[at] & STOP and gaps[at] & SPACE and not words[0] & MINOR
        if _separates(words, gaps, at) or is_closed or is_heading or (gaps[at] & COLON and is_spaced):
            ends[PREFIX_END] = at * (length_of(words[:at]) <= _MAX_PREFIX_WORDS)
            break


@kernel
def _separates(words: np.ndarray, gaps: np.ndarray, at: int) -> bool:
    """Whether a bar stands before this word, or a dash that is no hyphen."""
    is_apart = gaps[at] & SPACE or (words[at] | words[at - 1]) & SYLLABLE
    return bool(gaps[at] & BAR or (gaps[at] & DASH and is_apart))


@kernel
def _is_label(words: np.ndarray, gaps: np.ndarray, length_before: int) -> bool:
    """Whether these words are a name, and not the rest of a sentence."""
    length, capitals, small, spaces = length_of(words), 0, 0, 0
    for i in range(len(words)):
        capitals += words[i] & NAME != 0
        small += gaps[i] & SMALL != 0 and not words[i] & MINOR
        spaces += i > 0 and gaps[i] & SPACE != 0
    is_domain = len(words) > 1 and not spaces and gaps[-1] & STOP != 0
    is_caseless = not capitals and not gaps[0] & SMALL and length <= _MAX_CASELESS_LABEL
    is_name = gaps[0] & BAR != 0 or (capitals > 0 and small <= 1) or is_domain or is_caseless
    return (is_name or (length == 1 and gaps[0] & OPENING != 0)) and length <= min(_MAX_LABEL_WORDS, length_before)
