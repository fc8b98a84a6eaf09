"""What `text.words` needs to know of a character beyond its symbol. Stored records depend on all of it."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from stream_lsh.rules import Rules
from stream_lsh.text.unicode import Tables, tables

# What stands between two words, as bits.
SPACE, NEWLINE, STOP, FULL_STOP, COLON, DASH, BAR, OPENING, CLOSING, HASH, MEANING = (1 << bit for bit in range(11))

_PUNCTUATION = {
    SPACE: " \t\r\u00a0\u2002\u2003\u2009\u202f\u3000",
    NEWLINE: "\n\u2028\u2029",
    STOP: ".!?…",  # ends a sentence only before a space
    FULL_STOP: "。！？।॥؟۔።။។",
    COLON: ":：",
    DASH: "-–—―－·•»~/_",
    BAR: "|｜丨",
    OPENING: "([【（",
    CLOSING: ")]】）",
    HASH: "#",
    # Signs that state a fact: currencies, directions, ticks, crosses and traffic lights. Other emoji are ornament.
    MEANING: "$¢£¥฿▲▼△▽↑↓⬆⬇↗↘📈📉🔺🔻✅✔✓☑❌✖✗✘❎⛔🚫👍👎🔴🟠🟡🟢🟥🟧🟨🟩" + "".join(map(chr, range(0x20A0, 0x20C1))),
}
_CODE_POINTS, _PLANE = 0x110000, 0x10000


class Characters(NamedTuple):
    unicode: Tables
    punctuation: np.ndarray
    """uint16[code point]: the bits above."""
    usual: np.ndarray
    """uint16[code point of the first plane]: the Latin letter that it looks like, its simplified form, or itself."""


@cache
def characters(rules: Rules) -> Characters:
    punctuation, usual = np.zeros(_CODE_POINTS, np.uint16), np.arange(_PLANE, dtype=np.uint16)
    for bit, marks in _PUNCTUATION.items():
        punctuation[list(map(ord, marks))] = bit
    with files(__package__).joinpath("variants.npz").open("rb") as file, np.load(file) as stored:
        usual[stored["pairs"][:, 0]] = stored["pairs"][:, 1]
    return Characters(tables(rules, cased=True), punctuation, usual)
