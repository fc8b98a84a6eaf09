"""Fits the weights of `stream_lsh.measures.news.weights`: `python -m benchmarks.news_weights ../shared/data`.

Each question is a logistic regression in which a weight may have only the sign that its feature's meaning gives it. The
examples are the real pairs that `benchmarks.news_quality` does not hold back, neighbours in real feeds, real documents
with one made change, and the model-written `benchmarks.news_cases`.
"""

import argparse
import random
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks import news_cases
from benchmarks.news_quality import Stream, feeds, is_held_back, streams
from stream_lsh import Document
from stream_lsh.engine.engine import Pipeline
from stream_lsh.engine.standing import teachers_of
from stream_lsh.measures.news.features import Novelty, Sameness
from stream_lsh.measures.news.measure import News
from stream_lsh.settings import Settings
from stream_lsh.standing.sightings import Sightings

FOR_ONE_ITEM = {"verbatim", "related", "noise", "headline", "address", "two_sources"}
FOR_ONE_ITEM |= {"on_titles"}
AGAINST_NEWS = {"noise", "other_site_same_address"}
PENALTY = 0.05
"""On the square of each weight."""
HARD, HARD_WEIGHT = ("labelled/articles", "labelled/posts", "labelled/wire"), 4.0
"""These sets are small samples of the hardest pairs."""
CASE_WEIGHT, MADE_WEIGHT, FEED_WEIGHT = 6.0, 0.3, 0.3
"""Beside 1 for a real pair. A case stands for a kind of pair that the real sets have few of."""
BY_RULE_WEIGHT = 0.2
"""For a copy that a rule has labelled, on the question of news: the rule looked at the figures alone."""
MADE_FROM, NEIGHBOURS = 60, 3
"""How many documents of each stream are changed, and how many earlier items of its feed each is set against."""


class Example(NamedTuple):
    name: str
    kind: str
    weight: float
    facts: np.void
    sameness: np.ndarray
    novelty: np.ndarray


def examples_of(stream: Stream, weight: float, *, learns: bool = True) -> Iterator[Example]:
    pipeline = Pipeline(Settings(measure="news"))
    assert isinstance(pipeline.measure, News)
    batch, rows = pipeline.sketcher.sketch(stream.documents), {d.id: row for row, d in enumerate(stream.documents)}
    ring, scopes = Sightings({}).ring, np.zeros(len(batch), np.uint64)
    pipeline.measure.mark_standing(batch.records, ring, scopes, teachers_of(batch) * learns)
    earlier, later = (np.array([rows[pair[side]] for pair in stream.pairs], np.int64) for side in (0, 1))
    evidence = pipeline.measure.evidence(batch.records, batch.times, later, earlier)
    for (a, b, kind), facts, sameness, novelty in zip(stream.pairs, *evidence, strict=True):
        if facts["is_examined"] and not facts["has_other_media"]:
            yield Example(f"{stream.name} {a} {b}", kind, weight, facts, sameness, novelty)


def paired(name: str, pairs: Sequence[tuple[str, str, Document, Document]]) -> Stream:
    """Of a name, a kind and two documents for each pair."""
    documents = [replace(each, id=f"{pair[0]}/{side}") for pair in pairs for side, each in enumerate(pair[2:])]
    return Stream(name, documents, [(f"{pair[0]}/0", f"{pair[0]}/1", pair[1]) for pair in pairs])


def cases() -> Stream:
    copies = {name: items for name, (_, *items) in news_cases.PAIRS.items()}
    kinds = {"copy": copies, "update": news_cases.UPDATES, "distinct": news_cases.APART}
    pairs = [
        (name, kind, Document(id="", **a), Document(id="", **b))
        for kind, named in kinds.items()
        for name, (a, b) in named.items()
    ]
    return paired("cases", pairs)


def made(stream: Stream) -> Stream:
    """Real documents, each beside itself with one change."""
    chance = random.Random(0)
    held = {id for pair in stream.pairs if is_held_back(pair[1]) for id in pair[:2]}
    usable = [(d, re.split(r"(?<=[.!?])\s+", d.text or "")) for d in stream.documents if d.id not in held]
    usable = [(d, sentences) for d, sentences in usable if len(sentences) >= 3 and len(sentences[0].split()) >= 8]
    pairs = []
    for document, sentences in chance.sample(usable, min(MADE_FROM, len(usable))):
        foreign, at = chance.choice(usable)[1][0], chance.randrange(1, len(sentences))
        ours, theirs = (re.findall(r"(?<= )[a-zа-я]{5,}(?= )", text) or ["quay"] for text in (sentences[0], foreign))
        twice = sentences[0].replace(ours[0], theirs[0], 1)
        changes = {
            "a sentence added": ("update", [*sentences[:at], foreign, *sentences[at:]]),
            "a word changed": ("update", [sentences[0].replace(ours[-1], theirs[-1], 1), *sentences[1:]]),
            "two words changed": ("update", [twice.replace(ours[-1], theirs[-1], 1), *sentences[1:]]),
            "trimmed": ("copy", sentences[: max(at, 2)]),
            "a byline": ("copy", ["By Ina Holt, Marrow Post\n\n", *sentences]),
        }
        whole = replace(document, text=" ".join(sentences))
        for name, (kind, changed) in changes.items():
            if changed != sentences:
                pairs.append((f"{name} {document.id}", kind, whole, replace(document, text=" ".join(changed))))
    return paired(f"made from {stream.name}", pairs)


def all_examples(folder: Path) -> list[Example]:
    examples = list(examples_of(cases(), CASE_WEIGHT, learns=False))
    for stream in streams(folder):
        fitted = stream._replace(pairs=[pair for pair in stream.pairs if not is_held_back(pair[1])])
        examples += examples_of(fitted, HARD_WEIGHT if stream.name in HARD else 1.0)
        if stream.name in HARD:
            examples += examples_of(made(stream), MADE_WEIGHT, learns=False)
    for name, items, repeats in feeds(folder):
        if not (repeats or is_held_back(name)):
            documents = [replace(item, id=str(i)) for i, item in enumerate(items)]
            pairs = [(str(a), str(b), "distinct") for b in range(len(items)) for a in range(max(b - NEIGHBOURS, 0), b)]
            examples += examples_of(Stream(name, documents, pairs), FEED_WEIGHT)
    return examples


def fit(features: np.ndarray, answers: np.ndarray, weights: np.ndarray, are_positive: list[bool]) -> list[float]:
    """The first feature is the bias, which has no sign and no penalty."""
    penalties = np.array([0] + [PENALTY] * (features.shape[1] - 1))

    def loss(fitted: np.ndarray) -> tuple[float, np.ndarray]:
        odds = features @ fitted
        total = weights @ np.logaddexp(0, np.where(answers, -odds, odds)) + penalties @ fitted**2
        return total, features.T @ (weights * (expit(odds) - answers)) + 2 * penalties * fitted

    bounds = [(None, None), *((0, None) if is_positive else (None, 0) for is_positive in are_positive[1:])]
    return [round(each, 1) + 0.0 for each in minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x.tolist()]


def fit_sameness(examples: list[Example]) -> Sameness:
    """A real update may be rewritten throughout, and is right to be kept whether it is paired or not."""
    used = [each for each in examples if each.kind != "update" or not each.name.startswith("labelled")]
    features, answers, weights = zip(*((e.sameness, e.kind != "distinct", e.weight) for e in used), strict=True)
    signs = [name in FOR_ONE_ITEM for name in Sameness._fields]
    return Sameness(*fit(np.array(features), np.array(answers), np.array(weights), signs))


def fit_novelty(examples: list[Example]) -> Novelty:
    """Where a changed fact already keeps the later one, there is nothing to learn.

    The copies of pages, reprints and teasers were labelled by overlap, and many of them do add something. So does a
    resent notice with a sentence more.
    """
    by_overlap = ("copies/pages", "copies/reprints", "copies/teasers")
    used = [
        each
        for each in examples
        if not (each.facts["has_changed_value"] or each.facts["is_turned"] or each.name.startswith(by_overlap))
        and not (each.name.startswith("copies") and Novelty(*each.novelty).added_sentence)
        and (each.kind != "distinct" or each.name.startswith("labelled/headlines"))
    ]
    features, answers = zip(*((each.novelty, each.kind != "copy") for each in used), strict=True)
    weights = [each.weight * (BY_RULE_WEIGHT if each.name.startswith("copies") else 1) for each in used]
    signs = [name not in AGAINST_NEWS for name in Novelty._fields]
    return Novelty(*fit(np.array(features), np.array(answers), np.array(weights), signs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    examples = all_examples(parser.parse_args().folder)
    print(f"SAMENESS = {fit_sameness(examples)}\nNOVELTY = {fit_novelty(examples)}")


if __name__ == "__main__":
    main()
