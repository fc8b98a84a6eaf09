"""The news measure."""

from collections.abc import Sequence

import numpy as np

from stream_lsh.documents import Document, texts_of
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.base import Judgement, Measure, Sketches
from stream_lsh.measures.contents import Contents
from stream_lsh.measures.news import records as news_records
from stream_lsh.measures.news.decision import REASONS, Decision
from stream_lsh.measures.news.evidence import gather_evidence
from stream_lsh.measures.news.keys import keys_of
from stream_lsh.measures.news.parts import PARTIAL, TIDIED, Parts, parts_of, tidied
from stream_lsh.measures.vectors import wrong_content
from stream_lsh.settings import Settings
from stream_lsh.times import NO_TIME

_BY_ADDRESS = REASONS.index("address") + 1


class News(Measure):
    """The score is the share of the shorter wording that the other has. The rules decide whether that makes a pair."""

    bands = rows = 1
    reasons = REASONS
    depth = 16
    """Copies share many keys, and a key that many kept documents share is boilerplate. So little of it is read."""

    def __init__(self, settings: Settings) -> None:
        for name in ("shingle", "bands", "rows"):
            if getattr(settings, name) != getattr(Settings(), name):
                raise SettingsError(f"measure=news has no {name} to set. Leave out --{name}.")
        self._threshold, self._rules = settings.threshold, settings.active_rules

    def faults(self, documents: Sequence[Document]) -> dict[int, DocumentError]:
        faults = {}
        for i, d in enumerate(documents):
            if d.op != "delete" and d.text is d.title is None and not (d.items is d.vector is d.bits is None):
                faults[i] = wrong_content("news", "text", d)
            elif d.url is not None and not isinstance(d.url, str):
                faults[i] = DocumentError(f"url must be a string, not {type(d.url).__name__}")
        return faults

    def sketch(self, contents: Contents) -> Sketches:
        return self.rekey(news_records.pack([parts_of(document) for document in contents.documents], self._rules))

    def extend(self, record: np.ndarray, piece: Document) -> Sketches:
        if not record[news_records.END] and not record[news_records.ADDRESS]:
            return self.sketch(Contents([piece]))
        (text,) = texts_of([piece])
        body = tidied(text)
        return self.rekey(
            news_records.extended(record, Parts("", "", "", "", body, TIDIED * (body != text), 0), self._rules)
        )

    def rekey(self, records: Ragged, dimension: int = 0) -> Sketches:
        return Sketches(records, keys_of(records))

    def score(self, records: Ragged, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        evidence = gather_evidence(records, left, right, self._threshold)
        return evidence["score"].copy(), _is_exact(evidence)

    def judge(
        self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray, settings: Settings
    ) -> Judgement:
        evidence = gather_evidence(records, left, right, self._threshold)
        scores, reasons, contained = (
            evidence["score"].copy(),
            np.zeros(len(left), np.uint8),
            np.zeros(len(left), np.int8),
        )
        if len(rows := np.flatnonzero(evidence["is_examined"])):
            decision = Decision(evidence[rows], _gaps_ms(times, left[rows], right[rows]), self._threshold)
            reasons[rows], contained[rows] = decision.reasons(), decision.contained
            scores[(reasons > 0) & (evidence["headline"] > 0) & (evidence["bodies"] < 2) & (reasons != _BY_ADDRESS)] = 1
        return Judgement(scores, _is_exact(evidence), reasons, contained)

    def objections(self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray) -> list[str]:
        evidence = gather_evidence(records, left, right, self._threshold)
        objections = Decision(evidence, _gaps_ms(times, left, right), self._threshold).objections
        found = [words for words, holds in objections.items() if holds[0]]
        if evidence["score"][0] < self._threshold / 2:
            found = found[:1]
        if evidence["headline"][0]:
            found.append("their headline is the same, but it is a stock title, or their bodies or times differ")
        if evidence["is_one_address"][0]:
            found.append("their address is the same, but they are different items")
        return found

    def candidate_probability(self, scores: np.ndarray) -> None:
        return None


def _is_exact(evidence: np.ndarray) -> np.ndarray:
    return (evidence["part_marks"] | evidence["whole_marks"]) & PARTIAL == 0


def _gaps_ms(times: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A document with no time is taken to be close to every other."""
    ours, theirs = times[left], times[right]
    return np.where(np.minimum(ours, theirs) == NO_TIME, 0, np.abs(ours - theirs))
