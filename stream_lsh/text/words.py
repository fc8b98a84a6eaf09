"""From UTF-8 to words, as a reader of news takes them in: without links and mentions, and in sentences.

A *word* is a uint32: 16 bits of a hash of its stem, 12 of a hash of all of it, and 4 for its kind. Its *shape* is
another, which lets two words be compared below the word though neither is stored:

    bits 0-22   one flipped for each letter. One edit changes at most two, and those of "U" and "S" add up to "US".
    bits 23-27  its length
    bits 28-31  `SIGN`, `STARTS`, `HASHTAG` and `STANDING`

Each character of Chinese, Japanese and Korean is a word, so spacing does not matter. Thai, Lao, Khmer and Myanmar are
cut after one letter in four, which is at the same places in every copy.
"""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import GOLDEN, mix
from stream_lsh.text.characters import BAR, FULL_STOP, HASH, MEANING, NEWLINE, SPACE, STOP, Characters
from stream_lsh.text.folding import CLUSTER_ROOM, SYMBOLS_PER_BYTE, decode_point, fold_text
from stream_lsh.text.links import link_end, mention_end
from stream_lsh.text.unicode import CAPITAL, JOINER, POINT_MASK, ROLE_SHIFT, SEPARATOR, SPACED, Tables

FIGURE, MINOR, SYLLABLE, NAME = 1, 2, 4, 8
"""A word's kind: it has a digit; it has under four letters; it is a piece of a word; it starts with a capital."""
WITHOUT_CASE = np.uint32(0xFFFFFFFF ^ NAME)
STEM_SHIFT = 16

LETTER_BITS = 23
LETTERS = (1 << LETTER_BITS) - 1
MAX_LENGTH = 31
SIGN, STARTS, HASHTAG, STANDING = (1 << bit for bit in range(28, 32))
"""It is a sign such as €; it starts a passage, which is a sentence or a line; it follows #; its source repeats it."""

SMALL = 1 << 15
"""In a gap: the word after it starts with a small letter."""

_STEM_LETTERS = 5
_LEAST_MAJOR = 4  # letters
_MAX_WORD_BYTES = 240
_FIRST_IDEOGRAPH = 0x3000
_LAST_CASED = 0x58F  # Latin, Greek, Cyrillic and Armenian
_MINUS = 0x2212
# Without 一, which is also part of many words.
_NUMERALS = np.array(sorted(map(ord, "〇二三四五六七八九十百千万萬亿億两")), np.uint32)
# The zeros of Devanagari, Bengali, Gurmukhi, Gujarati, Oriya, Tamil, Telugu, Kannada, Malayalam, Thai, Lao and others.
_ZEROS = np.array([*range(0x966, 0xD67, 0x80), 0xE50, 0xED0, 0x1040, 0x17E0], np.uint32)
FIRST_NUMERAL = _ZEROS[0]


class Words(NamedTuple):
    """Columns with a row for each word."""

    words: np.ndarray
    shapes: np.ndarray
    gaps: np.ndarray
    """uint16: the punctuation before it, as the bits of `text.characters`."""
    places: np.ndarray
    """int32: the byte of its text at which it starts."""


def room_for(count: int) -> Words:
    return Words(*(np.empty(count, dtype) for dtype in (np.uint32, np.uint32, np.uint16, np.int32)))


@kernel
def read_words(data: np.ndarray, known: Characters, reads_links: bool, out: Words, first: int, limit: int) -> int:
    """Write the words of uint8 `data` to the rows from `first` up to `limit`. Returns the row after the last.

    With `reads_links`, a link is one figure, so that another link makes another text.
    """
    words, shapes, gaps, places = out
    entries, kinds, punctuation, usual = known.unicode.entries, known.unicode.kinds, known.punctuation, known.usual
    scratch = np.empty(SYMBOLS_PER_BYTE * (_MAX_WORD_BYTES + 8) + CLUSTER_ROOM, np.uint32)
    count, at, gap, lines = first, 0, 0, 0
    while at < len(data) and count < limit:
        point, end = int(np.int64(data[np.uint64(at)])), at + 1
        if point >= 0x80:
            point, end = decode_point(data, at)
        marks = int(np.int64(punctuation[np.uint64(point)]))
        is_negative = (point == 0x2D or point == _MINUS) and _is_minus(data, at, end)
        is_word = not marks and kinds[np.uint64(point)] != SEPARATOR and entries[point] >> ROLE_SHIFT < JOINER
        if not (is_word or is_negative or marks & MEANING):
            lines += marks == NEWLINE
            gap = gap & ~HASH | marks
            at = mention_end(data, at) if point == 0x40 or point == 0x2F else end
            continue
        word, shape, plain_end = _plain_word(data, at)
        if plain_end > at:
            end = plain_end
        else:
            end = end if marks & MEANING else _word_end(data, end if is_negative else at, entries, kinds)
            after_link = link_end(data, at, end)
            if after_link > at and not reads_links:
                at = after_link
                continue
            if after_link > at:
                end = after_link
                word, shape = _whole(data[at:end], FIGURE)
            elif marks & MEANING:
                word, shape = _whole(data[at:end], MINOR)
                shape |= SIGN
            else:
                size = _ascii_points(data, at, end, scratch) or _folded_points(data[at:end], known.unicode, scratch)
                word, shape = _spelt(scratch, size, usual)
        is_small = not word & (NAME | FIGURE) and point <= _LAST_CASED and not marks
        follows_initial = count > first and words[count - 1] & (NAME | MINOR) == NAME | MINOR
        is_after_stop = gap & STOP and gap & SPACE and not follows_initial
        starts = count == first or lines > 1 or gap & (FULL_STOP | BAR) or ((lines or is_after_stop) and not is_small)
        words[count] = word
        shapes[count] = shape | (STARTS if starts else 0) | (HASHTAG if gap & HASH and not word & FIGURE else 0)
        gaps[count] = gap | SMALL * is_small
        places[count] = at
        is_spaced = end < len(data) and data[np.uint64(end)] == 0x20
        count, at, gap, lines = count + 1, end + is_spaced, SPACE * is_spaced, 0
    return count


@kernel
def _plain_word(data: np.ndarray, at: int) -> tuple[int, int, int]:
    """The word, the shape and the end of ASCII letters before a space or a stop, as most words are. Else `at`."""
    whole = stem = np.uint64(0)
    letters, end = 0, at
    while end < len(data) and end - at < MAX_LENGTH and 0x61 <= data[np.uint64(end)] | 0x20 <= 0x7A:
        point = np.uint64(data[np.uint64(end)] | 0x20)
        whole = _with_letter(whole, point)
        stem = whole if end - at < _STEM_LETTERS else stem
        letters, end = letters ^ 1 << int(np.int64(point % np.uint64(LETTER_BITS))), end + 1
    if end == at or end + 1 >= len(data):
        return 0, 0, at
    after = data[np.uint64(end)]
    if after > 0x20 and not (after | 2 == 0x2E and data[np.uint64(end + 1)] <= 0x20):  # a comma or a point
        return 0, 0, at
    kind = MINOR * (end - at < _LEAST_MAJOR) | NAME * (data[np.uint64(at)] < 0x61)
    return word_of(whole, stem, kind), letters | end - at << LETTER_BITS, end


@kernel
def _with_letter(hashed: np.uint64, point: np.uint64) -> np.uint64:
    return (hashed ^ hashed >> np.uint64(29) ^ point) * GOLDEN


@kernel
def _is_digit(data: np.ndarray, at: int) -> bool:
    return at < len(data) and 0x30 <= data[at] <= 0x39


@kernel
def _is_letter(data: np.ndarray, at: int) -> bool:
    """Of ASCII."""
    return at < len(data) and 0x61 <= data[at] | 0x20 <= 0x7A


@kernel
def _is_minus(data: np.ndarray, at: int, end: int) -> bool:
    """Whether the dash at `data[at:end]` is a figure's sign."""
    return _is_digit(data, end) and (at == 0 or data[at - 1] <= 0x20 or data[at - 1] == 0x28)


@kernel
def _word_end(data: np.ndarray, at: int, entries: np.ndarray, kinds: np.ndarray) -> int:
    """Where the word that starts at `at` ends. It takes in the marks of 1,000.5, C++ and C#."""
    last, end = decode_point(data, at)
    kind = kinds[last]
    is_whole = _is_syllable(last, kind)
    while end < len(data) and end - at < _MAX_WORD_BYTES:
        point, after = decode_point(data, end)
        if point < 0x80:
            is_inside = kinds[point] != SEPARATOR
            if point == 0x2E:
                is_inside = 0x30 <= last <= 0x39 and _is_digit(data, after)
            elif point == 0x2C:
                is_inside = 0x30 <= last <= 0x39 and _is_digit(data, after) and _is_digit(data, after + 1)
                is_inside = is_inside and _is_digit(data, after + 2) and not _is_digit(data, after + 3)
            elif point == 0x2B or point == 0x23:
                is_inside = end - at < 3 and _is_letter(data, at) and not _is_letter(data, after)
            if not is_inside or is_whole or kind != SPACED:
                break
        elif entries[point] >> ROLE_SHIFT < JOINER:
            is_cut = kind != SPACED and last & 3 == 1
            if is_whole or is_cut or kinds[point] != kind or _is_syllable(point, kind):
                break
        last, end = point, after
    return end


@kernel
def _is_syllable(point: int, kind: int) -> bool:
    is_hangul = 0xAC00 <= point <= 0xD7A3 or 0x1100 <= point <= 0x1112
    return is_hangul or (kind != SPACED and point >= _FIRST_IDEOGRAPH)


@kernel
def _ascii_points(data: np.ndarray, at: int, end: int, points: np.ndarray) -> int:
    """Write the word at `data[at:end]` to uint32 `points`, capitals with `CAPITAL`. Their count, or 0 if not ASCII."""
    count = high = 0
    for i in range(at, end):
        byte = data[np.uint64(i)]
        points[np.uint64(count)] = byte | 0x20 | CAPITAL if 0x41 <= byte <= 0x5A else byte
        count, high = count + (byte != 0x2C), high | byte
    return count if high < 0x80 else 0


@kernel
def _folded_points(word: np.ndarray, unicode: Tables, points: np.ndarray) -> int:
    """The same for any uint8 `word`. The end of `points` is scratch."""
    size = fold_text(word, unicode, points, points[len(points) - CLUSTER_ROOM :])[1]
    points[0] = 0x2D if decode_point(word, 0)[0] == _MINUS else points[0]
    return size


@kernel
def _spelt(points: np.ndarray, count: int, usual: np.ndarray) -> tuple[int, int]:
    """The word and the shape of the first `count` uint32 `points`."""
    whole = stem = np.uint64(0)
    letters, length, is_figure = 0, 0, False
    for i in range(count):
        point = int(np.int64(points[i] & POINT_MASK))
        if point:
            point = int(np.int64(usual[point])) if point < len(usual) else point
            whole = _with_letter(whole, np.uint64(point))
            stem = whole if length < _STEM_LETTERS else stem
            letters, length = letters ^ 1 << point % LETTER_BITS, length + 1
            is_figure |= 0x30 <= point <= 0x39 or (point >= FIRST_NUMERAL and length == 1 and is_numeral(point))
    first = np.int64(points[0] & POINT_MASK)
    kind = FIGURE if is_figure else MINOR if length < _LEAST_MAJOR else 0
    if first >= _FIRST_IDEOGRAPH and length == 1:  # too many to have a bit each, and none is a slip for another
        kind, letters = kind & FIGURE | SYLLABLE, _random_letters(whole)
    kind |= NAME * (points[0] & CAPITAL != 0)
    return word_of(whole, whole if is_figure else stem, kind), letters | min(length, MAX_LENGTH) << LETTER_BITS


@kernel
def _whole(data: np.ndarray, kind: int) -> tuple[int, int]:
    """The word and the shape of a sign or a link, which is like no other."""
    whole = np.uint64(0)
    for byte in data:
        whole = _with_letter(whole, np.uint64(byte))
    return word_of(whole, whole, kind), _random_letters(whole) | 1 << LETTER_BITS


@kernel
def _random_letters(whole: np.uint64) -> int:
    """Bits in place of a word's letters, by which it is near no other word."""
    return int(np.int64(mix(whole) >> np.uint64(20))) & LETTERS


@kernel
def word_of(whole: np.uint64, stem: np.uint64, kind: int) -> int:
    """From the hashes of all its letters and of the first few."""
    return int(np.int64(mix(stem) >> np.uint64(48) << np.uint64(STEM_SHIFT) | mix(whole) & np.uint64(0xFFF0))) | kind


@kernel
def is_numeral(point: int) -> bool:
    """Whether it is a digit outside ASCII, or a Chinese numeral."""
    found = False
    for zero in _ZEROS:
        found |= zero <= point < zero + 10
    for numeral in _NUMERALS:
        found |= numeral == point
    return found


@kernel
def is_same(word: np.uint32, other: np.uint32) -> bool:
    """Whether two words are equal but for case."""
    return (word ^ other) & WITHOUT_CASE == 0


@kernel
def length_of(words: np.ndarray) -> int:
    """In words as a reader counts them: a syllable is half of one."""
    syllables = 0
    for i in range(len(words)):
        syllables += words[i] & SYLLABLE != 0
    return len(words) - syllables // 2


@kernel
def hash_of(words: np.ndarray, hashed: np.uint64) -> np.uint64:
    """Go on with a hash through uint32 `words`, whatever their case."""
    for i in range(len(words)):
        hashed = (hashed + np.uint64(words[i] & WITHOUT_CASE)) * GOLDEN
    return hashed


@kernel
def spelling_of(shapes: np.ndarray) -> int:
    """The letters of several words as those of one, and above them their length."""
    letters = length = 0
    for shape in shapes:
        letters, length = letters ^ shape & LETTERS, length + (shape >> LETTER_BITS & MAX_LENGTH)
    return letters | length << LETTER_BITS
