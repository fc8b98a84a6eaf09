"""What folding takes from a word, read from the text as it was written: its capital, and the punctuation around it."""

from collections.abc import Sequence

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.ragged import Ragged, offsets_of
from stream_lsh.rules import Rules
from stream_lsh.text.unicode import DROPPED, KIND_SHIFT, POINT_MASK, ROLE_SHIFT, SPACED, tables

CAPITAL, LOWER_CASE, IN_TITLE, FRAGMENT = 1, 2, 4, 8
"""A capital that only opens a sentence of the body is neither of the first two. A fragment is the 400 of 3,400."""
TELLING_CAPITAL = 16
"""A capital that is not explained by the start of a sentence, or by Title Case."""

MARKED_CHARACTERS = 1200
TITLE_WORDS = 20
"""The title is the first line, up to so many words. So a text without one has its opening for a title."""
CASED_END = 0x590  # Latin, Greek, Cyrillic and Armenian
_LONGEST_PARTICLE = 3
"""Title Case leaves words of up to so many letters in lower case."""


def mark_words(texts: Sequence[str], symbols: Ragged, rules: Rules) -> np.ndarray:
    """uint8, beside `symbols.data`: each word's marks at its first symbol."""
    marks = np.zeros(len(symbols.data), np.uint8)
    starts = [text[:MARKED_CHARACTERS] + "\n\n" for text in texts]
    points = np.frombuffer(bytearray("".join(starts), "utf-32-le", "surrogatepass"), np.uint32)
    offsets, unicode = offsets_of(list(map(len, starts))), tables(rules, False)
    _mark(points, offsets, symbols.data, symbols.offsets, unicode.entries, unicode.kinds, marks)
    return marks


@kernel
def _mark(
    points: np.ndarray,
    point_offsets: np.ndarray,
    symbols: np.ndarray,
    symbol_offsets: np.ndarray,
    entries: np.ndarray,
    kinds: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Walk the words of each row of uint32 `points`, which ends in two newlines, beside those of its `symbols`."""
    for row in range(len(point_offsets) - 1):
        at, symbol, last_symbol = point_offsets[row], symbol_offsets[row], symbol_offsets[row + 1]
        title_words, opens_sentence, opens_clause = TITLE_WORDS, False, True
        title_end, is_title_case = symbol, True
        while at < point_offsets[row + 1]:
            start, point = at, points[at]
            at += 1
            if kinds[point] != SPACED:
                title_words *= point != 0x0A
                opens_sentence |= (point == 0x0A) | (point == 0x21) | (point == 0x2E) | (point == 0x3F)  # or ! . ?
                opens_clause |= opens_sentence | (point == 0x3A) | (point == 0x7C)  # : or |
                continue
            while kinds[points[at]] == SPACED or entries[points[at]] >> ROLE_SHIFT == DROPPED:
                at += 1
            while symbol < last_symbol and symbols[symbol] >> KIND_SHIFT != SPACED:
                symbol += 1
            if symbol == last_symbol:
                break
            mark = IN_TITLE if title_words > 0 else 0
            if point >= CASED_END or entries[point] & POINT_MASK == point:
                mark |= LOWER_CASE
            elif mark or not opens_sentence:
                mark |= CAPITAL | TELLING_CAPITAL * (not opens_clause)
            if title_words > 0:
                title_end = symbol + 1
                is_title_case &= not (mark & LOWER_CASE and point > 0x39 and at - start > _LONGEST_PARTICLE)
            after, next_point = points[at], points[at + 1]
            ends_in_not = (after == 0x27) | (after == 0x2019) and next_point == 0x74  # don't
            goes_on = after | 2 == 0x2E and 0x30 <= next_point <= 0x39  # a comma or a point, and a digit
            went_before = start > 1 and points[start - 1] | 2 == 0x2E and 0x30 <= points[start - 2] <= 0x39
            marks[symbol] = mark | FRAGMENT * (ends_in_not | (point <= 0x39) & (goes_on | went_before))
            title_words, opens_sentence, opens_clause = title_words - 1, False, False
            while symbol < last_symbol and symbols[symbol] >> KIND_SHIFT == SPACED:
                symbol += 1
        if is_title_case:
            for i in range(symbol_offsets[row], title_end):
                marks[i] &= TELLING_CAPITAL - 1
