"""The decision on one pair, in words for people."""

import numpy as np

from stream_lsh.measures.base import IN_DOUBT, Weighed
from stream_lsh.measures.news.decision import Decision
from stream_lsh.measures.news.evidence import Evidence
from stream_lsh.measures.news.features import Novelty, Sameness

_LEAST_OBJECTION = 1.0
"""In log odds. A feature that takes away less is not worth a sentence."""
_LITTLE_SHARED = "too little of the wording is shared"
_AGAINST_ONE_ITEM = {
    "headline_on_other_body": "their headline is the same, but their bodies differ",
    "address_on_other_body": "their address is the same, but their bodies differ",
    "phrase": "they share only a phrase",
    "off_titles": "the shared text is about neither title",
    "title_values": "their titles have other figures or dates",
    "changed_values": "they are one template with other figures",
    "changed_names": "they are one template with other names",
    "own_openings": "each has an opening of its own",
    "late_in_longer": "the shared text is not the longer one's opening",
    "other_day": "they are short, and of different days",
    "changed_on_other_day": "they differ, and are of different days",
    "figures_on_other_day": "they have other figures, and are of different days",
    "listed_apart_and_retitled": "their source lists them under two titles",
    "listed_apart_on_other_day": "their source lists them on different days",
}


def objections_to(evidence: Evidence, threshold: float) -> list[str]:
    """Why the later one is no duplicate, the weightiest first."""
    facts, decision = evidence.facts[0], Decision(evidence, threshold)
    if not facts["is_examined"]:
        return [_LITTLE_SHARED]
    if facts["has_other_media"]:
        return ["their source gives each its own pictures or enclosures"]
    if decision.is_pair[0]:
        if decision.contained[0] == IN_DOUBT:
            return ["the later one has words of its own, which may be news"]
        return [words for words, holds in decision.vetoes.items() if holds[0]] or ["the later one says something new"]
    against = sorted(zip(decision.sameness[0].tolist(), Sameness._fields, strict=True))
    found = [
        _AGAINST_ONE_ITEM[name] for odds, name in against if odds < -_LEAST_OBJECTION and name in _AGAINST_ONE_ITEM
    ]
    return [_LITTLE_SHARED, *found] if facts["score"] < threshold else found or ["they are too short to tell"]


def weighed(evidence: Evidence, threshold: float) -> list[Weighed]:
    """The features that counted, the weightiest first. Whether there is news is asked only of a pair."""
    if not evidence.facts[0]["is_examined"]:
        return []
    decision = Decision(evidence, threshold)
    questions: list[tuple[str, tuple[str, ...], np.ndarray, np.ndarray]] = []
    questions += [("one item", Sameness._fields, evidence.sameness[0], decision.sameness[0])]
    if decision.is_pair[0]:
        questions.append(("news", Novelty._fields, evidence.novelty[0], decision.novelty[0]))
    return [
        (question, names[k], round(values[k].item(), 3), round(odds[k].item(), 3))
        for question, names, values, odds in questions
        for k in np.argsort(-np.abs(odds), kind="stable").tolist()
        if odds[k]
    ]
