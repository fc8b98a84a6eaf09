"""How each feed fares."""

import logging
from collections.abc import Sequence

from stream_lsh.feeds.polls import Feed, Poll

log = logging.getLogger(__name__)


class FeedStates:
    """A fault is logged when it begins, and not again at every poll. Any thread may read the lists."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._feeds = feeds
        self.faults: list[str | None] = [None] * len(feeds)
        """What was wrong with the last poll."""
        self.polled_ms: list[int | None] = [None] * len(feeds)
        self.read_ms: list[int | None] = [None] * len(feeds)
        """When it was last polled without a fault."""

    def note(self, poll: Poll, now_ms: int) -> None:
        number = poll.source
        fault = str(poll.refusals[-1]) if poll.refusals else None
        if fault and fault != self.faults[number]:
            for refusal in poll.refusals:
                log.warning("%s", refusal)
        elif self.faults[number] and not fault:
            log.info("%s can be read again.", self._feeds[number].name)
        self.faults[number] = fault
        self.polled_ms[number] = now_ms
        if not fault:
            self.read_ms[number] = now_ms
