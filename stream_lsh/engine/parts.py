"""A batch that is decided in parts, each of which sees the changes of those before it.

Most batches are one part. A cut changes no event, and is made for one of three reasons:

- An append of a few words stands for its whole document, so a batch of them could need gigabytes.
- A message may leave copies to be decided again, which must happen before the next message.
- A move is checked against the stories as they are when it arrives.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stream_lsh.engine.history import Find, find_each
from stream_lsh.engine.keys import name_keys
from stream_lsh.engine.match import MatchCounts
from stream_lsh.engine.outcome import Comparisons, Outcome
from stream_lsh.engine.sketch import APPEND, DELETE, KEEP, MOVE, SKIP, UPSERT, SketchBatch
from stream_lsh.engine.versions import versions_of
from stream_lsh.index.change import Change
from stream_lsh.index.entries import Entries
from stream_lsh.index.memtable import Memtable
from stream_lsh.index.postings import MAX_PLACES, PLACE_MASK
from stream_lsh.kernels.ragged import Ragged

PART_BYTES = 2**23
"""Of the records that a part's appends and overrules stand for. With their keys they take up to ten times as much."""
_AS_SENT = bytes([UPSERT, DELETE, SKIP])
"""The operations whose rows are never larger than their messages."""
_SPARE_PLACES = 2**12
"""The dead entries that a draft's table may hold beyond one for each live one, before it is made anew."""


def parts_of(batch: SketchBatch, find: Find, *, promotes: bool) -> Iterator[SketchBatch]:
    """The batch itself if it needs no cut."""
    needs_none = len(batch) < 2 or not (promotes or batch.ops.tobytes().translate(None, _AS_SENT))
    cuts = [] if needs_none else sorted(_cuts(batch, find, promotes) - {0, len(batch)})
    return map(batch.take, np.split(np.arange(len(batch)), cuts)) if cuts else iter([batch])


def _cuts(batch: SketchBatch, find: Find, promotes: bool) -> set[int]:
    stored = versions_of(find_each(name_keys(batch.names), find))
    sizes: dict[bytes, int] = {}
    contents: dict[bytes, tuple[int, np.ndarray] | None] = {}
    for row in range(len(stored)):
        sizes[stored.name(row)] = stored.records[row].nbytes
        contents[stored.name(row)] = stored.version(row).digest, stored.records[row]
    cuts = set[int]()
    load = 0
    for position, (name, op) in enumerate(zip(batch.names, batch.ops.tolist(), strict=True)):
        record = batch.records[position]
        if op == MOVE:
            cuts |= {position, position + 1}
        elif op == KEEP:
            load += sizes.get(name, 0)
        elif op != SKIP:
            content = (batch.digests.item(position), record) if op == UPSERT else None
            if promotes and name in contents and not _is_resend(content, contents[name]):
                cuts.add(position + 1)
            contents[name] = content
            sizes[name] = record.nbytes + (sizes.get(name, 0) if op == APPEND else 0)
            load += sizes[name] if op == APPEND else 0
        if load > PART_BYTES or position + 1 in cuts:
            cuts.add(position + 1)
            load = 0
    return cuts


def _is_resend(ours: tuple[int, np.ndarray] | None, theirs: tuple[int, np.ndarray] | None) -> bool:
    return ours is not None and theirs is not None and ours[0] == theirs[0] and np.array_equal(ours[1], theirs[1])


class Draft:
    """The parts of a batch that are decided so far. `find` answers as the index would if they had been applied."""

    def __init__(self, first_seq: int, find: Find) -> None:
        self._first_seq = first_seq
        self._find = find
        self._removed = np.empty(0, np.int64)
        """The seqs of the index's entries that have ended."""
        self._added: dict[int, bytes] = {}
        """The live new entries, by seq."""
        self._parts: list[tuple[Outcome, list[Outcome]]] = []
        """Each with the reviews that followed it."""
        self._start_table()
        self.next_seq = first_seq

    def _start_table(self) -> None:
        self._table = Memtable(_SPARE_PLACES, MAX_PLACES)
        self._seqs: list[int] = []
        self._live = np.empty(0, np.bool_)
        self._places: dict[int, int] = {}

    def find(self, keys: Ragged, depth: int) -> Entries:
        stored = self._find(keys, depth + len(self._removed))
        if len(stored) and len(self._removed):
            stored = stored.take(np.flatnonzero(~np.isin(stored.seqs, self._removed)))
        if not len(postings := self._table.find(keys.data, depth, self._live)):
            return stored
        places = np.unique(postings & PLACE_MASK).tolist()
        return Entries.parse(stored.packed.data.data, *(self._added[self._seqs[place]] for place in places))

    def add(self, outcome: Outcome, *, is_review: bool = False) -> None:
        """A review is a batch that the engine made itself, because of the last part's last message."""
        change = outcome.change
        self.next_seq = change.next_seq
        if len(change.removed):
            is_stored = change.removed < self._first_seq
            self._removed = np.concatenate([self._removed, change.removed[is_stored]])
            for seq in change.removed[~is_stored].tolist():
                del self._added[seq]
                self._live[self._places.pop(seq)] = False
        if len(self._seqs) > 2 * len(self._added) + _SPARE_PLACES:
            self._start_table()
            self._enter(Entries.parse(*self._added.values()))
        self._enter(change.added)

        outcome.change = Change.of_metadata(change.next_seq, change.floor, change.metadata)
        outcome.batch = _without_sketches(outcome.batch)  # or all the parts would be in memory at once after all
        if is_review:
            self._parts[-1][1].append(outcome)
        else:
            self._parts.append((outcome, []))

    def _enter(self, entries: Entries) -> None:
        self._table.add(entries, len(self._seqs))
        self._live = np.concatenate([self._live, np.ones(len(entries), np.bool_)])
        for row, seq in enumerate(entries.seqs.tolist()):
            self._places[seq] = len(self._seqs)
            self._seqs.append(seq)
            self._added[seq] = entries.packed[row].tobytes()

    def outcome(self, batch: SketchBatch, floor: int, metadata: dict[bytes, bytes | None]) -> Outcome:
        """Of the whole batch."""
        parts = [part for part, _ in self._parts]
        added = Entries.parse(*self._added.values())
        whole = Outcome(
            batch=batch,
            change=Change(self._first_seq, self.next_seq, floor, added, np.sort(self._removed), metadata),
            seqs=np.concatenate([part.seqs for part in parts]),
            statuses=np.concatenate([part.statuses for part in parts]),
            forwarded=np.concatenate([part.forwarded for part in parts]),
            stories=None if parts[0].stories is None else [story for part in parts for story in part.stories or ()],
            comparisons=Comparisons.concatenate([part.comparisons for part in parts]),
            counts=MatchCounts(),
        )
        start = 0
        for part, reviews in self._parts:
            end = start + len(part.statuses)
            whole.originals |= {start + position: id for position, id in part.originals.items()}
            whole.replaced |= {start + position: seq for position, seq in part.replaced.items()}
            whole.resent |= {start + position: id for position, id in part.resent.items()}
            batch.rejected |= {start + position: fault for position, fault in part.batch.rejected.items()}
            _add_events(whole, part, np.arange(start, end).tolist())
            for review in reviews:
                _add_events(whole, review, [end - 1] * len(review.statuses))
            start = end
        batch.ops = np.concatenate([part.batch.ops for part in parts])
        batch.times = np.concatenate([part.batch.times for part in parts])
        _blank_pieces(batch)
        return whole


def _add_events(whole: Outcome, part: Outcome, positions: list[int]) -> None:
    """`positions` has, for each row of the part, the message of the whole batch that it answers."""
    whole.pairs += part.pairs
    whole.pair_positions += [positions[position] for position in part.pair_positions]
    whole.revised += [each._replace(position=positions[each.position]) for each in part.revised]
    whole.story_events += part.story_events
    whole.truncated += part.truncated
    whole.late += part.late
    whole.counts.candidates += part.counts.candidates
    whole.counts.verifications += part.counts.verifications
    whole.counts.bounded += part.counts.bounded


def _without_sketches(batch: SketchBatch) -> SketchBatch:
    nothing = Ragged.blank(len(batch), np.uint64)
    return replace(batch, records=Ragged.blank(len(batch), np.uint32), keys=nothing, probes=nothing)


def _blank_pieces(batch: SketchBatch) -> None:
    """The sketch of an append's piece must not pass for its document's."""
    if len(rows := np.flatnonzero(batch.ops == APPEND)):
        batch.records = batch.records.replace(rows, Ragged.blank(len(rows), np.uint32))
        batch.keys = batch.keys.replace(rows, Ragged.blank(len(rows), np.uint64))
        batch.probes = batch.probes.replace(rows, Ragged.blank(len(rows), np.uint64))
