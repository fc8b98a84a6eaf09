"""Spelling variants that readers take for one word. They are folded after NFKC and case."""

import numpy as np

from stream_lsh.rules import Rules

TATWEEL = 0x640
DOT_ABOVE = 0x307
"""Case folding leaves it behind a Turkish İ, and it is dropped after an i."""

_END = 0x700
_LEFT_OUT = (
    *((0x591, 0x5BD), (0x5BF, 0x5BF), (0x5C1, 0x5C2), (0x5C4, 0x5C5), (0x5C7, 0x5C7)),  # Hebrew accents and points
    *((0x610, 0x61A), (0x64B, 0x65F), (0x670, 0x670)),  # Arabic vowel marks
    *((0x6D6, 0x6DC), (0x6DF, 0x6E4), (0x6E7, 0x6E8), (0x6EA, 0x6ED)),  # marks of recitation
    (TATWEEL, TATWEEL),
)
_VARIANTS = {
    "\N{ARABIC LETTER ALEF}": "\u0622\u0623\u0625\u0671\u0672\u0673",  # with madda, hamza or wasla
    "\N{ARABIC LETTER YEH}": "\N{ARABIC LETTER ALEF MAKSURA}\N{ARABIC LETTER FARSI YEH}",
    "\N{ARABIC LETTER KAF}": "\N{ARABIC LETTER KEHEH}",
    "\N{ARABIC LETTER HEH}": "\N{ARABIC LETTER TEH MARBUTA}\N{ARABIC LETTER HEH WITH YEH ABOVE}",
    "i": "\N{LATIN SMALL LETTER DOTLESS I}",
    **{str(digit): chr(0x660 + digit) + chr(0x6F0 + digit) for digit in range(10)},  # Arabic and Persian digits
}


def spelling_table(rules: Rules) -> np.ndarray:
    """uint32[code point]: what stands for it, or 0 for nothing. Points past the end stand for themselves."""
    if not rules.stored.folds_spelling:
        return np.empty(0, np.uint32)
    table = np.arange(_END, dtype=np.uint32)
    for first, last in _LEFT_OUT:
        table[first : last + 1] = 0
    for usual, variants in _VARIANTS.items():
        table[list(map(ord, variants))] = ord(usual)
    return table
