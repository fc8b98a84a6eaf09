"""Files, folders and pipes, as chunks of decompressed bytes."""

import logging
import os
import select
import stat
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from stream_lsh.errors import SettingsError
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.fields import without_surrogates

log = logging.getLogger(__name__)

CHUNK_BYTES = 2**21
STDIN = "-"

_PIPE_WAIT_S = 0.05  # how long the first bytes from a pipe wait for company
_SLICE_BYTES = 2048  # of compressed input at a time, so that a file that expands 30,000-fold does so in steps
_MAGIC_BYTES = 4
_FORMAT_OF_SUFFIX = {
    suffix: format
    for format, suffixes in {
        "json": ".json .jsonl .ndjson",
        "csv": ".csv",
        "tsv": ".tsv .tab",
        "parquet": ".parquet .pq",
        "feed": ".rss .atom .rdf .xml",
        "text": ".txt .text .md .rst",
        "html": ".html .htm .xhtml",
    }.items()
    for suffix in suffixes.split()
}


@dataclass(slots=True)
class Source:
    """A file or a pipe."""

    path: str
    size: int | None
    """Bytes as stored. A pipe has none, and can be read only once."""
    in_folder: bool = False
    bytes_read: int = 0
    notices: set[str] = field(default_factory=set)

    def twin(self) -> "Source":
        """The same file, to be read apart from this one's progress."""
        return replace(self)

    def warn_once(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.add(notice)
            log.warning("%s %s", self.name, notice)

    @property
    def name(self) -> str:
        return "stdin" if self.path == STDIN else without_surrogates(self.path)

    @property
    def suffix(self) -> str:
        """In lower case, and without that of the compression."""
        stem, suffix = os.path.splitext(self.path.lower())
        return os.path.splitext(stem)[1] if suffix in (".gz", ".zst", ".zstd") else suffix

    @property
    def named_format(self) -> str | None:
        return _FORMAT_OF_SUFFIX.get(self.suffix)

    def chunks(self) -> Iterator[bytes]:
        """The content, decompressed. Blocks on a pipe only while it has nothing. Raises `UnreadableFile`."""
        return decompressed(self._stored_chunks())

    def _stored_chunks(self) -> Iterator[bytes]:
        self.bytes_read = 0
        try:
            is_stdin = self.path == STDIN
            with open(sys.stdin.fileno() if is_stdin else self.path, "rb", buffering=0, closefd=not is_stdin) as file:
                while chunk := _read_pipe(file) if self.size is None else file.read(CHUNK_BYTES):
                    self.bytes_read += len(chunk)
                    yield chunk
        except OSError as error:
            raise UnreadableFile(f"cannot be read: {error.strerror}") from None


def find_sources(paths: Iterable[str | Path], any_suffix: bool) -> list[Source]:
    """The named files, and those under the named folders in order of name. Raises `SettingsError` for a wrong path."""
    sources = []
    for path in map(str, paths):
        if path == STDIN:
            if sys.stdin is None:
                raise SettingsError("Standard input is closed. Name a file instead of -.")
            sources.append(Source(path, None))
            continue
        try:
            status = os.stat(path)
        except OSError as error:
            if "://" in path:
                raise SettingsError("A URL is not a file. Save it first, or give it to `stream-lsh produce`.") from None
            raise SettingsError(f"{path} cannot be read: {error.strerror}.") from None
        if stat.S_ISDIR(status.st_mode):
            sources += _folder(path, any_suffix)
        else:
            sources.append(Source(os.path.normpath(path), status.st_size if stat.S_ISREG(status.st_mode) else None))
    return sources


def decompressed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Undo gzip or zstd, which are known by their first bytes."""
    head, stored = peek(chunks, _MAGIC_BYTES)
    if head.startswith(b"\x1f\x8b"):
        return _decompress(stored, "gzip", lambda: zlib.decompressobj(31), zlib.error)
    if head.startswith(b"\x28\xb5\x2f\xfd") or head[1:4] == b"\x2a\x4d\x18":  # a frame, or a skippable one
        import zstandard

        decompressor = zstandard.ZstdDecompressor(max_window_size=2**31)
        return _decompress(stored, "zstd", decompressor.decompressobj, zstandard.ZstdError)
    return stored


def peek(chunks: Iterator[bytes], at_least: int = 1) -> tuple[bytes, Iterator[bytes]]:
    """The first chunk, made up to `at_least` bytes if there are so many, and all the chunks again."""
    head = b""
    while len(head) < at_least and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


def _folder(folder: str, any_suffix: bool) -> list[Source]:
    def refuse(error: OSError) -> None:
        raise SettingsError(f"{error.filename} cannot be read: {error.strerror}.")

    found = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (os.path.normpath(os.path.join(parent, name)) for name in sorted(names) if not name.startswith("."))
        found += [Source(path, os.path.getsize(path), in_folder=True) for path in paths if os.path.isfile(path)]
    sources = [source for source in found if any_suffix or source.named_format or _is_bare_text(source)]
    if not sources:
        raise SettingsError(f"{folder} holds no file of a known kind. Give --format to read all that it holds.")
    if len(sources) < len(found):
        skipped = len(found) - len(sources)
        log.warning("%s: skipped %d of its files, whose kind is not known; give --format to read all", folder, skipped)
    return sources


def _is_bare_text(source: Source) -> bool:
    """Corpora often name their files by number alone. Spark leaves markers such as _SUCCESS."""
    return not source.suffix and not os.path.basename(source.path).startswith("_")


def _read_pipe(pipe: Any) -> bytes:
    """Wait for some bytes, then briefly for more: a fast pipe fills a batch, and a slow one does not wait to."""
    pieces = [pipe.read(CHUNK_BYTES)]
    size, deadline = len(pieces[0]), time.monotonic() + _PIPE_WAIT_S
    while pieces[-1] and size < CHUNK_BYTES and sys.platform != "win32" and not pipe.isatty():
        if (left := deadline - time.monotonic()) <= 0 or not _is_ready(pipe, left):
            break
        pieces.append(pipe.read(CHUNK_BYTES - size))
        size += len(pieces[-1])
    return b"".join(pieces)


def _is_ready(pipe: Any, timeout_s: float) -> bool:
    """Not `select.select`, which refuses the high descriptors that a pipe gets beside a large index."""
    poller = select.poll()
    poller.register(pipe, select.POLLIN)
    return bool(poller.poll(1000 * timeout_s))


def _decompress(
    chunks: Iterator[bytes], kind: str, start: Callable[[], Any], fault: type[Exception]
) -> Iterator[bytes]:
    """Decompress member after member. All that precedes a fault is given before it is raised."""
    member = start()
    for chunk in chunks:
        plain = bytearray()
        for offset in range(0, len(chunk), _SLICE_BYTES):
            rest = chunk[offset : offset + _SLICE_BYTES]
            while rest := rest.lstrip(b"\0") if member.eof else rest:  # tape tools pad with zeros
                member = start() if member.eof else member
                try:
                    plain += member.decompress(rest)
                except fault:
                    yield bytes(plain)
                    raise UnreadableFile(f"the {kind} data is damaged, so the rest is not read") from None
                rest = member.unused_data if member.eof else b""
            if len(plain) >= CHUNK_BYTES:
                yield bytes(plain)
                plain.clear()
        yield bytes(plain)
    if not member.eof:
        raise UnreadableFile(f"the {kind} data is cut short, so its end is missing")
