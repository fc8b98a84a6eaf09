"""The files inside a zip or tar archive. Nothing is unpacked to disk under its own name."""

import io
import os
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from stream_lsh.formats.bytes.sources import (
    ARCHIVE,
    ChunkStream,
    Source,
    is_read_in_folder,
    library_faults,
    skipped_notice,
)
from stream_lsh.formats.errors import UnreadableFile

ZIP_MAGIC = b"PK\x03\x04"
MAX_TAR_HEADER_BYTES = 2**20

_EMPTY_ZIP_MAGIC = b"PK\x05\x06"
_MOST_NAMES = 40
_ENCRYPTED = 0x1
_DOCUMENTS = {
    "xl/workbook.xml": "a workbook; name it .xlsx, or give --format xlsx",
    "xl/workbook.bin": "a binary workbook (.xlsb); save it as xlsx or CSV",
    "word/document.xml": "a Word document; save it as text",
    "ppt/presentation.xml": "a PowerPoint file; save it as text",
    "mimetype": "an OpenDocument or EPUB file; save it as xlsx, CSV or text",
}

_Entry = tuple[str, int, Callable[[], AbstractContextManager[Any]]]
"""A file's name, its size and what opens it."""


def is_archive(head: bytes) -> bool:
    return head.startswith((ZIP_MAGIC, _EMPTY_ZIP_MAGIC)) or head[257:265] in (b"ustar\x0000", b"ustar  \0")


def members(archive: Source, head: bytes, chunks: Iterator[bytes], any_suffix: bool) -> Iterator[Source]:
    """The files that would be read in a folder, in the archive's order. Each must be read before the next is taken."""
    if archive.archive:
        raise UnreadableFile("is an archive inside an archive; unpack the outer one first")
    skipped, names, has_read = 0, list[str](), False
    for name, size, opener in (_zip_entries if head.startswith(b"PK") else _tar_entries)(archive, chunks):
        name = os.path.normpath(name).lstrip("/")
        if any(part.startswith((".", "__MACOSX")) and part != ".." for part in name.split("/")):
            continue
        member = Source(f"{archive.path}/{name}" if archive.path != "-" else name, size, True, opener, archive)
        if any_suffix or member.named_format == ARCHIVE or is_read_in_folder(member):
            has_read = True
            yield member
            archive.count_unpacked(0)  # past the limit, no further member is tried
        else:
            skipped += 1
            names += [name][: _MOST_NAMES - len(names)]
    if skipped:
        archive.warn_once(skipped_notice(skipped, names))
    if not has_read:
        raise UnreadableFile("holds no file of a known kind")


def check_zip(file: zipfile.ZipFile, size: int) -> None:
    """Entries that share their data would let a small file unpack without end."""
    if sum(entry.compress_size for entry in file.infolist()) > size:
        raise UnreadableFile("has entries that overlap, which would unpack past the limit (MAX_EXPANSION)")


def check_zip_entry(entry: zipfile.ZipInfo) -> None:
    if entry.flag_bits & _ENCRYPTED:
        raise UnreadableFile("is encrypted; unpack it first")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # zipfile puts no bound on the others
        method = zipfile.compressor_names.get(entry.compress_type, "a rare method")  # type: ignore[attr-defined]
        raise UnreadableFile(f"is zipped with {method}, whose memory has no limit here; unpack it first")


def _zip_entries(archive: Source, chunks: Iterator[bytes]) -> Iterator[_Entry]:
    @contextmanager
    def opened(entry: zipfile.ZipInfo) -> Iterator[Any]:
        check_zip_entry(entry)
        with library_faults("a zipped file"), file.open(entry) as member:
            yield member

    with (
        archive.seekable(chunks, ZIP_MAGIC) as stream,
        library_faults("a zip archive"),
        zipfile.ZipFile(stream) as file,
    ):
        check_zip(file, size := stream.seek(0, os.SEEK_END))
        for entry in file.infolist():
            if entry.filename in _DOCUMENTS:
                raise UnreadableFile(f"is {_DOCUMENTS[entry.filename]}")
        for entry in file.infolist():
            if archive.size:
                archive.bytes_read = archive.size * entry.header_offset // size
            if not entry.is_dir():
                yield entry.filename, entry.file_size, partial(opened, entry)


def _tar_entries(archive: Source, chunks: Iterator[bytes]) -> Iterator[_Entry]:
    @contextmanager
    def opened(entry: tarfile.TarInfo) -> Iterator[Any]:
        if entry.issparse():
            raise UnreadableFile("is a sparse file, whose size has no limit; unpack it first")
        with library_faults("a whole file"):
            yield file.extractfile(entry)

    stream = _TarStream(chunks)
    with library_faults("a tar archive"), tarfile.open(fileobj=io.BufferedReader(stream), mode="r|") as file:
        while entry := file.next():
            file.members.clear()  # type: ignore[attr-defined]  # or memory grows with their number
            stream.limit = file.offset + MAX_TAR_HEADER_BYTES
            if len(file.pax_headers) > _MOST_NAMES:  # they are copied for every entry
                raise UnreadableFile("has global headers over the limit (MAX_TAR_HEADER_BYTES)")
            if entry.isfile():
                yield entry.name, entry.size, partial(opened, entry)
            elif entry.islnk() or entry.issym():
                archive.warn_once(f"holds links, such as {entry.name[:60]!r}, which are skipped", topic="links")
        # tarfile takes a damaged or missing header for the end, where there should be nothing but zeros.
        is_whole = file.fileobj.tell() >= file.offset + tarfile.BLOCKSIZE
        while is_whole and (rest := file.fileobj.read(tarfile.RECORDSIZE)):
            stream.limit += len(rest)
            is_whole = not rest.strip(b"\0")
        if not is_whole:
            raise UnreadableFile("the tar archive is damaged or cut short, so the rest is not read")


class _TarStream(ChunkStream):
    """tarfile holds a long name or an extended header in memory, however large it is said to be."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        super().__init__(chunks)
        self.limit = MAX_TAR_HEADER_BYTES

    def readinto(self, buffer: Any) -> int:
        if self.position > self.limit:
            raise UnreadableFile(
                f"has a header over the limit of {MAX_TAR_HEADER_BYTES >> 20} MiB (MAX_TAR_HEADER_BYTES)"
            )
        return super().readinto(buffer)
