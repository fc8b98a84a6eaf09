"""What a later text has in place of an earlier one's words, counted from their alignment."""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import clear
from stream_lsh.measures.news.alignment import LONG_RUN, align, drop_repeats, fill_gaps, follows
from stream_lsh.measures.news.content import Content
from stream_lsh.measures.news.lexicon import FORM, NOTICE, TURNING, VALUE, Lexicon, roles_of
from stream_lsh.measures.news.meanings import is_opposite, may_be_one_day, own_turning, own_values, say_the_same
from stream_lsh.measures.news.scratch import STEMS, Scratch
from stream_lsh.text.words import (
    FIGURE,
    LETTER_BITS,
    LETTERS,
    MAX_LENGTH,
    MINOR,
    NAME,
    STARTS,
    STEM_SHIFT,
    SYLLABLE,
    WITHOUT_CASE,
    spelling_of,
)

_MAX_EDIT = 6
"""More words than this in one place are an addition, and no edit."""
_LEAST_SLIP = 5
"""Letters. In a shorter word, one more or less makes another word."""
_MAX_SWAP, _NEARBY = 2, 15
"""In a place of more words than the first, a word that the other has within the second has only been moved."""
_LEAST_SENTENCE = 4
"""So many words state something, even if none of them is new."""
_MAX_NOTICE = 8
_SHORT_TEXT = 50
_LETTER_S = 1 << ord("s") % LETTER_BITS
_PLACE_FIELDS = 12


class Places(NamedTuple):
    """What the places come to in which the texts differ.

    An *addition* is long, or is whole passages. A *new* word is no minor one, and the earlier document lacks its stem.
    """

    reworded: int
    """Other places in which the later has words of its own."""
    shortened: int
    """Places inside a passage where it only lacks words."""
    changed_values: int
    """Figures, signs and words of value in another's place."""
    changed_names: int
    turned: int
    """Places in which only one has a turning word."""
    new_in_edits: int
    inserted: int
    """New words in the reworded places, and those of them for which the earlier has nothing."""
    new_added: int
    new_prose: int
    """New words in additions, and those of them that are neither names nor figures, of which bylines are made."""
    new_beyond: int
    """New words in additions, but no more than each is longer than what the earlier has in its place."""
    added: int
    sentences: int
    """How many additions there are, and how many of them have enough new words to state something."""


class Edits(NamedTuple):
    shared: int
    """The later text's words that the earlier has in the same place, misread or not."""
    other_shared: int
    """The earlier text's words that those are."""
    misread: float
    """Words with other letters, between two shared words."""
    opening: int
    other_opening: int
    """The words of each before the first long run that they share."""
    places: Places


@kernel
def note_stems(words: np.ndarray, stems: np.ndarray, value: int) -> None:
    """Set each word's place in uint8[STEMS]."""
    for i in range(len(words)):
        stems[_stem(words, i)] = value


@kernel
def _stem(words: np.ndarray, at: int) -> int:
    """A syllable has one together with the next."""
    following = words[at + 1] >> STEM_SHIFT if words[at] & SYLLABLE and at + 1 < len(words) else 0
    return int(np.int64(words[at] >> STEM_SHIFT) + 31 * np.int64(following)) & STEMS - 1


@kernel
def is_known(words: np.ndarray, at: int, stems: np.ndarray) -> bool:
    """Whether `stems` has this word's, or for a syllable that of either pair which it is in."""
    ends_pair = at > 0 and words[at] & words[at - 1] & SYLLABLE != 0
    return bool(stems[_stem(words, at)] or (ends_pair and stems[_stem(words, at - 1)]))


@kernel
def count_known(words: np.ndarray, stems: np.ndarray) -> tuple[int, int]:
    """How many of the words, minor ones aside, `stems` has, and how many there are."""
    found = total = 0
    for i in range(len(words)):
        if not words[i] & MINOR:
            found, total = found + is_known(words, i, stems), total + 1
    return found, total


@kernel
def edits_of(
    a: Content, b: Content, stems: np.ndarray, other_stems: np.ndarray, lexicon: Lexicon, scratch: Scratch
) -> Edits:
    """`a` is the later. The stems are those of the two whole documents."""
    words, others = a.words, b.words
    sources, distances = scratch.sources[: len(words)], scratch.distances[: len(words)]
    align(words, others, 0, scratch)
    drop_repeats(sources, scratch.table[: len(others)])
    opening, other_opening = _openings(sources)
    fill_gaps(words, a.shapes, others, b.shapes, sources, distances)
    is_taken, sums = scratch.is_taken[: len(others)], np.zeros(_PLACE_FIELDS, np.int64)
    clear(is_taken)
    shared = other_shared = start = other_start = 0
    misread = 0.0
    for end in range(len(words) + 1):
        other_end = len(others) if end == len(words) else int(np.int64(sources[end]))
        if other_end < 0:
            continue
        if end < len(words):
            shared, other_shared, is_taken[other_end] = shared + 1, other_shared + (not is_taken[other_end]), 1
            if distances[end]:
                is_enclosed = follows(sources, end, len(others)) and follows(sources, end + 1, len(others))
                misread += is_enclosed * _misreading(a, end, b, other_end, stems, other_stems)
                if distances[end] > 1 or not _is_slip(a, end, b, other_end, lexicon):
                    continue
        if start < end or (other_start < other_end and not _is_in_pieces(a, end, b, other_start, other_end)):
            place = _place(a, b, (start, end), (other_start, other_end), stems, other_stems, lexicon)
            for k in range(len(place)):
                sums[k] += place[k]
        start, other_start = end + 1, other_end + 1
    s = sums
    places = Places(s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9], s[10], s[11])
    return Edits(shared, other_shared, misread, opening, other_opening, places)


@kernel
def _place(
    a: Content,
    b: Content,
    span: tuple[int, int],
    other_span: tuple[int, int],
    stems: np.ndarray,
    other_stems: np.ndarray,
    lexicon: Lexicon,
) -> Places:
    """One place between shared words. The other span is not in order if a passage has moved."""
    (start, end), (other_start, other_end) = span, other_span
    size, other_size = end - start, max(other_end - other_start, 0)
    is_near = other_start <= other_end <= other_start + _MAX_EDIT
    is_inside = not (_starts(b, other_start) and _starts(b, other_end))
    if not is_near:  # the rival is what stands next to the shared words
        other_start = other_start if start else max(other_end - size, 0)
        other_end = min(other_start + size * (start == 0 or not _starts(b, other_start)), len(b.words))
    ours, theirs = _part(a, start, end), _part(b, other_start, other_end)
    if is_near and size <= _MAX_EDIT and say_the_same(ours, theirs, lexicon):
        return Places(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
    reach = 0 if max(size, other_end - other_start) <= _MAX_SWAP else _NEARBY
    near_ours, near_theirs = _part(a, start - reach, end + reach), _part(b, other_start - reach, other_end + reach)
    new = prose = values = figures = 0
    for i in range(start, end):
        is_new = not a.words[i] & MINOR and not is_known(a.words, i, other_stems)
        figures += a.words[i] & FIGURE != 0 and size > other_size and start > 0
        new, prose = new + is_new, prose + (is_new and not a.words[i] & (NAME | FIGURE))
    is_passage = _starts(a, start) and _starts(a, end) and _starts(b, other_start)
    is_passage |= end == len(a.words) and size > 1 and not other_size and a.words[start] & NAME != 0  # a sign-off
    is_small = size <= _MAX_EDIT or (size <= 2 * _MAX_EDIT and is_near and not is_passage)
    is_day = is_small and may_be_one_day(ours, theirs, lexicon)
    if is_small and not is_day:
        values = min(own_values(ours, near_theirs, lexicon), own_values(theirs, near_ours, lexicon))
    turned = size <= _MAX_EDIT and (own_turning(ours, near_theirs, lexicon) or is_opposite(ours, theirs, lexicon))
    is_byline = (
        start == 0 and not a.headline and (_starts(a, end) or _starts(b, other_end)) and not _has_small_word(ours)
    )
    if size and not turned and not values and _is_furniture(ours, start, end == len(a.words), is_passage, lexicon):
        return Places(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0)
    if size > _MAX_EDIT or (size and (is_passage or is_byline)):
        is_sentence = prose > 0 or (is_passage and size >= _LEAST_SENTENCE and _has_small_word(ours))
        is_sentence |= figures > 0 and not other_size and end < len(a.words)  # a line or a cell of a table
        return Places(
            0, 0, values, 0, int(turned), 0, 0, new, prose, min(new, max(size - other_size, 0)), 1, int(is_sentence)
        )
    is_cut = not size and end == len(a.words) and other_size > _MAX_SWAP
    is_left_out = is_near and is_inside and not is_cut
    turned ^= (is_left_out or size > 0) and own_turning(theirs, near_ours, lexicon)
    is_renamed = not values and _has_own_name(ours, start, other_stems) and _has_own_name(theirs, other_start, stems)
    is_shortened = not size and is_left_out and end < len(a.words)
    new = 0 if is_day else max(new, figures)
    inserted = min(new, max(size - other_size, 0))
    return Places(int(size > 0), int(is_shortened), values, int(is_renamed), int(turned), new, inserted, 0, 0, 0, 0, 0)


@kernel
def _part(text: Content, start: int, end: int) -> Content:
    return Content(text.words[max(start, 0) : end], text.shapes[max(start, 0) : end], 0)


@kernel
def _is_furniture(text: Content, start: int, is_last: bool, is_passage: bool, lexicon: Lexicon) -> bool:
    """Whether the words from `start` on are a byline, a short notice such as "Read more", or a last "via"."""
    roles, sentences = roles_of(lexicon, text.words[0]), 0
    for shape in text.shapes[1:]:
        sentences += shape & STARTS != 0
    is_notice = is_passage and not sentences and len(text.words) <= _MAX_NOTICE
    is_byline = start == 0 and text.words[0] & WITHOUT_CASE == lexicon.by
    is_last_word = is_last and len(text.words) == 1
    return (is_notice and (roles & NOTICE != 0 or is_byline)) or (is_last_word and roles & (FORM | NOTICE) != 0)


@kernel
def _has_small_word(text: Content) -> bool:
    found = False
    for word in text.words:
        found |= not word & (NAME | FIGURE | MINOR)
    return found


@kernel
def _starts(text: Content, at: int) -> bool:
    """Whether a passage starts here, or the text ends."""
    return at == 0 or at >= len(text.words) or text.shapes[at] & STARTS != 0


@kernel
def _misreading(a: Content, at: int, b: Content, other_at: int, stems: np.ndarray, other_stems: np.ndarray) -> float:
    """How far two like words show a scanner. Another ending may be an inflection, and two known words a choice."""
    if (a.words[at] ^ b.words[other_at]) >> STEM_SHIFT == 0:
        return 0.0 if (a.shapes[at] ^ b.shapes[other_at]) >> LETTER_BITS & MAX_LENGTH else 0.5
    return 0.0 if is_known(a.words, at, other_stems) and is_known(b.words, other_at, stems) else 1.0


@kernel
def _is_slip(a: Content, at: int, b: Content, other_at: int, lexicon: Lexicon) -> bool:
    """Whether a word with a letter more or less is the same word, as "harbour" and "harbor" are.

    In a short text, "atypical", "suspects" and "Daniela" are other words.
    """
    word, other = a.words[at], b.words[other_at]
    is_long = a.shapes[at] >> LETTER_BITS & MAX_LENGTH >= _LEAST_SLIP
    is_plural = (a.shapes[at] ^ b.shapes[other_at]) & LETTERS == _LETTER_S
    may_matter = (word ^ other) >> STEM_SHIFT != 0 or is_plural or word & other & NAME != 0
    is_known_word = (roles_of(lexicon, word) | roles_of(lexicon, other)) & (TURNING | VALUE)
    return bool(is_long and not is_known_word and not (may_matter and len(a.words) < _SHORT_TEXT))


@kernel
def _is_in_pieces(a: Content, at: int, b: Content, start: int, end: int) -> bool:
    """Whether the word at `at` is the other's words from `start` to `end`, inclusive, run together."""
    is_possible = at < len(a.words) and end - start <= _MAX_EDIT
    return is_possible and spelling_of(a.shapes[at : at + 1]) == spelling_of(b.shapes[start : end + 1])


@kernel
def _has_own_name(text: Content, start: int, other_stems: np.ndarray) -> bool:
    """Of a place from `start` on. A capital that starts a later passage shows no name."""
    found = False
    for i in range(len(text.words)):
        is_name = text.words[i] & (NAME | FIGURE) == NAME and (start + i == 0 or not text.shapes[i] & STARTS)
        found |= is_name and not is_known(text.words, i, other_stems)
    return found


@kernel
def _openings(sources: np.ndarray) -> tuple[int, int]:
    """Where the first long run that they share starts in each text. Zeros if there is none."""
    length = 0
    for i in range(len(sources)):
        length = 0 if sources[i] < 0 else length + 1 if length and sources[i] == sources[i - 1] + 1 else 1
        if length == min(LONG_RUN, len(sources) // 2 + 1):
            return i + 1 - length, int(np.int64(sources[i])) + 1 - length
    return 0, 0
