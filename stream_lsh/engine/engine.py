"""The way of a batch: sketch, match, resolve. The caller decides when the resulting change is applied."""

from collections.abc import Collection, Sequence
from contextlib import closing
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.engine import keys, lookup, metadata_keys, query
from stream_lsh.engine.clock import StreamClock
from stream_lsh.engine.history import Find, History, trace
from stream_lsh.engine.match import CandidatePool, depth_of, fewer_lookups, lookups_of
from stream_lsh.engine.outcome import MessageStatus, Outcome, Revision
from stream_lsh.engine.parts import Draft, parts_of
from stream_lsh.engine.resolve import Resolver
from stream_lsh.engine.sketch import (
    CARRIES_CONTENT,
    DELETE,
    MOVE,
    REVIEW,
    REVISES,
    SKIP,
    SketchBatch,
    Sketcher,
    all_have_content,
)
from stream_lsh.engine.standing import StandingStep
from stream_lsh.engine.versions import Version, entries_of, versions_of
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.events import Match, Verdict
from stream_lsh.index.change import Change
from stream_lsh.index.entries import NO_ENTRIES, Entries
from stream_lsh.index.header import Header
from stream_lsh.index.index import Index
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures import create_measure
from stream_lsh.model import Model
from stream_lsh.settings import Settings
from stream_lsh.times import NO_TIME

if TYPE_CHECKING:
    from stream_lsh.engine.stories import StoryStep

BATCH_SIZE = 2000
"""Large enough to spread the cost of calling numpy, and small enough for a batch's columns to stay in cache."""
_NO_SEQS = np.empty(0, np.int64)
_NO_SUCH_DOCUMENT = "no live document has this id; it may have been deleted or have expired, or be in another scope"
_NO_SUCH_STORY = "no live story has that id; name a live one of the same scope, or leave out story for a new one"


class Pipeline:
    """Settings made ready for use: the model read, the measure built."""

    def __init__(self, settings: Settings, model_file: bytes | None = None) -> None:
        if model_file is None and settings.model is not None:
            try:
                model_file = Path(settings.model).read_bytes()
            except OSError as error:
                remedy = "Give a file written by `stream-lsh fit`."
                raise SettingsError(f"Cannot read model={settings.model}: {error.strerror}. {remedy}") from None
        self.settings, self.model_file = settings, model_file
        self.model = None if model_file is None else Model.from_bytes(model_file, settings.model or "")
        self.measure = create_measure(settings, self.model)
        self.embedder = None
        if settings.embed is not None:
            from stream_lsh.stories.encoding import Embedder, SentenceEncoder

            self.embedder = Embedder(SentenceEncoder(settings.embed))
        self.sketcher = Sketcher(settings, self.measure, self.embedder.embed if self.embedder else None)
        self.question_sketcher = Sketcher(settings, self.measure)
        """For documents that get no story, and so need no vector."""

    def header(self, shards: int = 1) -> Header:
        return Header.of(self.settings, self.model_file, shards)

    def warm_up(self) -> None:
        """Load the kernels now, or compile them, so that the first message does not wait for it."""
        text = "".join(f"warm{number} up " for number in range(40))
        contents: list[dict[str, Any]] = [{"text": text}, {"vector": [1.0, 2.0]}, {"bits": "0f" * 64}]
        with TemporaryDirectory(prefix="stream-lsh-") as folder, closing(Index(Path(folder), self.header())) as index:
            engine = Engine(self, index)
            for content in contents:
                for ids in ("ab", "ac", "ad"):
                    batch = self.sketcher.sketch([Document(id=id, **content) for id in ids])
                    index.apply(engine.decide(batch).change)
                    if ids == "ac":  # or the first seal, perhaps days into a run, would stall the stream
                        index.seal()
                changes = [
                    Document(id="a", op="append", **content),
                    *(Document(id="alone", op=op, text="a short one ") for op in ("upsert", "append", "upsert")),
                    Document(id="c", op="keep"),
                    Document(id="a", op="move"),
                    Document(id="a", op="delete"),
                ]
                index.apply(engine.decide(self.sketcher.sketch(changes)).change)
                engine.look_up("d")
            if engine.stories:
                engine.stories.warm_up()


class Engine:
    """Decides batches against an index. With shards, `index` holds the metadata, and `find` asks them all.

    Deciding moves the clock and the stories in memory. If a change is then not applied, make a new engine.
    """

    def __init__(self, pipeline: Pipeline, index: Index, find: Find | None = None) -> None:
        index.require_whole()
        self.pipeline = pipeline
        self._settings, self._measure = pipeline.settings, pipeline.measure
        self._window_ms, self._depth = pipeline.settings.window_ms, depth_of(pipeline.settings, pipeline.measure)
        self.index = index
        self._find = find or index.find
        clock, sources = index.metadata.get(metadata_keys.CLOCK), index.metadata.under(metadata_keys.CLOCK_SOURCES)
        self._clock = StreamClock(pipeline.settings.window_ms, clock, sources)
        self._standing = StandingStep(pipeline.measure, index.metadata)
        self.dimension = int.from_bytes(index.metadata.get(metadata_keys.DIMENSION) or b"")
        """The length of every vector in the index, or 0 before the first."""

    @cached_property
    def stories(self) -> "StoryStep | None":
        """Loaded on first use, which for an engine that only answers queries is never."""
        if not self._settings.stories:
            return None
        from stream_lsh.engine.stories import StoryStep

        digest = self.pipeline.embedder.encoder.digest if self.pipeline.embedder else None
        return StoryStep(self._settings, self.index.metadata, self.pipeline.model, digest)

    def decide(self, batch: SketchBatch, waiting: Collection[str] = ()) -> Outcome:
        """`waiting` names the sources that may still bring older documents, and so hold expiry back."""
        first_seq = self.index.progress.next_seq
        metadata = self._admit(batch)
        self._standing.mark(batch, metadata)
        draft = None
        for part in parts_of(batch, self._find, promotes=self._settings.promote):
            outcome, dependants = self._decide_part(part, draft, waiting, metadata)
            if part is batch and not dependants:
                return outcome
            draft = draft or Draft(first_seq, self._find)
            draft.add(outcome)
            if dependants:
                draft.add(self._decide_part(self._reviews_of(dependants), draft, waiting, metadata)[0], is_review=True)
        assert draft is not None
        return draft.outcome(batch, self._clock.floor, metadata)

    def _decide_part(
        self, batch: SketchBatch, draft: Draft | None, waiting: Collection[str], metadata: dict[bytes, bytes | None]
    ) -> tuple[Outcome, list[Version]]:
        """The outcome, and the copies that must be reviewed before the next message. Adds to `metadata`."""
        settings, measure = self._settings, self._measure
        first_seq, find = (self.index.progress.next_seq, self._find) if draft is None else (draft.next_seq, draft.find)
        is_plain = all_have_content(batch.ops)
        floors, late = self._tell_time(batch, first_seq, waiting, is_plain)
        if not is_plain:
            self._check_moves(batch)
        name_keys = keys.name_keys(batch.names)
        history = trace(batch, name_keys, first_seq, floors, self._window_ms, find, measure, self.dimension)
        revisions = [] if is_plain else _revisions(batch, history)

        depth, lookups = self._depth, lookups_of(batch, measure)
        if history.set_aside:
            lookups = fewer_lookups(lookups, list(history.set_aside))
        # Deep enough to see that a bucket is crowded, even after this batch has removed some of it.
        found = find(lookups, depth + 1 + len(history.replaced))
        stored = versions_of(Entries.merge([history.entries, found]))
        pool = CandidatePool(stored, batch, first_seq, floors, settings, measure, depth, history.set_aside)
        resolver = Resolver(batch, name_keys, history, stored, pool, settings, measure)
        resolver.run()

        relations = resolver.relations()
        placed = None
        if self.stories:
            placed = self.stories.assign(batch, first_seq, history, pool, resolver, relations, metadata)
        self._clock.save(metadata)
        seqs, kept, removed = pool.seqs[pool.base :], pool.kept[pool.base :], _NO_SEQS
        added = entries_of(batch, seqs, name_keys, kept, resolver.ever_forwarded, relations)
        if history.replaced or not is_plain:
            added, removed = _live(added, batch, pool), _removed(history, first_seq)
        change = Change(first_seq, first_seq + len(seqs), self._clock.floor, added, removed, metadata)
        outcome = _outcome(batch, change, seqs, history, pool, resolver)
        outcome.late = late
        if placed:
            outcome.stories, outcome.story_events = placed
        for position in revisions:
            _revise(outcome, position, resolver.version(pool.base + position), kept.item(position))
        return outcome, resolver.dependants

    def _tell_time(
        self, batch: SketchBatch, first_seq: int, waiting: Collection[str], is_plain: bool
    ) -> tuple[np.ndarray, int]:
        """Fill in the batch's times, and move the clock. Returns the floor at each message, and how many were late."""
        if is_plain:
            batch.times = self._clock.fill(batch.times)
        elif batch.ops[0] == REVIEW:  # these are no messages
            return np.full(len(batch), self._clock.floor), 0
        else:
            times = np.where(batch.ops == SKIP, NO_TIME, batch.times)
            batch.times = self._clock.fill(times, CARRIES_CONTENT[batch.ops])
        return self._clock.advance(first_seq, batch.times, batch.sources, waiting)

    def _check_moves(self, batch: SketchBatch) -> None:
        for position in np.flatnonzero(batch.ops == MOVE).tolist():
            story = batch.documents[position].story
            if story is not None and not (self.stories and self.stories.find(story, batch.scopes[position])):
                _skip(batch, {position: DocumentError(_NO_SUCH_STORY)})

    def _reviews_of(self, copies: list[Version]) -> SketchBatch:
        batch = self.pipeline.sketcher.sketch([Document(id=copy.id, scope=copy.scope, op="keep") for copy in copies])
        batch.ops.fill(REVIEW)
        return batch

    def compare(self, batch: SketchBatch, asked_before: int = 0) -> Outcome:
        """Match each document with the stored ones alone, whatever its id. The outcome's change is not for applying.

        Any stored document can be an original, even a duplicate. `asked_before` keeps the event ids of batches apart.
        """
        settings, measure, first_seq = self._settings, self._measure, self.index.progress.next_seq + asked_before
        _skip(batch, check_dimensions(batch, self.dimension)[1])
        self._standing.mark(batch)
        depth, history = self._depth, History()
        _revisions(batch, history)
        stored = versions_of(self._find(lookups_of(batch, measure), depth + 1))
        pool = CandidatePool(stored, batch, first_seq, np.zeros(len(batch), np.int64), settings, measure, depth)
        pool.kept[: pool.base], pool.ended[pool.base :] = True, 0
        resolver = Resolver(batch, keys.name_keys(batch.names), history, stored, pool, settings, measure)
        resolver.run()
        resolver.forwarded |= batch.ops == DELETE
        change = Change(first_seq, first_seq + len(batch), self._clock.floor, NO_ENTRIES, _NO_SEQS, {})
        return _outcome(batch, change, pool.seqs[pool.base :], history, pool, resolver)

    def _admit(self, batch: SketchBatch) -> dict[bytes, bytes | None]:
        """Skip vectors of the wrong length. Returns the metadata that the first documents bring."""
        metadata: dict[bytes, bytes | None] = {}
        if self.pipeline.model_file is not None and not self.index.progress.next_seq:
            metadata[metadata_keys.MODEL] = self.pipeline.model_file
        dimension, misfits = check_dimensions(batch, self.dimension)
        if dimension != self.dimension:
            self.dimension, metadata[metadata_keys.DIMENSION] = dimension, dimension.to_bytes(4)
        _skip(batch, misfits)
        return metadata

    def best_matches(self, document: Document, k: int) -> list[Match]:
        question = self._question(document)
        return query.best_matches(question, self._clock.present, k, self._find, self._settings, self._measure)

    def first_match(self, document: Document, budget: int) -> Match | None:
        question = self._question(document)
        return query.first_match(question, self._clock.present, budget, self._find, self._settings, self._measure)

    def try_out(self, document: Document) -> query.Trial:
        return query.try_out(self._question(document), self._clock.present, self._find, self._settings, self._measure)

    def _question(self, document: Document) -> SketchBatch:
        batch = self.pipeline.question_sketcher.sketch([document])
        for fault in (batch.rejected | check_dimensions(batch, self.dimension)[1]).values():
            raise fault
        self._standing.mark(batch)
        return batch

    def look_up(self, id: str | int, scope: str | None = None) -> lookup.DocumentState | None:
        """None if no such document is live."""
        return lookup.look_up((id, scope), self._find, self._story_of, is_distance=self._settings.is_distance)

    def present_verdicts(self, names: Sequence[lookup.Name]) -> list[Verdict | None]:
        """For each id and scope, the verdict that stands, with the story after any merges."""
        return lookup.present_verdicts(names, self._find, self._story_of)

    def _story_of(self, version: Version) -> str | None:
        stored = version.relations.story
        return self.stories.story_of(version.id, stored, version.scope) if self.stories else stored


def check_dimensions(batch: SketchBatch, dimension: int) -> tuple[int, dict[int, DocumentError]]:
    """The index's dimension, which its first vector fixes, and the documents that have another."""
    if batch.dimensions is None or not batch.dimensions.any():
        return dimension, {}
    lengths = batch.dimensions
    dimension = dimension or int(lengths[lengths > 0][0])
    remedy = f"but this index holds dimension {dimension}; send the same, or start a new index"
    wrong = np.flatnonzero((lengths > 0) & (lengths != dimension)).tolist()
    return dimension, {i: DocumentError(f"it has dimension {lengths[i]}, {remedy}", "wrong_content") for i in wrong}


def _skip(batch: SketchBatch, faults: dict[int, DocumentError]) -> None:
    if faults:
        rows = np.array(list(faults))
        batch.rejected |= faults
        batch.ops[rows] = SKIP
        batch.keys = batch.keys.replace(rows, Ragged.blank(len(rows), np.uint64))
        batch.probes = batch.probes.replace(rows, Ragged.blank(len(rows), np.uint64))


def _revisions(batch: SketchBatch, history: History) -> list[int]:
    """The positions of the keeps, moves and reviews. Those that name no live document are refused."""
    positions = np.flatnonzero(REVISES[batch.ops]).tolist()
    _skip(batch, {at: DocumentError(_NO_SUCH_DOCUMENT) for at in positions if at not in history.replaced})
    return [position for position in positions if position in history.replaced]


def _revise(outcome: Outcome, position: int, version: Version, is_kept: bool) -> None:
    """Its row has no content, so it must not pass for a new version's with those who keep texts."""
    story = outcome.stories[position] if outcome.stories else None
    outcome.revised.append(Revision(position, version.seq, version.verdict(is_kept, story)))
    outcome.statuses[position] = MessageStatus.OVERRULED


def _outcome(
    batch: SketchBatch, change: Change, seqs: np.ndarray, history: History, pool: CandidatePool, resolver: Resolver
) -> Outcome:
    return Outcome(
        batch=batch,
        change=change,
        seqs=seqs,
        statuses=resolver.statuses,
        forwarded=resolver.forwarded,
        pairs=resolver.pairs,
        pair_positions=resolver.pair_positions,
        originals={position: resolver.version(row).id for position, row in resolver.originals.items()},
        replaced=history.replaced,
        resent=resolver.resent,
        comparisons=resolver.comparisons(),
        counts=pool.counts,
        truncated=resolver.truncated,
    )


def _live(entries: Entries, batch: SketchBatch, pool: CandidatePool) -> Entries:
    """Of an entry for each message, the versions that are live at the batch's end."""
    are_versions = CARRIES_CONTENT[batch.ops] | REVISES[batch.ops]
    return entries.take(np.flatnonzero(are_versions & (pool.ended[pool.base :] >= len(pool.seqs))))


def _removed(history: History, first_seq: int) -> np.ndarray:
    return np.array(sorted(seq for seq in history.replaced.values() if seq < first_seq), np.int64)
