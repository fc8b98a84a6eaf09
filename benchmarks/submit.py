"""Submissions to `stream-lsh serve`, against an empty route of the same server.

    python -m benchmarks.submit ../shared/data/reuters21578.jsonl.gz

Each client keeps one connection, and sends its next request when the last is answered. Both routes get the same
clients and the same number of requests. The clients are one process on the server's machine. They write prepared bytes
and parse little, so that the empty route is not held back by them.
"""

import argparse
import asyncio
import gzip
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

WARM_UP = 500
_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


async def client(port: int, requests: Iterator[bytes], waits_s: list[float]) -> None:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for request in requests:
        started = time.perf_counter()
        writer.write(request)
        head = await reader.readuntil(b"\r\n\r\n")
        body = await reader.readexactly(int(_LENGTH.findall(head)[0]))
        assert head.startswith(b"HTTP/1.1 200"), body
        waits_s.append(time.perf_counter() - started)
    writer.close()


async def load(port: int, requests: list[bytes], clients: int) -> tuple[float, float, float]:
    """Requests a second, and the median and the 99th percentile of their waits, in milliseconds."""
    waits_s: list[float] = []
    remaining = iter(requests)
    started = time.perf_counter()
    await asyncio.gather(*(client(port, remaining, waits_s) for _ in range(clients)))
    return len(requests) / (time.perf_counter() - started), *(1000 * np.percentile(waits_s, [50, 99]))


def submission(line: bytes) -> bytes:
    body = json.dumps(json.loads(line)).encode()
    return b"POST /v1/documents HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Any other flags go to `serve`.", allow_abbrev=False)
    parser.add_argument("corpus", type=Path, help="gzipped JSON Lines")
    parser.add_argument("--documents", type=int, default=20_000)
    parser.add_argument("--clients", type=int, default=32)
    options, flags = parser.parse_known_args()
    with gzip.open(options.corpus) as lines:
        submissions = list(map(submission, lines))[: WARM_UP + options.documents]
    empty = [b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"] * len(submissions)

    with tempfile.TemporaryDirectory(prefix="stream-lsh-") as state:
        command = [sys.executable, "-m", "stream_lsh", "serve", "--state", state, "--http", "127.0.0.1:0", *flags]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                port = next(int(found[1]) for line in server.stderr if (found := re.search(r":(\d+)/", line)))
                asyncio.run(load(port, submissions[:WARM_UP], options.clients))
                routes = {"GET /healthz": empty, "POST /v1/documents": submissions}
                rows = {name: asyncio.run(load(port, each[WARM_UP:], options.clients)) for name, each in routes.items()}
            finally:
                server.terminate()

    print("| Route | Requests a second | Median, ms | p99, ms |\n|---|---:|---:|---:|")
    for name, (rate, median, p99) in rows.items():
        print(f"| `{name}` | {rate:,.0f} | {median:.1f} | {p99:.1f} |")
    (empty_rate, _, empty_p99), (rate, _, p99) = rows.values()
    print(f"\nAgainst the empty route: {rate / empty_rate:.2f} of its rate, and {p99 / empty_p99:.1f} times its p99.")


if __name__ == "__main__":
    main()
