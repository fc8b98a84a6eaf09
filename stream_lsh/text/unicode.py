"""The Unicode tables that the kernels read. tools/build_unicode_tables.py writes their file."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from stream_lsh.rules import Rules
from stream_lsh.text.spelling import TATWEEL, spelling_table

# A symbol is a folded code point with its kind above it, or 0 for anything that is no part of a token.
POINT_MASK = 0x1FFFFF
KIND_SHIFT = 21
SEPARATOR, SPACED, UNSPACED = 0, 1, 2
SYMBOL_MASK = 0x7FFFFF
CAPITAL = 1 << 23
"""In cased tables, it is added to the symbol of a capital letter."""

# What a code point does in normalisation. A cluster is a starter and all that may combine with it.
ROLE_SHIFT = 24
SIMPLE_STARTER, STARTER, JOINER, DROPPED = 0, 1, 2, 3


class Tables(NamedTuple):
    entries: np.ndarray
    """uint32[code point]: its role and, for a simple starter, its symbol."""
    kinds: np.ndarray
    combining: np.ndarray
    """uint8[code point]: the canonical combining class."""
    decomposed: np.ndarray
    """int64, sorted: `code point << 32 | position << 21 | part`, for each part of an NFKD form."""
    folded: np.ndarray
    """The same for case folding."""
    composed: np.ndarray
    """int64, sorted: `first << 42 | second << 21 | composite`."""
    spelling: np.ndarray
    """See `text.spelling`."""
    capital: np.uint32
    """`CAPITAL`, or 0."""


@cache
def tables(rules: Rules, cased: bool) -> Tables:
    with files(__package__).joinpath("unicode.npz").open("rb") as file, np.load(file) as stored:

        def column(name: str, shift: int = 0) -> np.ndarray:
            values = stored[f"{name}_values"]
            return np.repeat(values.astype(np.uint32) << shift if shift else values, stored[f"{name}_runs"])

        def mapping(name: str) -> np.ndarray:
            lengths = stored[f"{name}_lengths"].astype(np.int64)
            points = np.repeat(stored[f"{name}_points"].astype(np.int64), lengths)
            positions = np.arange(len(points)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
            return points << 32 | positions << 21 | stored[f"{name}_data"]

        kinds, simple = column("kind"), stored["simple_points"]
        symbols = np.arange(len(kinds), dtype=np.uint32)
        symbols |= column("kind", KIND_SHIFT)
        symbols *= kinds != 0
        symbols[simple] = symbols[stored["simple_data"]]
        spelling, roles = spelling_table(rules), column("role", ROLE_SHIFT)
        if len(spelling):
            respelt = np.concatenate([np.arange(len(spelling)), simple])
            respelt = respelt[symbols[respelt] & POINT_MASK < len(spelling)]
            symbols[respelt] = symbols[respelt] & ~np.uint32(POINT_MASK) | spelling[symbols[respelt] & POINT_MASK]
            roles[TATWEEL] = DROPPED << ROLE_SHIFT
        capital, folded = np.uint32(CAPITAL * cased), stored["folded_points"]
        symbols[folded] |= capital * (symbols[folded] != 0)
        entries = np.bitwise_or(symbols, roles, out=symbols)
        composed = stored["pair_keys"] << 21 | stored["pair_points"]
        return Tables(
            entries, kinds, column("combining"), mapping("decomposed"), mapping("folded"), composed, spelling, capital
        )
