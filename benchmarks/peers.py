"""stream-lsh on disk against the in-memory libraries: the same texts, one core, taking turns.

    python -m benchmarks.peers [CORPUS.jsonl] [--threshold 0.5] [--characters] [--runs 5] [--chart FILE.svg]

Each contender reads the stream and reports every document's pairs with earlier ones. The peers get the bands and rows
that stream-lsh chooses, and their own estimate of similarity as a filter. gaoya is called both in batches and one
document at a time, and the faster counts. Each run is a process of its own, and gives the median of its
rounds. The figures are the median and range of the runs.
"""

import argparse
import gc
import os
import re
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow

from benchmarks.corpus import exact_pairs, generate_texts, read_texts
from benchmarks.timing import BATCH, in_new_processes, pin_to_one_core, rounded, with_range
from stream_lsh import Deduplicator, Document, deduplicate
from stream_lsh.measures import create_measure
from stream_lsh.settings import Settings

OURS = "stream-lsh"
Pairs = set[tuple[int, int]]
Shingled = Iterator[tuple[int, list[list[str]]]]


@dataclass
class Job:
    texts: list[str]
    threshold: float
    bands: int
    rows: int
    characters: bool

    def batches(self) -> Iterator[tuple[int, list[str]]]:
        return ((start, self.texts[start : start + BATCH]) for start in range(0, len(self.texts), BATCH))

    def shingled(self) -> Shingled:
        units = re.compile(r"[^\W_]" if self.characters else r"[^\W_]+").findall
        for start, texts in self.batches():
            tokens = (units(text.lower()) for text in texts)
            yield start, [list(map(" ".join, zip(t, t[1:], t[2:], strict=False))) or [" ".join(t)] for t in tokens]


def ours(job: Job, dedup: Deduplicator) -> Pairs:
    events = []
    for start, texts in job.batches():
        events += dedup.process([Document(id=str(number), text=text) for number, text in enumerate(texts, start)])
    return {(int(event.id), int(event.duplicate_of)) for event in events}


def ours_from_arrow(job: Job, column: object) -> Pairs:
    """With opening and closing its temporary index."""
    return {(pair.row, pair.duplicate_of) for pair in deduplicate(column, threshold=job.threshold).pairs}


def gaoya_index(job: Job) -> Any:
    from gaoya.minhash import MinHashStringIndex

    analyzer = "char" if job.characters else "word"
    return MinHashStringIndex(32, job.threshold, job.bands, job.rows, None, analyzer, True, (3, 3), "smallvec")


def gaoya_one_by_one(job: Job) -> Pairs:
    index, pairs = gaoya_index(job), set()
    for number, text in enumerate(job.texts):
        for other in index.query(text):
            pairs.add((number, other))
        index.insert_document(number, text)
    return pairs


def gaoya(job: Job) -> Pairs:
    index, pairs = gaoya_index(job), set()
    for start, texts in job.batches():
        index.par_bulk_insert_docs(list(range(start, start + len(texts))), texts)
        for number, others in enumerate(index.par_bulk_query(texts), start):
            pairs.update((number, other) for other in others if other < number)
    return pairs


def rensa(job: Job, batches: Shingled) -> Pairs:
    from rensa import RMinHash, RMinHashLSH

    size, sketches, pairs = job.bands * job.rows, [], set()
    index = RMinHashLSH(job.threshold, size, job.bands)
    for start, shingles in batches:
        sketches += (batch := RMinHash.from_token_sets(shingles, size, 42))
        index.insert_many(batch, start)
        for number, others in enumerate(index.query_all(batch), start):
            if len(others) > 1:
                similarity = sketches[number].jaccard
                pairs.update((number, o) for o in others if o < number and similarity(sketches[o]) >= job.threshold)
    return pairs


def fastsketch(job: Job, batches: Shingled) -> Pairs:
    from FastSketchLSH import LSH, FastSimilaritySketch

    size, pairs = job.bands * job.rows, set()
    # Its sketches come in powers of two; the first values of one serve.
    sketcher, index = FastSimilaritySketch(2 ** (size - 1).bit_length()), LSH(size, job.bands, num_threads=1)
    sketches = np.empty((len(job.texts), size), np.uint64)
    for start, shingles in batches:
        batch = sketches[start : start + len(shingles)]
        batch[:] = sketcher.batch(shingles, num_threads=1)[:, :size]
        index.insert(batch)
        others, offsets = (column.astype(np.int64) for column in index.query(batch, format="csr"))
        numbers = start + np.repeat(np.arange(len(batch)), np.diff(offsets))
        numbers, others = numbers[others < numbers], others[others < numbers]
        similar = (sketches[numbers] == sketches[others]).mean(axis=1) >= job.threshold
        pairs.update(zip(numbers[similar].tolist(), others[similar].tolist(), strict=True))
    return pairs


def datasketch(job: Job, batches: Shingled) -> Pairs:
    from datasketch import MinHash, MinHashLSH

    size, sketches, pairs = job.bands * job.rows, [], set()
    index = MinHashLSH(num_perm=size, params=(job.bands, job.rows))
    for start, shingles in batches:
        encoded = ([shingle.encode() for shingle in each] for each in shingles)
        for number, sketch in enumerate(MinHash.generator(encoded, num_perm=size), start):
            pairs.update((number, o) for o in index.query(sketch) if sketch.jaccard(sketches[o]) >= job.threshold)
            index.insert(number, sketch, check_duplication=False)
            sketches.append(sketch)
    return pairs


PEERS = {"rensa": rensa, "FastSketchLSH": fastsketch, "datasketch": datasketch}


def timed(run: Callable[[], Pairs]) -> tuple[float, Pairs]:
    gc.collect()
    started = time.perf_counter()
    pairs = run()
    return time.perf_counter() - started, pairs


def gaoya_at_its_best(job: Job) -> tuple[float, Pairs]:
    return min(timed(lambda: gaoya(job)), timed(lambda: gaoya_one_by_one(job)), key=lambda each: each[0])


def one_round(job: Job, ready: list[tuple[int, list[list[str]]]], peers: list[str]) -> dict[str, tuple[float, Pairs]]:
    results = {}
    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as folder:  # /tmp may be memory
        started = time.perf_counter()
        with Deduplicator(folder, threshold=job.threshold) as dedup:
            opening_s = time.perf_counter() - started
            seconds, pairs = results[OURS] = timed(lambda: ours(job, dedup))
            started = time.perf_counter()
        results[f"{OURS}, with open and close"] = opening_s + seconds + time.perf_counter() - started, pairs
    column = pyarrow.array(job.texts)
    results[f"{OURS}, from Arrow"] = timed(lambda: ours_from_arrow(job, column))
    results["gaoya"] = gaoya_at_its_best(job)
    for name in peers:
        peer = PEERS[name]
        results[name] = timed(lambda peer=peer: peer(job, job.shingled()))
        if peer is not datasketch:  # shingling is little of its time
            results[f"{name}, ready shingles"] = timed(lambda peer=peer: peer(job, iter(ready)))
    return results


def chart(rates: dict[str, float], title: str, path: Path) -> None:
    from matplotlib import pyplot

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 11})
    names = sorted(rates, key=rates.__getitem__)
    colours = ["#1f6feb" if OURS in name else "#c9ced6" if "ready" in name else "#7d8590" for name in names]
    figure, axes = pyplot.subplots(figsize=(8, 3.8), layout="constrained")
    axes.bar_label(axes.barh(names, [rates[name] for name in names], color=colours), fmt="{:,.0f}", padding=4)
    axes.set(title=title, xticks=[], xlim=(0, 1.15 * max(rates.values())))
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def one_run(options: argparse.Namespace) -> dict[str, tuple[float, float, float]]:
    """Each contender's rate, recall and precision."""
    if not options.all_cores:
        os.environ.update(RAYON_NUM_THREADS="1", OMP_NUM_THREADS="1")
        pin_to_one_core()
    job = job_of(options.corpus, options.threshold, options.characters)
    truth, ready = exact_pairs(job.texts, job.threshold), list(job.shingled())
    gc.freeze()  # the ready shingles are no contender's garbage
    one_round(replace(job, texts=job.texts[: 3 * BATCH]), ready[:3], options.peers)  # loads and warms
    rounds = [one_round(job, ready, options.peers) for _ in range(options.rounds)]
    return {
        name: (
            len(job.texts) / statistics.median(each[name][0] for each in rounds),
            *(len(found & truth) / len(whole) if whole else 1 for whole in (truth, found)),
        )
        for name, (_, found) in rounds[0].items()
    }


def job_of(corpus: Path | None, threshold: float, characters: bool) -> Job:
    return job_for(read_texts(corpus) if corpus else generate_texts(0, 20_000), threshold, characters)


def job_for(texts: list[str], threshold: float = 0.8, characters: bool = False) -> Job:
    texts = [text for text in texts if re.search(r"[^\W_]", text)]  # the peers would pair empty texts with each other
    measure = create_measure(Settings(threshold=threshold))
    return Job(texts, threshold, measure.bands, measure.rows, characters)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, nargs="?", help="JSON Lines with title or text; else 20,000 generated")
    parser.add_argument("--threshold", type=float, default=0.8)
    parser.add_argument("--characters", action="store_true", help="character shingles for the peers, as for Chinese")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="besides gaoya")
    parser.add_argument("--all-cores", action="store_true", help="for every contender that can use them")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=3, help="in each run; with 1, all memory is new")
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()
    runs = in_new_processes(one_run, options)

    rates = {name: statistics.median(run[name][0] for run in runs) for name in runs[0]}
    print("| | Documents a second | stream-lsh is | From Arrow it is | Recall | Precision |\n|---|--:|--:|--:|--:|--:|")
    for name, rate in rates.items():
        ratios = (with_range([run[ours][0] / run[name][0] for run in runs]) for ours in (OURS, f"{OURS}, from Arrow"))
        cells = " | " if OURS in name else " | ".join(ratios)
        print(f"| {name} | {rounded(rate)} | {cells} | {runs[0][name][1]:.3f} | {runs[0][name][2]:.3f} |")
    if options.chart:
        chart(rates, "Documents a second on one core: stream-lsh on disk, the others in memory", options.chart)


if __name__ == "__main__":
    main()
