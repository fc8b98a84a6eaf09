"""Small files that stand for enormous ones. Each is read in a process with a cap on its memory and its CPU time."""

import bz2
import gzip
import io
import json
import lzma
import struct
import subprocess
import sys
import tarfile
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

from tests.formats.builders import capture, response, tarred, with_part, workbook, zipped
from tests.formats.servers import rss

MIB = 2**20
MOST_MIB, MOST_CPU_S = 700, 20
READER = f"""
import json, re, resource, sys
resource.setrlimit(resource.RLIMIT_CPU, ({MOST_CPU_S}, {MOST_CPU_S}))
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30, 3 * 2**30))  # a large window is reserved before it is touched
from stream_lsh.inputs.files import read_batches
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings
batches = read_batches(sys.argv[1:], Layout(), Settings())
counts = [(len(batch.documents), [*map(str, batch.refusals)]) for batch in batches]
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024
print(json.dumps([sum(count for count, _ in counts), sum((refusals for _, refusals in counts), []), peak]))
"""
SHEET = "xl/worksheets/sheet1.xml"


def parquet(column, **options):
    pq.write_table(pa.table({"text": column}), out := io.BytesIO(), compression="zstd", store_schema=False, **options)
    return out.getvalue()


def repeated(size, rows, missing=0):
    return pa.DictionaryArray.from_arrays(pa.array([None] * missing + [0] * rows, pa.int32()), ["x" * size])


def large_window():
    """A frame of 4 GiB in blocks of one repeated byte, which names a window of 2 GiB."""
    block = struct.pack("<I", 2**17 << 3 | 2)[:3] + b"x"
    return b"\x28\xb5\x2f\xfd\0" + bytes([(31 - 10) << 3]) + block * 2**15


def large_dictionary():
    return lzma.compress(
        b"x", filters=[{"id": lzma.FILTER_LZMA2, "dict_size": 2**28, "mf": lzma.MF_HC3, "mode": lzma.MODE_FAST}]
    )


def overlapping():
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.txt", b"x" * MIB)
        archive.filelist *= 5000
    return out.getvalue()


def long_tar_header():
    entry = tarfile.TarInfo("././@LongLink")
    entry.type, entry.size = tarfile.GNUTYPE_LONGNAME, 2**32
    return gzip.compress(entry.tobuf(tarfile.GNU_FORMAT)) + gzip.compress(b"x" * 4 * MIB) * 1024


def sparse_tar():
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as archive:
        entry = tarfile.TarInfo("a.jsonl")
        entry.pax_headers = {"GNU.sparse.map": "0,0", "GNU.sparse.size": str(2**50)}
        archive.addfile(entry)
    return out.getvalue()


def sheet(rows, before=b""):
    book = workbook(News=[["text"]])
    return with_part(book, SHEET, lambda xml: before + xml.replace(b"</sheetData>", rows + b"</sheetData>"))


def entities(declarations, title):
    return f"<!DOCTYPE rss [\n{declarations}\n]>\n".encode() + rss(f"<title>{title}</title>")


NESTED = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
BOMBS = {
    "dictionary.parquet": (lambda: parquet(repeated(MIB, 3000)), "MAX_EXPANSION"),
    "list.parquet": (lambda: parquet(pa.ListArray.from_arrays([0, 0, 3000], repeated(MIB, 3000))), "MAX_EXPANSION"),
    "late.parquet": (
        lambda: parquet(repeated(MIB, 3000, missing=5000)),
        "MAX_EXPANSION",
    ),
    "prefix.parquet": (
        lambda: parquet(
            pa.chunked_array([pa.array(["x" * MIB])] * 600),
            use_dictionary=False,
            column_encoding="DELTA_BYTE_ARRAY",
            data_page_size=2**30,
        ),
        "MAX_EXPANSION",
    ),
    "entity.rss": (lambda: entities(f'<!ENTITY e "{"x" * 50_000}">', "&e;" * 20_000), "MAX_MESSAGE_BYTES"),
    "nested.rss": (lambda: entities(f'<!ENTITY e0 "x">{NESTED}', "&e9;"), "MAX_MESSAGE_BYTES"),
    "defaults.rss": (lambda: entities(f'<!ATTLIST b c CDATA "{"x" * 50_000}">', "<b/>" * 20_000), "MAX_MESSAGE_BYTES"),
    "prolog.rss": (lambda: b"\n" * 300_000 + rss("<title>t</title>"), "limit of 1,000 lines"),
    "author.rss": (lambda: rss(f"<author>{'a' * 300_000}</author>"), "limit of 1,000 characters"),
    "tags.rss": (lambda: rss("".join(f"<category>{n}</category>" for n in range(50_000))), "limit of 1,000 categories"),
    "window.jsonl.zst": (large_window, "MAX_WINDOW_BYTES"),
    "window.jsonl.xz": (large_dictionary, "MAX_WINDOW_BYTES"),
    "zeros.jsonl.bz2": (lambda: bz2.compress(b"x" * 16 * MIB) * 200, "MAX_EXPANSION"),
    "twice.zip": (lambda: zipped({"a.jsonl.gz": gzip.compress(b"x" * 4 * MIB) * 2000}), "MAX_EXPANSION"),
    "overlapping.zip": (overlapping, "MAX_EXPANSION"),
    "bzip2.zip": (lambda: zipped({"a.txt": "x"}, zipfile.ZIP_BZIP2), "no limit"),
    "header.tar.gz": (long_tar_header, "MAX_TAR_HEADER_BYTES"),
    "sparse.tar": (sparse_tar, "no limit"),
    "member.tar.gz": (lambda: tarred({"a.txt": b"x" * 40 * MIB}, "w:gz", compresslevel=1), "MAX_MESSAGE_BYTES"),
    "cells.xlsx": (lambda: sheet(b"<row>" + b"<c/>" * 5 * MIB + b"</row>"), "MAX_TAGS_PER_BYTE"),
    "far.xlsx": (lambda: sheet(b'<row r="9999999999"><c><v>1</v></c></row>'), "limit of 1,048,576 rows"),
    "wide.xlsx": (lambda: sheet(b'<row><c r="XFD1"/></row>' * 100_000), "MAX_EXPANSION"),
    "entity.xlsx": (lambda: sheet(b"", f'<!DOCTYPE a [<!ENTITY e0 "x">{NESTED}]>'.encode()), "no limit"),
    "page.warc": (
        lambda: capture(
            1, response(zstandard.compress(b"x" * 256 * MIB), "Content-Type: text/html", "Content-Encoding: zstd")
        ),
        "MAX_MESSAGE_BYTES",
    ),
    "length.warc": (lambda: capture(1, b"x").replace(b"Length: 1", b"Length: 99999999999"), "cut short"),
}


def read_capped(path):
    done = subprocess.run([sys.executable, "-c", READER, path], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-2000:]
    documents, refusals, peak_mib = json.loads(done.stdout)
    assert peak_mib < MOST_MIB
    return documents, refusals


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads its peak memory from /proc")
@pytest.mark.parametrize("name", BOMBS)
def test_a_file_that_would_unpack_without_end_is_refused_by_the_limits_name(tmp_path, name):
    make, limit = BOMBS[name]
    (path := tmp_path / name).write_bytes(make())
    _, refusals = read_capped(path)
    assert limit in refusals[-1]


def test_what_only_looks_like_those_is_read(read):
    parameters = zstandard.ZstdCompressionParameters(window_log=31, hash_log=10, chain_log=10, write_content_size=False)
    packer = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    files = {"reddit.zst": packer.compress(b'{"text": "x"}') + packer.flush(), "a.parquet": parquet(repeated(1, 5000))}
    files["a.rss"] = entities('<!ENTITY e "x">', "&e;")
    files["b.rss"] = rss(f"<title>x</title><description><![CDATA[<!DOCTYPE a [{NESTED}]>]]></description>")
    files["a.xlsx"] = sheet(b'<row><c t="inlineStr"><is><t>x%s</t></is></c></row>' % (b" " * 30_000) * 300)
    documents, refusals = read(files)
    assert ([d.title or d.text for d in documents], refusals) == (["x"] * 5303, [])
