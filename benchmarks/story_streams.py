"""The labelled streams on which stories are fitted and judged. Only records with a `label` are scored."""

import gzip
import json
import random
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

Record = dict[str, Any]
Half = Literal["first", "second", "both"]

FILES = {
    "front page": "stories-front-page",
    "articles": "stories-articles",
    "headlines": "stories-headlines",
    "translations": "languages/translations",
    "reports": "languages/reports",
    "parts": "languages/parts",
    "Reuters": "reuters21578",
}
# Model-written. Those at even places go with the first half of the data, and the others with the second.
FORMULAS = (
    "{a} market value tops ${n}0B for the first time",
    "{a} tops $40B",
    "{a} shares fall {n}% after earnings miss",
    "{a} {b} names new chief executive",
    "{a} beats {b} {n}-{m} in overtime",
    "{a} raises ${n}{m} million in new funding",
    "{a} declares quarterly dividend of {n}{m} cents",
    "{a} quarterly revenue tops ${n}{m}B, beating estimates",
)


def read(path: Path) -> list[Record]:
    with gzip.open(path) as lines:
        return [json.loads(line) for line in lines]


def views(folder: Path, half: Half = "both") -> Iterator[tuple[str, list[list[Record]]]]:
    """Each view is one or more streams, which all start cold. The files are halved by time."""
    files = {name: _half(read(folder / f"{path}.jsonl.gz"), half) for name, path in FILES.items()}
    articles, headlines, reuters = files["articles"], files["headlines"], files["Reuters"]
    leads = [record | {"text": " ".join(record["text"].split()[:40])} for record in articles]
    yield from ((name, [records]) for name, records in files.items() if name != "Reuters")
    yield "translations: titles alone", [[record | {"text": ""} for record in files["translations"]]]
    yield "articles: titles alone", [[record | {"text": ""} for record in articles]]
    yield "articles: title and 40 words", [leads]
    yield "articles: 40 words, no title", [[record | {"title": ""} for record in leads]]
    yield "articles: streams of 300", _cut(articles, 300)
    yield "articles: 20 times as dense", [_denser(stream, 20) for stream in _cut(articles, 300)]
    yield "articles: lower case", [[r | {"title": r["title"].lower(), "text": r["text"].lower()} for r in articles]]
    yield "headlines: streams of 400", _cut(headlines, 400)
    yield "headlines: every 16th", [headlines[start::16] for start in range(0, 16, 4)]
    # The file has each story's headlines side by side, which no live feed would.
    yield "headlines: shuffled", [_reordered(headlines, 0, len(headlines) ** 2)]
    # A few early decisions sway a small file's score, so other orders steady it.
    yield "front page: reordered", [_reordered(files["front page"], seed, 40) for seed in range(8)]
    earlier = [record | {"label": None} for record in read(folder / "copies/headlines.jsonl.gz")[:2000]]
    yield "front page: after 2,000 others", [earlier + files["front page"]]
    yield "Reuters: earnings tables", [[record | {"label": _company(record)} for record in reuters[:2000]]]
    formulas = {"first": FORMULAS[::2], "second": FORMULAS[1::2], "both": FORMULAS}[half]
    yield "headlines by formula", list(map(_with_formula, _cut(headlines, 200), formulas))
    yield "small cases", {"first": cases()[::2], "second": cases()[1::2], "both": cases()}[half]


def cases() -> list[list[Record]]:
    """The streams of story_cases.txt, with an hour between documents."""
    _, *blocks = Path(__file__).with_name("story_cases.txt").read_text("utf-8").split("\n\n")
    return [[_case_record(hour, line) for hour, line in enumerate(block.splitlines())] for block in blocks]


def _case_record(hour: int, line: str) -> Record:
    title, _, text = line[2:].partition(" || ")
    return {"id": str(hour), "label": line[0], "title": title, "text": text, "ts": f"2026-05-04T{hour:02}:00:00Z"}


def _half(records: list[Record], half: Half) -> list[Record]:
    middle = len(records) // 2
    return {"first": records[:middle], "second": records[middle:], "both": records}[half]


def _cut(records: list[Record], length: int) -> list[list[Record]]:
    return [records[start : start + length] for start in range(0, len(records) - length + 1, length)]


def _reordered(records: list[Record], seed: int, places: int) -> list[Record]:
    """Each record moves by up to so many places, and takes the time of its new one."""
    generator = random.Random(seed)
    order = sorted(range(len(records)), key=lambda i: i + generator.uniform(0, places))
    return [records[i] | {"ts": slot["ts"]} for i, slot in zip(order, records, strict=True)]


def _denser(records: list[Record], times: int) -> list[Record]:
    """With less time between them, related events are live together and must be told apart by their words."""
    start = datetime.fromisoformat(records[0]["ts"])
    return [r | {"ts": (start + (datetime.fromisoformat(r["ts"]) - start) / times).isoformat()} for r in records]


def _company(record: Record) -> str | None:
    """For a table of earnings or dividends, the ticker or company that its title has in angle brackets."""
    company, text = re.search("<(.+?)>", record.get("title") or ""), record.get("text") or ""
    return company[1] if company and " vs " in text and re.search(r"\b(shr|div)\b", text, re.IGNORECASE) else None


def _with_formula(records: list[Record], formula: str) -> list[Record]:
    """Real headlines, unscored, among which every tenth follows a formula and is about a made-up name of its own."""
    generator, stream = random.Random(formula), []

    def name() -> str:
        return "".join(generator.choice("bdfgklmnprstvz") + generator.choice("aeiou") for _ in range(4)).title()

    for i, record in enumerate(records):
        title = formula.format(a=name(), b=name(), n=generator.randint(1, 9), m=generator.randint(1, 9))
        stream.append(record | ({"label": None} if i % 10 else {"title": title, "label": title}))
    return stream
