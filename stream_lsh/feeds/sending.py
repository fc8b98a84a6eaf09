"""What `produce` sends of the feeds that it polls."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from stream_lsh.feeds.polls import Feed, Poll
from stream_lsh.feeds.seen import SeenItems
from stream_lsh.formats.records.batches import DocumentBatch

_LONGEST_COUNTER = 15  # characters; a longer guid is a hash or a UUID, which no other item has


def only_news(feeds: Sequence[Feed], polls: Iterable[Poll]) -> Iterator[DocumentBatch]:
    """Each poll without the items that its feed has already given unchanged."""
    seen = SeenItems()
    hosts = Counter(feed.host for feed in feeds)
    for poll in polls:
        if hosts[feeds[poll.source].host] > 1:
            _keep_counters_apart(poll)
        arrivals = seen.sift([poll])
        batch = poll.take([arrival.position for arrival in arrivals])
        for document, arrival in zip(batch.documents, arrivals, strict=True):
            document.id = arrival.original or arrival.marks.id
        yield batch


def _keep_counters_apart(poll: Poll) -> None:
    """Two feeds of one site may both count 1, 2, 3. `SeenItems` would give them other ids at each start."""
    for position, document in enumerate(poll.documents):
        details = poll.details_at(position)
        if details.has_guid and not details.is_global and len(details.name) <= _LONGEST_COUNTER:
            document.id = f"{document.id}@{poll.key}"
