"""Keeping the archive's stories in step with the engine's, and keeping them after the engine has closed them."""

from collections import Counter
from collections.abc import Iterable
from itertools import chain

from msgspec.structs import replace

from stream_lsh.archive.draft import Draft
from stream_lsh.archive.records import ArchivedDocument, ArchivedStory
from stream_lsh.archive.words import folded
from stream_lsh.engine.outcome import Outcome
from stream_lsh.events import Story

Name = tuple[str, str | None]
"""An id and a scope."""


class ArchivedStories:
    """For one batch: `begin`, then `enter` and `leave` for its documents, `end`, `expire`, and last `sweep`."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._left = Counter[Name]()
        """How many documents were taken out of each story that had already closed."""
        self._changed: dict[Name, None] = {}
        """The stories that may have no document left, or a copy more than when they closed."""

    def begin(self, outcome: Outcome) -> None:
        """A new story may have the id of one that has closed, which then needs another."""
        stories = zip(outcome.stories or (), outcome.batch.scopes, strict=False)
        told = ((event.story, event.scope) for event in outcome.story_events)
        self._draft.load_stories((story, scope) for story, scope in chain(stories, told) if story is not None)
        for event in outcome.story_events:
            if event.status != "started" or not (old := self._draft.story(event.story, event.scope)):
                continue
            self._draft.remove_story(old.id, old.scope)
            if old.closed:
                id = f"{old.id}#closed-{outcome.change.first_seq}"
                self._take_over(replace(old, id=id, closed=replace(old.closed, story=id)), old, old.aliases)

    def enter(self, document: ArchivedDocument) -> ArchivedDocument:
        """Returns the document with its story's present id."""
        if document.story is None:
            return document
        story = self._present(document.story, document.scope)
        if story is None:
            story = ArchivedStory(id=document.story, scope=document.scope, first_ms=document.time_ms)
        self._draft.put_story(replace(story, first_ms=min(story.first_ms, document.time_ms)))
        if story.closed:
            self._changed[story.id, story.scope] = None
        return replace(document, story=story.id)

    def leave(self, document: ArchivedDocument) -> None:
        """It is deleted, or replaced by another version."""
        if document.story is not None and (story := self._draft.story(document.story, document.scope)) and story.closed:
            self._left[story.id, story.scope] += 1
            self.expire(document)

    def expire(self, document: ArchivedDocument) -> None:
        if document.story is not None:
            self._changed[document.story, document.scope] = None

    def end(self, events: Iterable[Story]) -> None:
        for event in events:
            if event.status == "started" and event.split_from is not None:
                self._split(event, event.split_from)
            if not (story := self._draft.story(event.story, event.scope)):
                continue
            if event.status == "merged" and event.merged_into is not None:
                self._merge(story, event.merged_into)
            elif event.status == "closed":
                self._draft.put_story(replace(story, closed=replace(event, event_id=None)))
                self._changed[story.id, story.scope] = None
            elif event.status == "started":  # it may have closed earlier in this very batch
                self._draft.put_story(replace(story, closed=None, merged_into=None))

    def sweep(self) -> None:
        """A closed story goes with its last document. Until then, it shows no word that only a deleted one had."""
        for name in self._changed:
            story = self._draft.story(*name)
            if not (story and story.closed):
                continue
            if self._draft.state.span_ms is None or not (size := self._draft.count_members(story)):
                self._remove(story)
            elif self._left[name]:
                members = sorted(self._draft.members(story), key=lambda each: (each.time_ms, each.seq))
                self._draft.put_story(replace(story, closed=_reworded(story.closed, members, self._left[name])))
            elif size > story.closed.size:
                self._draft.put_story(replace(story, closed=replace(story.closed, size=size)))

    def _present(self, id: str, scope: str | None) -> ArchivedStory | None:
        story = self._draft.story(id, scope)
        return self._draft.story(story.merged_into, scope) if story and story.merged_into else story

    def _split(self, event: Story, split_from: str) -> None:
        """A later message of the batch may already have put one of its documents elsewhere."""
        ids = event.documents or ()
        self._draft.load((id, event.scope) for id in ids)
        for id in ids:
            if (document := self._draft.document(id, event.scope)) and document.story == split_from:
                self._draft.put(self.enter(replace(document, story=event.story)))

    def _merge(self, absorbed: ArchivedStory, id: str) -> None:
        story = self._draft.story(id, absorbed.scope) or ArchivedStory(
            id=id, scope=absorbed.scope, first_ms=absorbed.first_ms
        )
        aliases = absorbed.id, *absorbed.aliases
        story = replace(story, first_ms=min(story.first_ms, absorbed.first_ms), aliases=story.aliases + aliases)
        self._take_over(story, absorbed, aliases)

    def _take_over(self, story: ArchivedStory, old: ArchivedStory, aliases: Iterable[str]) -> None:
        for document in list(self._draft.members(old)):
            self._draft.put(replace(document, story=story.id))
        for alias in aliases:
            row = self._draft.story(alias, old.scope)
            if row and old.id in (row.id, row.merged_into):
                self._draft.put_story(ArchivedStory(id=alias, scope=old.scope, merged_into=story.id))
        self._draft.put_story(story)

    def _remove(self, story: ArchivedStory) -> None:
        for document in list(self._draft.members(story)):
            self._draft.remove(document.id, document.scope)
        for id in (story.id, *story.aliases):
            row = self._draft.story(id, story.scope)
            if row and story.id in (row.id, row.merged_into):
                self._draft.remove_story(id, story.scope)


def _reworded(story: Story, members: list[ArchivedDocument], gone: int) -> Story:
    headlines = [each.headline for each in members]
    words = folded("\n".join(f"{each.title}\n{each.text}" for each in members))
    is_still_said = story.title and any(headline.startswith(story.title) for headline in headlines)
    return replace(
        story,
        size=max(story.size - gone, len(members)),
        title=story.title if is_still_said else next(filter(None, headlines), None),
        terms=[term for term in story.terms if folded(term) in words],
    )
