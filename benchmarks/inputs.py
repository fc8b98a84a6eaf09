"""What reading costs: `python -m benchmarks.inputs FILE.jsonl.gz`.

Each figure is the best of a few passes, on files in the page cache. The floor is msgspec alone, into a Struct that has
just the file's fields: no limits, no defaults, no origins. The second table runs the reader and the engine on one
large document, each in a new process.
"""

import csv
import gzip
import json
import multiprocessing
import random
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime
from functools import partial
from pathlib import Path

import msgspec
from confluent_kafka import Message

from stream_lsh.formats.messages import MessageDecoder
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import read_batches
from stream_lsh.settings import Settings

FIELDS = ("id", "ts", "title", "text")


class Article(msgspec.Struct, gc=False):
    id: str
    ts: datetime
    title: str = ""
    text: str = ""


def ways_to_read(lines: list[bytes], folder: Path) -> Iterator[tuple[str, Callable[[], object]]]:
    batches = [lines[start : start + 2000] for start in range(0, len(lines), 2000)]
    floor = msgspec.json.Decoder(Article).decode
    yield "msgspec alone", lambda: [len([floor(line) for line in batch]) for batch in batches]
    messages = [[Message("news", 0, 0, value=line) for line in batch] for batch in batches]
    for name, layout in (("Kafka, JSON", Layout()), ("Kafka, --text-field", Layout(text_field=("title", "text")))):
        yield name, partial(count_decoded, MessageDecoder(layout, Settings()), messages)
    origin = b'{"url": "https://harbour.example/news/2026/a-headline", "source": "Harbour Post", '
    with_origin = [[Message("news", 0, 0, value=origin + line[1:]) for line in batch] for batch in batches]
    yield "Kafka, with a url", partial(count_decoded, MessageDecoder(Layout(), Settings()), with_origin)
    (folder / "a.jsonl").write_bytes(b"\n".join(lines))
    (folder / "a.jsonl.gz").write_bytes(gzip.compress(b"\n".join(lines), 6))
    (folder / "a.json").write_bytes(b"[%s]" % b",".join(lines))
    with open(folder / "a.csv", "w", newline="") as file:
        csv.writer(file).writerows([FIELDS, *(map(json.loads(line).get, FIELDS) for line in lines)])
    for name in ("a.jsonl", "a.jsonl.gz", "a.json", "a.csv"):
        yield name[1:], partial(count_documents, folder / name)


def count_decoded(decoder: MessageDecoder, batches: list[list[Message]]) -> int:
    return sum(len(decoder.decode(batch)[0]) for batch in batches)


def count_documents(path: Path) -> int:
    return sum(len(batch.documents) for batch in read_batches([path], Layout(), Settings()))


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def cost_of_document(small: Path, large: Path) -> tuple[float, float]:
    """Seconds, and the MB by which the peak memory rose, after a small document has loaded the kernels."""
    from stream_lsh.service.folder import LocalEngine

    def run(path: Path) -> None:
        for batch in read_batches([path], Layout(), Settings()):
            local.process(local.sketch(batch.documents))

    with closing(LocalEngine(None, Settings())) as local:
        run(small)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        seconds = seconds_of(partial(run, large))
        return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def save_document(folder: Path, suffix: str, size: int) -> Path:
    chance = random.Random(size)
    with open(path := folder / f"{size}{suffix}", "w") as file:
        file.write('{"text": "' if suffix == ".jsonl" else "<html>")
        while file.tell() < size:
            words = " ".join(chance.randbytes(3).hex() for _ in range(50))
            file.write(f"{words} " if suffix == ".jsonl" else f"<p>{words}</p>")
        file.write('"}' if suffix == ".jsonl" else "</html>")
    return path


def print_sizes(folder: Path) -> None:
    for suffix in (".jsonl", ".html"):
        for megabytes in (1, 10, 30):
            paths = save_document(folder, suffix, 200_000), save_document(folder, suffix, megabytes * 10**6)
            with multiprocessing.get_context("fork").Pool(1) as pool:
                seconds, memory = pool.apply(cost_of_document, paths)
            print(f"{suffix:7} {megabytes:3} MB {seconds * 1000:7.0f} ms {memory:6.0f} MB more memory")


def print_rates(path: Path, folder: Path) -> None:
    lines = gzip.decompress(path.read_bytes()).splitlines()
    ways = dict(ways_to_read(lines, folder))
    passes = [[seconds_of(work) for work in ways.values()] for _ in range(5)]
    best = [min(column) / len(lines) * 1e6 for column in zip(*passes, strict=True)]
    for name, micros in zip(ways, best, strict=True):
        print(f"{name:20} {micros:6.2f} µs a document {micros / best[0]:5.1f} × the floor")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_sizes(Path(scratch))  # first, while this process is small: its children start from its peak
        print_rates(Path(sys.argv[1]), Path(scratch))
