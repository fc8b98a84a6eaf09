"""Which format a source has, and its records."""

import re
from collections.abc import Iterator, Sequence

from stream_lsh.feeds.items import JSON_FEED_MARK
from stream_lsh.feeds.records import read_feed
from stream_lsh.formats.bytes.archives import ZIP_MAGIC, is_archive, members
from stream_lsh.formats.bytes.encodings import utf8_chunks
from stream_lsh.formats.bytes.sources import ARCHIVE, Source, peek
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.json.wrappers import json_records
from stream_lsh.formats.pages import file_rows, text_line_rows
from stream_lsh.formats.records.layout import NO_FIELD, Layout
from stream_lsh.formats.records.rows import Reading, Rows
from stream_lsh.formats.tables.delimited import csv_rows, split_lines
from stream_lsh.formats.tables.headers import find_header
from stream_lsh.formats.tables.parquet import PARQUET_MAGIC, parquet_rows
from stream_lsh.formats.tables.workbooks import workbook_readings
from stream_lsh.formats.warc import WARC_FIELDS, WARC_MAGIC, warc_rows
from stream_lsh.settings import Settings

WHOLE_FILE_FORMATS = ("text", "html")
"""A file in one of these is one document."""
FIXED_FORMATS = (*WHOLE_FILE_FORMATS, "lines", "feed", "warc")
"""The records of these have the standard field names, and always some content."""

_SNIFF_BYTES = 2**16
_FEED_START = re.compile(rb"<(?:rss|feed|\w+:feed|rdf:RDF)[\s>]")
_JSON_START = re.compile(rb'\s*(?:\[\s*)?\{\s*"|\s*\[\s*"')
_OTHER_KINDS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file; save it as xlsx, CSV or text",
    rb"%PDF-": "a PDF; extract its text first",
    rb"\{\\rtf": "an RTF document; save it as text",
    rb"Obj\x01": "an Avro container; convert it to JSON Lines or Parquet",
    rb"ARROW1\0|\xff{4}..\0\0\x10\0\0\0": "an Arrow or Feather file; save it as Parquet",
    rb"ORC[\0-\x1f]": "an ORC file; save it as Parquet",
    rb"SQLite format 3\0": "an SQLite database; export a table as CSV",
    rb"\x80[\x04\x05]\x95": "a Python pickle; save it as Parquet or JSON Lines",
    rb"\x89HDF|\x93NUMPY": "an HDF5 or numpy file; save it as Parquet",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it first",
    rb"\x04\x22\x4d\x18|\xff\x06\0\0sNaPpY|\x1f\x9d": "compressed with lz4, snappy or compress; unpack it into a pipe",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....(?:WEBP|WAVE|AVI )|\0\0\0.ftyp|ID3[\2-\4]": "an image, audio or video",
}
_CONTROL = bytes([*range(9), *range(14, 26), *range(28, 32)])


def declared_format(source: Source, layout: Layout) -> str | None:
    """The format, if it is known without a look at the content."""
    if layout.format != "auto":
        return "lines" if layout.format == "text" and source.is_pipe else layout.format
    if source.named_format == ARCHIVE:
        return None
    if source.in_folder:
        return source.named_format or "text"
    # Exports of tables and of JSON are often named .txt.
    return None if source.suffix == ".txt" else source.named_format


def readings(source: Source, layout: Layout, settings: Settings) -> Iterator[tuple[Source, Reading]]:
    """The file, or each file in the archive, with its records. Each must be read before the next is taken.

    Nothing is raised here. A file that cannot be read has rows that raise `UnreadableFile`.
    """
    try:
        format = declared_format(source, layout)
        head, chunks = peek(source.chunks())
        if format is None and head.startswith(ZIP_MAGIC) and source.named_format != ARCHIVE and _is_workbook(head):
            format = "xlsx"
        for magic, kind in _OTHER_KINDS.items():
            if re.match(magic, head, re.DOTALL):
                raise UnreadableFile(f"is {kind}")
        if format == "xlsx" and source.named_format != ARCHIVE:
            yield from ((source, reading) for reading in workbook_readings(source, chunks, layout))
        elif is_archive(head):
            for member in members(source, head, chunks, any_suffix=layout.format != "auto"):
                yield from readings(member, layout, settings)
        else:
            yield source, _reading(source, format, chunks, layout, settings)
    except UnreadableFile as error:
        yield source, Reading(source.name, "unreadable", layout, _then_fail([], str(error)))


def _is_workbook(head: bytes) -> bool:
    return b"xl/workbook.xml" in head or b"xl/worksheets/" in head


def _reading(
    source: Source, format: str | None, chunks: Iterator[bytes], layout: Layout, settings: Settings
) -> Reading:
    name, (head, chunks) = source.name, peek(chunks)
    if format == "parquet" or (format is None and head.startswith(PARQUET_MAGIC)):
        return Reading(name, "parquet", layout, parquet_rows(source, chunks, layout))
    if format == "warc" or (format is None and head.startswith(WARC_MAGIC)):
        return Reading(name, "warc", _fixed(layout, WARC_FIELDS), warc_rows(source, chunks, layout.encoding, settings))
    is_markup = format in ("html", "feed") or (format is None and head.lstrip().startswith(b"<"))
    if _is_binary(head[:_SNIFF_BYTES]) and not layout.encoding:
        raise UnreadableFile("is not text, and not a kind of file that is read")
    head, chunks = peek(utf8_chunks(chunks, source, layout.encoding, is_markup))
    format = format or _sniff(head[:_SNIFF_BYTES], source, layout)
    if format == "feed" or (format == "json" and head.lstrip()[:1] == b"{" and _is_json_feed(head)):
        feed = read_feed(chunks, source, layout, settings.active_rules)
        return Reading(name, "feed", feed.layout, _then_fail([*enumerate(feed.records, 1)], feed.fault))
    if format in ("json", "jsonl"):
        return Reading(name, format, layout, json_records(chunks, source, layout))
    if format in ("csv", "tsv"):
        return Reading(name, format, *csv_rows(chunks, source, layout))
    rows = text_line_rows(chunks) if format == "lines" else file_rows(chunks, source, format == "html", settings)
    return Reading(name, format, _fixed(layout, ("title", "text")), rows)


def _fixed(layout: Layout, fields: Sequence[str]) -> Layout:
    """For records that have only these fields. Options that name others are meant for a table beside them."""
    return Layout(
        id_field=layout.id_field if layout.id_field in (*fields, NO_FIELD) else "id",
        text_field=layout.text_field if "text" in layout.text_field and set(layout.text_field) <= set(fields) else (),
        time_field=NO_FIELD if layout.time_field == NO_FIELD else "ts",
        scope_field=layout.scope_field if layout.scope_field in fields else None,
        where=layout.where,
    )


def _is_binary(head: bytes) -> bool:
    """Zeros are left out of it, since UTF-16 has them. Its other half may be any byte, but it starts with a mark."""
    start = head[:1024]
    is_wide = (
        start.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")) or not any(start[1:8:2]) or not any(start[:8:2])
    )
    return not is_wide and len(start) - len(start.translate(None, _CONTROL)) > max(8, len(start) // 20)


def _is_json_feed(head: bytes) -> bool:
    """Not JSON Lines in which some record quotes a feed."""
    return bool(JSON_FEED_MARK.search(head)) and not re.search(rb'\}\r?\n\{"', head)


def _sniff(head: bytes, source: Source, layout: Layout) -> str:
    if _JSON_START.match(head):
        return "json"
    if head.lstrip().startswith(b"<") and not re.search(rb'\n\{"', head[:1024]):
        if re.search(rb"<opml[\s>]", head[:1024]):
            raise UnreadableFile("is a list of feeds; save it as a file that ends in .opml, and name that")
        return "feed" if _FEED_START.search(head) else "html"
    header = find_header(split_lines(head.decode("utf-8", "replace").splitlines()), layout)
    if source.suffix == ".txt":
        return "csv" if header and header.number == 0 and len(header.cells) > 1 else "text"
    if re.search(rb"(?m)^[ \t]*\{", head):
        return "json"
    if header or source.is_pipe or not head.strip() or head.lstrip().startswith(b"["):
        return "csv" if header else "json"
    raise UnreadableFile(
        "is neither JSON nor a table whose header names a text; give --text-field, or --format csv, text or lines"
    )


def _then_fail(rows: Rows, fault: str | None) -> Iterator[Rows]:
    yield rows
    if fault:
        raise UnreadableFile(fault)
