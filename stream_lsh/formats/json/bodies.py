"""Taking the long string out of each JSON record, straight to UTF-8.

Making a `str` of an article and encoding it again is half of all that a run does under the GIL. So a kernel unescapes
each record's longest string, and the usual decoder reads the rest, with a mark in that string's place. If the mark
comes out as the document's text, the string was its body. Any other record is decoded whole, so no rule is repeated.
"""

import os

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.formats.json.decoding import Decode
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy
from stream_lsh.kernels.ragged import Ragged, Rows, offsets_of
from stream_lsh.kernels.simd import BLOCK, bits_of, trailing_zeros
from stream_lsh.measures.contents import BodiesApart

LEAST_BODY_BYTES = 256
_MARK = os.urandom(16).hex()
_QUOTE, _BACKSLASH, _U = b'"\\u'
_ESCAPED = np.zeros(256, np.uint8)
_ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.array([int(chr(byte), 16) if byte in b"0123456789abcdefABCDEF" else -(2**16) for byte in range(256)])
_LEAST_POINTS = np.array([0, 0, 0x80, 0x800, 0x10000])
"""By the length of a character in UTF-8."""
_SHOWS_TEXT = np.array([0x20 < byte < 0x7F or 0xC3 <= byte <= 0xE0 or byte >= 0xE4 for byte in range(256)])
"""The bytes that start a character that cannot be white space."""


def decode_apart(records: list[bytes], decode: Decode) -> BodiesApart:
    """The documents that `decode` gives for the records. It raises `DocumentError` if any is none."""
    lines = np.frombuffer(bytearray().join([*records, bytes(2 * BLOCK)]), np.uint8)
    starts, ends, found = _longest_strings((lines, offsets_of(list(map(len, records)))))
    heads: list[Document] = []
    mark, unused = _MARK.encode(), []
    for record, start, end in zip(records, starts.tolist(), ends.tolist(), strict=True):
        head = decode(record[:start] + mark + record[end:] if end else record)
        if end and (head.text != _MARK or _MARK in (head.id, head.title, head.scope, head.url, head.source)):
            unused.append(len(heads))
            head = decode(record)
        heads.append(head)
    bodies = Ragged(*found)
    return BodiesApart(
        heads, bodies.replace(np.array(unused), Ragged.blank(len(unused), np.uint8)) if unused else bodies
    )


@kernel
def _longest_strings(lines: Rows) -> tuple[np.ndarray, np.ndarray, Rows]:
    """Where in each line its longest string starts and ends, or zeros, and those strings unescaped.

    A string that is short or may be blank does not count, nor any after one that is not strictly JSON. The data needs
    two spare blocks after the last line.
    """
    data, offsets = lines
    starts, ends = np.zeros(len(offsets) - 1, np.int64), np.zeros(len(offsets) - 1, np.int64)
    texts, text_offsets = np.empty(len(data), np.uint8), np.zeros(len(offsets), np.int64)
    flags = np.empty(BLOCK, np.uint8)
    for i in range(len(starts)):
        at, longest = offsets[i], 0
        while at < offsets[i + 1]:
            at += 1
            if data[at - 1] == _QUOTE:
                text = texts[text_offsets[i] + longest :]
                end, size = _unescape(data, at, offsets[i + 1], text, flags)
                if size > max(longest, LEAST_BODY_BYTES) and _has_text(text[:LEAST_BODY_BYTES]):
                    copy(text[:size], texts[text_offsets[i] :])
                    starts[i], ends[i], longest = at - offsets[i], end - offsets[i], size
                at = end + 1
        text_offsets[i + 1] = text_offsets[i] + longest
    return starts, ends, (texts[: text_offsets[-1]], text_offsets)


@kernel
def _has_text(text: np.ndarray) -> bool:
    at = 0
    while at < len(text) and not _SHOWS_TEXT[text[at]]:
        at += 1
    return at < len(text)


@kernel
def _unescape(data: np.ndarray, at: int, end: int, text: np.ndarray, flags: np.ndarray) -> tuple[int, int]:
    """Write the string that starts at `at` to `text`. Returns the place of its last quote and its size, or `end`, 0."""
    size = 0
    while at < end:
        if data[at] == _QUOTE:
            return at, size
        if data[at] < 0x20:
            break
        if data[at] == _BACKSLASH or data[at] >= 0x80:
            point, length = _escaped_point(data, at) if data[at] == _BACKSLASH else _plain_point(data, at)
            if point < 0 or point > 0x10FFFF or 0xD800 <= point < 0xE000:
                break
            at, size = at + length, size + _encode(point, text[size:])
        else:
            source, target = data[at:], text[size:]
            for i in range(BLOCK):
                byte = target[i] = source[i]
                flags[i] = (np.uint8(byte - 0x20) >= 0x60) | (byte == _QUOTE) | (byte == _BACKSLASH)
            plain = int(np.int64(trailing_zeros(bits_of(flags, 0, 1))))
            at, size = at + plain, size + plain
    return end, 0


@kernel
def _escaped_point(data: np.ndarray, at: int) -> tuple[int, int]:
    """The code point of the escape at `at`, or a negative number, and the escape's length."""
    if data[at + 1] != _U:
        point = int(np.int64(_ESCAPED[data[at + 1]]))
        return point if point else -1, 2
    high, low = _hex(data, at + 2), _hex(data, at + 8)
    if 0xD800 <= high < 0xDC00 and data[at + 6] == _BACKSLASH and data[at + 7] == _U and 0xDC00 <= low < 0xE000:
        return 0x10000 + (high - 0xD800 << 10) + low - 0xDC00, 12
    return high, 6


@kernel
def _hex(data: np.ndarray, at: int) -> int:
    """Four hex digits. It is negative if they are not."""
    return (_HEX[data[at]] << 12) + (_HEX[data[at + 1]] << 8) + (_HEX[data[at + 2]] << 4) + _HEX[data[at + 3]]


@kernel
def _plain_point(data: np.ndarray, at: int) -> tuple[int, int]:
    """The code point of the UTF-8 at `at`, which is not ASCII, or -1 if that is malformed, and its length."""
    lead = int(np.int64(data[at]))
    length = 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    point, is_whole = lead & 0x7F >> length, 0xC0 <= lead < 0xF8
    for i in range(1, length):
        point = point << 6 | data[at + i] & 0x3F
        is_whole &= data[at + i] & 0xC0 == 0x80
    return point if is_whole and point >= _LEAST_POINTS[length] else -1, length


@kernel
def _encode(point: int, text: np.ndarray) -> int:
    """Write a code point as UTF-8, and return its length."""
    if point < 0x80:
        text[0] = point
        return 1
    length = 2 if point < 0x800 else 3 if point < 0x10000 else 4
    text[0] = 0xF00 >> length | point >> 6 * (length - 1)
    for i in range(1, length):
        text[i] = 0x80 | point >> 6 * (length - 1 - i) & 0x3F
    return length
