"""How a search's time and the writer's memory grow with the archive.

    python -m benchmarks.archive ../shared/data/stories-headlines.jsonl.gz

Real headlines are repeated to fill 90 days, in stories of five. So every word has ten times the matches in ten times
the archive. The rows go through `Index.write_metadata`, without the matching. Each search opens the archive and takes
the 50 newest stories, as a request does. The file is in the system's cache. Each kind of search finds about as many
stories at both sizes, since describing them takes more time than finding them.
"""

import argparse
import gzip
import json
import random
import re
import resource
import statistics
import tempfile
import time
from collections import Counter
from contextlib import closing
from itertools import pairwise
from pathlib import Path

from stream_lsh.archive import records
from stream_lsh.archive.reader import Selection
from stream_lsh.index.header import Header
from stream_lsh.index.index import Index
from stream_lsh.settings import Settings

START_MS = 1_700_000_000_000
DAY_MS = 86_400_000
SPAN_MS = 90 * DAY_MS
STORY_SIZE = 5
SOURCES = 500
BATCH = 10_000
SEARCHES = 60
NAMED = 20


def name_in(number: int, count: int) -> str:
    """Each made-up name is in `NAMED` headlines, spread over an archive of any size."""
    place = number % (count // NAMED)
    return f" name{place}" if place < SEARCHES else ""


def fill(index: Index, titles: list[str], count: int) -> None:
    index.write_metadata({records.STATE: records.encode(records.ArchiveState(span_ms=SPAN_MS))})
    for start in range(0, count, BATCH):
        changes: records.Changes = {}
        for number in range(start, min(start + BATCH, count)):
            time_ms = START_MS + SPAN_MS * number // count
            story = str(number - number % STORY_SIZE)
            document = records.ArchivedDocument(
                id=str(number),
                seq=number,
                time_ms=time_ms,
                heard_ms=time_ms,
                story=story,
                title=titles[number % len(titles)] + name_in(number, count),
                source=f"Source {number % SOURCES}",
            )
            changes[records.DOCUMENTS + records.digest_of(document.id, None)] = records.encode(document)
            row = records.ArchivedStory(id=story, first_ms=time_ms)
            changes.setdefault(records.STORIES + records.digest_of(story, None), records.encode(row))
        index.write_metadata(changes)
        index.tidy()


def searches(titles: list[str]) -> dict[str, list[Selection]]:
    generator = random.Random(0)
    words = [re.findall(r"[a-z]{3,}", title.lower()) for title in titles]
    ranked = [word for word, _ in Counter(word for each in words for word in each).most_common()]
    common = ranked[:SEARCHES]
    pairs = Counter(pair for each in words for pair in pairwise(each)).most_common(SEARCHES)
    days = [START_MS + generator.randrange(60) * DAY_MS for _ in common]
    return {
        "A common word": [Selection(words=word) for word in common],
        "Two common words": [Selection(words=" ".join(pair)) for pair, _ in pairs],
        "A rare name": [Selection(words=f"name{number}") for number in range(SEARCHES)],
        "A word in a past month": [
            Selection(words=word, from_ms=day, to_ms=day + 30 * DAY_MS) for word, day in zip(common, days, strict=True)
        ],
        "A source": [Selection(source=f"Source {number}") for number in range(SEARCHES)],
        "A word that is not there": [Selection(words=f"{word}qq") for word in common],
    }


def median_ms(index: Index, selections: list[Selection]) -> float:
    times_s = []
    for selection in selections:
        started = time.perf_counter()
        with index.archive.reading() as archive:
            archive.stories(selection)
        times_s.append(time.perf_counter() - started)
    return 1000 * statistics.median(times_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="gzipped JSON Lines with titles")
    parser.add_argument("--sizes", type=int, nargs=2, default=[100_000, 1_000_000])
    options = parser.parse_args()
    with gzip.open(options.corpus) as lines:
        titles = [record["title"] for record in map(json.loads, lines)]
    kinds = searches(titles)
    columns = []
    for size in options.sizes:
        with (
            tempfile.TemporaryDirectory(prefix="stream-lsh-") as folder,
            closing(Index(Path(folder), Header.of(Settings(), None))) as index,
        ):
            fill(index, titles, size)
            column = {f"{kind}, ms": median_ms(index, selections) for kind, selections in kinds.items()}
            column["The process's peak memory, MB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
            column["The file, MB"] = index.archive.disk_bytes() / 10**6
            columns.append(column)

    print("| Headlines | {:,} | {:,} | Ratio |\n|---|---:|---:|---:|".format(*options.sizes))
    for name, small in columns[0].items():
        print(f"| {name} | {small:.1f} | {columns[1][name]:.1f} | {columns[1][name] / small:.1f} |")


if __name__ == "__main__":
    main()
