"""Cutting a stream of UTF-8 into records: lines, or JSON values. No more than one record's worth is ever held back."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, cast

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.errors import DocumentError
from stream_lsh.formats.bytes.sources import peek
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.json.decoding import too_large
from stream_lsh.formats.records.rows import Record, Rows

_ARRAY = re.compile(rb'\s*\[\s*(?:[{\]"]|null\b|$)')
_LIST_THEN_LINES = re.compile(rb'\s*+\[[^\n]*+(?<=\])\n(?:\{|\[")')
_INDENTED_OBJECT = re.compile(rb'\s*+\{[^\n]*+(?<!\})(?<!\}\r)\n\s*+"')
_OPEN_LIST = re.compile(rb"\s*+\{[^\n]*+(?:(?<=\[)|(?<=\[\r)|(?<=\},)|(?<=\},\r))\n\s*+\{")
_KEY = re.compile(rb'\s*+[{,]\s*+"[^"]*+"\s*+:\s*+')

_BETWEEN_VALUES = re.compile(rb"[\s,]*+")
_INSIDE_STRING = rb'[^"\\]*+(?:\\.[^"\\]*+)*'  # no possessive group: Python before 3.11.5 gets those wrong
_REST_OF_STRING = re.compile(_INSIDE_STRING, re.DOTALL)
_UP_TO_BRACKET = re.compile(rb'[^"\[\]{}]*+(?:"%s"[^"\[\]{}]*+)*' % _INSIDE_STRING, re.DOTALL)
_BARE_WORD = re.compile(rb'.[^\s,"\[\]{}]*+', re.DOTALL)


def line_lists(chunks: Iterator[bytes], *, with_ends: bool = False) -> Iterator[list[bytes | None]]:
    """The lines that each chunk completes. A line over the size limit is None."""
    head, chunks = peek(chunks)
    end = _line_end(head)
    pieces: list[bytes] = []
    size = 0
    for chunk in chunks:
        lines: list[Any] = _split(chunk, end)
        rest = lines.pop()
        if lines:
            size += len(lines[0])
            lines[0] = b"".join([*pieces, lines[0]]) if size <= MAX_MESSAGE_BYTES + 1 else None
            if with_ends:
                lines = [None if line is None else line + end for line in lines]
            elif b"\r" in chunk or (lines[0] or b"").endswith(b"\r"):
                lines = [line and line.removesuffix(b"\r") for line in lines]
            pieces, size = [], 0
            yield lines
        size += len(rest)
        if size <= MAX_MESSAGE_BYTES + 1:
            pieces.append(rest)
    if size:
        yield [b"".join(pieces).removesuffix(b"\r") if size <= MAX_MESSAGE_BYTES + 1 else None]


def _split(chunk: bytes, end: bytes) -> list[bytes]:
    """As `chunk.split(end)`, which looks at every byte. `find` skips ahead with memchr."""
    if chunk.count(end, 0, 2**12) > 2**4:  # for short lines, that costs less than this loop
        return chunk.split(end)
    lines, start = [], 0
    while (stop := chunk.find(end, start)) >= 0:
        lines.append(chunk[start:stop])
        start = stop + 1
    return [*lines, chunk[start:]]


def _line_end(head: bytes) -> bytes:
    """Old Macs end a line with a carriage return alone, though a cell may still hold a line feed."""
    before_feed, feed, _ = head.partition(b"\n")
    is_mac = b"\r" in before_feed[:-1] and b"\r\n" not in head and (not feed or head.count(b"\r") > 2)
    return b"\r" if is_mac else b"\n"


def line_rows(chunks: Iterator[bytes]) -> Iterator[Rows]:
    """Each line that is not blank."""
    first = 1
    for lines in line_lists(chunks):
        rows: list[Any] = list(enumerate(lines, first))
        if not all(lines) or min(cast(list[bytes], lines))[0] <= ord(" "):  # some line may be blank
            rows = [
                (number, line or too_large())
                for number, line in rows
                if line is None or (line and not line.isspace() and line != b"\x1a")  # DOS ends a file with Ctrl-Z
            ]
        yield rows
        first += len(lines)


def json_rows(chunks: Iterator[bytes]) -> Iterator[Rows]:
    """JSON Lines, an array, or indented objects one after another, whichever the start shows."""
    head, chunks = peek(chunks)
    is_array = _ARRAY.match(head) and not _LIST_THEN_LINES.match(head.replace(b"\r", b""))
    return (
        _value_rows(chunks) if is_array or _INDENTED_OBJECT.match(head) or _OPEN_LIST.match(head) else line_rows(chunks)
    )


def open_list_in(start: bytes) -> int | None:
    """Where the list begins that is still open at the end of `start`, which is the beginning of a large object."""
    at = 0
    while key := _KEY.match(start, at):
        if (at := key.end()) == len(start):
            break
        splitter = _ValueSplitter()
        end = splitter.scan(start, at)
        if not splitter.depth:
            at = end
        elif start[at] == ord("["):
            return at
    return None


def list_rows(chunks: Iterator[bytes], after: bytearray) -> Iterator[Rows]:
    """The members of the list with which the chunks begin. What is left of its last chunk is put in `after`."""
    splitter = _ValueSplitter(after=after)
    for chunk in chunks:
        yield splitter.feed(chunk)
        if after:
            return
    raise UnreadableFile("the JSON is cut short, so its end is missing")


def numbered(all_rows: Iterable[Rows]) -> Iterator[Rows]:
    """Give records that share a line numbers of their own: each is at least one more than the one before it."""
    last = 0
    for rows in all_rows:
        yield [(last := max(last + 1, line), record) for line, record in rows]


def _value_rows(chunks: Iterator[bytes]) -> Iterator[Rows]:
    splitter = _ValueSplitter()
    yield from numbered(map(splitter.feed, chunks))
    if splitter.depth or splitter.in_string or splitter.in_array:
        raise UnreadableFile(f"the JSON is cut short, or what starts at line {splitter.line} is never closed")


@dataclass(slots=True)
class _ValueSplitter:
    """Finds where values end by their brackets and quotes alone. Whether they are JSON is for the decoder to say."""

    line: int = 1
    in_array: bool = False
    in_string: bool = False
    depth: int = 0
    after: bytearray | None = None
    """If given, the splitter stops at the end of the first list, and puts the rest here from the bracket on."""
    _pieces: list[bytes] = field(default_factory=list)
    _size: int = 0
    _newlines: int = 0
    _backslash: bytes = b""  # held back when a chunk ends between it and what it escapes

    def feed(self, chunk: bytes) -> Rows:
        data, self._backslash = self._backslash + chunk, b""
        rows: Rows = []
        at = 0
        while at < len(data):
            if not (self.depth or self.in_string):
                gap, at = at, _end(_BETWEEN_VALUES, data, at)
                self.line += data.count(b"\n", gap, at)
                if self.after is not None and self.in_array and data[at : at + 1] == b"]":
                    self.after += data[at:]
                    break
                if at == len(data) or data[at] == ord("]" if self.in_array else "["):
                    self.in_array ^= at < len(data)
                    at += 1
                    continue
            start, at = at, self.scan(data, at)
            self._hold(data[start : at - len(self._backslash)])
            if not (self.depth or self.in_string):
                rows.append(self._release())
        return rows

    def scan(self, data: bytes, at: int) -> int:
        """Go on to the end of the current value, or of the data."""
        if not (self.depth or self.in_string or data[at] in b'{["'):
            return _end(_BARE_WORD, data, at)
        while True:
            if self.in_string or self.depth:
                at = _end(_REST_OF_STRING if self.in_string else _UP_TO_BRACKET, data, at)
            if at == len(data):
                return at
            mark, at = data[at : at + 1], at + 1
            if mark == b"\\":
                self._backslash = mark
            elif mark == b'"':
                self.in_string = not self.in_string
            else:
                self.depth += 1 if mark in b"{[" else -1
            if not (self.depth or self.in_string):
                return at

    def _hold(self, piece: bytes) -> None:
        self._size += len(piece)
        self._newlines += piece.count(b"\n")
        if self._size <= MAX_MESSAGE_BYTES:
            self._pieces.append(piece)

    def _release(self) -> tuple[int, Record | DocumentError]:
        one_line = b" ".join(line.strip() for line in b"".join(self._pieces).splitlines())
        row = self.line, one_line if self._size <= MAX_MESSAGE_BYTES else too_large()
        self.line += self._newlines
        self._pieces, self._size, self._newlines = [], 0, 0
        return row


def _end(pattern: re.Pattern[bytes], data: bytes, start: int) -> int:
    match = pattern.match(data, start)
    return match.end() if match else start
