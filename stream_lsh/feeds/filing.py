"""Putting a batch's items into the archive as entries of the feeds."""

from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from stream_lsh.archive.draft import Draft
from stream_lsh.archive.reader import ArchiveReader, Selection
from stream_lsh.archive.records import MOST_SOURCE, ArchivedDocument, storable
from stream_lsh.engine.outcome import Outcome
from stream_lsh.events import Duplicate
from stream_lsh.feeds.entries import MOST_HTML, Entry, atom_id, packed
from stream_lsh.feeds.identity import SAME_DAY_MS, STUB_RATIO, plain_address
from stream_lsh.feeds.polls import Feed
from stream_lsh.feeds.sanitising import sanitised
from stream_lsh.feeds.seen import Arrival, Kind

_MOST_NAMESAKES = 20  # of a source's latest reports of a story, among which a stub is looked for
_SERIES_GAP_MS = 12 * 3_600_000  # a source's parts of a series are at least this far apart, and its updates nearer


class Filing:
    """For one batch. `archive` is as it was before the batch."""

    def __init__(
        self, feeds: Sequence[Feed], outcome: Outcome, draft: Draft, archive: ArchiveReader, now_ms: int
    ) -> None:
        self._feeds = feeds
        self._draft = draft
        self._archive = archive
        self._now_ms = now_ms
        self._starters = {each.first_document for each in outcome.story_events if each.status == "started"}
        self._pairs = defaultdict(list)
        for event in outcome.pairs:
            if isinstance(event, Duplicate):
                self._pairs[event.scope, event.id].append(event)
        self._latest_reports: dict[tuple[str, str | None], ArchivedDocument] = {}
        """By story and source, in this batch."""

    def file(self, arrival: Arrival) -> None:
        """Call it in the batch's order, and for the repeated items last."""
        document = arrival.document
        if arrival.kind is Kind.REPEATED:
            self._file_repeat(arrival)
        elif row := self._draft.document(str(document.id), document.scope):
            entry = self._entry(arrival, Entry.of(row))
            if arrival.kind is Kind.EDITED:
                entry = replace(entry, updated_ms=self._now_ms)
            elif arrival.kind is Kind.NEW and not row.duplicate_of:
                stub = self._stub_of(row, arrival)
                repeats_story = self._repeats_story(row, entry)
                entry = self._in_place_of(stub, entry) if stub else replace(entry, repeats_story=repeats_story)
            self._draft.put(replace(row, channel=arrival.poll.key, heard_ms=self._now_ms, payload=entry.encoded()))

    def _entry(self, arrival: Arrival, before: Entry) -> Entry:
        content = arrival.details.content
        feed = self._feeds[arrival.poll.source]
        return replace(
            before,
            feed_title=storable(feed.title),
            is_gathered=bool(feed.own_title) and arrival.document.source != feed.own_title,
            content=replace(content, html="", base=""),
            packed_html=packed(sanitised(content.html[:MOST_HTML], content.base)),
            is_shortened=len(content.html) > MOST_HTML,
        )

    def _file_repeat(self, arrival: Arrival) -> None:
        """The index has the item once. This row says that another feed lists it too."""
        document = arrival.document
        if original := self._draft.document(arrival.original, document.scope):
            repeat = ArchivedDocument(
                id=str(document.id),
                scope=original.scope,
                seq=original.seq,
                time_ms=min(arrival.marks.time_ms or self._now_ms, self._now_ms),
                status="duplicate",
                duplicate_of=original.id,
                title=original.headline,
                url=original.url,
                source=storable((document.source or "")[:MOST_SOURCE]),
                channel=arrival.poll.key,
                payload=Entry(feed_title=storable(self._feeds[arrival.poll.source].title), is_repeat=True).encoded(),
            )
            self._draft.put(repeat)

    def _stub_of(self, article: ArchivedDocument, arrival: Arrival) -> ArchivedDocument | None:
        """An entry at the same address that has only a part of the article."""
        if not arrival.marks.link:
            return None
        pairs = {pair.duplicate_of: pair for pair in self._pairs[article.scope, article.id]}
        for id in filter(None, [arrival.stub, *pairs, *self._namesakes(article)]):
            stub = self._draft.document(id, article.scope)
            if not (stub and stub.is_passed_on and not Entry.of(stub).is_replaced):
                continue
            is_near = abs(article.time_ms - stub.time_ms) < SAME_DAY_MS
            is_part = id == arrival.stub or (id in pairs and pairs[id].contained == id)
            is_part |= len(article.text) > STUB_RATIO * len(stub.text) and is_near
            if is_part and plain_address(stub.url or "") == plain_address(article.url or ""):
                return stub
        return None

    def _namesakes(self, article: ArchivedDocument) -> list[str]:
        """Its source's items of the same day, story and title. A stub may have too few words to make a pair."""
        if not (article.story and article.title):
            return []
        from_ms = article.time_ms - SAME_DAY_MS
        selection = Selection(story=article.story, scope=article.scope, source=article.source, from_ms=from_ms)
        return [each.id for each in self._archive.documents(selection, _MOST_NAMESAKES) if each.title == article.title]

    def _in_place_of(self, stub: ArchivedDocument, entry: Entry) -> Entry:
        before = Entry.of(stub)
        self._draft.put(replace(stub, payload=replace(before, is_replaced=True).encoded()))
        id = before.id or atom_id(stub.id)
        return replace(entry, id=id, updated_ms=self._now_ms, repeats_story=before.repeats_story)

    def _repeats_story(self, row: ArchivedDocument, entry: Entry) -> bool:
        """Not if it is an episode, or if its source started the story or comes back to it day by day."""
        if row.story is None:
            return False
        key = row.story, row.source
        selection = Selection(story=row.story, scope=row.scope, source=row.source, is_passed_on=True)
        previous = self._latest_reports.get(key) or next(self._archive.documents(selection, 1), None)
        self._latest_reports[key] = row
        if row.id in self._starters or any(file.type.startswith("audio") for file in entry.content.enclosures):
            return False
        if previous is None:
            return True
        previous = self._draft.document(previous.id, previous.scope) or previous
        return Entry.of(previous).repeats_story and abs(row.time_ms - previous.time_ms) < _SERIES_GAP_MS
