"""Text and HTML that is one document as a whole: a file, or a record of a web archive."""

from collections.abc import Iterator
from typing import Any

from stream_lsh.errors import DocumentError
from stream_lsh.formats.bytes.sources import Source
from stream_lsh.formats.json.decoding import check_size
from stream_lsh.formats.json.splitting import line_rows
from stream_lsh.formats.records.rows import Record, Rows
from stream_lsh.settings import Settings


def page_fields(chunks: Iterator[bytes], is_html: bool, settings: Settings) -> dict[str, Any]:
    """The fields of a page that is already in UTF-8. Raises `DocumentError`."""
    data = bytearray()
    for chunk in chunks:
        data += chunk
        check_size(len(data))
    text = _text(data)
    if not is_html:
        return {"text": text.replace("\r\n", "\n")}
    from stream_lsh.text.html import page_text  # it loads numba, which reading other formats does not need

    return {"text": page_text(text, settings).strip()}


def file_rows(chunks: Iterator[bytes], source: Source, is_html: bool, settings: Settings) -> Iterator[Rows]:
    try:
        fields = page_fields(chunks, is_html, settings)
    except DocumentError as error:
        yield [(1, error)]
    else:
        yield [(1, fields if source.is_pipe else {"id": source.name} | fields)]


def text_line_rows(chunks: Iterator[bytes]) -> Iterator[Rows]:
    """A document for each line that is not blank."""
    return ([(number, _line(line)) for number, line in rows] for rows in line_rows(chunks))


def _line(line: Record | DocumentError) -> Record | DocumentError:
    try:
        return {"text": _text(line)} if isinstance(line, bytes) else line
    except DocumentError as error:
        return error


def _text(data: bytes | bytearray) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise DocumentError(
            f"the text is not UTF-8 (at byte {error.start + 1}); give --encoding", "undecodable"
        ) from None
