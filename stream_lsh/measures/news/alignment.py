"""Where a text's words are in another: first by runs of whole words, and then, in the gaps, by their letters."""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import GOLDEN, clear
from stream_lsh.measures.news.scratch import MARK_BITS, Scratch
from stream_lsh.text.words import (
    FIGURE,
    LETTER_BITS,
    LETTERS,
    MAX_LENGTH,
    MINOR,
    SIGN,
    SYLLABLE,
    WITHOUT_CASE,
    is_same,
)

RUN, LONG_RUN = 3, 6
_MAX_REPEATS = 16
_MAX_GAP = 200
"""Words further apart than this are not one passage that was misread."""
_LOOK_AHEAD = 6
_MAX_STEP = 2
"""From one word's source to the next one's, which is more than 1 where the other has it in pieces."""
_MAX_BREAK = 4
"""A greater `_distance` is common between any two long words."""
_MAX_PIECES = 3
"""Of one word that spaces or stops have cut, as in U.S.A."""


@kernel
def common_ends(words: np.ndarray, others: np.ndarray) -> tuple[int, int]:
    """How many words two texts share at their start, and how many more at their end."""
    start = end = 0
    most = min(len(words), len(others))
    while start < most and is_same(words[start], others[start]):
        start += 1
    while start + end < most and is_same(words[-1 - end], others[-1 - end]):
        end += 1
    return start, end


@kernel
def align(words: np.ndarray, others: np.ndarray, start_of_others: int, scratch: Scratch) -> int:
    """Write to `scratch.sources` where each of the uint32 `words` is among `others`, or -1. Returns how many are.

    A word is there if it is in a run of three that the other has, or in a run at the start or end of both.
    """
    sources = scratch.sources
    for i in range(len(words)):
        sources[i] = -1
    start, end = common_ends(words, others[start_of_others:])
    for i in range(start):
        sources[i] = start_of_others + i
    for i in range(end):
        sources[len(words) - 1 - i] = len(others) - 1 - i
    if start + end == len(words):
        return len(words)
    ours, theirs = _runs_in_both(words, others, scratch)
    size = 64
    while size < 4 * len(theirs):
        size *= 2
    firsts, nexts = scratch.table[:size], scratch.runs[2]  # 1 + a position, and 0 for none
    clear(firsts)
    for j in theirs[::-1]:
        slot = _slot(firsts, others, others, j)
        nexts[j], firsts[slot] = firsts[slot], j + 1
    expected = start_of_others
    for i in ours:
        j = firsts[_slot(firsts, others, words, i)] - 1
        if j >= 0:
            for _ in range(_MAX_REPEATS):  # of a run that is there several times, the one that keeps the order
                if j >= expected or not nexts[j]:
                    break
                j = nexts[j] - 1
            for k in range(RUN):
                sources[i + k] = j + k if sources[i + k] < 0 else sources[i + k]
            expected = sources[i] + 1
    count = 0
    for i in range(len(words)):
        count += sources[i] >= 0
    return count


@kernel
def drop_repeats(sources: np.ndarray, longest: np.ndarray) -> None:
    """Take back each run whose words a longer run has taken. The text says it again, and that is an addition.

    `longest` is scratch, as long as the other text.
    """
    clear(longest)
    for is_dropping in (False, True):
        start = 0
        while start < len(sources):
            end = start + 1
            while end < len(sources) and sources[start] >= 0 and sources[end] == sources[end - 1] + 1:
                end += 1
            is_repeat = sources[start] >= 0 and min(longest[sources[start]], longest[sources[end - 1]]) > end - start
            for i in range(start, end * (sources[start] >= 0)):
                longest[sources[i]] = max(longest[sources[i]], end - start)
                sources[i] = -1 if is_dropping and is_repeat else sources[i]
            start = end


@kernel
def _runs_in_both(words: np.ndarray, others: np.ndarray, scratch: Scratch) -> tuple[np.ndarray, np.ndarray]:
    """int32: where the runs start, in each text, that the other may have too. Most candidates share very few."""
    our_hashes, their_hashes = _run_hashes(words, scratch.hashes[0]), _run_hashes(others, scratch.hashes[1])
    marks, ours, theirs = scratch.marks, scratch.runs[0], scratch.runs[1]
    for i in range(len(our_hashes)):
        marks[our_hashes[i]] = 1
    our_count = their_count = np.uint64(0)
    for j in range(len(their_hashes)):
        theirs[their_count] = j
        their_count += marks[their_hashes[j]]
    for j in theirs[:their_count]:
        marks[their_hashes[np.uint64(j)]] = 2
    for i in range(len(our_hashes)):
        ours[our_count] = i
        our_count += np.uint64(marks[our_hashes[i]] >> 1)
    for i in range(len(our_hashes)):
        marks[our_hashes[i]] = 0
    return ours[:our_count], theirs[:their_count]


@kernel
def _run_hashes(words: np.ndarray, room: np.ndarray) -> np.ndarray:
    """uint32[runs], in `room`: a few bits of a hash of each."""
    hashes, second, third = room[: max(len(words) - RUN + 1, 0)], words[1:], words[2:]
    for i in range(len(hashes)):
        mixed = np.uint32((words[i] >> 4) * 0x9E3779B1 + (second[i] >> 4) * 0x85EBCA6B + (third[i] >> 4) * 0xC2B2AE35)
        hashes[i] = mixed >> np.uint32(32 - MARK_BITS)
    return hashes


@kernel
def _slot(firsts: np.ndarray, others: np.ndarray, words: np.ndarray, at: int) -> int:
    """Where the run at `words[at:]` is, or belongs, in the open-addressed table of the runs of `others`."""
    a, b, c = words[at] & WITHOUT_CASE, words[at + 1] & WITHOUT_CASE, words[at + 2] & WITHOUT_CASE
    hashed = ((np.uint64(a) << np.uint64(32) | np.uint64(b)) * GOLDEN ^ np.uint64(c)) * GOLDEN
    slot = np.int64(hashed >> np.uint64(40)) & (len(firsts) - 1)
    while firsts[slot]:
        j = firsts[slot] - 1
        if is_same(others[j], a) and is_same(others[j + 1], b) and is_same(others[j + 2], c):
            break
        slot = (slot + 1) & (len(firsts) - 1)
    return int(slot)


@kernel
def fill_gaps(
    words: np.ndarray,
    shapes: np.ndarray,
    others: np.ndarray,
    other_shapes: np.ndarray,
    sources: np.ndarray,
    misread: np.ndarray,
) -> None:
    """Give `sources` to the words between runs that the other has in the same place: alone, cut up, or misread.

    `misread`, uint8 beside the words, gets how many letters differ. A word that the other has in pieces gets the last.
    """
    start = other_start = 0
    for end in range(len(words) + 1):
        other_end = int(np.int64(sources[end])) if end < len(words) else len(others)
        if other_end < 0:
            continue
        if end < len(words):
            misread[end] = 0
        if start < end:
            is_between = 0 <= other_end - other_start <= _MAX_GAP
            low = other_start if is_between or start else max(other_end - (end - start) - 1, 0)
            high = other_end if is_between or not start else min(other_start + end - start + _LOOK_AHEAD, len(others))
            theirs, their_shapes = others[low:high], other_shapes[low:high]
            _fill(words[start:end], shapes[start:end], theirs, their_shapes, low, sources[start:], misread[start:])
            _undo_chance(words, sources, misread, start, end, len(others))
        start, other_start = end + 1, other_end + 1


@kernel
def _fill(
    words: np.ndarray,
    shapes: np.ndarray,
    others: np.ndarray,
    other_shapes: np.ndarray,
    offset: int,
    sources: np.ndarray,
    misread: np.ndarray,
) -> None:
    """One gap, in order. `offset` is where `others` are in their text."""
    at = i = 0
    while i < len(words):
        taken, misread[i] = 1, 0
        best, best_distance = -1, 1 + _tolerance(words[i], shapes[i])
        for j in range(at, min(at + _LOOK_AHEAD, len(others))):
            if is_same(words[i], others[j]):
                best, best_distance = j, 0
                break
            ours, theirs = _pieces(shapes, i, other_shapes[j]), _pieces(other_shapes, j, shapes[i])
            if max(ours, theirs) > 1 and not words[i] & others[j] & FIGURE:
                best, best_distance, taken = j + theirs - 1, 0, ours
                break
            if _tolerance(others[j], other_shapes[j]) and _distance(shapes[i], other_shapes[j]) < best_distance:
                best, best_distance = j, _distance(shapes[i], other_shapes[j])
        for k in range(i, i + taken * (best >= 0)):
            sources[k], misread[k] = offset + best, best_distance
        at, i = max(at, best + 1), i + taken


@kernel
def count_breaks(
    words: np.ndarray, shapes: np.ndarray, others: np.ndarray, other_shapes: np.ndarray, sources: np.ndarray
) -> tuple[int, int]:
    """How many of the words just before or after a run are the other's, misread or cut up, and how many there are."""
    misread = breaks = 0
    for i in range(1, len(words)):
        if (sources[i - 1] < 0) != (sources[i] < 0):
            at, other_at = (i, sources[i - 1] + 1) if sources[i] < 0 else (i - 1, sources[i] - 1)
            if 0 <= other_at < len(others):
                shape, other = shapes[at], other_shapes[other_at]
                is_near = _distance(shape, other) <= min(_tolerance(words[at], shape), _MAX_BREAK)
                is_cut = max(_pieces(shapes, at, other), _pieces(other_shapes, other_at, shape)) > 1
                misread, breaks = (
                    misread + ((is_near or is_cut) and not is_same(words[at], others[other_at])),
                    breaks + 1,
                )
    return misread, breaks


@kernel
def follows(sources: np.ndarray, at: int, other_length: int) -> bool:
    """Whether the words before and at `at` are neighbours in both texts. The start and the end count as words."""
    before = sources[at - 1] if at else -1
    after = sources[at] if at < len(sources) else other_length
    return bool((before >= 0 or not at) and after >= 0 and 0 <= after - before <= _MAX_STEP)


@kernel
def _undo_chance(
    words: np.ndarray, sources: np.ndarray, misread: np.ndarray, start: int, end: int, other_length: int
) -> None:
    """Any two sentences share a "the" and a word that looks alike. Take back such short runs in one gap."""
    while start < end:
        after, is_sure = start + 1, follows(sources, start, other_length)
        while after < end and follows(sources, after, other_length):
            after += 1
        is_sure |= after - start > RUN or follows(sources, after, other_length)
        for i in range(start, after):
            is_sure |= misread[i] <= 1 and not words[i] & (MINOR | SYLLABLE)
            is_sure |= misread[i] == 0 and words[i] & SYLLABLE != 0 and after - start > 1
        for i in range(start, start if is_sure else after):
            sources[i] = -1
        start = after


@kernel
def _tolerance(word: np.uint32, shape: np.uint32) -> int:
    """The `_distance` up to which another word may be this one misread."""
    length = shape >> LETTER_BITS & MAX_LENGTH
    return 0 if word & (FIGURE | SYLLABLE) or shape & SIGN or length < 3 else min(int(np.int64(length)) // 2 + 1, 6)


@kernel
def _distance(shape: np.uint32, other: np.uint32) -> int:
    """1 for a letter more or less, or two that changed places. 2 for one in another's place. And so on."""
    flipped, count = np.int64((shape ^ other) & LETTERS), 0
    while flipped:
        flipped, count = flipped & flipped - 1, count + 1
    longer = np.int64(shape >> LETTER_BITS & MAX_LENGTH) - np.int64(other >> LETTER_BITS & MAX_LENGTH)
    return max(count, int(longer), -int(longer), 1)


@kernel
def _pieces(shapes: np.ndarray, at: int, whole: np.uint32) -> int:
    """How many words from `at` on, run together, have the shape `whole`. It is 1 if no several have."""
    letters = length = 0
    for i in range(at, min(at + _MAX_PIECES, len(shapes))):
        letters, length = letters ^ shapes[i] & LETTERS, length + (shapes[i] >> LETTER_BITS & MAX_LENGTH)
        if letters == whole & LETTERS and length == whole >> LETTER_BITS & MAX_LENGTH:
            return i + 1 - at
    return 1
