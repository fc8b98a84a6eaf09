"""Compression, archives, workbooks, web archives, and files that are elsewhere."""

import bz2
import gzip
import lzma
import os
import sys
from datetime import datetime

import fsspec
import pytest

from stream_lsh.errors import SettingsError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs, read_batches
from stream_lsh.settings import Settings
from tests.formats.builders import capture, lines, response, tarred, workbook, zipped
from tests.formats.servers import rss, serving
from tests.formats.test_files import CLEAN, RECORDS, essence, parquet, table

SHEET = [["Our export"], [], ["ID", "Ts", "Title", "Text"]]
SHEET += [[r["id"], datetime.fromisoformat(r["ts"][:-1]), r["title"], r["text"]] for r in RECORDS]
JSON = lines(RECORDS).encode()
FORMS = {
    "a.jsonl.bz2": lambda: bz2.compress(JSON[:30]) + bz2.compress(JSON[30:]),
    "a.jsonl.xz": lambda: lzma.compress(JSON[:30]) + bytes(4) + lzma.compress(JSON[30:]),
    "a.xlsx": lambda: workbook(News=SHEET),
    "workbook-without-suffix": lambda: workbook(News=SHEET),
    "a.zip": lambda: zipped({"d/": "", "d/a.csv": table(), "__MACOSX/d/._a.csv": "\0", "d/.DS_Store": "\0"}),
    "b.zip": lambda: zipped({"a.xlsx": workbook(News=SHEET)}),
    "c.csv.zip": lambda: zipped({"a.parquet": parquet()}),
    "a.tar": lambda: tarred({"./a.jsonl.gz": gzip.compress(JSON)}),
    "a.tgz": lambda: tarred({"long" * 50 + ".parquet": parquet()}, "w:gz"),
    "a.tar.xz": lambda: tarred({"1.jsonl": lines(RECORDS[:1]), "2.json": lines(RECORDS[1:])}, "w:xz"),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_container_gives_the_clean_result_from_a_file_and_from_a_pipe(read, caplog, name):
    documents, refusals = read({name: FORMS[name]()})
    assert (essence(documents), refusals, caplog.text) == (CLEAN, [], "")
    reading, writing = os.pipe()
    os.write(writing, FORMS[name]())
    os.close(writing)
    assert essence(read({}, [f"/dev/fd/{reading}"])[0]) == CLEAN
    os.close(reading)


@pytest.mark.parametrize("name", FORMS)
def test_a_container_that_is_cut_short_or_damaged_never_passes_for_whole(read, name):
    data = FORMS[name]().rstrip(b"\0")
    for at in range(len(data) // 7, len(data) - 8, len(data) // 7):
        for broken in (data[:at], data[:at] + bytes(byte ^ 85 for byte in data[at : at + 4]) + FORMS[name]()[at + 4 :]):
            documents, refusals = read({name: broken})
            assert refusals or essence(documents) == CLEAN, at


@pytest.mark.parametrize("cut", [1024, 1100])
def test_a_tar_that_ends_between_two_files_says_so(read, cut):
    documents, [refusal] = read({"a.tar": tarred({"a.txt": "x", "b.txt": "y"}, format=0)[:cut]})
    assert (len(documents), "cut short" in refusal) == (1, True)


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_is_read_as_a_folder_and_what_is_left_out_is_named(read, caplog, pack):
    files = {
        "a.txt": "x",
        "logo.png": "",
        "bad.csv.gz": b"\x1f\x8b..",
        "in.zip": zipped({"c.txt": "z"}),
        "b.html": "<p>y",
    }
    documents, refusals = read({"all": pack(files)})
    assert [(d.id, d.text) for d in documents] == [("all/a.txt", "x"), ("all/b.html", "y")]
    assert [refusal.split(":")[0] for refusal in refusals] == ["all/bad.csv.gz", "all/in.zip"]
    assert caplog.text.count("skipped 1 of its files, whose kind is not known: 'logo.png'") == 1


def test_a_wrong_field_name_in_an_archive_stops_the_run(read):
    with pytest.raises(SettingsError, match="No record has the field 'body'"):
        read({"a.zip": zipped({"a.csv": table()})}, text_field=("body",))


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.7\n" + b"x\n" * 99, "a PDF"),
        (b"\x89PNG\r\n\x1a\n", "an image"),
        (b"SQLite format 3\0", "an SQLite database"),
        (zipped({"word/document.xml": "<w/>"}), "a Word document"),
        (zipped({"mimetype": "x", "content.xml": "<w/>"}), "an OpenDocument"),
        (b"title: a\nitems:\n  - b\n", "neither JSON nor a table"),
        (bytes(range(1, 256)) * 99, "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_a_kind_that_is_not_read_gets_one_error_that_names_it(read, content, kind):
    documents, [refusal] = read({"download": content})
    assert (documents, refusal.startswith(f"download: is {kind}")) == ([], True)


def test_every_sheet_with_a_text_is_read_with_its_types_and_the_others_are_named(tmp_path, caplog):
    book = workbook(Notes=[["read me"]], Jan=[["text", "n"], ["x", 1.5], [None], ["y"]], Feb=[["Text"], ["z"]])
    (path := tmp_path / "a.xlsx").write_bytes(book)
    batches = list(read_batches([path], Layout(), Settings()))
    assert [d.id.removeprefix(str(path)) for batch in batches for d in batch.documents] == [":2", ":4", "/Feb:2"]
    assert [row.cells for row in batches[0].records] == [["x", 1.5], ["y", None]]
    assert caplog.text.count("are skipped: 'Notes'") == 1


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "fsspec", None)
    with pytest.raises(SettingsError, match=r"stream-lsh\[xlsx\]"):
        read({"a.xlsx": b"PK\3\4"})
    with pytest.raises(SettingsError, match=r"stream-lsh\[remote\]"):
        read({}, ["memory://a.csv"])


PAGE = "<html><body><nav>Home</nav><p>мир</p></body></html>"
PACKED = gzip.compress(PAGE.encode())
HTML = "Content-Type: text/html"
CRAWL = [
    capture(1, b"GET / HTTP/1.1\r\n\r\n", "request", "application/http; msgtype=request"),
    capture(2, response(PAGE.encode("koi8-r"), f"{HTML}; charset=koi8-r")),
    capture(
        3,
        response(
            b"%x\r\n%s\r\n0\r\n\r\n" % (len(PACKED), PACKED),
            HTML,
            "Content-Encoding: gzip",
            "Transfer-Encoding: chunked",
        ),
    ),
    capture(4, response(b"<p>Not found", HTML, status=404)),
    capture(5, response(b"\x89PNG", "Content-Type: image/png")),
    capture(6, "мир".encode(), "conversion", "text/plain"),
]


def test_a_crawl_gives_its_pages_and_counts_the_rest(read, caplog):
    documents, refusals = read({"a.warc.gz": b"".join(map(gzip.compress, CRAWL))})
    assert [(d.id, d.url, d.text) for d in documents] == [
        (f"urn:uuid:{n}", f"https://quay.example/{n}", "мир") for n in (2, 3, 6)
    ]
    assert (refusals, "2 captures that are no page" in caplog.text, "'image/png'" in caplog.text) == ([], True, True)
    assert read({}, ["a.warc.gz"], id_field="url")[0][0].id == "https://quay.example/2"


def test_a_page_that_the_crawler_unpacked_is_read_and_a_damaged_one_is_refused(read):
    headers = (HTML, "Content-Encoding: gzip")
    crawl = capture(1, response(PACKED[:10] + b"\xff" * 36, *headers)) + capture(2, response(PAGE.encode(), *headers))
    documents, refusals = read({"a.warc": crawl})
    assert ([d.text for d in documents], refusals) == (["мир"], ["a.warc:1: the response is damaged or cut short"])


def test_a_whole_page_reaches_the_measure_that_takes_its_main_content(tmp_path):
    (tmp_path / "a.warc").write_bytes(CRAWL[1])
    (tmp_path / "b.html").write_text(PAGE)
    batches = read_batches([tmp_path], Layout(), Settings(measure="news"))
    assert [d.text for batch in batches for d in batch.documents] == [PAGE, PAGE]


@pytest.mark.parametrize("missing", [6, 60, len(CRAWL[-1]) - 12])
def test_a_crawl_that_is_cut_short_gives_its_whole_pages_and_says_so(read, missing):
    documents, [refusal] = read({"a.warc": b"".join(CRAWL)[:-missing]})
    assert (len(documents), "cut short" in refusal) == (2, True)


@pytest.fixture
def bucket():
    system = fsspec.filesystem("memory")
    system.pipe(
        {"/b/1.parquet": parquet(), "/b/sub/2.csv.gz": gzip.compress(table().encode()), "/b/3.zip": FORMS["a.zip"]()}
    )
    system.pipe({"/b/logo.png": b"", "/b/.hidden/4.csv": b"text\nx", "/b/_SUCCESS": b"", "/c.jsonl": b'{"text": "x"}'})
    yield "memory://b"
    system.rm(["/b", "/c.jsonl"], recursive=True)


@pytest.mark.parametrize(("path", "files"), [("/1.parquet", 1), ("/3.zip", 1), ("", 3), ("/", 3), ("/**/*.gz", 1)])
def test_a_remote_file_folder_or_pattern_is_read_as_a_local_one(bucket, path, files):
    inputs = Inputs([bucket + path], Layout(), settings=Settings())
    batches = list(inputs)
    assert essence(d for batch in batches for d in batch.documents) == CLEAN * files
    assert batches[0].places[0][0].startswith("memory://b/")
    assert inputs.total_bytes


def test_a_remote_path_is_an_id_and_a_wrong_one_is_named(read, bucket):
    assert read({}, ["memory://c.jsonl"])[0][0].id == "memory://c.jsonl:1"
    for path, words in {
        f"{bucket}/no.csv": "FileNotFound",
        f"{bucket}/*.tsv": "no file",
        "nosuch://me:hush@a/b": "not known",
    }.items():
        with pytest.raises(SettingsError, match=words) as raised:
            read({}, [path])
        assert "hush" not in str(raised.value)


def test_a_url_is_a_feed_or_a_file_and_a_list_of_feeds_is_all_of_them(read):
    def answer(request):
        opml = f'<opml><outline xmlUrl="{url}/news?a=1&copy=2"/><outline xmlUrl="{url}/login"/></opml>'
        bodies = {"/news?a=1&copy=2": rss("<title>t</title>"), "/a.csv.gz?sig=hush": gzip.compress(table().encode())}
        bodies |= {"/login": b"<html><p>Sign in", "/list.opml": opml.encode(), "/cut.csv": b"text\nx\n"}
        return 200, {"Content-Length": "99"} if request.path == "/cut.csv" else {}, bodies[request.path]

    with serving(answer) as url:
        assert essence(read({}, [f"{url}/a.csv.gz?sig=hush"])[0]) == CLEAN
        assert "ended before the answer did" in read({}, [f"{url}/cut.csv"])[1][0]
        for paths in ([f"{url}/news?a=1&copy=2", f"{url}/login"], [f"{url}/list.opml"]):
            documents, refusals = read({}, paths)
            assert ([d.title for d in documents], refusals) == (
                ["t"],
                [f"{url}/login: is not an RSS, Atom or RDF feed"],
            )
