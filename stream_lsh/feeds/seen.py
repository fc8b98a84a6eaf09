"""Which items each feed has already given.

The index cannot say: it forgets an item after the window, and a quiet feed lists the same one for years.
"""

from collections.abc import Mapping, Sequence

import msgspec
from xxhash import xxh3_64_intdigest

from stream_lsh.documents import Document, encode_all

MOST_UNLISTED = 1000
"""The items remembered for a feed beyond the most that it has listed, since one may drop out and come back."""
PREFIX = b"watch/seen/"


class _FeedRecord(msgspec.Struct, array_like=True):
    digests: dict[int, int] = {}
    """From the digest of an item's id to that of its content. Those listed longest ago come first."""
    most_listed: int = 0
    """At one time, so that a poll that is cut short makes it forget nothing."""


class SeenItems:
    def __init__(self, stored: Mapping[bytes, bytes]) -> None:
        """`stored` is the metadata under `PREFIX`."""
        self._feeds = {key: msgspec.msgpack.decode(value, type=_FeedRecord) for key, value in stored.items()}
        self._unsaved: set[bytes] = set()

    def sift(self, feed: str, listed: Sequence[Document]) -> tuple[list[int], list[int]]:
        """The positions of the items that no feed has given before, and of those that this one has edited."""
        key, new, edited = feed.encode(), [], []
        record = self._feeds.setdefault(key, _FeedRecord())
        before, now = record.digests, dict[int, int]()
        ids = [_digest(str(item.id)) for item in listed]
        unlisted_contents = {before[id] for id in before.keys() - ids}
        for position, (id, item) in enumerate(zip(ids, listed, strict=True)):
            content = _digest(item.title, item.text, item.url, str(item.ts))
            now[id] = content
            if content in unlisted_contents:  # only its id has changed
                continue
            if id not in before and not any(id in other.digests for other in self._feeds.values()):
                new.append(position)
            elif before.get(id, content) != content:
                edited.append(position)
        if not now.items() <= before.items():
            record.most_listed = max(record.most_listed, len(now))
            unlisted = [(id, content) for id, content in before.items() if id not in now]
            record.digests = dict([*unlisted, *now.items()][-record.most_listed - MOST_UNLISTED :])
            self._unsaved.add(key)
        return new, edited

    @property
    def has_changes(self) -> bool:
        return bool(self._unsaved)

    def changes(self) -> dict[bytes, bytes | None]:
        """The metadata to store, in one change with the items that `sift` has let through since the last call."""
        keys, self._unsaved = self._unsaved, set()
        return {PREFIX + key: msgspec.msgpack.encode(self._feeds[key]) for key in keys}


def _digest(*parts: str | None) -> int:
    return xxh3_64_intdigest(b"\xff".join(encode_all([part or "" for part in parts])))
