"""Fits the weights of `stream_lsh.stories.weights`: `python -m benchmarks.story_weights FOLDER [--embed MODEL]`.

It sees only the FIRST half of each labelled file. `python -m benchmarks.stories` judges the result on the second.

A logistic regression learns from the decisions that its own last weights met, a few times over. But each decision
changes the stories that later documents meet, and weights fitted to single decisions cut big stories to pieces. So an
evolution strategy then scores whole streams. It takes long steps where the regression is unsure.
"""

import argparse
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.story_replay import Replayer, Stream, f1_scores, stream_of, texts_for
from benchmarks.story_streams import views
from stream_lsh.stories.encoding import OPENING_CHARACTERS, SentenceEncoder
from stream_lsh.stories.signs import Evidence
from stream_lsh.stories.weights import Fit, weights_of

SAMPLED = "articles: streams of 300"
"""This view starts from a sample's frequencies, in which an event's own words are not rare."""
# How much each view counts, from words alone and with a model.
WORDS = {
    "front page": 1,
    "front page: reordered": 4,
    "front page: after 2,000 others": 1,
    SAMPLED: 1,
    "articles": 1.5,
    "headlines": 2,
    "articles: titles alone": 0.4,
    "articles: title and 40 words": 0.4,
    "articles: 20 times as dense": 0.4,
    "headlines: every 16th": 0.4,
    "headlines: shuffled": 1.5,
    "Reuters: earnings tables": 0.3,
    "headlines by formula": 0.5,
    "small cases": 2,
    "translations": 0.5,
    "reports": 0.5,
    "parts": 0.5,
}
COMBINED = {
    "front page": 1,
    "front page: reordered": 4,
    SAMPLED: 1,
    "articles": 1.5,
    "headlines": 2,
    "headlines: every 16th": 0.4,
    "headlines: shuffled": 0.7,
    "headlines by formula": 0.5,
    "small cases": 1.5,
    "translations": 1.5,
    "translations: titles alone": 0.7,
    "reports": 1.5,
    "parts": 1.5,
}
LEAST_SCORED = 0.5
"""A view that counts less is seen only by the regression, which saves half of the time."""
PAIRWISE_SHARE = 0.5
"""The aim is B-cubed F1 plus so much of pairwise F1."""
ROUNDS, NEWTON_STEPS, RIDGE = 4, 12, 2e-5
POPULATION, PARENTS = 16, 5
STEP, BIAS_STEP, MERGE_STEP = 0.03, 0.1, 0.4


class Fitting:
    """A point is the weights of the first `signs` of `Evidence`, and then the margin for merging."""

    def __init__(self, streams: dict[str, list[Stream]], importance: dict[str, float], signs: int) -> None:
        self._streams, self._importance, self._signs = streams, importance, signs
        self._replayer = Replayer(max(len(stream.times) for view in streams.values() for stream in view))

    def run(self, generations: int) -> Fit:
        point = np.array([*Evidence(always=-3, likeness=10, vector=3)[: self._signs], 2.0])
        for _ in range(ROUNDS):
            point[:-1], curvature = self._regress(point)
        spread = np.linalg.cholesky(np.linalg.inv(curvature + 5 * RIDGE * np.eye(self._signs)))
        generator = np.random.default_rng(0)
        for generation in range(generations):
            steps = generator.normal(size=(POPULATION // 2, self._signs + 1))
            steps[:, :-1] = steps[:, :-1] @ spread.T * STEP * (1 - 0.6 * generation / generations)
            steps[:, 0] += generator.normal(size=len(steps)) * BIAS_STEP
            steps[:, -1] *= MERGE_STEP
            trials = point + np.concatenate([steps, -steps])
            scores = np.array([self._fitness(trial) for trial in trials])
            point = trials[np.argsort(-scores)[:PARENTS]].mean(axis=0)
            print(f"generation {generation + 1}: mean {scores.mean():.4f}, best {scores.max():.4f}", flush=True)
        return _fit_of(point.round(2))

    def _fitness(self, point: np.ndarray) -> float:
        def aim(stream: Stream) -> float:
            cubed, pairwise = f1_scores(self._replayer.stories(stream, weights), stream.labels)
            return cubed + PAIRWISE_SHARE * pairwise

        weights = weights_of(_fit_of(point), _fit_of(point))
        scored = {name: importance for name, importance in self._importance.items() if importance >= LEAST_SCORED}
        return fmean([fmean(map(aim, self._streams[name])) for name in scored], scored.values())

    def _regress(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights that best predict the decisions met with these, and the curvature of their loss."""
        weights, rows, shares = weights_of(_fit_of(point), _fit_of(point)), [], []
        for name, importance in self._importance.items():
            rows.append(np.concatenate([self._replayer.decisions(stream, weights) for stream in self._streams[name]]))
            documents = sum((stream.labels >= 0).sum() for stream in self._streams[name])
            shares.append(np.full(len(rows[-1]), importance / documents / sum(self._importance.values())))
        decisions, share = np.concatenate(rows), np.concatenate(shares)
        signs, truth, factors = decisions[:, : self._signs], decisions[:, -1], np.zeros(self._signs)
        for _ in range(NEWTON_STEPS):
            chance = 1 / (1 + np.exp(-np.clip(signs @ factors, -30, 30)))
            curvature = (signs.T * (share * chance * (1 - chance))) @ signs + RIDGE * np.eye(self._signs)
            factors -= np.linalg.solve(curvature, signs.T @ (share * (chance - truth)) + RIDGE * factors)
        return factors, curvature


def _fit_of(point: np.ndarray) -> Fit:
    return Fit(Evidence(*point[:-1].tolist()), point[-1].item())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--embed", metavar="MODEL", help="fit the weights that combine its vectors with the words")
    parser.add_argument("--generations", type=int, default=24)
    options = parser.parse_args()
    importance, signs = (
        (COMBINED, Evidence._fields.index("score")) if options.embed else (WORDS, Evidence._fields.index("vector"))
    )
    chosen = {name: view for name, view in views(options.folder, "first") if name in importance}
    embeddings = None
    if options.embed:
        texts = sorted({text for view in chosen.values() for records in view for text in texts_for(records)})
        vectors = SentenceEncoder(options.embed).encode([text[:OPENING_CHARACTERS] for text in texts])
        embeddings = dict(zip(texts, vectors, strict=True))
    streams = {
        name: [stream_of(records, embeddings, name == SAMPLED) for records in view] for name, view in chosen.items()
    }
    print(Fitting(streams, importance, signs).run(options.generations))


if __name__ == "__main__":
    main()
