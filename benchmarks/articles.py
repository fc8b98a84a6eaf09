"""The measures of text on long articles, against Jaccard: one core, taking turns.

    python -m benchmarks.articles ARTICLES.jsonl [--times 4] [--measures news containment] [--write FILE]

With --times, the articles come again with their rarer words enciphered.
"""

import argparse
import statistics
from pathlib import Path

import msgspec

from benchmarks.corpus import read_documents
from benchmarks.timing import BATCH, engine_seconds, pin_to_one_core, with_range


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("articles", type=Path, help="JSON Lines with title and text")
    parser.add_argument("--times", type=int, default=1, choices=range(1, 27), metavar="N")
    parser.add_argument("--measures", nargs="+", default=["news", "containment"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--write", type=Path, help="only write the articles to this file, as JSON Lines")
    options = parser.parse_args()
    documents = read_documents(options.articles, options.times)
    if options.write:
        options.write.write_bytes(msgspec.json.Encoder().encode_lines(documents))
        return
    pin_to_one_core()

    measures = ["jaccard", *options.measures]
    for measure in measures:
        engine_seconds(documents[:BATCH] + documents[:10], measure=measure)  # loads the kernels
    rounds = [{name: engine_seconds(documents, measure=name) for name in measures} for _ in range(options.rounds)]
    print(f"| {len(documents):,} articles | Seconds | Times Jaccard's |\n|---|--:|--:|")
    for measure in measures:
        ratios = [each[measure] / each["jaccard"] for each in rounds]
        print(f"| `{measure}` | {statistics.median(each[measure] for each in rounds):.2f} | {with_range(ratios)} |")


if __name__ == "__main__":
    main()
