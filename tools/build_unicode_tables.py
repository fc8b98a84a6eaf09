"""Writes stream_lsh/text/unicode.npz from this Python's Unicode database.

The tables ship with the package so that tokens, and with them every stored hash, stay the same when Python is
upgraded. They hold Unicode 15.1, which is Python 3.13's. Another version is another hash scheme.
"""

import sys
import unicodedata
from pathlib import Path

import numpy as np

UNICODE_VERSION = "15.1.0"
CODE_POINTS = range(0x110000)

# Soft hyphen, grapheme joiner, zero-width spaces and joiners, direction controls, and variation selectors.
DROPPED = "AD 34F 61C 180B-180F 200B-200F 202A-202E 2060-2064 2066-2069 FE00-FE0F FEFF E0100-E01EF"
# Thai and Lao, Myanmar, Khmer, kana, Han.
UNSPACED = (
    "E00-EFF 1000-109F A9E0-A9FF AA60-AA7F 1780-17FF 3040-30FF 31F0-31FF 1AFF0-1B16F "
    "3005-3007 3021-3029 3038-303B 3400-4DBF 4E00-9FFF F900-FAFF 20000-323AF"
)
HANGUL_VOWELS_AND_TAILS = "1161-1175 11A8-11C2"


def points(ranges: str) -> set[int]:
    bounds = [[int(bound, 16) for bound in part.split("-")] for part in ranges.split()]
    return {point for bound in bounds for point in range(bound[0], bound[-1] + 1)}


def compositions() -> dict[tuple[int, int], int]:
    """The canonical pairs that NFC joins. Hangul is left to arithmetic."""
    pairs = {}
    for point in CODE_POINTS:
        parts = unicodedata.decomposition(chr(point)).split()
        if len(parts) == 2 and not parts[0].startswith("<") and unicodedata.is_normalized("NFC", chr(point)):
            pairs[int(parts[0], 16), int(parts[1], 16)] = point
    return pairs


def mapping(name: str, changed: dict[int, str]) -> dict[str, np.ndarray]:
    return {
        f"{name}_points": np.array(list(changed), np.uint32),
        f"{name}_lengths": np.array([len(text) for text in changed.values()], np.uint8),
        f"{name}_data": np.array([ord(character) for text in changed.values() for character in text], np.uint32),
    }


def runs(name: str, values: list[int]) -> dict[str, np.ndarray]:
    column = np.array(values, np.uint8)
    starts = np.flatnonzero(np.diff(column.astype(int), prepend=-1))
    return {f"{name}_values": column[starts], f"{name}_runs": np.diff(starts, append=len(column)).astype(np.uint32)}


def main() -> None:
    if unicodedata.unidata_version != UNICODE_VERSION:
        sys.exit(f"This Python has Unicode {unicodedata.unidata_version}. Use one with {UNICODE_VERSION}.")
    pairs, dropped, unspaced = compositions(), points(DROPPED), points(UNSPACED)
    seconds = {second for _, second in pairs} | points(HANGUL_VOWELS_AND_TAILS)
    decomposed = {point: unicodedata.normalize("NFKD", chr(point)) for point in CODE_POINTS}

    def kind(point: int) -> int:
        return 0 if unicodedata.category(chr(point))[0] not in "LMN" else 2 if point in unspaced else 1

    def role(point: int) -> int:
        """0: folds alone by one look-up. 1: starts a cluster. 2: may join the one before. 3: dropped."""
        first = decomposed[point][0]
        if point in dropped:
            return 3
        if unicodedata.combining(first) or ord(first) in seconds:
            return 2
        return int(len(unicodedata.normalize("NFKC", chr(point)).casefold()) > 1)

    simple = {point: unicodedata.normalize("NFKC", chr(point)).casefold() for point in CODE_POINTS if not role(point)}
    ordered = sorted(pairs)
    np.savez_compressed(
        Path(__file__).parents[1] / "stream_lsh/text/unicode.npz",
        **runs("kind", [kind(point) for point in CODE_POINTS]),
        **runs("role", [role(point) for point in CODE_POINTS]),
        **runs("combining", [unicodedata.combining(chr(point)) for point in CODE_POINTS]),
        **mapping("simple", {point: text for point, text in simple.items() if text != chr(point)}),
        **mapping("decomposed", {point: text for point, text in decomposed.items() if text != chr(point)}),
        **mapping("folded", {p: chr(p).casefold() for p in CODE_POINTS if chr(p).casefold() != chr(p)}),
        pair_keys=np.array([first << 21 | second for first, second in ordered], np.int64),
        pair_points=np.array([pairs[pair] for pair in ordered], np.uint32),
    )


if __name__ == "__main__":
    main()
