"""How good and how fast stories are: `python -m benchmarks.stories FOLDER [quality|speed]`.

FOLDER holds stories-articles.jsonl.gz, stories-headlines.jsonl.gz and reuters21578.jsonl.gz. Everything goes through
`Deduplicator` with the default settings, and is scored by the story in each verdict, so later merges earn nothing.
Scores are B-cubed F1 / pairwise F1. The weights were fitted to the first half of each file.
Times are the best of several alternating passes, from ready `Document`s.
"""

import argparse
import time
from collections import Counter
from collections.abc import Hashable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.story_streams import Record, read, views
from stream_lsh import Deduplicator, Document
from stream_lsh.events import Verdict


def documents_of(records: list[Record], lap: int = 0) -> list[Document]:
    """Each lap has new ids, a year later."""
    later = timedelta(days=365 * lap)
    return [
        Document(
            id=f"{lap}-{r['id']}", title=r.get("title"), text=r.get("text"), ts=datetime.fromisoformat(r["ts"]) + later
        )
        for r in records
    ]


def f1_scores(stories: Sequence[Hashable], labels: Sequence[Hashable]) -> tuple[float, float]:
    """B-cubed F1 and pairwise F1, over the documents whose label is not None."""
    stories, labels = zip(*(pair for pair in zip(stories, labels, strict=True) if pair[1] is not None), strict=True)
    shared, found, true = Counter(zip(stories, labels, strict=True)), Counter(stories), Counter(labels)
    precision = sum(count**2 / found[story] for (story, _), count in shared.items()) / len(labels)
    recall = sum(count**2 / true[label] for (_, label), count in shared.items()) / len(labels)
    right, given, wanted = (sum(size * (size - 1) for size in sizes.values()) for sizes in (shared, found, true))
    return 2 * precision * recall / (precision + recall), 2 * right / (given + wanted) if given + wanted else 1.0


def score(records: list[Record], **settings: Any) -> tuple[float, float]:
    with Deduplicator(stories=True, **settings) as dedup:
        events = dedup.process(documents_of(records), verdicts=True)
    stories = [event.story or event.id for event in events if isinstance(event, Verdict)]
    return f1_scores(stories, [record["label"] for record in records])


def quality(folder: Path) -> None:
    for half, heading in (("second", "Second halves, held out"), ("both", "Whole files")):
        print(heading)
        for name, streams in views(folder, half):
            cubed, pairwise = zip(*map(score, streams), strict=True)
            print(f"{name:32}{fmean(cubed):.3f} / {fmean(pairwise):.3f}")


def rate(dedup: Deduplicator, documents: list[Document]) -> float:
    started = time.perf_counter()
    dedup.process(documents)
    return len(documents) / (time.perf_counter() - started)


def speed(folder: Path) -> None:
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
    options = parser.parse_args()
    for part in [parts[options.part]] if options.part else parts.values():
        part(options.folder)


if __name__ == "__main__":
    main()
