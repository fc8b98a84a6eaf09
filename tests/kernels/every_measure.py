"""The events of every measure on a small stream, across a sealed segment."""

import json

import msgspec
import numpy as np

from stream_lsh import Deduplicator, Document
from stream_lsh.cli.demo import SAMPLE
from stream_lsh.index import segment
from stream_lsh.kernels.compiling import IS_STOCK
from stream_lsh.settings import MEASURES


def documents_for(measure):
    generator = np.random.default_rng(0)
    if measure == "hamming":
        return [Document(id=n, bits=f"{(n % 20 + 1) * 0x9E3779B97F4A7C15 % 2**64 ^ n // 20:016x}") for n in range(60)]
    if measure in ("cosine", "euclidean", "manhattan"):
        vectors = np.tile(generator.normal(size=(20, 16)), (3, 1)) + generator.normal(0, 0.05, (60, 16))
        return [Document(id=n, vector=vector.tolist()) for n, vector in enumerate(vectors)]
    return [Document(**json.loads(line)) for line in SAMPLE.read_bytes().splitlines()]


def print_events():
    segment.MAX_POSTINGS = 400
    found = {"is stock": IS_STOCK}
    for measure, needs in MEASURES.items():
        documents = documents_for(measure)
        with Deduplicator(measure=measure, radius=2 if needs.radius else None, stories=True) as dedup:
            events = [event for each in documents for event in dedup.process([each], verdicts=True)]
            found[measure] = msgspec.to_builtins([*events, *dedup.stories()])
    print(json.dumps(found))
