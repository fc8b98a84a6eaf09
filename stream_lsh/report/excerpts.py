"""The parts of two texts that show how they differ, however long the texts are."""

import re
from collections import deque

from stream_lsh.text.differences import Run, differences

_WORD = re.compile(r"\w{1,12}")  # in pieces, for a script without spaces
_CONTEXT_WORDS = 30
_LONG_START_WORDS = 200
_MOST_MARKED = 30_000
"""Characters, from the first difference on. Marking is quadratic at worst."""
_MOST_IN_A_RUN = 800
_MOST_SHOWN = 2000


def excerpts(first: str, second: str) -> list[list[Run]]:
    """For each text, its start and its first differences. A run that is `left out` says what it stands for."""
    head, skipped, starts = _shared_start(first, second)
    rests = [text[start:] for text, start in zip((first, second), starts, strict=True)]
    is_cut = max(map(len, rests)) > _MOST_MARKED
    sides = []
    for text, end, runs in zip((first, second), head, differences(*(r[:_MOST_MARKED] for r in rests)), strict=True):
        opening = [Run("same", text[:end]), Run("left out", f"{skipped:,} shared words")] if skipped else []
        sides.append(_abridged([*opening, *(_before_the_cut(runs) if is_cut else runs)]))
    return sides


def _shared_start(first: str, second: str) -> tuple[list[int], int, list[int]]:
    """If the texts begin with many of the same words: where to stop in each, how many to skip, and where to go on."""
    head, count = [0, 0], 0
    latest: deque[tuple[re.Match[str], ...]] = deque(maxlen=_CONTEXT_WORDS)
    for words in zip(_WORD.finditer(first), _WORD.finditer(second), strict=False):
        if words[0][0].casefold() != words[1][0].casefold():
            break
        latest.append(words)
        count += 1
        if count == _CONTEXT_WORDS:
            head = [word.end() for word in words]
    if count < _LONG_START_WORDS:
        return [0, 0], 0, [0, 0]
    return head, count - 2 * _CONTEXT_WORDS, [word.start() for word in latest[0]]


def _before_the_cut(runs: list[Run]) -> list[Run]:
    """The texts were cut at different words, so a difference at the very end may be none."""
    marked = [number for number, run in enumerate(runs) if run.kind == "different"]
    if len(marked) > 1 and marked[-1] >= len(runs) - 2:
        runs = runs[: marked[-1]]
    return [*runs, Run("left out", "the rest is not marked")]


def _abridged(runs: list[Run]) -> list[Run]:
    shown: list[Run] = []
    size = 0
    for number, (kind, text) in enumerate(runs):
        if size > _MOST_SHOWN:
            more = sum(run.kind == "different" for run in runs[number:])
            return [*shown, Run("left out", f"the rest; differences in it: {more:,}" if more else "the rest")]
        if len(text) > _MOST_IN_A_RUN:
            half = _MOST_IN_A_RUN // 2
            gap = Run("left out", f"{len(text) - 2 * half:,} characters")
            shown += [Run(kind, text[:half]), gap, Run(kind, text[-half:])]
        else:
            shown.append(Run(kind, text))
        size += min(len(text), _MOST_IN_A_RUN)
    return shown
