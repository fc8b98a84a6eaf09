"""What a batch does to the archive. All of it goes into the batch's change, so replay decides nothing again."""

import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from stream_lsh.archive import records
from stream_lsh.archive.draft import Draft
from stream_lsh.archive.reader import Selection
from stream_lsh.archive.records import ArchivedDocument, ArchivedStory, ArchiveState, Changes, storable
from stream_lsh.documents import Document, shown_title
from stream_lsh.engine.outcome import STORES_A_VERSION, MessageStatus, Outcome
from stream_lsh.engine.sketch import APPEND, DELETE, UPSERT
from stream_lsh.events import Duplicate, Retracted, Verdict
from stream_lsh.index.index import Index
from stream_lsh.service.archived_stories import ArchivedStories
from stream_lsh.service.earlier_headlines import earlier_headlines
from stream_lsh.times import NO_TIME, duration_ms

OFF = "none"
DEFAULT_SPAN = "90d"
"""Of `serve` and `watch`."""
_CLOCK_QUORUM = 9
"""The clock follows the median time of this many documents, so that a few wrong dates expire nothing."""
_LEAST_EXPIRED = 1000
"""A batch expires at most this many documents, or twice its own size, so that it stays short."""


def span_ms(span: str) -> int | None:
    return None if span == OFF else duration_ms(span, "archive")


def opening_changes(index: Index, span: str | None) -> Changes:
    """What turns the archive on or off, or changes its span. Without `span`, it goes on as it is."""
    before = index.archive.state
    stored_ms = before.span_ms if before else None
    wanted_ms = stored_ms if span is None else span_ms(span)
    settings = index.header.settings
    if wanted_ms is None and not (settings.get("stories") and settings.get("keep_headlines")):
        return {records.CLEAR: b""} if before else {}
    if before is None:
        return _filled(ArchiveState(span_ms=wanted_ms), earlier_headlines(index.metadata))
    if wanted_ms == before.span_ms:
        return {}
    state = replace(before, span_ms=wanted_ms)
    if wanted_ms is not None:
        return {records.STATE: records.encode(state)}
    with index.archive.reading() as archive:
        stories = ((each, archive.story(each.story or "", each.scope)) for each in archive.documents(Selection()))
        return _filled(state, [_only_headline(each) for each, story in stories if story and not story.closed])


def _filled(state: ArchiveState, documents: Iterable[ArchivedDocument]) -> Changes:
    """An archive of these documents alone, whose stories are live."""
    changes: Changes = {records.CLEAR: b"", records.STATE: records.encode(state)}
    for each in sorted(documents, key=lambda each: -each.time_ms):
        story = ArchivedStory(id=each.story or "", scope=each.scope, first_ms=each.time_ms)
        changes[records.STORIES + records.digest_of(story.id, story.scope)] = records.encode(story)
        changes[records.DOCUMENTS + records.digest_of(each.id, each.scope)] = records.encode(each)
    return changes


def batch_changes(index: Index, outcome: Outcome, annotators: Iterable[Callable[[Outcome, Draft], None]]) -> Changes:
    """Each of `annotators` may then change the draft further."""
    if not index.archive.is_on:
        return {}
    with index.archive.drafting() as draft:
        state = draft.state
        batch = _Batch(draft, outcome)
        batch.add_messages()
        for annotate in annotators:
            annotate(outcome, draft)
        batch.finish()
        return draft.changes() | ({} if draft.state == state else {records.STATE: records.encode(draft.state)})


class _Batch:
    def __init__(self, draft: Draft, outcome: Outcome) -> None:
        self._draft = draft
        self._outcome = outcome
        self._verdicts = outcome.verdicts()
        self._stories = ArchivedStories(draft)
        self._now_ms = round(1000 * time.time())

    def add_messages(self) -> None:
        outcome = self._outcome
        batch = outcome.batch
        pairs = defaultdict(list)
        for position, event in zip(outcome.pair_positions, outcome.pairs, strict=True):
            pairs[position].append(event)
        revised = defaultdict(list)
        for revision in outcome.revised:
            revised[revision.position].append(revision.verdict)
        self._draft.load(zip(batch.ids, batch.scopes, strict=True))
        self._stories.begin(outcome)
        for position, (op, status) in enumerate(zip(batch.ops.tolist(), outcome.statuses.tolist(), strict=True)):
            for event in pairs[position]:
                if isinstance(event, Retracted):
                    self._retract(event)
            made = [event for event in pairs[position] if isinstance(event, Duplicate)]
            before = self._draft.document(batch.ids[position], batch.scopes[position])
            if status in STORES_A_VERSION:
                self._store(position, before, made)
            elif before and op == DELETE:  # the archive may hold it longer than the index does
                self._draft.remove(before.id, before.scope)
                self._stories.leave(before)
            elif before and op == UPSERT and status == MessageStatus.UNCHANGED:
                self._draft.put(_located(before, batch.documents[position]))
            for verdict in revised[position]:
                self._revise(verdict, made)
        self._stories.end(outcome.story_events)

    def finish(self) -> None:
        state = self._draft.state
        if state.span_ms is not None and state.clock_ms is not None:
            most = max(_LEAST_EXPIRED, 2 * len(self._outcome.batch))
            for document in self._draft.heard_before(state.clock_ms - state.span_ms, most):
                self._draft.remove(document.id, document.scope)
                self._stories.expire(document)
        self._stories.sweep()

    def _retract(self, event: Retracted) -> None:
        document = self._draft.document(event.id, event.scope)
        if document and document.pair and document.pair.duplicate_of == event.duplicate_of:
            self._draft.put(replace(document, pair=None))

    def _store(self, position: int, before: ArchivedDocument | None, pairs: list[Duplicate]) -> None:
        outcome = self._outcome
        verdict = self._verdicts[position]
        seq = outcome.seqs.item(position)
        document = before or ArchivedDocument(id=verdict.id, scope=verdict.scope, seq=seq, time_ms=0)
        document = _excerpt(document, outcome.batch.documents[position], outcome.batch.ops.item(position) == APPEND)
        if before:
            self._stories.leave(before)
        self._judge(self._timed(document, position), verdict, pairs)

    def _revise(self, verdict: Verdict, pairs: list[Duplicate]) -> None:
        """An overrule or a promotion gives a document a new verdict, and leaves its text."""
        if document := self._draft.document(verdict.id, verdict.scope):
            if document.story != verdict.story:
                self._stories.leave(document)
            self._judge(document, verdict, pairs)

    def _judge(self, document: ArchivedDocument, verdict: Verdict, pairs: list[Duplicate]) -> None:
        own = [pair for pair in [*pairs, document.pair] if pair and pair.id == document.id]
        document = replace(
            document,
            status=verdict.status,
            duplicate_of=verdict.duplicate_of,
            pair=min(own, key=lambda pair: pair.duplicate_of != verdict.duplicate_of, default=None),
            story=verdict.story,
            is_passed_on=document.is_passed_on or verdict.status != "duplicate",
        )
        if self._draft.state.span_ms is not None:
            self._draft.put(self._stories.enter(document))
        elif document.story is not None:
            self._draft.put(self._stories.enter(_only_headline(document)))
        else:
            self._draft.remove(document.id, document.scope)

    def _timed(self, document: ArchivedDocument, position: int) -> ArchivedDocument:
        """It moves the clock, though never past the present."""
        state = self._draft.state
        time_ms = self._outcome.batch.times.item(position)
        time_ms = self._now_ms if time_ms == NO_TIME else time_ms
        heard_ms = min(time_ms, self._now_ms)
        latest_ms = (*state.latest_ms[1 - _CLOCK_QUORUM :], heard_ms)
        clock_ms = statistics.median_low(latest_ms)
        if state.clock_ms is not None and len(latest_ms) == _CLOCK_QUORUM:
            clock_ms = max(clock_ms, state.clock_ms)
        self._draft.state = replace(state, clock_ms=clock_ms, latest_ms=latest_ms)
        return replace(document, time_ms=time_ms, heard_ms=max(heard_ms, clock_ms, document.heard_ms or heard_ms))


def _excerpt(before: ArchivedDocument, document: Document, appends: bool) -> ArchivedDocument:
    if not appends:
        before = replace(before, title="", text="", is_cut=False, url=None, source=None)
    text = before.text + (document.text or "")[: records.MOST_TEXT + 1]
    excerpt = replace(
        before,
        title=storable((shown_title(document) or before.title)[: records.MOST_TITLE]),
        text=storable(text[: records.MOST_TEXT]),
        is_cut=before.is_cut or len(text) > records.MOST_TEXT,
    )
    return _located(excerpt, document)


def _located(excerpt: ArchivedDocument, document: Document) -> ArchivedDocument:
    """An address is kept whole or not at all."""
    url = document.url
    source = document.source
    return replace(
        excerpt,
        url=url if isinstance(url, str) and len(url) <= records.MOST_URL and url.isprintable() else excerpt.url,
        source=storable(" ".join(source[: records.MOST_SOURCE].split())) if isinstance(source, str) else excerpt.source,
    )


def _only_headline(document: ArchivedDocument) -> ArchivedDocument:
    return replace(document, title=document.headline, text="", is_cut=document.is_cut or bool(document.text))
