import json
import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from selectolax.lexbor import LexborHTMLParser

import stream_lsh
from stream_lsh.documents import Document
from stream_lsh.engine.comparison import compare_documents
from stream_lsh.engine.engine import Pipeline
from stream_lsh.settings import Settings
from stream_lsh.text.differences import differences
from tests.conftest import unavailable
from tests.corpus.texts import save
from tests.monitoring.texts import words
from tests.stories.newsroom import two_in_one

SAMPLE = Path(stream_lsh.__file__).with_name("sample.jsonl")
MARKUP = "</div></title></svg><script>document.title='ran'</script><img src=x>\"' {{ 7*7 }} &amp;"


@pytest.fixture
def report(run_cli, tmp_path):
    """Returns the parsed page, and the events that the same run printed."""

    def make(documents, *flags, code=0):
        source = documents if isinstance(documents, Path) else "-"
        stdin = documents if source == "-" else b""
        finished = run_cli("dedup", source, "--report", tmp_path / "report.html", *flags, stdin=stdin)
        assert finished.code == code, finished.err
        return LexborHTMLParser((tmp_path / "report.html").read_text(encoding="utf-8")), finished.events

    return make


def texts(page, selector):
    return [node.text().strip() for node in page.css(selector)]


def totals(page):
    numbers = (int(text.split()[0].replace(",", "")) for text in texts(page, ".totals dd"))
    return dict(zip(texts(page, ".totals dt"), numbers, strict=True))


def bars(page, kind):
    return [int(text.split()[0].replace(",", "")) for text in texts(page, f"rect.{kind} title")]


def test_the_page_agrees_with_the_events(report):
    _, verdicts = report(SAMPLE, "--stories", "--emit", "verdicts")
    _, stories = report(SAMPLE, "--stories", "--emit", "stories")
    page, events = report(SAMPLE, "--stories")
    pairs = {(each["duplicate_of"], each["id"]): each["similarity"] for each in events if each["type"] == "duplicate"}
    assert totals(page)["Pairs"] == sum(bars(page, "pair")) == len(pairs)
    assert totals(page)["Duplicates"] == sum(verdict["status"] == "duplicate" for verdict in verdicts)
    clusters = Counter(verdict["cluster"] for verdict in {each["id"]: each for each in verdicts}.values())
    assert texts(page, ".cluster b") == [str(size) for _, size in clusters.most_common() if size > 1]
    lanes = page.css(".lane")
    assert [sum(map(int, texts(lane, "circle title"))) for lane in lanes] == [story["size"] for story in stories]
    assert sorted(texts(page, ".lane .headline")) == sorted(story["title"] for story in stories)
    assert (len(page.css("#clusters > .cluster")), len(page.css("#stories > .lane"))) == (8, 8)
    assert page.css(".more .cluster") and page.css(".more .lane")
    assert texts(page, ".cluster .members bdi")[:3] == ["Skerra Courier", "Fennick Gazette", "Quay FM"]
    for article in (shown := page.css("#pairs article")):
        assert float(*texts(article, ".score")) == pytest.approx(pairs[tuple(texts(article, "bdi"))], abs=0.001)
    misses = list(map(float, texts(page, "#near-misses .score")))
    assert shown and misses == sorted(misses, reverse=True) and 0.6 <= misses[0] < 0.8


def test_every_bar_has_a_few_pairs_of_its_own_scores(report):
    copies = [{"id": f"{n}-{cut}", "text": words(n, 100 - cut)} for n in range(150) for cut in (0, 1 + n % 30)]
    page, _ = report(copies)
    drawn = {title.partition(" at ")[2]: int(title.split()[0]) for title in texts(page, "rect title")}
    sampled = {texts(bar, "summary b")[0]: list(map(float, texts(bar, ".score"))) for bar in page.css(".bar")}
    assert sampled.keys() == drawn.keys() and len(drawn) > 12
    for label, scores in sampled.items():
        low, high = map(float, label.split(" to "))
        assert len(scores) == min(4, drawn[label]) and all(low <= score <= high for score in scores)


def test_a_bar_shows_its_pair_that_is_furthest_apart(report):
    copies = [{"id": f"{n}{side}", "text": words(n)} for n in range(1, 200) for side in "ab"]
    page, _ = report([{"id": "monday", "text": words(0)}, *copies, {"id": "friday", "text": words(0)}])
    assert {"monday", "friday"} < set(texts(page, "#pairs bdi"))


@pytest.mark.parametrize("measure", ["jaccard", "news"])
def test_against_shows_the_reference_on_the_left_whatever_its_ids(report, run_cli, tmp_path, measure):
    reference = save(tmp_path / "a.jsonl", [{"id": 1, "text": words(1)}, {"id": 2, "text": words(1)}])
    documents = [{"id": 1, "text": words(2)}, {"id": 2, "text": words(3)}, {"id": 3, "text": words(1).upper()}]
    page, events = report(documents, "--against", reference, "--measure", measure)
    assert totals(page)["Pairs"] == len(events) > 0 and "--against on the left" in page.css_first("#pairs").text()
    assert texts(page, "#pairs .text")[:2] == [words(1), words(1).upper()]
    assert [text[:9] for text in texts(page, "#clusters .headline")] == [words(1)[:9]]
    run_cli("dedup", reference, "--state", tmp_path / "state", "--measure", measure)
    page, _ = report(documents, "--against", tmp_path / "state")
    assert "keeps no text" in page.css_first("#pairs").text() and "None in" not in page.css_first("#pairs").text()
    assert texts(page, "#clusters .headline") == ["(from an earlier run)"]


def test_the_left_is_the_side_that_the_page_names(report):
    page, _ = report(
        [{"id": "short", "text": words(0, 99)}, {"id": "long", "text": words(0, 100)}], "--keep", "longest"
    )
    assert texts(page, "#pairs bdi") == ["long", "short"]
    assert "the longer document on the left" in page.css_first("#pairs").text()


def test_long_texts_that_differ_only_late_show_where(report):
    text = words(0, 20_000)
    page, _ = report([{"id": "a", "text": text}, {"id": "b", "text": text.replace("t0w19000", "NEW")}])
    assert (texts(page, "#pairs del"), texts(page, "#pairs ins")) == (["t0w19000"], ["NEW"])
    assert all(shown.startswith("t0w0 ") and len(shown) < 3000 for shown in texts(page, "#pairs .text"))


def test_direction_marks_are_left_to_the_browser(report):
    title = "\u202bהמעבורת תתייקר (NBC)\u202c"
    page, _ = report([{"id": id, "title": title, "text": words(0)} for id in "ab"])
    assert texts(page, "#clusters .headline") == [title] and "\\u202" not in page.html


def test_under_news_a_near_miss_has_the_objections_that_compare_gives(report):
    documents = {
        id: Document(id=id, title=f"Report {id} of {words(number, 5)}", text=f"{words(0, 65)} {words(number, 35)}")
        for number, id in enumerate("abc", 1)
    }
    page, _ = report(msgspec.to_builtins(list(documents.values())), "--measure", "news")
    pipeline, misses = Pipeline(Settings.of(measure="news")), page.css("#near-misses article")
    for miss in misses:
        shortfalls = compare_documents(pipeline, *map(documents.get, texts(miss, "bdi"))).shortfalls
        assert texts(miss, ".objections") == [f"Kept apart because {'; '.join(shortfalls)}."]
    assert misses and "oosen" not in page.html


def test_under_news_the_page_counts_each_reason_and_shows_pairs_of_it(report):
    page, events = report(SAMPLE, "--measure", "news")
    pairs = {(each["duplicate_of"], each["id"]): each["reason"] for each in events if each["type"] == "duplicate"}
    counts = dict(zip(texts(page, ".share .reason"), map(int, texts(page, ".share b")), strict=True))
    shown = {tuple(texts(article, "bdi")): texts(article, ".reason")[0] for article in page.css("#pairs article")}
    assert counts == Counter(pairs.values()) and len(counts) == 6 and not page.css("#scores")
    assert shown.items() <= pairs.items() and set(shown.values()) == counts.keys()
    assert not {tuple(texts(article, "bdi")) for article in page.css("#near-misses article")} & pairs.keys()


def test_differences_are_marked_in_a_document_that_came_in_pieces(report):
    pieces = [
        {"id": "b", "op": "append", "text": text} for text in (words(0, 30), " NEW " + words(0)[len(words(0, 31)) :])
    ]
    page, _ = report([{"id": "a", "text": words(0)}, *pieces])
    assert (texts(page, "#pairs del"), texts(page, "#pairs ins")) == (["t0w30"], ["NEW"])


@pytest.mark.slow
def test_in_a_browser_document_text_stays_text(report, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        unavailable("Chromium is not installed.")
    text = f"{MARKUP}\u202e\x1b\ud800\n{words(0)}"
    report([{"id": MARKUP + id, "scope": MARKUP, "text": f"{text} {id}"} for id in "ab"], "--stories")
    options = "--headless", "--no-sandbox", "--disable-background-networking", f"--user-data-dir={tmp_path / 'profile'}"
    command = [browser, *options, "--dump-dom", (tmp_path / "report.html").as_uri()]
    page = LexborHTMLParser(subprocess.run(command, capture_output=True, check=True, timeout=90).stdout.decode())
    assert texts(page, "head title") == ["stream-lsh report"]
    assert not page.css("script, img, link, [src], [href]")
    assert [each.startswith(MARKUP + r"\u202e\x1b") for each in texts(page, "#pairs .text")] == [True, True]
    assert all(texts(page, f"{part} span.clip")[0].startswith(MARKUP) for part in ("#clusters", "#stories"))


@pytest.mark.slow
def test_its_size_is_bounded(report, tmp_path):
    long = [{"id": f"{n}{'x' * 2000}", "text": words(n // 2, 3000) + " <&>" * 500 + f" {n}"} for n in range(60)]
    page, _ = report([*long, *({"id": n, "text": words(100 + n % 400, 12)} for n in range(2400))], "--stories")
    assert totals(page)["Messages"] == 2460
    assert (tmp_path / "report.html").stat().st_size < 400_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contents", "flags"),
    [
        ([{"items": [1, 2, "three"]}] * 2, "--threshold 1"),
        ([{"text": words(0)}] * 2, "--threshold 0.01"),
        ([{"bits": "00ff"}] * 2, "--measure hamming --radius 0"),
        ([{"bits": "00ff"}, {"bits": "00fc"}], "--measure hamming --radius 2"),
        ([{"vector": [1, 2]}, {"vector": [1, 2.1]}], "--measure euclidean --radius 0.5 --stories"),
    ],
)
def test_every_kind_of_content_and_limit_is_drawn_within_the_chart(report, contents, flags):
    page, _ = report([{"id": n} | content for n, content in enumerate(contents)], *flags.split())
    assert bars(page, "pair") == [1] and all(texts(page, "#pairs .text"))
    left, width = (float(page.css_first("rect").attributes[name][:-1]) for name in ("x", "width"))
    assert 0 <= left < left + width <= 100.01
    assert not re.search(r"\b(nan|inf)\b", page.html)


def test_an_empty_run_and_a_later_run_have_a_page(report, tmp_path):
    state = "--stories", "--state", tmp_path / "state"
    assert totals(report([], *state)[0])["Messages"] == 0
    report([{"id": "a", "text": words(0)}], *state)
    page, _ = report([{"id": "b", "text": words(0)}, {"id": "c", "text": 5.5, "op": "?"}], *state, code=1)
    assert totals(page) == {"Messages": 2, "Unique": 0, "Duplicates": 1, "Pairs": 1, "Rejected": 1}
    assert texts(page, "#clusters .headline") == ["(from an earlier run)"]


def test_a_bad_path_is_refused_before_any_work(run_cli, tmp_path):
    (source := tmp_path / "in.jsonl").write_text(line := json.dumps({"text": "a"}))
    for path in (source, tmp_path, tmp_path / "absent" / "report.html"):
        finished = run_cli("dedup", source, "--emit", "unique", "--report", path)
        assert (finished.code, finished.out) == (2, "") and str(path) in finished.err
    assert source.read_text() == line


@given(st.text("ab 港口,\n", max_size=60), st.text("ab 港口,\n", max_size=60))
def test_the_runs_spell_each_text_and_the_unmarked_words_are_the_same(first, second):
    sides = differences(first, second)
    assert ["".join(run.text for run in runs) for runs in sides] == [first, second]
    shared = [re.findall("[ab]+|[港口]", " ".join(run.text for run in runs if run.kind == "same")) for runs in sides]
    assert shared[0] == shared[1]


def test_the_documents_of_a_split_are_in_their_new_storys_lane(report):
    page, stories = report(msgspec.to_builtins(two_in_one()), "--stories", "--emit", "stories")
    dots = [sum(map(int, texts(lane, "circle title"))) for lane in page.css(".lane")]
    assert dots == [story["size"] for story in stories] == [4, 4]
