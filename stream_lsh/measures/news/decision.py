"""Two questions about each pair, each answered by a weighted sum: are they one item, and does the later have news?"""

from functools import cached_property, lru_cache

import numpy as np

from stream_lsh.measures.base import IN_DOUBT, LEFT, NEITHER, RIGHT
from stream_lsh.measures.news.evidence import Evidence
from stream_lsh.measures.news.features import ARTICLE, POST, Novelty
from stream_lsh.measures.news.records import CUT_SHORT, LEAST_BODY, TIDIED
from stream_lsh.measures.news.weights import NOVELTY, SAMENESS

REASONS = ("copy", "reprint", "teaser", "repost", "headline", "address", "update")

USUAL_THRESHOLD = 0.8
"""The weights were fitted for it. Another asks for so much more, or less, of the wording to be shared."""
_SURELY_NONE, _SURELY_NEWS = -1.0, 0.5
"""Log odds. A wrong drop costs more than a missed copy, so between them the later is kept, though not as an update.

An added sentence is an update from even odds on.
"""
_SURELY_ONE = 1.0
"""Under these log odds of being one item, the later is kept in the same way."""
_LONE_EDIT, _ADDED_SENTENCE = map(Novelty._fields.index, ("lone_edit", "added_sentence"))
_REWORDING = [
    Novelty._fields.index(name) for name in ("new_in_edits", "short_and_reworded", "changed_names", "title_edit")
]
_MOST_REWORDING = 0.4
"""Beyond it, the later is kept in the same way. Only a reader can tell a synonym from an opposite."""
_MOST_IN_REWRITE = 0.85
"""With a lower score, another source's new words are as likely its own phrasing as news."""
_LEAST_WORDING = 0.5
"""With a lower score, a pair rests on its headline or its address."""


def are_pairs(evidence: Evidence, threshold: float) -> np.ndarray:
    """The first question alone, which settles most candidates."""
    facts = evidence.facts
    return (_weighed_sameness(evidence, threshold).sum(axis=1) > 0) & facts["is_examined"] & ~facts["has_other_media"]


def _weighed_sameness(evidence: Evidence, threshold: float) -> np.ndarray:
    return np.asarray(evidence.sameness * _sameness_weights(threshold))


@lru_cache
def _sameness_weights(threshold: float) -> np.ndarray:
    strictness = (threshold - USUAL_THRESHOLD) * (5 * SAMENESS.verbatim + SAMENESS.related)
    return np.array(SAMENESS._replace(bias=SAMENESS.bias - strictness))


class Decision:
    """On all pairs at once. A sum is the log of the odds for yes."""

    def __init__(self, evidence: Evidence, threshold: float) -> None:
        self._facts = facts = evidence.facts
        self.sameness = _weighed_sameness(evidence, threshold)
        """float64[pairs, features]: what each adds to the sum."""
        self.novelty = evidence.novelty * NOVELTY
        self.is_pair = are_pairs(evidence, threshold)
        is_short = facts["lengths"].min(axis=1) < 2 * ARTICLE
        self.vetoes = {
            "the later one has another figure, date or sign": facts["has_changed_value"],
            "one has a word that turns the meaning": facts["is_turned"],
            "the later one is a reply": facts["is_reply"],
            "their source lists them under two titles": facts["are_listed_apart"] & facts["is_retitled"] & is_short,
        }
        """Any of these keeps the later one, whatever the weights say."""
        self._news_odds = odds = self.novelty.sum(axis=1)
        self._is_vetoed = np.logical_or.reduce(list(self.vetoes.values()))
        self.has_news = (odds > _SURELY_NEWS * (1 - evidence.novelty[:, _ADDED_SENTENCE])) | self._is_vetoed
        self._may_have_news = (odds > _SURELY_NONE) | (evidence.novelty[:, _REWORDING] > _MOST_REWORDING).any(axis=1)
        self._may_have_news |= facts["has_more_figures"] | facts["has_other_signs"]
        self._may_have_news |= self.sameness.sum(axis=1) < _SURELY_ONE

    @cached_property
    def _are_cut_and_part(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether the shorter was cut short, and whether it lacks much of the longer."""
        left, right = self._facts["bodies"].T
        less, more = np.minimum(left, right), np.maximum(left, right)
        is_cut = (np.where(left < right, *self._facts["marks"].T) & CUT_SHORT > 0) & (more > less + 1)
        return is_cut, is_cut | (more >= less + LEAST_BODY) & (more >= less * np.where(less < ARTICLE, 1.25, 1.5))

    @cached_property
    def contained(self) -> np.ndarray:
        """As in `Judgement`. Where there is news, `NEITHER` makes the pair an update."""
        facts, (is_cut, is_part) = self._facts, self._are_cut_and_part
        left, right = facts["bodies"].T
        less, more = np.minimum(left, right), np.maximum(left, right)
        is_teaser = is_part & (is_cut | (more >= 2 * less))
        is_elsewhere = (
            facts["are_two_sources"] | ~facts["is_one_headline"] & ~facts["is_one_source"] & facts["has_title"]
        )
        # Where much else differs too, a changed word may be the other source's phrasing, or a scanner's.
        is_rewrite = facts["are_two_sources"] & (facts["score"] < _MOST_IN_REWRITE) & (less >= LEAST_BODY)
        is_reprint = is_elsewhere & (less >= ARTICLE)
        is_in_doubt = (
            facts["may_be_misread"] & (10 * more < 11 * less)
            | is_reprint & facts["is_retitled"] & facts["are_two_sources"]
        )
        is_whole = (is_teaser | is_part & (less >= 2 * ARTICLE)) & (left > right)  # or an article after its first page
        is_own_lead = is_teaser & (left < right) & (more >= ARTICLE)
        other_news = self._news_odds - self.novelty[:, _LONE_EDIT]
        is_rephrased = facts["is_only_rephrased"] & (other_news <= _SURELY_NEWS) & ~self._is_vetoed
        kept = np.where(is_part & (left > right), RIGHT, IN_DOUBT)
        sides: list[tuple[np.ndarray, np.ndarray | int]] = [
            (self.has_news & is_in_doubt, kept),
            (facts["has_changed_value"] | facts["is_turned"] & ~(is_rewrite | is_whole), NEITHER),
            (self.has_news, np.where(is_whole | is_own_lead | is_rewrite | is_reprint | is_rephrased, kept, NEITHER)),
            (self._may_have_news | is_part & (left > right), kept),
            (is_part, LEFT),
        ]
        return np.select([test for test, _ in sides], [side for _, side in sides]).astype(np.int8)

    def reasons(self) -> np.ndarray:
        """uint8: 1 + the place in `REASONS` of the first that holds, or 0 for no pair."""
        facts, is_part = self._facts, self.contained != NEITHER
        less, more = facts["lengths"].min(axis=1), facts["lengths"].max(axis=1)
        is_tidied = (facts["marks"] & TIDIED).any(axis=1)
        is_worded_alike, has_body = facts["score"] >= _LEAST_WORDING, facts["has_bodies"].any(axis=1)
        is_resized = 10 * more > 11 * less + 50
        tests = [
            ("update", self.has_news & ~is_part),
            ("teaser", is_part & self._are_cut_and_part[1] & (facts["bodies"].min(axis=1) < ARTICLE)),
            ("reprint", is_part),
            ("address", facts["is_one_address"] & ~is_worded_alike & ~facts["is_one_headline"]),
            ("repost", (less < 2 * POST) & np.where(facts["is_one_headline"] | has_body, is_tidied, True)),
            ("headline", facts["is_one_headline"] & ~facts["is_equal"] & ~(has_body & is_worded_alike)),
            ("reprint", facts["is_retitled"] | is_resized),
            ("copy", self.is_pair),
        ]
        codes = np.select([test for _, test in tests], [1 + REASONS.index(name) for name, _ in tests])
        return (codes * self.is_pair).astype(np.uint8)
