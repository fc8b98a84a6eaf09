"""The evidence about a pair, as the named features that the decision weighs. Each lies between 0 and 1.

They are made by adding, multiplying and dividing alone, so that every CPU gives the same.
"""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.measures.news.content import Content, is_one_headline, is_one_source
from stream_lsh.measures.news.edits import Edits, count_known, is_known
from stream_lsh.measures.news.records import ADDRESS, CUT_SHORT, LEAST_BODY, LEAST_HEADLINE, MARKS, SOURCE, UNTITLED
from stream_lsh.text.reading import PREFIX_END
from stream_lsh.text.words import MINOR, STANDING, is_same, length_of

SAME_DAY_MS, CLOSE_MS = 20 * 3_600_000, 3 * 86_400_000
"""A daily notice comes again after about 24 hours, and a weekly one after more than three days."""
POST, NOTICE, ARTICLE = 25, 75, 150
"""Lengths in words."""
_FULL_HEADLINE, _PHRASE = 7, 8
_MAX_TITLE_EDIT = 2
LEAST_MISREAD, _SURELY_MISREAD = 2, 5
"""Two misread words may be two changes. Five are a scanner's work."""
_MISREAD_OF_WORDS, _MISREAD_OF_PLACES = 0.012, 0.35
"""A scan has at least so many misread words for each word, and for each place that differs. A rewrite has fewer."""


class Sameness(NamedTuple):
    """Are the two versions of one item? "The shorter" is the one with the shorter wording."""

    bias: float
    verbatim: float
    """How far the share of the shorter's words that the other has in the same place is beyond four fifths.

    Later on the same day, one changed word that is no name is forgiven.
    """
    related: float
    """The share of the shorter's words that the other has anywhere."""
    noise: float
    """The shared share, as far as it is sure that a scanner misread one of them."""
    headline: float
    """They have one headline within three days. A short one counts less, and one that the source repeats not at all."""
    headline_on_other_body: float
    """They have one headline, and the shorter's body has words that the other lacks."""
    address: float
    """They have one address, which names an item and which its source has put on no other."""
    address_on_other_body: float
    two_sources: float
    """They come from two sources, so their likeness is not that of one source's template."""
    on_titles: float
    """They are of one day, and each has most of the other's title."""
    off_titles: float
    """Each title has words that the other document has nowhere."""
    title_values: float
    """The titles are alike but for a figure, a date or a count."""
    changed_values: float
    """Figures and the like in one another's place, for the length."""
    changed_names: float
    own_openings: float
    """Each starts with a passage of its own."""
    late_in_longer: float
    """The shorter is short, and is not the longer's opening."""
    phrase: float
    """The shorter is a few words, and the longer has more."""
    other_day: float
    """They are short, and of different days."""
    changed_on_other_day: float
    figures_on_other_day: float
    """They are a notice or a table, of different days, with other figures."""
    listed_apart_and_retitled: float
    """One source has given each its own address and its own title, and they are not long."""
    listed_apart_on_other_day: float


class Novelty(NamedTuple):
    """Does the later one tell a reader something new? A new word is one whose stem the earlier has nowhere."""

    bias: float
    added_by_one_source: float
    """New words of prose in added passages. Not in another source's article, which has its captions and notices."""
    added_sentence: float
    """An added passage states something."""
    new_in_edits: float
    """New words inside shared passages, for the length."""
    lone_edit: float
    """It is verbatim but for a place or two, which someone must have meant to change."""
    short_and_reworded: float
    short_and_shortened: float
    changed_names: float
    title_edit: float
    """The title is the same but for a word or two of its own."""
    new_prefix: float
    """A new word, such as a state, stands before the same title."""
    new_title: float
    """New words in its title, where it has little else."""
    noise: float
    other_site_same_address: float
    """Another source links to the item under a title of its own."""


class Pair(NamedTuple):
    """What the features are made from. `a` is the later."""

    a: np.ndarray
    b: np.ndarray
    ours: Content
    theirs: Content
    stems: np.ndarray
    other_stems: np.ndarray
    edits: Edits
    """Of the wordings."""
    title_edits: Edits
    lengths: tuple[int, int]
    """Of the wordings, in their own words."""
    is_one_address: bool
    gap_ms: int


@kernel
def _rising(amount: float, half: float) -> float:
    """From 0 towards 1. It is a half at `half`."""
    return amount / (amount + half)


@kernel
def _falling(length: float, half: float) -> float:
    """From 1 towards 0, steeply around `half`."""
    return half * half / (half * half + length * length)


@kernel
def noise_of(edits: Edits) -> float:
    by_count = (edits.misread - LEAST_MISREAD) / (_SURELY_MISREAD - LEAST_MISREAD)
    by_words = edits.misread / (_MISREAD_OF_WORDS * max(edits.shared, 1))
    by_places = edits.misread / (_MISREAD_OF_PLACES * max(edits.places.reworded, 1))
    return max(min(by_count, by_words * by_words, by_places * by_places, 1.0), 0.0)


@kernel
def _unknown_share(words: np.ndarray, stems: np.ndarray) -> float:
    found, total = count_known(words, stems)
    return 1 - found / total if total else 0.0


@kernel
def _off_title(ours: Content, theirs: Content, other_stems: np.ndarray) -> float:
    """Of the words that only our title has, the share that the other document lacks. Few words say less."""
    own = unknown = 0
    for i in range(ours.headline):
        is_own = not ours.words[i] & MINOR
        for other in theirs.words[: theirs.headline]:
            is_own &= not is_same(ours.words[i], other)
        own, unknown = own + is_own, unknown + (is_own and not is_known(ours.words, i, other_stems))
    return unknown / (own + 0.5)


@kernel
def _headline(pair: Pair) -> float:
    ours, theirs = pair.ours, pair.theirs
    length = length_of(ours.words[: ours.headline])
    is_stock = length < LEAST_HEADLINE or ours.shapes[ours.headline - 1] & STANDING
    if is_stock or pair.gap_ms > CLOSE_MS or not is_one_headline(ours, theirs):
        return 0.0
    return min(length / _FULL_HEADLINE, 1.0)


@kernel
def _are_titled(pair: Pair) -> bool:
    return pair.ours.headline > 0 and pair.theirs.headline > 0 and not (pair.a[MARKS] | pair.b[MARKS]) & UNTITLED


@kernel
def are_listed_apart(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether one source has given each of two records its own address."""
    return is_one_source(a, b) and a[ADDRESS] != 0 and b[ADDRESS] != 0 and a[ADDRESS] != b[ADDRESS]


@kernel
def is_link_to_other(pair: Pair) -> bool:
    """Whether the later is no more than another source's link to the item, under whatever title."""
    is_bare = length_of(pair.ours.words[pair.ours.headline :]) < LEAST_BODY and not pair.a[MARKS] & UNTITLED
    is_retold = 2 * pair.title_edits.shared >= pair.ours.headline and not is_one_headline(pair.ours, pair.theirs)
    return pair.is_one_address and pair.a[SOURCE] != pair.b[SOURCE] and is_bare and not is_retold


@kernel
def sameness_of(pair: Pair) -> Sameness:
    a, b, ours, theirs, edits = pair.a, pair.b, pair.ours, pair.theirs, pair.edits
    places = edits.places
    is_later_shorter = pair.lengths[0] <= pair.lengths[1]
    shorter, stems = (ours, pair.other_stems) if is_later_shorter else (theirs, pair.stems)
    least, most = max(min(pair.lengths), 1), max(max(pair.lengths), 1)
    length = least * length_of(shorter.words) / max(len(shorter.words), 1)
    shared, noise = (edits.shared if is_later_shorter else edits.other_shared) / least, noise_of(edits)
    clean, short = 1 - noise, _falling(length, NOTICE)
    headline, body = _headline(pair), shorter.words[shorter.headline :]
    has_bodies = len(ours.words) > ours.headline and len(theirs.words) > theirs.headline
    is_retitled = _are_titled(pair) and not is_one_headline(ours, theirs)
    off_titles = min(_off_title(ours, theirs, pair.other_stems), _off_title(theirs, ours, pair.stems)) * is_retitled
    is_template = is_retitled and 2 * pair.title_edits.shared >= max(ours.headline, theirs.headline)
    is_other_day = 1.0 * (pair.gap_ms >= SAME_DAY_MS and not is_link_to_other(pair))
    listed_apart = 1.0 * are_listed_apart(a, b)
    opening = edits.other_opening if is_later_shorter else edits.opening
    scale = 1 + length / 50
    changes = places.changed_values + places.changed_names
    is_one_change = places.reworded + places.shortened + places.added == 1 and not places.changed_names
    is_one_change &= places.new_in_edits + places.new_added <= 1 and 0 < pair.gap_ms < SAME_DAY_MS
    unknown_in_titles = max(
        _unknown_share(ours.words[: ours.headline], pair.other_stems),
        _unknown_share(theirs.words[: theirs.headline], pair.stems),
    )
    return Sameness(
        1.0,
        max(5 * min(shared + is_one_change / least, 1.0) - 4, 0.0),
        1 - _unknown_share(shorter.words, stems),
        noise * shared,
        headline,
        headline * has_bodies * _unknown_share(body, stems),
        1.0 * pair.is_one_address,
        pair.is_one_address * has_bodies * _rising(length, POST) * _unknown_share(body, stems),
        max(2 * shared - 1, 0.0)
        * min(2 * least / most, 1.0)
        * _falling(length, 2 * ARTICLE)
        * (a[SOURCE] != b[SOURCE]),
        (1 - is_other_day) * has_bodies * _are_titled(pair) * max(1 - 2 * unknown_in_titles, 0.0),
        off_titles * _falling(length, 2 * ARTICLE) * (not pair.is_one_address) * (has_bodies or not is_one_change),
        1.0 * (is_template and pair.title_edits.places.changed_values > 0 and not is_one_change),
        clean * _rising(places.changed_values, 2 * scale) * (not is_one_change and not pair.is_one_address),
        clean * _rising(places.changed_names, scale) * (not pair.is_one_address),
        clean * _rising(min(edits.opening, edits.other_opening), 10 + length / 10),
        _falling(length, ARTICLE) * _rising(opening, POST) * opening / most * (1 - headline),
        _falling(length, _PHRASE) * min(3 - 3 * least / most, 1.0) * (not headline and not pair.is_one_address),
        is_other_day * short,
        is_other_day * clean * _rising(changes + short * places.reworded, scale / 2),
        is_other_day * _falling(length, ARTICLE) * _rising(places.changed_values, 1.0),
        listed_apart * (is_retitled and not is_template) * _falling(length, 2 * ARTICLE),
        listed_apart * is_other_day * _falling(length, ARTICLE),
    )


@kernel
def novelty_of(pair: Pair) -> Novelty:
    a, b, ours, theirs, edits, title = pair.a, pair.b, pair.ours, pair.theirs, pair.edits, pair.title_edits
    length, noise = length_of(ours.words), noise_of(edits)
    places = edits.places
    clean, short = 1 - noise, _falling(length, POST)
    prose = _rising(clean * places.new_prose + noise * max(places.new_beyond - edits.misread / 4, 0), 3.0)
    are_two_sources = a[SOURCE] != b[SOURCE]
    changes = places.reworded + places.shortened
    is_retitled = _are_titled(pair) and not is_one_headline(ours, theirs)
    known, total = count_known(ours.words[: ours.headline], pair.other_stems)
    new_in_title = (total - known) * _are_titled(pair)
    is_title_edited = is_retitled and ours.headline - title.shared <= _MAX_TITLE_EDIT
    is_title_edited &= 3 * title.shared >= 2 * theirs.headline
    is_linked = is_link_to_other(pair)
    own = 1.0 - is_linked
    return Novelty(
        1.0,
        own * prose * (not are_two_sources or length < ARTICLE),
        own * clean * (places.sentences > 0),
        own * clean * _rising(places.new_in_edits, 1 + length / 25),
        own * clean * (places.reworded > 0) * (1.0 if places.new_in_edits else 0.7) * 2 / (1 + max(changes, 1)),
        own * clean * short * (places.reworded > 0),
        own * clean * short * (places.shortened > 0 and not a[MARKS] & CUT_SHORT),
        own * clean * _rising(places.changed_names, 1.0),
        own * is_title_edited * (1.0 if new_in_title else 0.3) / (1 + changes),
        own * is_title_edited * (_unknown_share(ours.words[: a[PREFIX_END]], pair.other_stems) > 0),
        own * _rising(new_in_title, 1.0) * _falling(length, NOTICE),
        noise,
        1.0 * is_linked,
    )
