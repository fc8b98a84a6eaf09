"""Traditional Chinese characters as their simplified forms, from the table that `text.characters` has too."""

from functools import cache
from importlib.resources import files

import numpy as np

_FIRST_HAN = 0x3400
"""The table's other rows are for letters that look like Latin ones."""


def simplified(text: str) -> str:
    return text.translate(_forms())


@cache
def _forms() -> dict[int, int]:
    with files(__package__).joinpath("variants.npz").open("rb") as file, np.load(file) as stored:
        return {variant: usual for variant, usual in stored["pairs"].tolist() if min(variant, usual) >= _FIRST_HAN}
