"""How good and how fast stories are: `python -m benchmarks.stories FOLDER [quality|speed] [--embed MODEL]`.

FOLDER holds the files that `story_streams` names. Everything goes through `Deduplicator` with the default settings,
and is scored by the story in each verdict, so later merges and splits earn nothing. Scores are B-cubed F1 / pairwise
F1. The weights were fitted to the first half of each file.
Times are the best of several alternating passes, from ready `Document`s.
"""

import argparse
import time
from collections.abc import Hashable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks import story_replay
from benchmarks.story_streams import FILES, Record, read, views
from stream_lsh import Deduplicator, Document
from stream_lsh.events import Verdict


def documents_of(records: list[Record], lap: int = 0) -> list[Document]:
    """Each lap has new ids, a year later."""
    later = timedelta(days=365 * lap)
    return [
        Document(
            id=f"{lap}-{record['id']}",
            ts=datetime.fromisoformat(record["ts"]) + later,
            **{field: record.get(field) for field in ("title", "text", "source", "vector")},
        )
        for record in records
    ]


def f1_scores(stories: Sequence[Hashable], labels: Sequence[Hashable]) -> tuple[float, float]:
    """B-cubed F1 and pairwise F1, over the documents whose label is not None."""
    numbers: dict[Hashable, int] = {None: -1}
    columns = ([numbers.setdefault(each, len(numbers)) for each in column] for column in (stories, labels))
    return story_replay.f1_scores(*map(np.array, columns))


def score(records: list[Record], **settings: Any) -> tuple[float, float]:
    with Deduplicator(stories=True, **settings) as dedup:
        events = dedup.process(documents_of(records), verdicts=True)
    stories = [event.story or event.id for event in events if isinstance(event, Verdict)]
    return f1_scores(stories, [record["label"] for record in records])


def quality(folder: Path, embed: str | None) -> None:
    for half, heading in (("second", "Second halves, held out"), ("both", "Whole files")):
        print(heading)
        for name, streams in views(folder, half):
            if name in FILES or not embed:
                cubed, pairwise = zip(*(score(stream, embed=embed) for stream in streams), strict=True)
                print(f"{name:32}{fmean(cubed):.3f} / {fmean(pairwise):.3f}", flush=True)


def rate(dedup: Deduplicator, documents: list[Document]) -> float:
    started = time.perf_counter()
    dedup.process(documents)
    return len(documents) / (time.perf_counter() - started)


def embedding_speed(folder: Path, embed: str) -> None:
    for name, count in (("headlines", 1000), ("articles", 200)):
        warm_up, *documents = documents_of(read(folder / f"{FILES[name]}.jsonl.gz")[: count + 1])
        with Deduplicator(stories=True, embed=embed) as dedup:
            dedup.process([warm_up])
            print(f"{name}: {rate(dedup, documents):,.0f} docs/s")


def speed(folder: Path, embed: str | None) -> None:
    if embed:
        return embedding_speed(folder, embed)
    records = read(folder / "reuters21578.jsonl.gz")
    documents, best = documents_of(records), {False: 0.0, True: 0.0}
    for stories in [False, True] * 5:
        with Deduplicator(stories=stories) as dedup:
            best[stories] = max(best[stories], rate(dedup, documents))
    print(f"Reuters: {best[False]:,.0f} docs/s plain, {best[True]:,.0f} with stories ({best[True] / best[False]:.2f})")
    print("Reuters again and again, with --window 3d:")
    with Deduplicator(stories=True, window="3d") as dedup:
        for lap in range(8):
            lap_rate = rate(dedup, documents_of(records, lap))
            print(f"  lap {lap + 1}: {lap_rate:,.0f} docs/s, {len(dedup.stories())} live stories")


def main() -> None:
    parts = {"quality": quality, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("part", nargs="?", choices=parts, help="both, if none is named")
    parser.add_argument("--embed", metavar="MODEL")
    options = parser.parse_args()
    for part in [parts[options.part]] if options.part else parts.values():
        part(options.folder, options.embed)


if __name__ == "__main__":
    main()
