"""Which candidates are worth the features, which take twenty times as long as the alignment. Most share one phrase."""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.measures.news.alignment import count_breaks
from stream_lsh.measures.news.features import NOTICE, POST
from stream_lsh.measures.news.records import (
    LEAST_BODY,
    LEAST_HEADLINE,
    READINGS,
    SOURCE,
    reading_span,
    shapes_of,
    words_of,
)
from stream_lsh.measures.news.scratch import MARK_BITS, Scratch
from stream_lsh.text.reading import HEADLINE_END, PREFIX_END, TITLE_END
from stream_lsh.text.words import FIGURE, STANDING, spelling_of

_LEAST_SCORE, _LEAST_REWRITE_SCORE, _LEAST_SCAN_SCORE = 0.5, 0.4, 0.15
"""Below these, only a shared headline or address is worth a look. Two long texts of one length may be scans."""
_TEMPLATE_SCORE, _TEMPLATE_FIGURES, _TEMPLATE_SHARE = 0.7, 3, 0.15
"""Under this score, so many figures of its own, and such a share of its own words, show a template."""
_LEAST_KNOWN, _LEAST_KNOWN_IN_REWRITE = 0.78, 0.5
"""The share of its words that the other has anywhere. With less, only a scan can reach the odds of a pair."""
_LEAST_IN_RUNS = 0.68
"""The same for the score of two texts of one source, unless they are so short that one change breaks every run."""
_LEAST_MISREAD_BREAKS = 0.2
"""In a scan, misread words end the shared runs. In a template, other words do."""


@kernel
def is_wording_close(
    part: np.ndarray, whole: np.ndarray, length: int, other_length: int, score: float, slack: float, scratch: Scratch
) -> bool:
    """Of two records and the lengths of their wordings. `scratch` has the alignment of the shorter, which is `part`.

    `slack` is how far the threshold is under the usual one.
    """
    are_two_sources = part[SOURCE] != whole[SOURCE]
    may_be_scan = length > NOTICE and 4 * length > 3 * other_length
    least = _LEAST_REWRITE_SCORE if are_two_sources else _LEAST_SCORE
    if score < (_LEAST_SCAN_SCORE if may_be_scan else least):
        return False
    words, shapes, sources = words_of(part)[-length:], shapes_of(part)[-length:], scratch.sources[:length]
    if score < _TEMPLATE_SCORE and _is_template(words, sources):
        return False
    if score >= least:
        known, standing = _count_known(words, shapes, sources, words_of(whole), scratch.marks)
        is_verbatim = length < POST or score + standing / length >= _LEAST_IN_RUNS - slack
        if are_two_sources or length < LEAST_BODY:
            is_known = known >= _LEAST_KNOWN_IN_REWRITE * length
        else:
            is_known = known >= (_LEAST_KNOWN - slack) * length and is_verbatim
        if is_known:
            return True
    misread, breaks = count_breaks(words, shapes, words_of(whole), shapes_of(whole), sources)
    return misread >= max(_LEAST_MISREAD_BREAKS * breaks, 1 + (length >= POST))


@kernel
def _is_template(words: np.ndarray, sources: np.ndarray) -> bool:
    own = figures = 0
    for i in range(len(words)):
        own, figures = own + (sources[i] < 0), figures + (sources[i] < 0) * (words[i] & FIGURE)
    return figures >= _TEMPLATE_FIGURES and figures >= _TEMPLATE_SHARE * own


@kernel
def _count_known(
    words: np.ndarray, shapes: np.ndarray, sources: np.ndarray, others: np.ndarray, marks: np.ndarray
) -> tuple[int, int]:
    """How many of the words are among the others or are standing text, and how many in no run are that."""
    known = standing = 0
    for word in others:
        marks[_mark_of(word)] = 1
    for i in range(len(words)):
        is_standing = shapes[i] & STANDING != 0
        known, standing = known + (marks[_mark_of(words[i])] | is_standing), standing + (is_standing and sources[i] < 0)
    for word in others:
        marks[_mark_of(word)] = 0
    return known, standing


@kernel
def _mark_of(word: np.uint32) -> np.uint64:
    return np.uint64(word >> 4 ^ word >> 17) & np.uint64((1 << MARK_BITS) - 1)


@kernel
def are_spelt_alike(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether some readings of their titles have the same letters, or else their whole texts."""
    shapes, other_shapes = shapes_of(a), shapes_of(b)
    found = len(shapes) < 2 * LEAST_BODY and spelling_of(shapes) == spelling_of(other_shapes[: 2 * LEAST_BODY])
    for ours in range(READINGS * (a[TITLE_END] > 0)):
        start, end = reading_span(a, ours)
        spelling = spelling_of(shapes[start:end])
        for theirs in range(READINGS * (end - start >= LEAST_HEADLINE and _is_new_reading(a, ours))):
            if not _is_new_reading(b, theirs):
                continue
            other_start, other_end = reading_span(b, theirs)
            found |= spelling == spelling_of(other_shapes[other_start:other_end])
    return found


@kernel
def _is_new_reading(record: np.ndarray, reading: int) -> bool:
    """Whether the title has the prefix and the label that set this reading apart from the earlier ones."""
    has_label = reading < 2 or record[HEADLINE_END + reading // 2] > record[HEADLINE_END + reading // 2 - 1]
    return bool(has_label and (record[PREFIX_END] > 0 or not reading & 1))
