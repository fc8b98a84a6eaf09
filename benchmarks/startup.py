"""How long the program takes to start, in turns with the imports that it cannot do without.

python -m benchmarks.startup [--python PATH]   PATH is the interpreter of another install, such as a plain one
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.corpus import generate_texts
from benchmarks.processes import message

FLOOR = "Importing numba and rocksdict"


def seconds(command: list[str], folder: str) -> float:
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--python", type=Path, default=Path(sys.executable))
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    python = str(options.python.absolute())
    commands = {
        FLOOR: [python, "-c", "import numba, rocksdict"],
        "`--help`": [python, "-m", "stream_lsh", "--help"],
        "`dedup` on 20 documents": [python, "-m", "stream_lsh", "dedup", "tiny.jsonl"],
    }
    with tempfile.TemporaryDirectory() as folder:
        lines = (message(number, text) for number, text in enumerate(2 * generate_texts(0, 10)))
        Path(folder, "tiny.jsonl").write_bytes(b"\n".join(lines))
        rounds = [{name: seconds(each, folder) for name, each in commands.items()} for _ in range(1 + options.rounds)]
    medians = {name: statistics.median(each[name] for each in rounds[1:]) for name in commands}  # the first may compile
    print("| | seconds | of the imports |\n|---|--:|--:|")
    for name, median in medians.items():
        print(f"| {name} | {median:.2f} | {median / medians[FLOOR]:.1f}× |")


if __name__ == "__main__":
    main()
