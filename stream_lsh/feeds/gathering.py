"""Waiting for the polls that end at about one time, so that which of two copies is kept does not depend on speed."""

import queue
from collections.abc import Sequence

from stream_lsh.feeds.polls import Feed, Poll

GATHER_S = 10.0
"""The longest that a poll waits for those of other feeds."""
_QUIET_S = 2.0  # without an answer from one more feed, after which the others are not waited for
_MOST_ITEMS = 20_000


class Gathering:
    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._feeds = feeds
        self._arrived: queue.SimpleQueue[Poll] = queue.SimpleQueue()
        self._polls: list[Poll] = []
        self._answered: set[int] = set()
        self._first_at = 0.0
        self._last_at = 0.0
        self.item_count = 0

    def add(self, poll: Poll) -> None:
        """Any thread may call it."""
        self._arrived.put(poll)

    def take(self, now: float) -> list[Poll]:
        """The polls, once no more are to be waited for, and until then none."""
        due = {feed.number for feed in self._feeds if feed.is_due}  # first, since a poll is added before this is unset
        while self.item_count < _MOST_ITEMS and not self._arrived.empty():
            poll = self._arrived.get()
            if not self._polls:
                self._first_at = now
            if poll.source not in self._answered:
                self._last_at = now
            self._answered.add(poll.source)
            self._polls.append(poll)
            self.item_count += len(poll.documents)
        is_late = now > min(self._last_at + _QUIET_S, self._first_at + GATHER_S)
        if not (due <= self._answered or is_late or self.item_count >= _MOST_ITEMS):
            return []
        polls = self._polls
        self._polls = []
        self._answered = set()
        self.item_count = 0
        return polls
