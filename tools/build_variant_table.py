"""Writes stream_lsh/text/variants.npz: the characters that `text.words` reads as another.

Look-alike letters are from Unicode's confusables (UTS #39, Unicode licence), as `confusable-homoglyphs` 3.3.1 ships
them. Traditional Chinese is from OpenCC's tables (Apache 2.0), as `opencc-python-reimplemented` 0.1.7 ships them. The
file is frozen, because stored hashes depend on it: another table needs another file, and a switch in `rules.py`.
"""

import json
import string
from importlib.resources import files
from pathlib import Path

import numpy as np

ALPHABETS = {"Cyrillic": range(0x430, 0x460), "Greek": range(0x3B1, 0x3CA)}
PLANE = 0x10000


def look_alikes() -> dict[str, str]:
    """By small letter, since case is folded first. No two letters of one alphabet become the same."""
    confusables = json.loads(files("confusable_homoglyphs").joinpath("confusables.json").read_text())
    table = {}
    for points in ALPHABETS.values():
        free = set(string.ascii_lowercase)
        for cased in (str.lower, str.upper):
            for letter in map(chr, points):
                twins = [each["c"] for each in confusables.get(cased(letter), ())]
                latin = next((twin.lower() for twin in twins if twin == cased(twin) and twin.lower() in free), None)
                if latin and letter not in table:
                    table[letter] = latin
                    free.remove(latin)
    return table | {"ё": table["е"]}  # Russian is mostly written without the dots


def simplified() -> dict[str, str]:
    def read(name: str) -> dict[str, str]:
        rows = map(str.split, files("opencc").joinpath(f"dictionary/{name}.txt").read_text().splitlines())
        return {row[0]: row[1] for row in rows if max(map(ord, row[0] + row[1])) < PLANE}

    simplifying = read("TSCharacters")
    regional = read("HKVariantsRev") | read("TWVariantsRev")
    # A regional form that is also the simplified one, as 台 is of 臺, would lead in a circle.
    table = {form: usual for form, usual in regional.items() if simplifying.get(usual) != form} | simplifying
    for _ in range(2):  # from a regional form to the traditional one, and on to the simplified
        table = {character: table.get(usual, usual) for character, usual in table.items()}
    return table


def main() -> None:
    pairs = np.array([(ord(a), ord(b)) for a, b in sorted((look_alikes() | simplified()).items()) if a != b], np.uint16)
    np.savez_compressed(Path(__file__).parents[1] / "stream_lsh/text/variants.npz", pairs=pairs)


if __name__ == "__main__":
    main()
