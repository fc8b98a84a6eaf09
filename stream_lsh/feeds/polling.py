"""Following live feeds over HTTP. A feed that fails or hangs costs only its own items, until its next poll."""

import heapq
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial

from stream_lsh.feeds.fetching import TIMEOUT_S
from stream_lsh.feeds.polls import Feed, Poll
from stream_lsh.runtime.threads import BackgroundThread

_MOST_AT_ONCE = 16
_PATIENCE_S = 0.25
"""A feed whose server has kept it waiting this long is not counted in `_MOST_AT_ONCE`, so that it holds up no other."""
_MOST_WAITING = 256  # each takes two of the usual 1,024 open files
_STEP_S = 0.05  # of waiting, between looks at `stop` and at the feeds that wait


def poll_feeds(
    feeds: Sequence[Feed], every_s: float | None, timeout_s: float = TIMEOUT_S, stop: threading.Event | None = None
) -> Iterator[Poll]:
    """Poll each feed once, or until `stop` is set or all are gone. Blocks until some feed has answered or timed out.

    The feeds are polled in rounds, `every_s` apart, so that copies of one item arrive together. Within a round, those
    that failed last time come last.
    """
    started = time.monotonic()
    later: list[tuple[float, bool, int]] = []
    due = deque(feeds)
    under_way: dict[int, Feed] = {}
    answers: queue.SimpleQueue[Poll] = queue.SimpleQueue()
    while (later or due or under_way) and not (stop and stop.is_set()):
        now = time.monotonic()
        while later and later[0][0] <= now:
            due.append(feeds[heapq.heappop(later)[-1]])
            due[-1].is_due = True
        busy = sum(now - (feed.asked_at or now) < _PATIENCE_S for feed in under_way.values())
        for _ in range(min(len(due), _MOST_AT_ONCE - busy, _MOST_WAITING - len(under_way))):
            feed = due.popleft()
            under_way[feed.number] = feed
            BackgroundThread("feed", partial(_poll, feed, timeout_s, answers)).start()
        try:
            poll = answers.get(timeout=min(_STEP_S, later[0][0] - now) if later else _STEP_S)
        except queue.Empty:
            continue
        feed = under_way.pop(poll.source)
        if every_s and not feed.is_gone:
            rounds = math.floor((time.monotonic() + feed.wait_s - started) / every_s) + 1
            heapq.heappush(later, (started + rounds * every_s, bool(poll.refusals), feed.number))
        yield poll
        feed.is_due = False


def _poll(feed: Feed, timeout_s: float, answers: queue.SimpleQueue[Poll]) -> None:
    try:
        answers.put(feed.poll(timeout_s))
    except Exception as error:  # nothing that one server sends may end the polling of its feed
        answers.put(feed.failure(f"cannot be read ({type(error).__name__})"))
