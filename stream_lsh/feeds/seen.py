"""Which items each feed has already given, and under which ids.

The index cannot say: it forgets an item after the window, and a quiet feed lists the same one for years.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from itertools import count

import msgspec

from stream_lsh.documents import Document
from stream_lsh.feeds.earlier_format import EarlierRecords
from stream_lsh.feeds.identity import Marks, digest, is_same_item, is_stub, plain_address, recognised, with_digest
from stream_lsh.feeds.polls import Poll
from stream_lsh.feeds.records import ItemDetails

MOST_UNLISTED = 1000
"""The items remembered for a feed beyond the most that it has listed, since one may drop out and come back."""
PREFIX = b"watch/listed/"
_CHANGING_MARKS = set(Marks.__struct_fields__) - {"id", "is_repeat"}


class Kind(Enum):
    NEW = auto()
    EDITED = auto()
    REPEATED = auto()
    """Another feed gave the very same item first."""
    KNOWN = auto()
    """It was given before and is unchanged, but its entry does not yet name this feed."""


@dataclass(eq=False)
class Arrival:
    """An item that there is something to do about, as its feed last listed it."""

    poll: Poll
    position: int
    marks: Marks
    kind: Kind
    original: str = ""
    """The id of the item that it repeats."""
    stub: str = ""
    """The id of an item of its feed of which it is the fuller version."""
    reuses_name: bool = False
    """Its feed has had another item with its guid or link."""

    @property
    def document(self) -> Document:
        return msgspec.structs.replace(self.poll.documents[self.position], id=self.marks.id)

    @property
    def details(self) -> ItemDetails:
        return self.poll.details_at(self.position)


class _FeedRecord(msgspec.Struct, array_like=True):
    items: list[Marks] = []
    """Those listed longest ago come first."""
    most_listed: int = 0
    """At one time, so that a poll that is cut short makes it forget nothing."""


_decode = msgspec.msgpack.Decoder(_FeedRecord).decode


class SeenItems:
    """The records stay encoded between polls, in which form they take a third of the memory."""

    def __init__(
        self,
        stored: Mapping[bytes, bytes] | None = None,
        followed: Collection[str] | None = None,
        earlier: EarlierRecords | None = None,
    ) -> None:
        """`stored` is the metadata under `PREFIX`. A feed that is not `followed` hands its items on to the others."""
        self._encoded = {key.decode(): value for key, value in (stored or {}).items()}
        self._followed = followed
        self._earlier = earlier
        self._open: dict[str, _FeedRecord] = {}
        self._unsaved: set[str] = set()
        self._giver: dict[int, str] = {}
        """By the digest of an id, the feed that gave it."""
        for key in sorted(self._encoded, key=self._is_followed):
            self._giver |= {_id_digest(item.id): key for item in _decode(self._encoded[key]).items}

    def sift(self, polls: Iterable[Poll]) -> list[Arrival]:
        """Each item that is new or changed in these polls, once. A feed may have several of them, in order.

        Of feeds that bring one item together, that of the highest rank gives it, and then the one that dates it first.
        """
        arrivals: dict[int, Arrival] = {}
        for poll in polls:
            if poll.documents:
                self._compare(poll, arrivals)
        unnamed = [each for each in arrivals.values() if not each.marks.id]
        named: dict[str, Marks] = {}
        for arrival in sorted(unnamed, key=_precedence):
            self._name(arrival, named)
        for key in self._open:
            self._close(key)
        self._open = {}
        return [each for each in arrivals.values() if not each.marks.is_repeat or each.kind is Kind.REPEATED]

    @property
    def has_changes(self) -> bool:
        return bool(self._unsaved)

    def changes(self) -> dict[bytes, bytes | None]:
        """The metadata to store, in one change with the items that `sift` has let through since the last call."""
        keys = self._unsaved
        self._unsaved = set()
        return {PREFIX + key.encode(): self._encoded[key] for key in keys}

    def _compare(self, poll: Poll, arrivals: dict[int, Arrival]) -> None:
        """`arrivals` is by the identity of each one's marks, which stay one object through the item's edits."""
        record = self._record(poll.key)
        listed = [Marks.of(document, poll.details_at(position)) for position, document in enumerate(poll.documents)]
        earlier = recognised(record.items, listed)
        names = {item.name for item in record.items}
        for position, now in enumerate(listed):
            if position not in earlier:
                arrivals[id(now)] = Arrival(poll, position, now, Kind.NEW, reuses_name=now.name in names)
                continue
            marks = listed[position] = record.items[earlier[position]]
            if marks.version != now.version:
                arrival = arrivals.setdefault(id(marks), Arrival(poll, position, marks, Kind.EDITED))
                arrival.poll = poll
                arrival.position = position
            for field in _CHANGING_MARKS:
                setattr(marks, field, getattr(now, field))
        still_listed = set(earlier.values())
        record.items = [item for position, item in enumerate(record.items) if position not in still_listed] + listed
        record.most_listed = max(record.most_listed, len(listed))

    def _name(self, arrival: Arrival, named: dict[str, Marks]) -> None:
        """Give an id to an item that its feed has not listed before. `named` has the open records' items by id."""
        marks = arrival.marks
        key = arrival.poll.key
        proposed = str(arrival.poll.documents[arrival.position].id)
        giver = self._giver.get(_id_digest(proposed))
        given = self._given(giver, proposed, named) if giver and giver != key else None
        if self._earlier and (recalled := self._earlier.recall(arrival.poll, arrival.position, self._has_giver)):
            marks.id = recalled.id or self._free_id(proposed, arrival)
            marks.is_repeat = not recalled.is_own
            arrival.kind = Kind.EDITED if recalled.is_edited else Kind.KNOWN
        elif giver and given and is_same_item(given, marks, arrival.details.is_global):
            if self._is_followed(giver):
                marks.id = self._free_id(proposed, arrival)
                marks.is_repeat = True
                arrival.kind = Kind.REPEATED
                arrival.original = given.id
            else:
                marks.id = given.id
                arrival.kind = Kind.KNOWN if given.version == marks.version else Kind.EDITED
        else:
            marks.id = self._free_id(proposed, arrival)
            earlier = [given] if given else self._record(key).items
            arrival.stub = next((item.id for item in earlier if item.link == marks.link and is_stub(item, marks)), "")
        if arrival.kind is Kind.REPEATED or not marks.is_repeat:
            self._giver[_id_digest(marks.id)] = key
            named[plain_address(marks.id)] = marks

    def _given(self, giver: str, id: str, named: dict[str, Marks]) -> Marks | None:
        if plain_address(id) not in named:
            named |= {plain_address(item.id): item for item in self._record(giver).items if item.id}
        return named.get(plain_address(id))

    def _free_id(self, proposed: str, arrival: Arrival) -> str:
        """The id that the item has in a file, unless another item has had that. Then it gains a digest."""
        others = (with_digest(proposed, arrival.poll.key, str(arrival.marks.version), str(n)) for n in count())
        id = next(others) if arrival.reuses_name else proposed
        while self._has_giver(id) or (self._earlier and self._earlier.has_given(id)):
            id = next(others)
        return id

    def _record(self, key: str) -> _FeedRecord:
        if key not in self._open:
            self._open[key] = _decode(self._encoded[key]) if key in self._encoded else _FeedRecord()
        return self._open[key]

    def _close(self, key: str) -> None:
        record = self._open[key]
        excess = max(0, len(record.items) - record.most_listed - MOST_UNLISTED)
        for item in record.items[:excess]:
            if self._giver.get(_id_digest(item.id)) == key:
                del self._giver[_id_digest(item.id)]
        del record.items[:excess]
        if (encoded := msgspec.msgpack.encode(record)) != self._encoded.get(key):
            self._encoded[key] = encoded
            self._unsaved.add(key)

    def _has_giver(self, id: str) -> bool:
        return _id_digest(id) in self._giver

    def _is_followed(self, key: str) -> bool:
        return self._followed is None or key in self._followed


def _precedence(arrival: Arrival) -> tuple[int, bool, int, int]:
    time_ms = arrival.marks.time_ms
    return -arrival.poll.rank, time_ms is None, time_ms or 0, arrival.poll.source


def _id_digest(id: str) -> int:
    return digest(plain_address(id))
