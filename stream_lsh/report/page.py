"""Gathers a run batch by batch, and writes the page."""

import heapq
import os
import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2

from stream_lsh.engine.engine import Engine, Pipeline
from stream_lsh.engine.outcome import Outcome
from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.events import Story
from stream_lsh.report import charts
from stream_lsh.report.samples import Sampler
from stream_lsh.report.scores import Scores
from stream_lsh.report.spool import Spool
from stream_lsh.text.printable import printable

MOST_CLUSTERS = 100
MOST_STORIES = 100
MOST_MEMBERS = 10
UNFOLDED = 8
"""The clusters, and the stories, that show before the reader opens the rest."""
_THEME = Path(__file__).parents[1] / "page" / "assets"
# Embeddings and isolates, which right-to-left titles need. Overrides can disguise a text, and are spelled out.
_DIRECTION_MARKS = re.compile("([\u202a-\u202c\u2066-\u2069]+)")


class Report:
    """`add` the batches of the reference collection, if there is one, then the input's, and `write`."""

    def __init__(self, path: Path, inputs: Sequence[str], against: Sequence[str], keep: str) -> None:
        """Raises `SettingsError` now, and not after a long run, if `path` will not do."""
        _check_path(path)
        self._path, self._inputs, self._against, self._keep = path, inputs, against, keep
        self._spool = Spool(has_reference=bool(against))
        self._scores: Scores | None = None
        self._first_seq: int | None = None
        self._stories: list[Story] = []

    def add(self, engine: Engine, outcome: Outcome, *, is_reference: bool = False) -> None:
        if self._first_seq is None:
            self._first_seq = outcome.change.first_seq
        with _spooling():
            self._spool.add(outcome, is_reference=is_reference, with_records=bool(engine.pipeline.measure.reasons))
        if not is_reference:
            self._scores = self._scores or Scores(engine.pipeline.settings)
            self._scores.add(outcome, self._first_seq)
            self._keep_largest([story for story in outcome.story_events if story.status == "closed"])

    def write(self, engine: Engine, totals: Mapping[str, int]) -> None:
        """`totals` has `messages`, their number by outcome, `pairs`, `updates` and `retracted`."""
        if engine.stories:
            self._keep_largest(engine.stories.live("size", MOST_STORIES))
        with _spooling():
            self._spool.settle()
            page = _template().render(totals=totals, **self._contents(engine.pipeline))
        self._path.write_text(page, encoding="utf-8")

    def close(self) -> None:
        self._spool.close()

    def _keep_largest(self, stories: list[Story]) -> None:
        filled = [story for story in (*self._stories, *stories) if story.size]
        self._stories = heapq.nlargest(MOST_STORIES, filled, key=lambda story: story.size)

    def _contents(self, pipeline: Pipeline) -> dict[str, Any]:
        spool, scores = self._spool, self._scores or Scores(pipeline.settings)
        clusters, sampler = spool.largest_clusters(MOST_CLUSTERS, MOST_MEMBERS), Sampler(spool, scores, pipeline)
        return {
            "inputs": list(map(_short_name, self._inputs)),
            "against": list(map(_short_name, self._against)),
            "keep": self._keep,
            "settings": pipeline.settings,
            "measure": pipeline.measure,
            "histogram": charts.histogram(scores, pipeline.measure),
            "clusters": [(cluster, spool.text_of(cluster.id, cluster.scope)) for cluster in clusters],
            "timeline": charts.timeline(self._stories, spool, MOST_MEMBERS),
            "unfolded": UNFOLDED,
            "pairs": sampler.pairs(),
            "near_misses": sampler.kept_apart() if pipeline.measure.reasons else sampler.near_misses(),
        }


def _short_name(path: str) -> str:
    return "standard input" if path == "-" else Path(path).name or path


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


def _shown(line: str) -> str:
    parts = _DIRECTION_MARKS.split(line)  # marks at the odd places
    return "".join(part if place % 2 else printable(part) for place, part in enumerate(parts))


def _line(text: str, most: int = 120) -> str:
    """The start of the first line."""
    line = _shown(text.strip().partition("\n")[0].rstrip())
    return line if len(line) <= most else line[: most - 1] + "…"


def _lines(text: str) -> str:
    return "\n".join(map(_shown, text.replace("\r", "").replace("\t", " ").split("\n")))
