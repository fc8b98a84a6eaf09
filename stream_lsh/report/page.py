"""Gathers a run batch by batch, and writes the page."""

import heapq
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from stream_lsh.engine.engine import Engine
from stream_lsh.engine.outcome import Outcome
from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.events import Story
from stream_lsh.report import charts
from stream_lsh.report.scores import Scores
from stream_lsh.report.spool import MOST_CHARACTERS, DocumentText, Spool
from stream_lsh.text.differences import Run, differences
from stream_lsh.text.printable import printable

MOST_CLUSTERS, MOST_STORIES, MOST_MEMBERS, MOST_PAIRS, MOST_NEAR_MISSES = 100, 100, 10, 8, 4
UNFOLDED = 8
"""The clusters, and the stories, that show before the reader opens the rest."""
_THEME = Path(__file__).parents[1] / "page" / "assets"


class _Comparison(NamedTuple):
    score: float
    reason: str | None
    sides: list[tuple[DocumentText, list[Run]]]


class Report:
    def __init__(self, path: Path, engine: Engine, inputs: Sequence[str]) -> None:
        """Raises `SettingsError` now, and not after a long run, if `path` will not do."""
        _check_path(path)
        self._path, self._engine, self._inputs = path, engine, inputs
        self._spool, self._scores = Spool(), Scores(engine.pipeline.settings)
        self._stories: list[Story] = []

    def add(self, outcome: Outcome) -> None:
        with _spooling():
            self._spool.add(outcome)
        self._scores.add(outcome)
        self._keep_largest([story for story in outcome.story_events if story.status == "closed"])

    def write(self, totals: Mapping[str, int]) -> None:
        """`totals` has `messages`, their number by outcome, `pairs` and `retracted`."""
        if self._engine.stories:
            self._keep_largest(self._engine.stories.live("size", MOST_STORIES))
        with _spooling():
            self._spool.settle()
            page = _template().render(totals=totals, **self._contents())
        self._path.write_text(page, encoding="utf-8")

    def close(self) -> None:
        self._spool.close()

    def _keep_largest(self, stories: list[Story]) -> None:
        filled = [story for story in (*self._stories, *stories) if story.size]
        self._stories = heapq.nlargest(MOST_STORIES, filled, key=lambda story: story.size)

    def _contents(self) -> dict[str, Any]:
        pipeline, spool = self._engine.pipeline, self._spool
        clusters, reasons = spool.largest_clusters(MOST_CLUSTERS, MOST_MEMBERS), spool.reasons()
        return {
            "inputs": ["standard input" if name == "-" else Path(name).name or name for name in self._inputs],
            "settings": pipeline.settings,
            "measure": pipeline.measure,
            "histogram": charts.histogram(self._scores, pipeline.measure),
            "clusters": [(cluster, spool.text_of(cluster.id, cluster.scope)) for cluster in clusters],
            "timeline": charts.timeline(self._stories, spool, MOST_MEMBERS),
            "reasons": reasons,
            "unfolded": UNFOLDED,
            "pairs": self._pairs(reasons),
            "near_misses": self._near_misses(),
            "most_characters": MOST_CHARACTERS,
        }

    def _pairs(self, reasons: list[tuple[str, int]]) -> list[_Comparison]:
        if not self._engine.pipeline.measure.reasons:
            return [self._compare(each.earlier, each.later, each.score) for each in self._scores.pairs(MOST_PAIRS)]
        count = -(-MOST_PAIRS // max(1, len(reasons)))
        return [self._compare(*pair) for reason, _ in reasons for pair in self._spool.pairs_with(reason, count)]

    def _near_misses(self) -> list[_Comparison]:
        """Under a measure with reasons, some scores below the threshold are those of pairs."""
        below = (self._compare(each.earlier, each.later, each.score) for each in self._scores.near_misses())
        return list(islice((each for each in below if each.reason is None), MOST_NEAR_MISSES))

    def _compare(self, earlier: int, later: int, score: float) -> _Comparison:
        versions = self._spool.version(earlier), self._spool.version(later)
        runs = differences(versions[0].text, versions[1].text)
        return _Comparison(score, self._spool.reason(later, versions[0].id), list(zip(versions, runs, strict=True)))


def _check_path(path: Path) -> None:
    if not path.exists():
        is_writable = path.parent.is_dir() and os.access(path.parent, os.W_OK)
    else:
        is_writable = not path.is_dir() and os.access(path, os.W_OK)
    if not is_writable:
        raise SettingsError(f"Cannot write --report {path}. Give a file in a folder that exists and can be written.")


@contextmanager
def _spooling() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise StreamLshError(f"Cannot keep the report's texts: {error}. Point TMPDIR at a folder with room.") from None


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([Path(__file__).parent, _THEME]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: round(value, 2) if type(value) is float else value,
    )
    environment.filters.update(line=_line, lines=_lines, number="{:,}".format)
    return environment.get_template("page.html.j2")


def _line(text: str, most: int = 120) -> str:
    """The start of the first line."""
    line = printable(text.strip().partition("\n")[0].rstrip())
    return line if len(line) <= most else line[: most - 1] + "…"


def _lines(text: str) -> str:
    return "\n".join(map(printable, text.replace("\r", "").replace("\t", " ").split("\n")))
