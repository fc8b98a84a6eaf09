"""Which format a source has, and its records."""

import re
from collections.abc import Iterator

from stream_lsh.errors import DocumentError
from stream_lsh.formats.encodings import utf8_chunks
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.feeds import feed_records
from stream_lsh.formats.json_records import check_size
from stream_lsh.formats.layout import Layout
from stream_lsh.formats.sources import Source, peek
from stream_lsh.formats.splitting import Record, Rows, json_rows, line_rows
from stream_lsh.formats.tables import csv_rows, find_header, parquet_rows
from stream_lsh.text.html import visible_text

WHOLE_FILE_FORMATS = ("text", "html")
"""A file in one of these is one document."""
FIXED_FORMATS = (*WHOLE_FILE_FORMATS, "lines", "feed")
"""The records of these have the standard field names, whatever the layout says."""

_SNIFF_BYTES = 2**16
_FEED_START = re.compile(rb"<(?:rss|feed|\w+:feed|rdf:RDF)[\s>]")
_JSON_START = re.compile(rb'\s*(?:\[\s*)?\{\s*"')
_OTHER_KINDS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office file; save it as CSV or text",
    b"%PDF-": "a PDF; extract its text first",
    b"BZh91AY": "compressed with bzip2; unpack it into a pipe, or use gzip or zstd",
    b"\xfd7zXZ": "compressed with xz; unpack it into a pipe, or use gzip or zstd",
    b"Obj\x01": "an Avro container; convert it to JSON Lines",
}


def declared_format(source: Source, layout: Layout) -> str | None:
    """The format, if it is known without a look at the content."""
    if layout.format != "auto":
        return "lines" if layout.format == "text" and source.size is None else layout.format
    if source.in_folder:
        return source.named_format or "text"
    # Exports of tables and of JSON are often named .txt.
    return None if source.suffix == ".txt" else source.named_format


def open_records(source: Source, layout: Layout) -> tuple[str, Iterator[Rows]]:
    """The source's format and its records. This, and reading them, raise `UnreadableFile`."""
    format = declared_format(source, layout)
    head, chunks = peek(source.chunks())
    for magic, kind in _OTHER_KINDS.items():
        if head.startswith(magic):
            raise UnreadableFile(f"is {kind}")
    if format == "parquet" or (format is None and head.startswith(b"PAR1")):
        is_seekable = source.size is not None and source.bytes_read == len(head) and head.startswith(b"PAR1")
        return "parquet", parquet_rows(source if is_seekable else chunks, layout)
    is_markup = format in ("html", "feed") or (format is None and head.lstrip().startswith(b"<"))
    head, chunks = peek(utf8_chunks(chunks, source, layout.encoding, is_markup))
    format = format or _sniff(head[:_SNIFF_BYTES], source, layout)
    if format in ("json", "jsonl"):
        return format, json_rows(chunks)
    if format in ("csv", "tsv"):
        return format, csv_rows(chunks, layout)
    if format == "lines":
        return format, ([(number, _line(line)) for number, line in rows] for rows in line_rows(chunks))
    return format, feed_rows(chunks, source) if format == "feed" else _file_row(chunks, source, format)


def _sniff(head: bytes, source: Source, layout: Layout) -> str:
    if _JSON_START.match(head):
        return "json"
    if head.lstrip().startswith(b"<") and not re.search(rb'\n\{"', head[:1024]):
        return "feed" if _FEED_START.search(head) else "html"
    header = find_header(head.decode("utf-8", "replace").splitlines(), layout)
    if source.suffix == ".txt":
        return "csv" if header and header[0] == 0 and len(header[2]) > 1 else "text"
    return "csv" if header and not re.search(rb"(?m)^[ \t]*\{", head) else "json"


def _whole(chunks: Iterator[bytes]) -> bytes:
    data = bytearray()
    for chunk in chunks:
        data += chunk
        check_size(len(data))
    return bytes(data)


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise DocumentError(
            f"the text is not UTF-8 (at byte {error.start + 1}); give --encoding", "undecodable"
        ) from None


def _line(line: Record | DocumentError) -> Record | DocumentError:
    try:
        return {"text": _text(line)} if isinstance(line, bytes) else line
    except DocumentError as error:
        return error


def _file_row(chunks: Iterator[bytes], source: Source, format: str) -> Iterator[Rows]:
    try:
        text = _text(_whole(chunks))
    except DocumentError as error:
        yield [(1, error)]
        return
    text = visible_text(text).strip() if format == "html" else text.replace("\r\n", "\n")
    yield [(1, {"text": text} if source.size is None else {"id": source.name, "text": text})]


def feed_rows(chunks: Iterator[bytes], source: Source) -> Iterator[Rows]:
    """The items of a feed that is already in UTF-8, in the feed's order."""
    try:
        stored = _whole(chunks)
    except DocumentError:
        raise UnreadableFile("is over the size limit for a feed (MAX_MESSAGE_BYTES)") from None
    if (data := stored.decode("utf-8", "replace").encode()) != stored:
        source.warn_once("has bytes that do not fit its encoding; give --encoding if its text comes out wrong")
    records, fault = feed_records(data, source.name)
    yield list(enumerate(records, 1))
    if fault:
        raise UnreadableFile(fault)
