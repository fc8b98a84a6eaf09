"""Web archives: WARC, and the WET files of extracted text that Common Crawl makes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stream_lsh.documents import MAX_MESSAGE_BYTES
from stream_lsh.errors import DocumentError
from stream_lsh.formats.bytes.compression import CHUNK_BYTES
from stream_lsh.formats.bytes.encodings import served_charset, utf8_chunks
from stream_lsh.formats.bytes.sources import ChunkStream, Source, library_faults
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.formats.json.decoding import too_large
from stream_lsh.formats.pages import page_fields
from stream_lsh.formats.records.batches import BATCH_RECORDS
from stream_lsh.formats.records.fields import listing
from stream_lsh.formats.records.rows import Record, Rows
from stream_lsh.settings import Settings

WARC_MAGIC = b"WARC/"
WARC_FIELDS = ("id", "url", "ts", "language", "text")

_IS_HTML = {"text/html": True, "application/xhtml+xml": True, "text/plain": False}
_KINDS_WITH_CONTENT = ("response", "resource", "conversion")
_MOST_KINDS = 100
_MOST_EMPTY_BYTES = 32  # that nothing takes, packed and chunked. FastWARC gives nothing for some damaged data too.
_DAMAGED = "the response is damaged or cut short"


def warc_rows(source: Source, chunks: Iterator[bytes], encoding: str | None, settings: Settings) -> Iterator[Rows]:
    """A record for each page of HTML or text. Its number counts all the archive's records."""
    from fastwarc.warc import ArchiveIterator

    stream = ChunkStream(chunks)
    rows: Rows = []
    skipped: Counter[str] = Counter()
    size = 0
    try:
        with library_faults("a WARC file"):
            for number, entry in enumerate(ArchiveIterator(stream, parse_http=False, stream_detect=False), 1):
                block = _block(entry)
                if entry.headers.get("WARC-Type") in _KINDS_WITH_CONTENT:
                    if isinstance(record := _record(entry, block, source, encoding, settings), str):
                        skipped[record if len(skipped) < _MOST_KINDS else "others"] += 1
                    else:
                        rows.append((number, record))
                        size += len(record["text"]) if isinstance(record, dict) else 0
                if len(rows) >= BATCH_RECORDS or size >= CHUNK_BYTES:
                    yield rows
                    rows, size = [], 0
    except UnreadableFile as error:
        yield rows
        raise stream.fault or error from None
    yield rows
    if skipped:
        kinds = listing(kind for kind, _ in skipped.most_common())
        source.warn_once(f"has {skipped.total():,} captures that are no page of HTML or text, and are skipped: {kinds}")


def _block(entry: Any) -> bytes:
    """A record's content, up to just past the size limit. FastWARC says nothing when a file ends too early."""
    size = entry.content_length
    block = entry.reader.read(min(size, MAX_MESSAGE_BYTES + 1)) if size else b""
    if entry.headers.get("Content-Length") is None or (len(block) < size and len(block) + entry.consume() < size):
        raise UnreadableFile("the WARC data is cut short, so its end is missing")
    return block


def _record(
    entry: Any, block: bytes, source: Source, encoding: str | None, settings: Settings
) -> Record | DocumentError | str:
    """The record, or what the capture is instead of a page."""
    headers, charset = entry.headers, None
    kind = headers.get("Content-Type") or ""
    if entry.is_http:
        try:
            entry.set_bytes_content(block)
            entry.parse_http(auto_decode="none")
        except (OSError, ValueError):
            return DocumentError(_DAMAGED, "undecodable")
        if not 200 <= (status := entry.http_headers.status_code or 200) < 300:
            return f"status {status}"
        kind = entry.http_content_type or headers.get("WARC-Identified-Payload-Type") or "text/html"
        charset = entry.http_charset
    if (kind := kind.partition(";")[0].strip().lower()) not in _IS_HTML:
        return kind
    if (body := _http_body(entry, block) if entry.is_http else block) is None:
        return DocumentError(_DAMAGED, "undecodable")
    source.count_unpacked(len(body))
    if max(len(block), len(body)) > MAX_MESSAGE_BYTES:
        return too_large()
    page = replace(source, charset=served_charset(body, charset))
    utf8 = b"".join(utf8_chunks(iter([body]), page, encoding, True))
    fields = {
        "id": (headers.get("WARC-Record-ID") or "").strip("<>"),
        "url": (headers.get("WARC-Target-URI") or "").strip("<>"),
        "ts": headers.get("WARC-Date"),
        "language": headers.get("WARC-Identified-Content-Language"),
    }
    try:  # a crawl is full of stray bytes, and of pages that were cut in the middle of a character
        return fields | page_fields(iter([utf8.decode("utf-8", "replace").encode()]), _IS_HTML[kind], settings)
    except DocumentError as error:
        return error


def _http_body(entry: Any, block: bytes) -> bytes | None:
    """The body without its chunking and compression. Some crawlers undo those, and keep the headers that name them."""
    stored = entry.reader.read(len(block))
    if stored.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        return stored
    try:
        response = type(entry)()
        response.is_http = True
        response.set_bytes_content(block)
        response.parse_http(auto_decode="all")
        return response.reader.read(MAX_MESSAGE_BYTES + 1) or (None if len(stored) > _MOST_EMPTY_BYTES else b"")
    except (OSError, ValueError):
        return None
