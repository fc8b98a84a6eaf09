"""The news measure."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.base import Judgement, Measure, Sketches, Weighed
from stream_lsh.measures.contents import Contents
from stream_lsh.measures.news import keys, packing
from stream_lsh.measures.news.decision import REASONS, USUAL_THRESHOLD, Decision, are_pairs
from stream_lsh.measures.news.early import keys as early_keys
from stream_lsh.measures.news.early import records as early_records
from stream_lsh.measures.news.evidence import Evidence, gather_evidence
from stream_lsh.measures.news.explanation import objections_to, weighed
from stream_lsh.measures.news.lexicon import Lexicons, lexicons_of
from stream_lsh.measures.news.records import ADDRESS, PARTIAL
from stream_lsh.measures.vectors import wrong_content
from stream_lsh.settings import Settings
from stream_lsh.standing.sightings import Ring
from stream_lsh.text.reading import END
from stream_lsh.times import NO_TIME


class News(Measure):
    """The score is the share of the shorter wording that the other has. `Decision` says whether they are a pair."""

    bands = rows = 1
    reasons = REASONS
    update_reason = REASONS.index("update") + 1
    marks_standing = True
    reviews_a_sample = True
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
            elif d.media is not None and not _are_strings(d.media):
                faults[i] = DocumentError("media must be a list of addresses, each a string")
        return faults

    def sketch(self, contents: Contents) -> Sketches:
        return self.rekey(self._pack(contents.documents))

    def extend(self, record: np.ndarray, piece: Document) -> Sketches:
        is_empty = not record[END] and not record[ADDRESS]
        return self.rekey(self._pack([piece]) if is_empty else self._extended(record, piece))

    def rekey(self, records: Ragged, dimension: int = 0) -> Sketches:
        return Sketches(records, keys.keys_of(records))

    def mark_standing(self, records: Ragged, ring: Ring, scopes: np.ndarray, names: np.ndarray) -> None:
        packing.mark_standing(*records.rows, ring, scopes, names)

    def is_same(self, record: np.ndarray, other: np.ndarray) -> bool:
        return np.array_equal(packing.unmarked(record), packing.unmarked(other))

    def score(self, records: Ragged, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        facts = self.evidence(records, np.zeros(len(records), np.int64), left, right).facts
        return facts["score"].copy(), _is_exact(facts)

    def judge(
        self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray, settings: Settings
    ) -> Judgement:
        evidence = self.evidence(records, times, left, right)
        facts = evidence.facts
        scores, reasons, contained = facts["score"].copy(), np.zeros(len(left), np.uint8), np.zeros(len(left), np.int8)
        rows = facts["is_examined"].nonzero()[0]
        if len(rows) and len(rows := rows[are_pairs(evidence.take(rows), self._threshold)]):
            decision = Decision(evidence.take(rows), self._threshold)
            reasons[rows], contained[rows] = decision.reasons(), decision.contained
            scores[(reasons > 0) & facts["is_one_headline"] & ~facts["has_bodies"].all(axis=1)] = 1
        return Judgement(scores, _is_exact(facts), reasons, contained)

    def objections(self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray) -> list[str]:
        return objections_to(self.evidence(records, times, left, right), self._threshold)

    def features(self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray) -> list[Weighed]:
        return weighed(self.evidence(records, times, left, right), self._threshold)

    def candidate_probability(self, scores: np.ndarray) -> None:
        return None

    def evidence(self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray) -> Evidence:
        """What `judge` goes by. A document with no time is taken to be close to every other."""
        ours, theirs = times[left], times[right]
        gaps_ms = np.where(np.minimum(ours, theirs) == NO_TIME, 0, np.abs(ours - theirs))
        return gather_evidence(
            records, gaps_ms, left, right, self._lexicons, max(USUAL_THRESHOLD - self._threshold, 0.0)
        )

    def _pack(self, documents: Sequence[Document]) -> Ragged:
        return packing.pack(documents, self._rules)

    def _extended(self, record: np.ndarray, piece: Document) -> Ragged:
        return packing.extended(record, piece, self._rules)

    def _widened(self, records: Ragged) -> Ragged:
        """In the layout of `news.records`."""
        return records

    @cached_property
    def _lexicons(self) -> Lexicons:
        return lexicons_of(lambda texts: self._widened(self._pack([Document(id="", text=text) for text in texts])))


class EarlyNews(News):
    """For an index under rules 1 or 2. It keeps its records and keys, and has the same decision on what they hold."""

    marks_standing = False

    def rekey(self, records: Ragged, dimension: int = 0) -> Sketches:
        return Sketches(records, early_keys.keys_of(self._widened(records)))

    def is_same(self, record: np.ndarray, other: np.ndarray) -> bool:
        return np.array_equal(record, other)

    def evidence(self, records: Ragged, times: np.ndarray, left: np.ndarray, right: np.ndarray) -> Evidence:
        rows, places = np.unique(np.concatenate([left, right]), return_inverse=True)
        return super().evidence(
            self._widened(records.take(rows)), times[rows], places[: len(left)], places[len(left) :]
        )

    def _pack(self, documents: Sequence[Document]) -> Ragged:
        return early_records.pack(documents, self._rules)

    def _extended(self, record: np.ndarray, piece: Document) -> Ragged:
        return early_records.extended(record, piece, self._rules)

    def _widened(self, records: Ragged) -> Ragged:
        return Ragged(*early_records.widen(*records.rows))


def _are_strings(media: object) -> bool:
    return isinstance(media, list | tuple) and all(isinstance(each, str) for each in media)


def _is_exact(facts: np.ndarray) -> np.ndarray:
    marks = facts["marks"]
    return np.asarray((marks[:, 0] | marks[:, 1]) & PARTIAL == 0)
