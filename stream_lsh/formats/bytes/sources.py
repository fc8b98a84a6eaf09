"""A source of bytes: a file, a pipe, a download or a member of an archive."""

import io
import logging
import os
import select
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.errors import StreamLshError
from stream_lsh.formats.bytes.compression import CHUNK_BYTES, MAGIC_BYTES, decompressor_for
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.records.fields import listing, without_surrogates
from stream_lsh.formats.records.rows import Table

log = logging.getLogger(__name__)

STDIN = "-"
MAX_EXPANSION = 10_000
"""How many times its stored size a file may unpack to, once it is past `FREE_BYTES`."""
FREE_BYTES = 2**28
ARCHIVE, OPML = "archive", "opml"
"""What a suffix may name besides a format."""

_PIPE_WAIT_S = 0.05  # how long the first bytes from a pipe wait for company
_PIPE_STEP_S = 0.1
_COMPRESSION_SUFFIXES = (".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz")
_FORMAT_OF_SUFFIX = {
    suffix: format
    for format, suffixes in {
        "json": ".json .jsonl .ndjson",
        "csv": ".csv",
        "tsv": ".tsv .tab",
        "parquet": ".parquet .pq",
        "xlsx": ".xlsx .xlsm",
        "feed": ".rss .atom .rdf .xml",
        "text": ".txt .text .md .rst",
        "html": ".html .htm .xhtml",
        "warc": ".warc .wet",
        ARCHIVE: ".zip .tar .tgz .tbz2 .txz .tzst",
        OPML: ".opml",
    }.items()
    for suffix in suffixes.split()
}


@dataclass(slots=True)
class Source:
    """Something to read, and what has been learnt by reading it."""

    path: str
    size: int | None
    """Bytes as stored. A pipe or a download has none."""
    in_folder: bool = False
    opener: Callable[[], AbstractContextManager[Any]] | None = None
    """Gives a binary file, where `path` is only a name."""
    archive: "Source | None" = None
    format: str | None = None
    """The format, where the way in which the source was found says it."""
    charset: str | None = None
    """The encoding, where a web server has named one that counts."""
    bytes_read: int = 0
    bytes_unpacked: int = 0
    has_bom: bool = False
    table: Table | None = None
    """Its first table, which tells the columns even if there are no rows."""
    notices: set[str] = field(default_factory=set)

    def twin(self) -> "Source":
        """The same file, to be read apart from this one's progress."""
        return replace(self, bytes_unpacked=0)

    def warn_once(self, notice: str, topic: str | None = None, level: int = logging.WARNING) -> None:
        """A notice that quotes the input has a `topic`, so that there is one for all such."""
        notices = (self.archive or self).notices
        if (key := f"{self.name} {topic or notice}") not in notices:
            notices.add(key)
            log.log(level, "%s %s", self.name, notice)

    @property
    def name(self) -> str:
        return "stdin" if self.path == STDIN else without_surrogates(self.path)

    @property
    def is_pipe(self) -> bool:
        return self.size is None and self.opener is None

    @property
    def can_be_reread(self) -> bool:
        return self.size is not None and self.archive is None

    @property
    def suffix(self) -> str:
        """In lower case, and without that of the compression."""
        stem, suffix = os.path.splitext(self.path.lower().partition("?(")[0])  # which stands for a URL's query
        return os.path.splitext(stem)[1] if suffix in _COMPRESSION_SUFFIXES else suffix

    @property
    def named_format(self) -> str | None:
        return self.format or _FORMAT_OF_SUFFIX.get(self.suffix)

    def chunks(self) -> Iterator[bytes]:
        """The content, decompressed. Blocks on a pipe only while it has nothing. Raises `UnreadableFile`."""
        return self.decompressed(self._stored_chunks())

    def decompressed(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        head, stored = peek(chunks, 4)
        if head.startswith((b"BZh", b"\xfd7z")):  # only these need more, which a slow pipe may not have yet
            head, stored = peek(stored, MAGIC_BYTES)
        decompress = decompressor_for(head)
        return self._counted(decompress(stored)) if decompress else stored

    def count_unpacked(self, size: int) -> None:
        """Raises `UnreadableFile` once this file, or the archive that holds it, has unpacked out of all proportion."""
        if self.archive:
            return self.archive.count_unpacked(size)
        self.bytes_unpacked += size
        if self.bytes_unpacked > max(FREE_BYTES, MAX_EXPANSION * (self.size or self.bytes_read)):
            raise UnreadableFile(
                f"unpacks to over the limit of {MAX_EXPANSION:,} times its size (MAX_EXPANSION), so the rest is not "
                "read; if that is right, unpack it first"
            )

    @contextmanager
    def seekable(self, chunks: Iterator[bytes], magic: bytes) -> Iterator[Any]:
        """The content as a file that can be read from its end. Unless it is stored as that, `chunks` are saved."""
        with _read_faults():
            if self.can_be_reread:
                with self._open() as file:
                    if file.read(len(magic)) == magic:
                        yield file
                        return
            with tempfile.TemporaryFile() as copy:
                copy.writelines(chunks)
                yield copy

    def _counted(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self.count_unpacked(len(chunk))
            yield chunk

    def _open(self) -> AbstractContextManager[Any]:
        if self.opener:
            return self.opener()
        is_stdin = self.path == STDIN
        buffering = 0 if self.is_pipe else -1
        return open(sys.stdin.fileno() if is_stdin else self.path, "rb", buffering=buffering, closefd=not is_stdin)

    def _stored_chunks(self) -> Iterator[bytes]:
        self.bytes_read = 0
        with _read_faults(), self._open() as file:
            while chunk := _read_pipe(file) if self.is_pipe else file.read(CHUNK_BYTES):
                self.bytes_read += len(chunk)
                if self.archive:
                    self.count_unpacked(len(chunk))
                yield chunk


class ChunkStream(io.RawIOBase):
    """Chunks as a file, for a library that wants one. `fault` keeps what the chunks raised, which it may hide."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")
        self.position = 0
        self.fault: UnreadableFile | None = None

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self.position

    def readinto(self, buffer: Any) -> int:
        try:
            while not self._rest:
                if (chunk := next(self._chunks, None)) is None:
                    return 0
                self._rest = memoryview(chunk)
        except UnreadableFile as error:
            self.fault = error
            raise
        piece, self._rest = self._rest[: len(buffer)], self._rest[len(buffer) :]
        buffer[: len(piece)] = piece
        self.position += len(piece)
        return len(piece)


def is_read_in_folder(source: Source) -> bool:
    """Corpora often name their files by number alone. Spark leaves markers such as _SUCCESS."""
    is_bare = not source.suffix and not os.path.basename(source.path).startswith("_")
    return is_bare or source.named_format not in (None, OPML)


def skipped_notice(count: int, names: list[str]) -> str:
    return f"skipped {count:,} of its files, whose kind is not known: {listing(names)}; give --format to read all"


def peek(chunks: Iterator[bytes], at_least: int = 1) -> tuple[bytes, Iterator[bytes]]:
    """The first chunk, made up to `at_least` bytes if there are so many, and all the chunks again."""
    head = b""
    while len(head) < at_least and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


def whole(chunks: Iterator[bytes], kind: str) -> bytes:
    """All the chunks, for a `kind` of file that cannot be streamed. Raises `UnreadableFile` past the size limit."""
    data = bytearray()
    for chunk in chunks:
        data += chunk
        if len(data) > MAX_MESSAGE_BYTES:
            raise UnreadableFile(
                f"is over the size limit of {MAX_MESSAGE_BYTES >> 20} MiB for {kind} (MAX_MESSAGE_BYTES)"
            )
    return bytes(data)


@contextmanager
def library_faults(kind: str) -> Iterator[None]:
    """Each library fails on damaged input in ways of its own. They all become `UnreadableFile`."""
    try:
        yield
    except StreamLshError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise UnreadableFile(f"is not {kind} that can be read: {cause!r}") from None


@contextmanager
def _read_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnreadableFile(f"cannot be read: {error.strerror or type(error).__name__}") from None


def _read_pipe(pipe: Any) -> bytes:
    """Wait for some bytes, then briefly for more: a fast pipe fills a batch, and a slow one does not wait to."""
    if sys.platform == "win32" or pipe.isatty():
        return pipe.read(CHUNK_BYTES)
    # A signal that comes just before a blocking read, or goes to another thread, is not handled until that returns.
    while not _is_ready(pipe, _PIPE_STEP_S):
        pass
    pieces = [pipe.read(CHUNK_BYTES)]
    size, deadline = len(pieces[0]), time.monotonic() + _PIPE_WAIT_S
    while pieces[-1] and size < CHUNK_BYTES:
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
