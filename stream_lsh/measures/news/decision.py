"""Which pairs readers take for one item, and why. Every test here is on all pairs at once."""

from functools import cached_property

import numpy as np

from stream_lsh.measures.base import LEFT, NEITHER, RIGHT
from stream_lsh.measures.news.headlines import FIGURES_IN_TITLE_ONLY, LEAST_HEADLINE
from stream_lsh.measures.news.parts import CUT_SHORT, PERMALINK, TIDIED
from stream_lsh.measures.news.records import LEAST_BODY

REASONS = ("copy", "reprint", "teaser", "repost", "headline", "address")

SAME_DAY_MS, CLOSE_MS = 20 * 3_600_000, 3 * 86_400_000
"""A daily notice comes again after about 24 hours, and a weekly one after more than three days."""
POST, NOTICE, ARTICLE = 25, 75, 150
"""Lengths in words. In a post every word counts, and in a notice every figure and name."""
_STOCK_TITLE, _PASSAGE, _CLAUSE = 6, 15, 4


class Decision:
    """The rules, applied to `EVIDENCE` and to the time between the two documents of each pair."""

    def __init__(self, evidence: np.ndarray, gaps_ms: np.ndarray, threshold: float) -> None:
        self._facts, self._threshold = evidence, threshold
        self._length = evidence["part_length"]
        self._is_much_shorter = 3 * self._length <= evidence["whole_length"]
        self._is_same_day, self._is_close = gaps_ms < SAME_DAY_MS, gaps_ms <= CLOSE_MS

    @cached_property
    def contained(self) -> np.ndarray:
        """`LEFT` or `RIGHT` where that one is only a part of the other, and must not take its place."""
        facts = self._facts
        left, right = facts["left_body"], facts["right_body"]
        less, more = np.minimum(left, right), np.maximum(left, right)
        is_cut = (facts["part_marks"] & CUT_SHORT > 0) & (more > less + 1)
        is_part = is_cut | (more >= less + LEAST_BODY) & (more >= less * np.where(less < ARTICLE, 1.25, 1.5))
        return np.where(is_part, np.where(left < right, LEFT, RIGHT), NEITHER).astype(np.int8)

    @cached_property
    def objections(self) -> dict[str, np.ndarray]:
        """Why shared wording may make no pair, in words for people."""
        facts, length = self._facts, self._length
        is_alike = facts["is_equal"] | facts["is_one_character_off"]
        is_changed = (facts["gaps"] + facts["substitutions"] > 0) & ~self._is_much_shorter
        is_most = (length >= self._threshold * facts["whole_length"]) | (facts["part_marks"] & CUT_SHORT > 0)
        is_phrase = (length < LEAST_BODY) & ~(is_most & (length >= _STOCK_TITLE) & (facts["score"] == 1))
        is_late = (length < NOTICE) & (facts["whole_opening"] > np.minimum(2 * ARTICLE, facts["whole_length"] // 2))
        own_words = facts["own_title_words"]
        is_off_titles = 4 * facts["own_title_words_shared"] < own_words
        is_off_titles &= (own_words >= 3) | (length < NOTICE) & (facts["substitutions"] > 0)
        is_stock = (facts["headline"] > 0) & (facts["headline"] < LEAST_HEADLINE)
        is_lasting = (facts["whole_length"] >= ARTICLE) & (facts["score"] >= (1 + self._threshold) / 2)
        return {
            "too little of the wording is shared": (facts["score"] < self._threshold) & ~is_alike,
            "they are one template with other figures or names": self._has_other_facts,
            "they are one template with another subject": facts["is_other_subject"] & ~is_alike,
            "they are short, and differ in a word": ((length < POST) & is_changed | is_phrase) & ~is_alike,
            "each has an opening of its own": self._has_own_openings,
            "under a stock title, each has an ending of its own": is_stock & (facts["own_ending"] >= _PASSAGE),
            "the shared text is not the longer one's opening": is_late,
            "the shared text is about neither title": is_off_titles,
            "they are too far apart in time": ~np.where(
                length < _STOCK_TITLE, self._is_same_day, self._is_close | is_lasting
            ),
        }

    @property
    def _has_own_openings(self) -> np.ndarray:
        """One headline, or titles that the shared text is about, vouch for a longer lead-in."""
        facts, length = self._facts, self._length
        own_opening = np.minimum(facts["part_opening"], facts["whole_opening"])
        is_vouched_for = (facts["headline"] >= LEAST_HEADLINE) | (facts["own_title_words_shared"] > 0)
        is_vouched_for |= self._is_much_shorter  # a teaser's first sentence is often reworded
        has_own_prose = facts["opening_prose"] >= np.where(
            length < ARTICLE, _CLAUSE, np.maximum(length // 20, _PASSAGE)
        )
        return (own_opening >= np.clip(length // 10, _PASSAGE, 80)) | has_own_prose & ~is_vouched_for

    @cached_property
    def _has_other_facts(self) -> np.ndarray:
        """A longer text may have more corrections, and more on the day itself. One headline vouches for one name."""
        facts, length = self._facts, self._length
        allowed = np.where(self._is_same_day, (length >= NOTICE) + length // 250, (length >= ARTICLE) + length // 500)
        names = np.maximum(facts["changed_names"] - (self._is_same_day & (facts["headline"] >= _STOCK_TITLE)), 0)
        in_body = facts["changed_figures"] + names > allowed
        in_body |= ~self._is_same_day & (length < NOTICE) & (facts["substitutions"] > 0) & ~self._is_much_shorter
        is_correction = (length >= ARTICLE) & self._is_same_day & (facts["changed_figures"] <= 1)
        in_title = (facts["title_figures"] == FIGURES_IN_TITLE_ONLY) | (facts["title_figures"] > 0) & ~is_correction
        return in_body & ~facts["is_one_character_off"] | in_title

    def _is_one_headline(self) -> np.ndarray:
        """A stock title says nothing of its body. So a body must be about the headline, and two must agree."""
        facts = self._facts
        is_long = facts["headline"] >= _STOCK_TITLE
        are_on_headline = np.minimum(facts["part_on_headline"], facts["whole_on_headline"]) >= 0.3
        is_template = self._has_other_facts | facts["is_other_subject"]
        are_alike = (facts["bodies_related"] >= 0.8) | is_long & facts["are_two_outlets"]
        is_summary = self._is_much_shorter & (self._length < ARTICLE)
        is_summary &= np.maximum(facts["part_on_headline"], facts["whole_on_headline"]) >= 0.4
        is_summary &= are_on_headline | is_long & (facts["bodies_related"] >= 0.25)
        bodies_agree = self._is_same_day & (is_summary | are_on_headline & are_alike & ~is_template)
        is_alone = (facts["bodies"] < 2) & are_on_headline & np.where(is_long, self._is_close, self._is_same_day)
        return (facts["headline"] >= LEAST_HEADLINE) & (facts["title_figures"] == 0) & (is_alone | bodies_agree)

    def _is_one_address(self) -> np.ndarray:
        """Different items can share a link, so one that does not name its item needs the words to agree."""
        facts = self._facts
        is_permalink = (facts["part_marks"] | facts["whole_marks"]) & PERMALINK > 0
        is_template = self._has_other_facts | facts["is_other_subject"]
        are_unrelated = (facts["bodies"] == 2) & (self._length >= POST) & (facts["bodies_related"] < 0.2)
        by_link = is_permalink & (self._is_same_day | ~is_template)
        by_words = (facts["related"] >= 0.6) & ~is_template & self._is_close
        return facts["is_one_address"] & ~are_unrelated & (by_link | by_words)

    def reasons(self) -> np.ndarray:
        """uint8: 1 + the place in `REASONS` of the first that holds, or 0 for no pair."""
        facts = self._facts
        is_copy, is_part = ~np.logical_or.reduce(list(self.objections.values())), self.contained != NEITHER
        is_tidied = (facts["part_marks"] | facts["whole_marks"]) & TIDIED > 0
        is_repost = (facts["is_one_character_off"] | facts["is_equal"] & is_tidied) & (self._length < 2 * POST)
        is_resized = 10 * facts["whole_length"] > 11 * self._length + 50
        is_headline = self._is_one_headline()
        holds = {
            "headline": is_headline & (facts["bodies"] == 0) & ~facts["is_equal"] & ~facts["is_one_character_off"],
            "teaser": (is_copy | is_headline) & is_part & (self._length < ARTICLE),
            "repost": is_copy & is_repost,
            "reprint": is_copy & (is_resized | (facts["own_title_words"] > 0)),
            "copy": is_copy,
        }
        tests = [*holds.items(), ("headline", is_headline), ("address", self._is_one_address())]
        return np.select([test for _, test in tests], [1 + REASONS.index(name) for name, _ in tests]).astype(np.uint8)
