"""Undoing gzip, zstd, bzip2 and xz in bounded memory, whatever the data claims."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from stream_lsh.formats.errors import UnreadableFile

CHUNK_BYTES = 2**21
MAGIC_BYTES = 10
MAX_WINDOW_BYTES = 2**27
"""A decompressor keeps a window of its latest output in memory. This much is also the `zstd` program's limit."""

_WINDOW_PER_STORED_BYTE = 100  # a large zstd file has earned a larger window, as Reddit's dumps need
_LONGEST_ZSTD_HEADER = 18
_BZIP2 = re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)")
_LARGE_WINDOW = (
    f"needs a window over the limit of {MAX_WINDOW_BYTES >> 20} MiB (MAX_WINDOW_BYTES); unpack it into a pipe"
)


class _Member:
    """One gzip member or the like. A file may be several of them, end to end."""

    kind = "gzip"
    slice_bytes = 2048  # of input at a time, so that what expands a thousandfold does so in steps

    def __init__(self, decompressor: Any) -> None:
        self.decompressor = decompressor

    def feed(self, data: bytes) -> Iterator[bytes]:
        yield self.decompressor.decompress(data)


class _BlockMember(_Member):
    """Of bzip2 or xz, in which a few bytes can stand for many megabytes."""

    slice_bytes = 2**14

    def __init__(self, kind: str, decompressor: Any) -> None:
        super().__init__(decompressor)
        self.kind = kind

    def feed(self, data: bytes) -> Iterator[bytes]:
        yield self.decompressor.decompress(data, CHUNK_BYTES)
        while not (self.decompressor.eof or self.decompressor.needs_input):
            yield self.decompressor.decompress(b"", CHUNK_BYTES)


class _ZstdFrame(_Member):
    """A window takes memory only as it fills, so a large one is refused only once it is out of proportion."""

    kind = "zstd"
    slice_bytes = 512

    def __init__(self, context: Any) -> None:
        super().__init__(context.decompressobj())
        self._header = b""
        self._stored = self._plain = 0

    def feed(self, data: bytes) -> Iterator[bytes]:
        import zstandard

        if len(self._header) < _LONGEST_ZSTD_HEADER:
            self._header += data[:_LONGEST_ZSTD_HEADER]
        plain = self.decompressor.decompress(data)
        self._stored += len(data)
        self._plain += len(plain)
        is_greedy = self._plain > max(MAX_WINDOW_BYTES, _WINDOW_PER_STORED_BYTE * self._stored)
        if is_greedy and zstandard.get_frame_parameters(self._header).window_size > MAX_WINDOW_BYTES:
            raise UnreadableFile(_LARGE_WINDOW)
        yield plain


def decompressor_for(head: bytes) -> Callable[[Iterator[bytes]], Iterator[bytes]] | None:
    """What undoes the compression that the first `MAGIC_BYTES` show, if they show any."""
    if head.startswith(b"\x1f\x8b"):
        return lambda chunks: _decompress(chunks, lambda: _Member(zlib.decompressobj(31)), zlib.error)
    if _BZIP2.match(head):
        return lambda chunks: _decompress(chunks, lambda: _BlockMember("bzip2", bz2.BZ2Decompressor()), OSError)
    if head.startswith(b"\xfd7zXZ\0"):
        return lambda chunks: _decompress(chunks, _xz_stream, lzma.LZMAError)
    if head.startswith(b"\x28\xb5\x2f\xfd") or head[1:4] == b"\x2a\x4d\x18":  # a frame, or a skippable one
        import zstandard

        context = zstandard.ZstdDecompressor(max_window_size=2**31)
        return lambda chunks: _decompress(chunks, lambda: _ZstdFrame(context), zstandard.ZstdError)
    return None


def _xz_stream() -> _Member:
    return _BlockMember("xz", lzma.LZMADecompressor(memlimit=MAX_WINDOW_BYTES + 2**20))


def _decompress(chunks: Iterator[bytes], start: Callable[[], _Member], fault: type[Exception]) -> Iterator[bytes]:
    """Decompress member after member. All that precedes a fault is given before it is raised."""
    member = start()
    for chunk in chunks:
        plain = bytearray()
        for offset in range(0, len(chunk), member.slice_bytes):
            rest = chunk[offset : offset + member.slice_bytes]
            while rest := rest.lstrip(b"\0") if member.decompressor.eof else rest:  # tape tools pad with zeros
                member = start() if member.decompressor.eof else member
                try:
                    for piece in member.feed(rest):
                        plain += piece
                        while len(plain) >= CHUNK_BYTES:
                            yield bytes(plain[:CHUNK_BYTES])
                            del plain[:CHUNK_BYTES]
                except fault as error:
                    yield bytes(plain)
                    if re.search("memory|alloc", str(error), re.IGNORECASE):
                        raise UnreadableFile(_LARGE_WINDOW) from None
                    raise UnreadableFile(f"the {member.kind} data is damaged, so the rest is not read") from None
                rest = member.decompressor.unused_data if member.decompressor.eof else b""
        yield bytes(plain)
    if not member.decompressor.eof:
        raise UnreadableFile(f"the {member.kind} data is cut short, so its end is missing")
