"""Vectors: what probes save, trees against hyperplanes, and the engine against brute force.

    python -m benchmarks.vectors probes
    python -m benchmarks.vectors trees [--news reuters21578.jsonl.gz]
    python -m benchmarks.vectors speed [--documents 200000] [--off-centre 0.5]

Generated vectors lie around topics, as embeddings do, and a twentieth are near copies of an earlier one, with cosines
spread from 0.95 to 1. Real embeddings may crowd buckets more or less: `stream-lsh tune` measures yours.
"""

import argparse
import gzip
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from stream_lsh import Deduplicator, Document
from stream_lsh.fitting.learn import learn
from stream_lsh.fitting.trial import run_trial
from stream_lsh.measures import create_measure
from stream_lsh.measures.projections import normalised
from stream_lsh.settings import Settings

THRESHOLD, DIMENSION, BATCH = 0.95, 384, 2000
COSINE = Settings(measure="cosine", threshold=THRESHOLD)


def turned(units: np.ndarray, cosines: np.ndarray, chance: np.random.Generator) -> np.ndarray:
    sideways = chance.normal(size=units.shape)
    sideways = normalised(sideways - units * (sideways * units).sum(axis=1, keepdims=True))
    return cosines[:, None] * units + np.sqrt(1 - cosines**2)[:, None] * sideways


def embeddings(count: int, off_centre: float = 0.0) -> np.ndarray:
    """Unit float32 vectors. `off_centre` is the cosine of unrelated ones; a topic's are halfway from there to 1."""
    chance = np.random.default_rng(0)
    topics = normalised(chance.normal(size=(1000, DIMENSION)))[chance.integers(1000, size=count)]
    vectors = normalised(topics + normalised(chance.normal(size=(count, DIMENSION))))
    vectors = normalised(np.sqrt(1 - off_centre) * vectors + np.sqrt(off_centre / DIMENSION))
    copies = np.arange(19, count, 20)
    originals = chance.integers(copies) // 20 * 20 + chance.integers(19, size=len(copies))
    vectors[copies] = turned(vectors[originals], chance.uniform(THRESHOLD, 1, len(copies)), chance)
    return vectors.astype(np.float32)


def documents_of(vectors: np.ndarray, first: int = 0) -> list[Document]:
    return [Document(id=first + i, vector=vector) for i, vector in enumerate(vectors)]


def brute_force(units: np.ndarray, threshold: float = THRESHOLD) -> set[tuple[int, int]]:
    """Each batch against all before it and itself, by BLAS in float32, in blocks that stay in cache."""
    pairs = set()
    for start in range(0, len(units), BATCH):
        for earlier in range(0, start + 1, BATCH):
            cosines = units[start : start + BATCH] @ units[earlier : earlier + BATCH].T
            rows = np.flatnonzero(cosines.max(axis=1) >= threshold)
            hits = np.argwhere(cosines[rows] >= threshold)
            pairs.update(zip((start + rows[hits[:, 0]]).tolist(), (earlier + hits[:, 1]).tolist(), strict=True))
    return {(later, earlier) for later, earlier in pairs if earlier < later}


def recall_and_candidates(vectors: np.ndarray, truth: set[tuple[int, int]], settings: Settings) -> tuple[float, float]:
    trial = run_trial(documents_of(vectors), settings)
    found = set(zip(trial.pairs.later.tolist(), trial.pairs.earlier.tolist(), strict=True))
    return len(found & truth) / len(truth), trial.candidates


def probes(_: argparse.Namespace) -> None:
    chance = np.random.default_rng(1)
    units = normalised(chance.normal(size=(5000, DIMENSION)))
    vectors = np.concatenate([units, turned(units, np.full(len(units), THRESHOLD), chance)])
    truth = {(len(units) + i, i) for i in range(len(units))}
    rows = create_measure(COSINE).rows
    print(f"{len(truth):,} pairs at exactly {THRESHOLD}, {rows} rows\nprobes  bands  recall")
    for count in (0, 2, 8, 16):
        settings = replace(COSINE, rows=rows, probes=count)
        recall, _ = recall_and_candidates(vectors, truth, settings)
        print(f"{count:6}  {create_measure(settings).bands:5}  {recall:.4f}")


def trees(options: argparse.Namespace) -> None:
    from sklearn.datasets import load_digits

    sets = {"digits": (load_digits().data, 0.97), "generated, off centre 0.8": (embeddings(20_000, 0.8), THRESHOLD)}
    if options.news:
        sets["news, LSA"] = lsa(options.news), THRESHOLD
    print("Candidates a document at the cheapest setting that reaches recall 0.99. Trees are fitted to the other half.")
    for name, (vectors, threshold) in sets.items():
        units = normalised(vectors).astype(np.float32)
        indexed, sample = np.array_split(units, 2) if name.startswith("generated") else (units[::2], units[1::2])
        truth = brute_force(indexed, threshold)
        print(f"{name}: {len(indexed):,} vectors, {len(truth):,} pairs at {threshold}")
        for kind in (None, "kd", "pca", "random"):
            recall, candidates = at_equal_recall(indexed, sample, truth, replace(COSINE, threshold=threshold), kind)
            print(f"  {kind or 'hyperplanes':12} recall {recall:.4f}  candidates {candidates:8.1f}", flush=True)


def at_equal_recall(
    indexed: np.ndarray, sample: np.ndarray, truth: set[tuple[int, int]], settings: Settings, kind: str | None
) -> tuple[float, float]:
    """Bisect the promised recall, which sets the bands of hyperplanes and the spill of trees."""
    if kind is None:
        usual = create_measure(settings)
        settings = replace(settings, rows=usual.rows, probes=usual.buckets.probes)
    low, high, best = 0.0, 4.0, (np.nan, np.nan)
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(6):
            nines = (low + high) / 2
            settings = replace(settings, recall=1 - 10**-nines, model=kind and f"{folder}/model")
            if kind:
                Path(folder, "model").write_bytes(learn(documents_of(sample), settings, kind).to_bytes())
            measured = recall_and_candidates(indexed, truth, settings)
            low, high, best = (low, nines, measured) if measured[0] >= 0.99 else (nines, high, best)
    return best


def lsa(path: Path) -> np.ndarray:
    from sklearn.decomposition import TruncatedSVD
    from sklearn.feature_extraction.text import TfidfVectorizer

    with gzip.open(path, "rt", encoding="utf-8") as lines:
        texts = [text for line in lines if (text := json.loads(line).get("text"))]
    return TruncatedSVD(100, random_state=0).fit_transform(TfidfVectorizer(min_df=2).fit_transform(texts))


def speed(options: argparse.Namespace) -> None:
    vectors = embeddings(options.documents, options.off_centre)
    engine(vectors[:10_000])  # loads the kernels
    print(f"{len(vectors):,} x {DIMENSION} at cosine {THRESHOLD}, off centre {options.off_centre}, one BLAS thread")
    found, ours = timed("stream-lsh, on disk", engine, vectors)
    truth, theirs = timed("numpy, in memory", brute_force, vectors)
    print("ratio {:.1f} by the clock, {:.1f} in CPU time".format(*theirs / ours))
    print(f"recall {len(found & truth) / len(truth):.4f} of {len(truth):,} pairs; {len(found - truth)} others")


def timed(name: str, find: Callable[[np.ndarray], set], vectors: np.ndarray) -> tuple[set, np.ndarray]:
    started = np.array([time.perf_counter(), time.process_time()])
    pairs = find(vectors)
    seconds = np.array([time.perf_counter(), time.process_time()]) - started
    print(f"{name:20} {seconds[0]:6.1f} s, {seconds[1]:6.1f} s of CPU", flush=True)
    return pairs, seconds


def engine(vectors: np.ndarray) -> set[tuple[int, int]]:
    pairs: set[tuple[int, int]] = set()
    with Deduplicator(measure="cosine", threshold=THRESHOLD) as dedup:
        for start in range(0, len(vectors), BATCH):
            events = dedup.process(documents_of(vectors[start : start + BATCH], start))
            pairs.update((int(event.id), int(event.duplicate_of)) for event in events)
    return pairs


def main() -> None:
    parts = {part.__name__: part for part in (probes, trees, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="?", choices=parts, help="all of them, if none is named")
    parser.add_argument("--news", type=Path, help="gzipped JSON Lines with a text field, for real LSA vectors")
    parser.add_argument("--documents", type=int, default=200_000)
    parser.add_argument("--off-centre", type=float, default=0.0, help="the cosine of unrelated vectors")
    options = parser.parse_args()
    with threadpool_limits(1):
        for part in [parts[options.part]] if options.part else parts.values():
            part(options)


if __name__ == "__main__":
    main()
