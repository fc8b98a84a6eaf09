"""The recommended setting and the main targets, each beside what it is judged against. `make bench` runs this.

    python -m benchmarks.summary [CORPUS.jsonl] [--articles ARTICLES.jsonl] [--rounds 3]

The two sides of a row take turns. The worker's row needs `make kafka`, and has every core; the others have one.
"""

import argparse
import gc
import os
import statistics
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import calls, worker
from benchmarks.corpus import generate_items, read_documents
from benchmarks.peers import Job, gaoya_at_its_best, job_for
from benchmarks.processes import scratch_topics
from benchmarks.timing import BATCH, engine_seconds, pin_to_one_core, rounded, with_range
from stream_lsh import Document
from stream_lsh.documents import texts_of
from stream_lsh.errors import StreamLshError
from stream_lsh.kafka.connection import Connection

RECOMMENDED: dict[str, Any] = {"measure": "news", "stories": True}
GENERATED = 20_000
WORKER_TIMES = 3
"""The worker gets the corpus so many times, so that it has several full transactions to commit."""


class Sample(NamedTuple):
    """One round of one row. The rates are in documents a second."""

    subject: str
    rate: float
    reference: str
    reference_rate: float


def engine_samples(documents: list[Document], job: Job, articles: list[Document]) -> Iterator[Sample]:
    def rate(documents: list[Document], **settings: Any) -> float:
        return len(documents) / engine_seconds(documents, **settings)

    gaoya = "gaoya", len(job.texts) / gaoya_at_its_best(job)[0]
    yield Sample("`news` with stories", rate(documents, **RECOMMENDED), *gaoya)
    yield Sample("`news`", rate(documents, measure="news"), *gaoya)
    bare = [Document(id=str(number), text=text) for number, text in enumerate(job.texts)]
    yield Sample("Jaccard, given gaoya's texts and no times", rate(bare), *gaoya)
    if articles:
        jaccard = "Jaccard", rate(articles)
        yield Sample("`news`, on long articles", rate(articles, measure="news"), *jaccard)
        yield Sample("Containment, on long articles", rate(articles, measure="containment"), *jaccard)
    for call, (our_us, their_us) in calls.microseconds(job).items():
        yield Sample(call, 1e6 / our_us, "gaoya", 1e6 / their_us)


def worker_samples(connection: Connection, documents: list[Document], rounds: int) -> Iterator[Sample]:
    engine_seconds(documents[: 3 * BATCH], **RECOMMENDED)  # loads the kernels
    with scratch_topics(connection) as prefix:
        worker.deal(connection, source := f"{prefix}-in", documents)
        for turn in range(rounds):
            group = f"{prefix}-{turn}"
            flags = "--measure", "news", "--stories", "--verdicts", f"{group}-verdicts", "--unique", f"{group}-out"
            rate = worker.drain_rate("worker", connection, group, source, len(documents), *flags)
            alone = len(documents) / engine_seconds(documents, verdicts=True, **RECOMMENDED)
            yield Sample("A worker with `news`, stories, verdicts and `--unique`", rate, "Its engine alone", alone)


def print_table(samples: list[Sample]) -> None:
    rows = defaultdict(list)
    for sample in samples:
        rows[sample.subject, sample.reference].append((sample.rate, sample.reference_rate))
    print("| | Documents a second | Beside | Documents a second | Times as fast |\n|---|--:|---|--:|--:|")
    for (subject, reference), rounds in rows.items():
        ours, theirs = (rounded(statistics.median(rates)) for rates in zip(*rounds, strict=True))
        ratios = [rate / reference_rate for rate, reference_rate in rounds]
        print(f"| {subject} | {ours} | {reference} | {theirs} | {with_range(ratios)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, nargs="?", help="JSON Lines with title, text and ts; else generated items")
    parser.add_argument("--articles", type=Path, help="JSON Lines with long texts")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    options = parser.parse_args()

    def corpus(times: int) -> list[Document]:
        return read_documents(options.corpus, times) if options.corpus else generate_items(0, times * GENERATED)

    connection = Connection(brokers=options.brokers)
    try:
        connection.check()
    except StreamLshError:
        print(f"No broker answers at {options.brokers}, so the worker is left out. `make kafka` starts one.\n")
        from_kafka = []
    else:
        from_kafka = list(worker_samples(connection, corpus(WORKER_TIMES), options.rounds))
    if not options.articles:
        print("No long articles were given, so their rows are left out.\n")

    os.environ.update(RAYON_NUM_THREADS="1")
    pin_to_one_core()
    documents = corpus(1)
    articles = read_documents(options.articles) if options.articles else []
    job = job_for(texts_of(documents))
    gc.freeze()  # the corpora are no contender's garbage
    warming = replace(job, texts=job.texts[: 3 * BATCH])
    list(engine_samples(documents[: 3 * BATCH], warming, articles[:BATCH]))
    samples = [sample for _ in range(options.rounds) for sample in engine_samples(documents, job, articles)]
    print_table(samples[:1] + from_kafka + samples[1:])


if __name__ == "__main__":
    main()
