"""One document a call, against gaoya: `process([document])` and `query(text)`, on one core.

    python -m benchmarks.calls [CORPUS.jsonl] [--runs 5]

Both indexes hold the first half of the corpus. They take turns, a few hundred calls at a time. A new text is one of the
second half, and mostly meets nothing. A stored text always meets itself, and so has a record to read and verify.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.peers import Job, gaoya_index, job_of
from benchmarks.timing import in_new_processes, on_disk, pin_to_one_core, with_range
from stream_lsh import Document

CALLS = 4000
TURN = 200
Call = Callable[[int, str], object]


def microseconds(job: Job) -> dict[str, list[float]]:
    """For each kind of call, our time and gaoya's."""
    half = len(job.texts) // 2
    numbered = list(enumerate(job.texts))
    stored = numbered[: min(half, CALLS)]
    new = numbered[half : half + CALLS]
    peer = gaoya_index(job)
    peer.par_bulk_insert_docs(list(range(half)), job.texts[:half])
    with on_disk() as dedup:
        dedup.process(Document(id=number, text=text) for number, text in numbered[:half])
        dedup.query(job.texts[0])
        queries: list[Call] = [lambda _, text: dedup.query(text), lambda _, text: peer.query(text)]
        inserts: list[Call] = [
            lambda number, text: dedup.process([Document(id=number, text=text)]),
            lambda number, text: (peer.query(text), peer.insert_document(number, text)),
        ]
        return {
            "`query`, of a stored text": in_turns(queries, stored),
            "`query`, of a new text": in_turns(queries, new),
            "`process`, of one document": in_turns(inserts, new),
        }


def in_turns(calls: list[Call], texts: list[tuple[int, str]]) -> list[float]:
    spent = [0.0] * len(calls)
    for start in range(0, len(texts), TURN):
        for place, call in enumerate(calls):
            started = time.perf_counter()
            for number, text in texts[start : start + TURN]:
                call(number, text)
            spent[place] += (time.perf_counter() - started) / len(texts) * 1e6
    return spent


def one_run(options: argparse.Namespace) -> dict[str, list[float]]:
    pin_to_one_core()
    return microseconds(job_of(options.corpus, threshold=0.8, characters=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, nargs="?", help="JSON Lines with title or text; else 20,000 generated")
    parser.add_argument("--runs", type=int, default=5)
    runs = in_new_processes(one_run, parser.parse_args())
    print("| | stream-lsh, µs | gaoya, µs | Times gaoya's time |\n|---|--:|--:|--:|")
    for call in runs[0]:
        ours, theirs = zip(*(run[call] for run in runs), strict=True)
        ratios = [our / their for our, their in zip(ours, theirs, strict=True)]
        print(f"| {call} | {statistics.median(ours):.0f} | {statistics.median(theirs):.0f} | {with_range(ratios)} |")


if __name__ == "__main__":
    main()
