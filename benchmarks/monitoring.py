"""What metrics and measured recall cost: `python -m benchmarks.monitoring FILE.jsonl.gz`.

The engine runs flat out on the file, again and again on new indexes, and every batch is counted as a worker counts it.
Both are timed in the same run. The engine alone is the hardest baseline: a worker also decodes and commits. The first
pass, which loads the kernels and spends the saved budget, is left out.
"""

import sys
import time
from collections import Counter
from contextlib import closing

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.engine.engine import BATCH_SIZE, Pipeline
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import read_batches
from stream_lsh.monitoring.metrics import Metrics, WorkerStats
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings

SECONDS = 8
READINGS = WorkerStats(ready=True, shards=1, lag={}, index_documents=0, index_bytes=0, expired=0, restore_offsets=0)


def one_pass(documents: list[Document], settings: Settings, metrics: Metrics) -> Counter[str]:
    """The check earns its budget while indexes are made and removed too, so this overstates its cost."""
    totals, sent_ms = Counter[str](documents=len(documents)), np.full(16, int(time.time() * 1000))
    with closing(LocalEngine(None, settings)) as local:
        for start in range(0, len(documents), BATCH_SIZE):
            started = time.perf_counter()
            outcome = local.process(local.sketch(documents[start : start + BATCH_SIZE]))
            decided = time.perf_counter()
            metrics.count(outcome, [], 0, sent_ms)
            totals.update(engine_s=decided - started, metrics_s=time.perf_counter() - decided, pairs=len(outcome.pairs))
    return totals


def by_label(metrics: Metrics) -> Counter[str]:
    samples = (sample for family in metrics.collect() for sample in family.samples)
    return Counter({label: sample.value for sample in samples for label in sample.labels.values()})


def measure(documents: list[Document], settings: Settings) -> str:
    metrics, totals = Metrics(Pipeline(settings), lambda: READINGS), Counter[str]()
    one_pass(documents, settings, metrics)
    before = by_label(metrics)
    while totals["engine_s"] < SECONDS:
        totals += one_pass(documents, settings, metrics)
    seen, engine_s = by_label(metrics) - before, totals["engine_s"]
    recall, others = seen["recall"] / engine_s, (totals["metrics_s"] - seen["recall"]) / engine_s
    return (
        f"engine {engine_s / totals['documents'] * 1e6:.1f} µs a document, recall +{recall:.1%}, others +{others:.1%}; "
        f"found {seen['found']} of {seen['found'] + seen['missed']} sampled pairs; "
        f"{totals['pairs'] * len(documents) // totals['documents']} pairs a pass"
    )


if __name__ == "__main__":
    corpus = [document for batch in read_batches([sys.argv[1]], Layout(), Settings()) for document in batch.documents]
    for name, chosen in (("defaults", Settings()), ("--bands 1 --rows 32", Settings(bands=1, rows=32))):
        print(f"{name}: {measure(corpus, chosen)}")
