"""Scores `news` on real streams: `python -m benchmarks.news_quality ../shared/data`.

A third of the pairs and of the feeds is held back: `benchmarks.news_weights` fits on the rest. CONTRIBUTING.md names
the sources of the data.
"""

import argparse
import gzip
import json
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from stream_lsh import Deduplicator, Document
from stream_lsh.events import Duplicate, Verdict
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs
from stream_lsh.settings import Settings


class Stream(NamedTuple):
    name: str
    documents: list[Document]
    pairs: list[tuple[str, str, str]]
    """The earlier id, the later id, and `copy`, `update` or `distinct`."""


def is_held_back(name: str) -> bool:
    """Of a pair by its later document's id, and of a feed by its file's name."""
    return zlib.crc32(name.encode()) % 3 == 0


def streams(folder: Path) -> Iterator[Stream]:
    for path in sorted([*folder.glob("labelled/*.jsonl.gz"), *folder.glob("copies/*.jsonl.gz")]):
        name = path.name.removesuffix(".jsonl.gz")
        with gzip.open(path) as lines:
            documents = [Document(**record) for record in map(json.loads, lines)]
        rows = [row.split("\t") for row in path.with_name(f"{name}.pairs.tsv").read_text().splitlines()[1:]]
        pairs = [(min(a, b, key=int), max(a, b, key=int), kind) for a, b, kind in rows]
        yield Stream(f"{path.parent.name}/{name}", documents, pairs)


def feeds(folder: Path) -> Iterator[tuple[str, list[Document], int]]:
    """Each feed's name, its items, and how many of them it really repeats."""
    repeats = dict(row.split("\t") for row in (folder / "whole-feeds/repeats.tsv").read_text().splitlines()[1:])
    for path in sorted(folder.glob("whole-feeds/*.gz")):
        batches = Inputs([str(path)], Layout(), settings=Settings(measure="news"))
        yield path.name, [document for batch in batches for document in batch.documents], int(repeats.get(path.name, 0))


def decided(documents: Sequence[Document]) -> tuple[dict[tuple[str, str], str | None], list[Verdict]]:
    """The reason of each pair, by its earlier and its later id, and the verdicts."""
    with Deduplicator(measure="news") as dedup:
        events = dedup.process(documents, verdicts=True)
    reasons = {(event.duplicate_of, event.id): event.reason for event in events if isinstance(event, Duplicate)}
    return reasons, [event for event in events if isinstance(event, Verdict)]


def outcomes(stream: Stream) -> Iterator[tuple[str, str, str, str]]:
    """Each labelled pair with what became of its later document: `dropped`, `paired`, `update` or `apart`."""
    reasons, verdicts = decided(stream.documents)
    clusters = {verdict.id: verdict.cluster or verdict.id for verdict in verdicts}
    for earlier, later, kind in stream.pairs:
        reason = reasons.get((earlier, later))
        kept = "apart" if reason is None else "update" if reason == "update" else "paired"
        yield earlier, later, kind, "dropped" if clusters[earlier] == clusters[later] else kept


def lost_items(documents: Sequence[Document], repeats: int) -> int:
    return max(sum(verdict.status == "duplicate" for verdict in decided(documents)[1]) - repeats, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for stream in streams(folder):
        counts = Counter((is_held_back(later), kind, outcome) for _, later, kind, outcome in outcomes(stream))
        for part, is_held in (("fitted", False), ("held back", True)):
            found = [f"{kind} {outcome} {n}" for (held, kind, outcome), n in sorted(counts.items()) if held == is_held]
            print(f"{stream.name}, {part}: {', '.join(found)}")
    lost, items = Counter[bool](), Counter[bool]()
    for name, documents, repeats in feeds(folder):
        lost[is_held_back(name)] += lost_items(documents, repeats)
        items[is_held_back(name)] += len(documents)
    print(f"feeds: {lost[False]} of {items[False]} fitted items lost, and {lost[True]} of {items[True]} held back")


if __name__ == "__main__":
    main()
