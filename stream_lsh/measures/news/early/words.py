"""From symbols to words. A word is one uint32: a hash of its stem, a hash of all of it, and what kind of word it is.

In Chinese and Japanese, each character and the next make a word. Thai, Lao, Khmer and Myanmar have a character for each
letter and no spaces, so their runs are cut after one letter in four, which is at the same places in every copy.
"""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import GOLDEN, mix
from stream_lsh.text.unicode import CAPITAL, KIND_SHIFT, POINT_MASK, SEPARATOR, SPACED, SYMBOL_MASK
from stream_lsh.text.words import FIGURE, FIRST_NUMERAL, MINOR, NAME, STEM_SHIFT, SYLLABLE, is_numeral

_STEM_LETTERS = 5
_FIRST_IDEOGRAPH, _FIRST_HANGUL, _LAST_HANGUL = 0x3000, 0xAC00, 0xD7A3


@kernel
def read_words(symbols: np.ndarray, words: np.ndarray, letters: np.ndarray) -> tuple[int, int]:
    """Write uint32 `words` from cased `symbols`, until `words` is full. Returns their count, and where the last starts.

    `letters`, uint32 beside `words`, has a bit flipped for each letter, so that one edit changes at most two bits.
    Chinese has too many characters for that, so a syllable has its first character there.
    """
    count = at = last = 0
    while at < len(symbols) and count < len(words):
        if _kind(symbols[at]) == SEPARATOR:
            at += 1
            continue
        last, end = at, at + 1
        while end < len(symbols) and _kind(symbols[end]) == SPACED == _kind(symbols[at]):
            end += 1
        end = end if _kind(symbols[at]) == SPACED else _unspaced_end(symbols, at)
        is_paired = _kind(symbols[at]) != SPACED and symbols[at] & POINT_MASK >= _FIRST_IDEOGRAPH
        end = at + 1 if is_paired and is_numeral(symbols[at] & POINT_MASK) else end
        whole = stem = np.uint64(0)
        flipped, length, is_figure = 0, 0, False
        for i in range(at, end):
            point = symbols[np.uint64(i)] & POINT_MASK
            whole = (whole ^ whole >> np.uint64(29) ^ np.uint64(point)) * GOLDEN
            stem = whole if length < _STEM_LETTERS or is_paired else stem
            if _FIRST_HANGUL <= point <= _LAST_HANGUL:  # a syllable of up to three letters
                syllable, length = point - _FIRST_HANGUL, length + 3
                flipped ^= 1 << syllable // 588 ^ 1 << 11 + syllable // 28 % 21 ^ 1 << 4 + syllable % 28
            else:
                flipped, length = flipped ^ 1 << (point & 31), length + 1
            is_figure |= point <= 0x39 or (point >= FIRST_NUMERAL and length == 1 and is_numeral(point))
        kind = FIGURE if is_figure else MINOR if length < (2 if is_paired else 4) else 0
        kind |= SYLLABLE * is_paired | NAME * (symbols[at] & CAPITAL != 0)
        high = mix(whole if is_figure else stem) >> np.uint64(48) << np.uint64(STEM_SHIFT)
        words[count] = high | mix(whole) & np.uint64(0xFFF0) | np.uint64(kind)
        letters[count] = np.int64(symbols[at] & POINT_MASK) if is_paired else flipped
        count += 1
        at = at + 1 if is_paired else end
    return count, last


@kernel
def _kind(symbol: np.uint32) -> int:
    """`SEPARATOR`, `SPACED` or `UNSPACED`."""
    return int(np.int64(symbol & SYMBOL_MASK) >> KIND_SHIFT)


@kernel
def _unspaced_end(symbols: np.ndarray, at: int) -> int:
    """Where the word of an unspaced script that starts at `at` ends."""
    end = at + 1
    while end < len(symbols) and _kind(symbols[end]) == _kind(symbols[at]):
        point = symbols[end - 1] & POINT_MASK
        if point >= _FIRST_IDEOGRAPH:
            return end + 1
        if point & 3 == 1:
            return end
        end += 1
    return end
