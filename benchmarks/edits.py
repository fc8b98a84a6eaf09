"""Documents that change often: a live transcript, and an original with many copies.

    python -m benchmarks.edits [--measure jaccard --measure news] [--appends 1000 4000 40000] [--messages 500 2000 8000]

The transcript is one id that gets appends of ten words. The original has 100 words, and is edited once after each new
copy of it. Each row is a new process, which hands all the messages to `Deduplicator.process` in one call. The time is
that call's CPU time, and the memory is the process's peak.
"""

import argparse
import random
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from stream_lsh import Deduplicator, Document

PIECE_WORDS = 10
ORIGINAL_WORDS = 100
VOCABULARY = 20_000
WARM_UP_MESSAGES = 200


def text_of(generator: random.Random, words: int) -> str:
    """Words of letters alone, since `news` takes digits for figures."""
    numbers = "".join(f"{generator.randrange(VOCABULARY):05} " for _ in range(words))
    return numbers.translate(str.maketrans("0123456789", "abcdefghij"))


def transcript(count: int) -> list[Document]:
    generator = random.Random(count)
    return [Document(id="live", op="append", text=text_of(generator, PIECE_WORDS)) for _ in range(count)]


def edited_original(count: int) -> list[Document]:
    generator = random.Random(count)
    text = text_of(generator, ORIGINAL_WORDS)
    return [Document(id=n if n % 2 else "original", text=text + text_of(generator, 1)) for n in range(count)]


def one_run(messages_of: Callable[[int], list[Document]], count: int, measure: str) -> tuple[float, float]:
    """Seconds and megabytes."""
    with Deduplicator(measure=measure) as dedup:
        dedup.process(messages_of(WARM_UP_MESSAGES))
    messages = messages_of(count)
    with Deduplicator(measure=measure) as dedup:
        started = time.process_time()
        dedup.process(messages)
        seconds = time.process_time() - started
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--measure", action="append")
    parser.add_argument("--appends", type=int, nargs="*", default=[1000, 4000, 40_000])
    parser.add_argument("--messages", type=int, nargs="*", default=[500, 2000, 8000])
    options = parser.parse_args()
    print("| | Measure | Messages | s | µs a message | MB |\n|---|---|--:|--:|--:|--:|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as processes:
        for messages_of, counts in ((transcript, options.appends), (edited_original, options.messages)):
            for measure in options.measure or ["jaccard", "news"]:
                for count in counts:
                    seconds, megabytes = processes.submit(one_run, messages_of, count, measure).result()
                    cells = f"{count:,} | {seconds:.2f} | {seconds / count * 1e6:.0f} | {megabytes:.0f}"
                    print(f"| {messages_of.__name__.replace('_', ' ')} | {measure} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
