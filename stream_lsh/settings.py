"""The matching settings: everything that decides which events a sequence of documents gives."""

import difflib
import math
import re
from collections.abc import Iterable
from datetime import timedelta
from os import PathLike, fspath
from typing import Annotated, Any, NamedTuple, Self

import msgspec
from msgspec import Meta

from stream_lsh.errors import SettingsError
from stream_lsh.rules import NEWEST_RULES, RULES_BY_VERSION, Rules
from stream_lsh.times import duration_ms, format_duration

MAX_SHINGLE_SIZE = 64


class MeasureNeeds(NamedTuple):
    """What a measure asks of the code that reads and cleans documents, which runs before the measure is built."""

    radius: bool = False
    """Its score is a distance."""
    articles: bool = False
    """Whatever looks like HTML is cut down to its title and article, without `--html` or `--main-content`."""
    origins: bool = False
    """It reads each document's `url` and `source`."""


MEASURES = {
    "jaccard": MeasureNeeds(),
    "news": MeasureNeeds(articles=True, origins=True),
    "ruzicka": MeasureNeeds(),
    "containment": MeasureNeeds(),
    "cosine": MeasureNeeds(),
    "euclidean": MeasureNeeds(radius=True),
    "manhattan": MeasureNeeds(radius=True),
    "hamming": MeasureNeeds(radius=True),
}


class Settings(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """Each field is a flag, a `STREAM_LSH_*` variable, a TOML key and a keyword of `Deduplicator`."""

    measure: Annotated[str, Meta(description=f"What is compared: {', '.join(MEASURES)}.")] = "jaccard"
    threshold: Annotated[float, Meta(description="The least similarity of a pair.")] = 0.8
    radius: Annotated[float | None, Meta(description="The greatest distance of a pair, for a distance measure.")] = None
    recall: Annotated[float, Meta(description="The chance of finding a pair exactly at the threshold.")] = 0.99
    shingle: Annotated[str, Meta(description="How text is cut up: word:K or char:K.")] = "word:3"
    bands: Annotated[int | None, Meta(description="Band keys a document, instead of what --recall needs.")] = None
    rows: Annotated[int | None, Meta(description="Hash values a band, instead of what --recall needs.")] = None
    probes: Annotated[int | None, Meta(description="Further buckets probed a band, for cosine and trees.")] = None
    window: Annotated[str | None, Meta(description="Pair documents at most this far apart in time, such as 7d.")] = None
    max_matches: Annotated[int, Meta(description="The most pairs reported for one message.")] = 20
    promote: Annotated[
        bool, Meta(description="When an original is deleted or edited away, keep its oldest copy in its place.")
    ] = False
    html: Annotated[bool, Meta(description="Compare only the visible text of HTML.")] = False
    main_content: Annotated[
        bool, Meta(description="Compare only the article of a whole HTML page, and the visible text of other HTML.")
    ] = False
    strip: Annotated[
        tuple[str, ...],
        Meta(description="A regular expression to cut from texts; a pattern that backtracks can be slow. Repeatable."),
    ] = ()
    model: Annotated[str | None, Meta(description="A file written by `stream-lsh fit`.")] = None
    stories: Annotated[bool, Meta(description="Give every verdict a story.")] = False
    story_window: Annotated[str, Meta(description="Close a story after this long without a document.")] = "3d"
    story_tightness: Annotated[float, Meta(description="Above 1 for tighter stories, below 1 for looser.")] = 1.0
    story_updates: Annotated[
        bool, Meta(description="Also send an event when a story doubles, gets a new title or splits.")
    ] = False
    embed: Annotated[
        str | None,
        Meta(description="Combine stories' words with this embedding model's vectors: a hub name or a folder."),
    ] = None
    combine_vectors: Annotated[
        bool, Meta(description="Combine a document's own vector with its words for stories, instead of using it alone.")
    ] = False
    keep_headlines: Annotated[
        bool, Meta(description="Keep each live story's headlines and addresses, to list its documents.")
    ] = False
    rules: Annotated[
        int | None, Meta(description="The version of the text and story rules, instead of the index's or the newest.")
    ] = None

    @classmethod
    def of(cls, **given: Any) -> Self:
        """Build settings from a caller's keywords, checking names and types."""
        for name, value in given.items():
            if name not in cls.__struct_fields__:
                raise SettingsError(f"There is no setting {name!r}.{suggestion(name, cls.__struct_fields__)}")
            if isinstance(value, timedelta):
                given[name] = format_duration(duration_ms(value, name))
            elif isinstance(value, PathLike):
                given[name] = fspath(value)
            elif hasattr(value, "item"):  # a numpy scalar
                given[name] = value.item()
        try:
            return msgspec.convert(given, cls)
        except msgspec.ValidationError as error:
            raise SettingsError(str(error).replace("`$.", "`")) from None

    def __post_init__(self) -> None:
        self._check_measure()
        _require(0 < self.recall < 1, "recall", self.recall, "a probability above 0 and below 1, such as 0.99")
        shingle = re.fullmatch(r"(word|char):([1-9][0-9]?)", self.shingle)
        fits = shingle is not None and int(shingle[2]) <= MAX_SHINGLE_SIZE
        _require(fits, "shingle", self.shingle, f"word:K or char:K, with K from 1 to {MAX_SHINGLE_SIZE}")
        ranges = {"bands": (1, 1024), "rows": (1, 64), "probes": (0, 1024), "rules": (1, NEWEST_RULES.version)}
        for name, (least, most) in ranges.items():
            value = getattr(self, name)
            _require(value is None or least <= value <= most, name, value, f"a whole number from {least} to {most}")
        _require(self.max_matches >= 1, "max_matches", self.max_matches, "1 or more")
        _require(0 < self.story_tightness < math.inf, "story_tightness", self.story_tightness, "a number above 0")
        for name in ("story_updates", "embed", "combine_vectors"):
            if getattr(self, name) and not self.stories:
                raise SettingsError(f"--{name.replace('_', '-')} needs --stories. Give both, or neither.")
        _require(self.embed != "", "embed", self.embed, "a model's name or folder")
        for pattern in self.strip:
            try:
                re.compile(pattern)
            except re.error as error:
                raise SettingsError(f"strip={pattern} is not a regular expression: {error}.") from None
        window_ms = None if self.window == "none" else self.window_ms
        self.window = None if window_ms is None else format_duration(window_ms)
        self.story_window = format_duration(self.story_window_ms)

    def _check_measure(self) -> None:
        if self.measure not in MEASURES:
            hint = suggestion(self.measure, MEASURES)
            raise SettingsError(f"There is no measure {self.measure!r}.{hint} Choose from {', '.join(MEASURES)}.")
        _require(0 < self.threshold <= 1, "threshold", self.threshold, "a similarity above 0 and at most 1")
        if self.is_distance and self.radius is None:
            raise SettingsError(f"measure={self.measure} is a distance. Give --radius, the greatest that pairs.")
        if not self.is_distance and self.radius is not None:
            raise SettingsError(f"measure={self.measure} is a similarity. Give --threshold, not --radius.")
        _require(self.radius is None or 0 <= self.radius < math.inf, "radius", self.radius, "a distance of 0 or more")

    def without_stories(self) -> Self:
        off = dict.fromkeys(("stories", "story_updates", "combine_vectors", "keep_headlines"), False)
        return msgspec.structs.replace(self, embed=None, **off)

    @property
    def measure_needs(self) -> MeasureNeeds:
        return MEASURES[self.measure]

    @property
    def is_distance(self) -> bool:
        return self.measure_needs.radius

    @property
    def limit(self) -> float:
        """The worst score that makes a pair: the radius or the threshold."""
        return self.threshold if self.radius is None else self.radius

    def reaches(self, scores: Any) -> Any:
        """Whether a score, or each of an array, is good enough for a pair."""
        return scores <= self.limit if self.is_distance else scores >= self.limit

    @property
    def cleans(self) -> bool:
        """Whether anything is taken out of a text before it is compared."""
        return bool(self.html or self.main_content or self.strip or self.measure_needs.articles)

    @property
    def combines_vectors(self) -> bool:
        return self.combine_vectors or self.embed is not None

    @property
    def active_rules(self) -> Rules:
        """The row for `rules`. Before an existing index is read, `Header.complete` must fill in its version."""
        return NEWEST_RULES if self.rules is None else RULES_BY_VERSION[self.rules]

    @property
    def window_ms(self) -> int | None:
        return None if self.window is None else duration_ms(self.window, "window")

    @property
    def story_window_ms(self) -> int:
        return duration_ms(self.story_window, "story_window")


def suggestion(name: str, known: Iterable[str]) -> str:
    """` Did you mean x?` for the nearest known name, or nothing."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def _require(holds: bool, name: str, value: object, wanted: str) -> None:
    if not holds:
        raise SettingsError(f"{name}={value} will not do. Give {wanted}.")
