"""All that the decision needs to know of each pair of records. The left one is the later."""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import borrowed
from stream_lsh.kernels.ragged import Ragged, Rows, row_of
from stream_lsh.measures.news.alignment import align
from stream_lsh.measures.news.content import Content, content_of, is_one_headline, is_one_source
from stream_lsh.measures.news.edits import edits_of, note_stems
from stream_lsh.measures.news.features import (
    LEAST_MISREAD,
    POST,
    Novelty,
    Pair,
    Sameness,
    are_listed_apart,
    is_link_to_other,
    noise_of,
    novelty_of,
    sameness_of,
)
from stream_lsh.measures.news.lexicon import Lexicon, Lexicons
from stream_lsh.measures.news.records import (
    ADDRESS,
    CYRILLIC,
    LEAST_BODY,
    LINK,
    MARKS,
    MEDIA,
    MEDIA_HOST_SHIFT,
    ORNAMENTS_SHIFT,
    PERMALINK,
    QUESTION,
    QUOTING,
    REUSED_ADDRESS,
    SOURCE,
    UNTITLED,
    wording_of,
    words_of,
)
from stream_lsh.measures.news.scratch import Scratch, own_scratch
from stream_lsh.measures.news.screening import are_spelt_alike, is_wording_close
from stream_lsh.text.words import FIGURE, is_same, length_of

FACTS = np.dtype(
    [
        ("score", "f8"),  # the share of the shorter wording that is in the other
        ("marks", "u1", 2),
        ("is_examined", "?"),  # whether it could be a pair; the rest is gathered only then
        ("lengths", "i4", 2),  # of the wordings
        ("bodies", "i4", 2),  # their lengths, or that of a text that stands in for a headline
        ("has_bodies", "u1", 2),
        ("is_equal", "?"),  # in wording, as it is stored
        ("is_one_headline", "?"),
        ("is_retitled", "?"),
        ("is_one_address", "?"),
        ("has_title", "?"),  # either of them
        ("is_one_source", "?"),
        ("are_two_sources", "?"),
        ("are_listed_apart", "?"),
        ("has_other_media", "?"),
        ("has_changed_value", "?"),
        ("is_turned", "?"),
        ("is_reply", "?"),  # it quotes, and has words of its own
        ("is_only_rephrased", "?"),  # it has other words in the earlier's places, but none that shows a fact
        ("may_be_misread", "?"),
        ("has_other_signs", "?"),  # other emoji, or a question mark in only one headline
        ("has_more_figures", "?"),  # as a table has that is being filled in
    ],
    align=True,
)
_MOST_NOISE = 0.3
"""Beyond this, a changed figure or a turning word is more likely a scanner's than an editor's."""


class Evidence(NamedTuple):
    facts: np.ndarray
    sameness: np.ndarray
    """float64[pairs, the features of `Sameness`]"""
    novelty: np.ndarray

    def take(self, rows: np.ndarray) -> "Evidence":
        return Evidence(self.facts[rows], self.sameness[rows], self.novelty[rows])


def gather_evidence(
    records: Ragged, gaps_ms: np.ndarray, left: np.ndarray, right: np.ndarray, lexicons: Lexicons, slack: float
) -> Evidence:
    features = (np.zeros((len(left), len(kind._fields))) for kind in (Sameness, Novelty))
    evidence = Evidence(np.zeros(len(left), FACTS), *features)
    _gather(records.rows, gaps_ms, left, right, lexicons, slack, evidence, own_scratch())
    return evidence


@kernel
def _gather(
    records: Rows,
    gaps_ms: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    lexicons: Lexicons,
    slack: float,
    evidence: Evidence,
    scratch: Scratch,
) -> None:
    records, lexicons, evidence, scratch = borrowed((records, lexicons, evidence, scratch))
    stems = scratch.stems
    for i in range(len(left)):
        facts, a, b = evidence.facts[i], row_of(records, left[i]), row_of(records, right[i])
        ours, theirs = wording_of(a), wording_of(b)
        part, whole = (a, b) if len(ours) <= len(theirs) else (b, a)
        least, most = min(len(ours), len(theirs)), max(len(ours), len(theirs))
        words, others = ours if len(ours) <= len(theirs) else theirs, words_of(whole)
        found = align(words, others, len(others) - most, scratch)
        facts.score, facts.is_equal = found / max(least, 1), found == most
        facts.marks[0], facts.marks[1] = a[MARKS], b[MARKS]
        facts.is_one_address = _is_one_address(a, b)
        is_close = is_wording_close(part, whole, least, most, facts.score, slack, scratch)
        facts.is_examined = is_close or facts.is_one_address or are_spelt_alike(a, b)
        if not facts.is_examined:
            continue
        note_stems(words_of(a), stems[0], 1)
        note_stems(words_of(b), stems[1], 1)
        pair = _pair_of(a, b, scratch, lexicons[int((a[MARKS] | b[MARKS]) & CYRILLIC != 0)], gaps_ms[i])
        sameness, novelty = sameness_of(pair), novelty_of(pair)
        for k in range(len(sameness)):
            evidence.sameness[i, k] = sameness[k]
        for k in range(len(novelty)):
            evidence.novelty[i, k] = novelty[k]
        _note_facts(pair, facts)
        note_stems(words_of(a), stems[0], 0)
        note_stems(words_of(b), stems[1], 0)


@kernel
def _pair_of(a: np.ndarray, b: np.ndarray, scratch: Scratch, lexicon: Lexicon, gap_ms: int) -> Pair:
    stems = scratch.stems
    ours = content_of(a, b, lexicon, scratch.contents[0])
    theirs = content_of(b, a, lexicon, scratch.contents[1])
    wording, other_wording = _wording(ours, theirs, a, b), _wording(theirs, ours, b, a)
    edits = edits_of(wording, other_wording, stems[0], stems[1], lexicon, scratch)
    title_edits = edits_of(_title(ours), _title(theirs), stems[0], stems[1], lexicon, scratch)
    lengths = len(wording.words), len(other_wording.words)
    return Pair(a, b, ours, theirs, stems[0], stems[1], edits, title_edits, lengths, _is_one_address(a, b), gap_ms)


@kernel
def _wording(ours: Content, theirs: Content, record: np.ndarray, other: np.ndarray) -> Content:
    """The body alone, if it is long enough and the other has a body, or a text with no title, to set against it."""
    other_body = theirs.words[0 if other[MARKS] & UNTITLED else theirs.headline :]
    is_alone = min(length_of(ours.words[ours.headline :]), length_of(other_body)) >= LEAST_BODY
    if is_alone and other[MARKS] & UNTITLED:  # which may start with our headline
        is_alone = is_same(ours.words[ours.headline], theirs.words[0]) or not is_same(ours.words[0], theirs.words[0])
    start = ours.headline * is_alone
    return Content(ours.words[start:], ours.shapes[start:], ours.headline - start)


@kernel
def _title(content: Content) -> Content:
    return Content(content.words[: content.headline], content.shapes[: content.headline], content.headline)


@kernel
def _note_facts(pair: Pair, facts: np.record) -> None:
    a, b, ours, theirs, title = pair.a, pair.b, pair.ours, pair.theirs, pair.title_edits
    for side in range(2):
        record, content = (b, theirs) if side else (a, ours)
        facts.lengths[side] = length_of(wording_of(record))
        facts.bodies[side] = length_of(content.words[0 if record[MARKS] & UNTITLED else content.headline :])
        facts.has_bodies[side] = len(content.words) > content.headline
    facts.is_one_headline = is_one_headline(ours, theirs)
    facts.is_retitled = ours.headline > 0 and theirs.headline > 0 and not facts.is_one_headline
    facts.is_retitled &= (a[MARKS] | b[MARKS]) & UNTITLED == 0
    facts.has_title = ours.headline + theirs.headline > 0
    facts.is_one_source = is_one_source(a, b)
    facts.are_listed_apart = are_listed_apart(a, b)
    facts.are_two_sources = a[SOURCE] != b[SOURCE]
    is_one_host = a[SOURCE] == b[SOURCE] and (a[MEDIA] ^ b[MEDIA]) >> MEDIA_HOST_SHIFT == 0
    facts.has_other_media = 0 != a[MEDIA] != b[MEDIA] != 0 and (is_one_source(a, b) or is_one_host)
    facts.is_reply = a[MARKS] & QUOTING != 0 and pair.edits.places.added + pair.edits.places.inserted > 0
    facts.is_only_rephrased = _is_only_rephrased(pair)
    facts.may_be_misread = pair.edits.misread >= LEAST_MISREAD
    is_clean = noise_of(pair.edits) < _MOST_NOISE and not is_link_to_other(pair)
    facts.has_more_figures = is_clean and _count_figures(ours) > _count_figures(theirs) and facts.is_one_source
    signs, other_signs = a[MARKS] >> ORNAMENTS_SHIFT, b[MARKS] >> ORNAMENTS_SHIFT
    facts.has_other_signs = 0 != signs != other_signs != 0 and not facts.are_two_sources
    facts.has_other_signs |= facts.is_one_headline and (a[MARKS] ^ b[MARKS]) & QUESTION != 0 and not facts.has_bodies[0]
    is_title_alike = facts.is_retitled and 2 * title.shared >= max(ours.headline, theirs.headline)
    facts.has_changed_value = (
        is_clean and pair.edits.places.changed_values + is_title_alike * title.places.changed_values > 0
    )
    facts.is_turned = (
        is_clean
        and noise_of(pair.edits) < _MOST_NOISE / 3
        and pair.edits.places.turned + is_title_alike * title.places.turned > 0
    )


@kernel
def _is_only_rephrased(pair: Pair) -> bool:
    """Another outlet words things its own way. A source that sends an item again for one word must mean that word."""
    places, are_two_sources = pair.edits.places, pair.a[SOURCE] != pair.b[SOURCE]
    adds = places.changed_names > 0 or places.inserted > are_two_sources
    is_one_word = places.new_in_edits == 1 and places.reworded + places.shortened == 1
    is_meant = is_one_word or (places.new_in_edits <= 1 and pair.lengths[0] < POST)
    return places.reworded > 0 and not adds and (are_two_sources or not is_meant)


@kernel
def _count_figures(content: Content) -> int:
    count = 0
    for word in content.words:
        count += word & FIGURE
    return count


@kernel
def _is_one_address(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether they are, or link to, one item. A link that one source has on both says nothing."""
    found = False
    for ours in (ADDRESS, LINK):
        for theirs in (ADDRESS, LINK):
            names_item = a[MARKS] & PERMALINK != 0 if ours == theirs == ADDRESS else not is_one_source(a, b)
            found |= names_item and a[ours] != 0 and a[ours] == b[theirs] and a[ours + 1] == b[theirs + 1]
    return found and not (a[MARKS] | b[MARKS]) & REUSED_ADDRESS
