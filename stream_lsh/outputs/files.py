"""An output file, which appears whole or not at all."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.formats.records.rows import Record, Table
from stream_lsh.inputs.overwriting import refuse_overwriting
from stream_lsh.outputs.parquet import ParquetWriter
from stream_lsh.outputs.text import CsvWriter, JsonArrayWriter, JsonLinesWriter, LinesWriter, TsvWriter
from stream_lsh.outputs.writer import Writer
from stream_lsh.outputs.xlsx import XlsxWriter

_TEXT_WRITERS: dict[str, type[Writer]] = {
    ".jsonl": JsonLinesWriter,
    ".ndjson": JsonLinesWriter,
    ".json": JsonArrayWriter,
    ".csv": CsvWriter,
    ".tsv": TsvWriter,
    ".txt": LinesWriter,
}
_WRITERS = _TEXT_WRITERS | {".parquet": ParquetWriter, ".pq": ParquetWriter, ".xlsx": XlsxWriter}


def _gzip(file: IO[bytes]) -> Any:
    import gzip

    return gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)


def _zstd(file: IO[bytes]) -> Any:
    import zstandard

    return zstandard.ZstdCompressor(write_checksum=True).stream_writer(file, closefd=False)


def _bzip2(file: IO[bytes]) -> Any:
    import bz2

    return bz2.BZ2File(file, "wb")


def _xz(file: IO[bytes]) -> Any:
    import lzma

    return lzma.LZMAFile(file, "wb")


_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {".gz": _gzip, ".zst": _zstd, ".bz2": _bzip2, ".xz": _xz}


class OutputFile:
    """Records go to a hidden file beside `path`, and `finish` renames it. `close` without that removes it.

    Making one raises `SettingsError` if the path will not do, so that this is known before a long run.
    """

    def __init__(self, path: Path, inputs: Sequence[str]) -> None:
        compressor = _COMPRESSORS.get(path.suffix.lower())
        suffix = (Path(path.stem) if compressor else path).suffix.lower()
        if (make_writer := (_TEXT_WRITERS if compressor else _WRITERS).get(suffix)) is None:
            raise SettingsError(
                f"-o {path} has no suffix that names a format. End it in one of {' '.join(_WRITERS)}; "
                f"a text format may add one of {' '.join(_COMPRESSORS)}. For standard output, give --emit unique."
            )
        self._name, self._path = path, Path(os.path.realpath(path))
        if self._path.exists() and not self._path.is_file():
            raise SettingsError(f"-o {path} is not a plain file. Give another name.")
        refuse_overwriting("-o", path, inputs)
        self._partial = self._path.with_name(f".{self._path.name[:60]}.{os.urandom(4).hex()}.partial")
        with ExitStack() as opened:
            try:
                self._file = opened.enter_context(self._partial.open("xb"))
            except OSError as error:
                raise SettingsError(f"Cannot write -o {path}: {error.strerror}. Give another folder.") from None
            opened.callback(self._partial.unlink, missing_ok=True)
            if self._path.exists():
                shutil.copymode(self._path, self._partial)
            self._stream = opened.enter_context(compressor(self._file)) if compressor else self._file
            self._writer = opened.enter_context(closing(make_writer(self._stream)))
            self._opened = opened.pop_all()

    def write(self, records: list[Record]) -> None:
        with self._failing_by_name():
            self._writer.write(records)

    def finish(self, tables: Sequence[Table]) -> None:
        """`tables` are the inputs', whose columns are written even if none of their rows is."""
        with self._failing_by_name():
            self._writer.finish(tables)
            if self._stream is not self._file:
                self._stream.close()
            self._file.flush()
            os.fsync(self._file.fileno())
            self._partial.replace(self._path)

    def close(self) -> None:
        with suppress(OSError):  # a file that is being given up need not be flushed
            self._opened.close()

    @contextmanager
    def _failing_by_name(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StreamLshError(f"{self._name} was not written: {error.strerror or error}.") from None
        except StreamLshError as error:
            raise StreamLshError(f"{self._name} was not written: {error}") from None
