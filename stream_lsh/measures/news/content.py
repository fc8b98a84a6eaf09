"""What a document says beside another: its headline and body, without labels, hashtags and standing text."""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.measures.news.alignment import common_ends
from stream_lsh.measures.news.lexicon import FORM, NOTICE, TURNING, VALUE, Lexicon, count_role, roles_of
from stream_lsh.measures.news.records import BRACKETED, LEAST_HEADLINE, MARKS, SOURCE, UNTITLED, shapes_of, words_of
from stream_lsh.text.reading import HEADLINE_END, INNER_END, PREFIX_END, TITLE_END
from stream_lsh.text.words import (
    FIGURE,
    HASHTAG,
    LETTER_BITS,
    MAX_LENGTH,
    STANDING,
    STARTS,
    SYLLABLE,
    hash_of,
    is_same,
    spelling_of,
)

_LEAST_AROUND, _MAX_FOOTER = 2, 10  # words
_SLOTS_PER_WORD = 4
"""In the table of a text's passages. When two meet in a slot, the first is taken to be missing."""


class Content(NamedTuple):
    words: np.ndarray
    shapes: np.ndarray
    headline: int
    """How many of the words are the headline's."""


@kernel
def is_one_source(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two records are known to have the same source."""
    return bool(a[SOURCE] != 0 and a[SOURCE] == b[SOURCE])


@kernel
def content_of(record: np.ndarray, other: np.ndarray, lexicon: Lexicon, room: np.ndarray) -> Content:
    """It is written to `room`, uint32[2, words]. A text that is all standing is left whole."""
    words, shapes = words_of(record), shapes_of(record)
    start, end = _headline_span(record, other, lexicon)
    passages = _passages_of(other, _has_standing(record) or _has_standing(other))
    count = headline = 0
    for is_whole in (False, True):
        at = start
        while at < len(words):
            after = _passage_end(shapes, at)
            is_headline = at < record[TITLE_END]
            may_stand = not is_whole and (not is_headline or record[MARKS] & UNTITLED != 0)
            is_left_out = may_stand and _is_standing(record, other, at, after, passages, lexicon)
            is_last = after == len(words) and at > record[TITLE_END]
            is_left_out |= not is_headline and _is_heading(record, words[at:after], is_last)
            tags = after  # hashtags at a passage's end are labels, and those inside it are words
            while tags > at and shapes[tags - 1] & HASHTAG:
                tags -= 1
            for i in range(at, at if is_left_out else min(after, end) if is_headline else after):
                if is_whole or i < tags or roles_of(lexicon, words[i]) & TURNING:
                    room[0, count], room[1, count] = words[i], shapes[i]
                    count, headline = count + 1, headline + is_headline
            at = after
        if count:
            break
    return Content(room[0, :count], room[1, :count], headline)


@kernel
def _is_heading(record: np.ndarray, passage: np.ndarray, is_last: bool) -> bool:
    """Whether a passage of the body only repeats the headline, as a page's heading does.

    The last one may have a few words on both sides, as in a blog's "The post ... appeared first on ...".
    """
    headline = words_of(record)[: record[HEADLINE_END]]
    others = len(passage) - len(headline)
    found = not others and common_ends(passage, headline)[0] == len(headline)
    if is_last and len(headline) >= LEAST_HEADLINE and others <= _MAX_FOOTER:
        for at in range(_LEAST_AROUND, others - _LEAST_AROUND + 1):
            found |= common_ends(passage[at:], headline)[0] == len(headline)
    return found


@kernel
def _passage_end(shapes: np.ndarray, at: int) -> int:
    end = at + 1
    while end < len(shapes) and not shapes[end] & STARTS:
        end += 1
    return end


@kernel
def _has_standing(record: np.ndarray) -> bool:
    found = 0
    for shape in shapes_of(record):
        found |= shape & STANDING
    return found != 0


@kernel
def _passages_of(record: np.ndarray, is_needed: bool) -> np.ndarray:
    """uint32, by a few bits of a passage's hash: some more of them, and the lowest set if it is standing."""
    words, shapes = words_of(record), shapes_of(record)
    table, at = np.zeros(is_needed * _SLOTS_PER_WORD * (len(words) + 64), np.uint32), 0
    while is_needed and at < len(words):
        end = _passage_end(shapes, at)
        slot, check = _place(words[at:end], len(table))
        table[slot] = check | (shapes[at] & STANDING != 0)
        at = end
    return table


@kernel
def _place(words: np.ndarray, slots: int) -> tuple[int, int]:
    hashed = hash_of(words, np.uint64(0))
    return int(np.int64(hashed >> np.uint64(40))) % slots, int(np.int64(hashed >> np.uint64(8))) & 0xFFFFFFFE


@kernel
def _is_standing(
    record: np.ndarray, other: np.ndarray, at: int, end: int, passages: np.ndarray, lexicon: Lexicon
) -> bool:
    """Whether to leave a passage out. One that a source puts on only some of its items tells them apart."""
    if not len(passages):
        return False
    words, is_marked = words_of(record)[at:end], shapes_of(record)[at] & STANDING != 0
    slot, check = _place(words, len(passages))
    if passages[slot] | 1 == check | 1:
        return bool(is_marked or passages[slot] & 1)
    may_be_state = record[SOURCE] == other[SOURCE] and count_role(lexicon, words, TURNING) > 0
    return is_marked and not may_be_state and not is_one_source(record, other)


@kernel
def _headline_span(record: np.ndarray, other: np.ndarray, lexicon: Lexicon) -> tuple[int, int]:
    """Where the headline starts and ends, with as much of the prefix and the labels as says something."""
    words, others = words_of(record), words_of(other)
    start, other_start = _after_form(record, lexicon), _after_form(other, lexicon)
    prefix = words[start : max(record[PREFIX_END], start)]
    if len(prefix) and not _is_among(prefix, others[: other[TITLE_END]]) and not count_role(lexicon, prefix, TURNING):
        are_two_sources = record[SOURCE] != other[SOURCE]
        is_only_one = other[PREFIX_END] <= other_start
        has_outlet = other[HEADLINE_END] < other[TITLE_END] and record[HEADLINE_END] == record[TITLE_END]
        is_standing = shapes_of(record)[start] & STANDING != 0
        is_outlet = (are_two_sources and is_standing) or (is_only_one and has_outlet)
        start += len(prefix) * (is_outlet and not is_one_source(record, other) and not record[MARKS] & UNTITLED)
    end = np.int64(record[HEADLINE_END])
    outer, other_outer = words[record[INNER_END] : record[TITLE_END]], others[other[INNER_END] : other[TITLE_END]]
    inner, other_inner = words[end : record[INNER_END]], others[other[HEADLINE_END] : other[INNER_END]]
    is_one_outlet = len(outer) == len(other_outer) == common_ends(outer, other_outer)[0]
    if len(inner) and ((is_one_outlet and len(other_inner)) or _says_something(record, other, INNER_END, lexicon)):
        end = np.int64(record[INNER_END])
    if len(outer) and not is_one_outlet and _says_something(record, other, TITLE_END, lexicon):
        end = np.int64(record[TITLE_END])
    return start, int(end)


@kernel
def _after_form(record: np.ndarray, lexicon: Lexicon) -> int:
    """How many words at the start, such as "Video:" or "RT", say only what form the item has."""
    words = words_of(record)[: record[HEADLINE_END]]
    if record[PREFIX_END]:
        prefix = words[: record[PREFIX_END]]
        return len(prefix) * (count_role(lexicon, prefix, FORM) == len(prefix))
    return int(len(words) > 1 and not words[0] & SYLLABLE and roles_of(lexicon, words[0]) & FORM != 0)


@kernel
def _says_something(record: np.ndarray, other: np.ndarray, part: int, lexicon: Lexicon) -> bool:
    """Whether a label is more than an outlet's name: a date, a count, a state, or words of the other's headline."""
    label, shapes = words_of(record)[record[part - 1] : record[part]], shapes_of(record)[record[part - 1] :]
    others = words_of(other)
    other_labels = others[other[HEADLINE_END] : other[TITLE_END]]
    own = values = 0
    for i in range(len(label)):
        if not _is_among(label[i : i + 1], other_labels):
            is_value, is_letter = (
                roles_of(lexicon, label[i]) & (TURNING | VALUE) != 0,
                shapes[i] >> LETTER_BITS & MAX_LENGTH == 1,
            )
            own += 1
            values += label[i] & FIGURE != 0 or is_value or (is_letter and not label[i] & SYLLABLE)
    is_plain = not roles_of(lexicon, label[0]) & (TURNING | VALUE | FORM | NOTICE)
    is_subject = is_one_source(record, other) and not shapes[0] & STANDING and is_plain
    has_outlet = len(other_labels) > 0 and not other[MARKS] & BRACKETED
    is_remark = part == TITLE_END and record[MARKS] & BRACKETED != 0 and not has_outlet
    is_subject |= is_remark and record[SOURCE] == other[SOURCE] and not count_role(lexicon, label, FORM)
    ending = others[max(np.int64(other[HEADLINE_END]) - len(label), 0) : other[HEADLINE_END]]
    return 0 < own == values or (own > 0 and is_subject) or common_ends(label, ending)[0] == len(label)


@kernel
def _is_among(words: np.ndarray, others: np.ndarray) -> bool:
    """Whether the others have all these words."""
    count = 0
    for word in words:
        found = False
        for each in others:
            found |= is_same(word, each)
        count += found
    return count == len(words)


@kernel
def is_one_headline(a: Content, b: Content) -> bool:
    """Whether two headlines have the same words, or the same letters with other spacing."""
    ours, theirs = a.words[: a.headline], b.words[: b.headline]
    if len(ours) == len(theirs):
        return 0 < len(ours) == common_ends(ours, theirs)[0]
    start, end = common_ends(ours, theirs)
    return spelling_of(a.shapes[start : a.headline - end]) == spelling_of(b.shapes[start : b.headline - end])
