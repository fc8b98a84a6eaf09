"""What the lexicon makes of a few words that stand in place of a few others."""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.measures.news.content import Content
from stream_lsh.measures.news.lexicon import (
    FILLER,
    NEAR_DAY,
    TODAY,
    TURNING,
    VALUE,
    WEEKDAY,
    Lexicon,
    count_role,
    meaning_of,
    roles_of,
)
from stream_lsh.text.words import FIGURE, LETTER_BITS, LETTERS, MAX_LENGTH, MINOR, NAME, SIGN, SYLLABLE

_LEAST_NEGATED = 3  # letters


@kernel
def say_the_same(ours: Content, theirs: Content, lexicon: Lexicon) -> bool:
    """Whether they differ only in fillers and spellings, or one has "today" where the other names a day."""
    at, other_at = _after_fillers(ours.words, 0, lexicon), _after_fillers(theirs.words, 0, lexicon)
    while at < len(ours.words) and other_at < len(theirs.words):
        if meaning_of(lexicon, ours.words[at]) != meaning_of(lexicon, theirs.words[other_at]):
            return _are_days(ours, theirs, TODAY, lexicon) or _are_days(theirs, ours, TODAY, lexicon)
        at, other_at = _after_fillers(ours.words, at + 1, lexicon), _after_fillers(theirs.words, other_at + 1, lexicon)
    return at == len(ours.words) and other_at == len(theirs.words)


@kernel
def may_be_one_day(ours: Content, theirs: Content, lexicon: Lexicon) -> bool:
    """As "last night" and "on Monday" may, or a later "yesterday" and an earlier "today"."""
    are_near = _is_all(ours, NEAR_DAY, lexicon) and _is_all(theirs, TODAY, lexicon)
    return are_near or _are_days(ours, theirs, NEAR_DAY, lexicon) or _are_days(theirs, ours, NEAR_DAY, lexicon)


@kernel
def _is_all(text: Content, role: int, lexicon: Lexicon) -> bool:
    return 0 < count_role(lexicon, text.words, role) == len(text.words)


@kernel
def _are_days(near: Content, named: Content, role: int, lexicon: Lexicon) -> bool:
    """Whether all of `near` has the role, and `named` is one day of the week, as in "on Monday evening"."""
    is_day = _is_all(near, role, lexicon)
    for word in named.words:
        roles = roles_of(lexicon, word)
        is_day &= roles & (WEEKDAY | NEAR_DAY) != 0 or (word & (MINOR | FIGURE) == MINOR and not roles & ~FILLER)
    return is_day and count_role(lexicon, named.words, WEEKDAY) == 1


@kernel
def _after_fillers(words: np.ndarray, at: int, lexicon: Lexicon) -> int:
    while at < len(words) and not words[at] & NAME and roles_of(lexicon, words[at]) & FILLER:
        at += 1
    return at


@kernel
def is_opposite(ours: Content, theirs: Content, lexicon: Lexicon) -> bool:
    """Whether each is one word, and one has the other's letters and those of a negation, as "unfit" and "fit" have."""
    if len(ours.words) != 1 or len(theirs.words) != 1 or (ours.words[0] | theirs.words[0]) & (FIGURE | SYLLABLE):
        return False
    length, other_length, found = _length(ours.shapes[0]), _length(theirs.shapes[0]), False
    for negation in lexicon.negations:
        has_its_letters = (ours.shapes[0] ^ theirs.shapes[0] ^ negation) & LETTERS == 0
        found |= has_its_letters and abs(length - other_length) == _length(negation)
    return found and min(length, other_length) >= _LEAST_NEGATED


@kernel
def _length(shape: np.uint32) -> int:
    return int(np.int64(shape >> LETTER_BITS & MAX_LENGTH))


@kernel
def own_turning(ours: Content, theirs: Content, lexicon: Lexicon) -> bool:
    """Whether we have a turning word that they lack."""
    found = False
    for word in ours.words:
        found |= roles_of(lexicon, word) & TURNING != 0 and _lacks(theirs, word, lexicon)
    return found


@kernel
def own_values(ours: Content, theirs: Content, lexicon: Lexicon) -> int:
    """How many of our figures, signs and words of value they lack."""
    count = 0
    for i in range(len(ours.words)):
        word = ours.words[i]
        is_value = word & FIGURE != 0 or ours.shapes[i] & SIGN != 0 or roles_of(lexicon, word) & VALUE != 0
        count += is_value and _lacks(theirs, word, lexicon)
    return count


@kernel
def _lacks(text: Content, word: np.uint32, lexicon: Lexicon) -> bool:
    meaning, found = meaning_of(lexicon, word), False
    for each in text.words:
        found |= meaning_of(lexicon, each) == meaning
    return not found
