"""What a batch's messages do to the earlier versions of their documents."""

from collections.abc import Callable

import msgspec
import numpy as np

from stream_lsh.engine.keys import link_keys, scoped_keys
from stream_lsh.engine.sketch import APPEND, CARRIES_CONTENT, DELETE, SKIP, SketchBatch
from stream_lsh.engine.versions import StoredVersions, versions_of
from stream_lsh.index.entries import NO_ENTRIES, Entries
from stream_lsh.kernels.ragged import Ragged, even_offsets
from stream_lsh.measures.base import Measure, Sketches
from stream_lsh.times import NO_TIME

Find = Callable[[Ragged, int], Entries]
"""`Index.find`, or the same question put to every shard."""
_ALL = 2**40
_NO_RECORD = Ragged.blank(1, np.uint32)


class History(msgspec.Struct):
    replaced: dict[int, int] = {}
    """By a message's position, the seq of the live version that it ends."""
    lapsed: set[int] = set()
    """The upserts and appends that come over a window after the version that they end. To them it has expired."""
    entries: Entries = NO_ENTRIES
    """The stored versions that are ended, and every stored document that they are paired with."""
    set_aside: dict[int, np.ndarray] = {}
    """By position, the records of appended versions that the batch ends again. The batch has blanks in their place.

    They are large, and seldom compared, so they are not copied until one is.
    """


def find_each(keys: np.ndarray, find: Find) -> Entries:
    """Every live entry that has one of these name keys or link keys."""
    return find(Ragged(keys, even_offsets(len(keys), 1)), _ALL)


def find_partners(stored: StoredVersions, find: Find) -> Entries:
    """Older partners are found by their names, and newer ones by their links to these versions."""
    older = [key for row in range(len(stored)) for key, _ in stored.version(row).relations.links.values()]
    return find_each(np.concatenate([np.array(older, np.uint64), link_keys(stored.seqs.tolist())]), find)


def trace(
    batch: SketchBatch,
    name_keys: np.ndarray,
    first_seq: int,
    floors: np.ndarray,
    window_ms: int | None,
    find: Find,
    measure: Measure,
    dimension: int,
) -> History:
    """Find each message's predecessor, in the index or in the batch, and make whole documents of those that need it.

    An append is joined to its predecessor. A revision gets its predecessor's record, digest and time.
    """
    found = find_each(name_keys, find)
    if not len(found) and len(set(batch.names)) == len(batch):
        return History()
    history = History()
    stored = versions_of(found)
    latest = {stored.name(row): (seq, row) for row, seq in enumerate(stored.seqs.tolist())}
    digests = batch.digests.copy()
    extended: dict[int, Sketches] = {}
    revised: dict[int, np.ndarray] = {}

    def record_of(seq: int, row: int) -> np.ndarray:
        if seq < first_seq:
            return stored.records[row]
        return extended[row].records[0] if row in extended else revised.get(row, batch.records[row])

    for position, (name, op) in enumerate(zip(batch.names, batch.ops.tolist(), strict=True)):
        if op == SKIP:
            continue
        if name in latest and latest[name][0] >= floors[position]:
            seq, row = latest[name]
            history.replaced[position] = seq
            time = stored.times[row] if seq < first_seq else batch.times[row]
            if CARRIES_CONTENT[op]:
                if window_ms and time != NO_TIME and batch.times[position] - time > window_ms:
                    history.lapsed.add(position)
                elif op == APPEND:
                    extended[position] = measure.extend(record_of(seq, row), batch.documents[position])
                    digests[position] = 0  # the whole text is not known
            elif op != DELETE:
                revised[position] = record_of(seq, row)
                digests[position] = stored.version(row).digest if seq < first_seq else digests[row]
                batch.times[position] = time
        elif not CARRIES_CONTENT[op]:
            continue
        latest[name] = first_seq + position, position
        if op == DELETE:
            del latest[name]

    batch.digests = digests
    for seq in history.replaced.values():
        if whole := extended.get(seq - first_seq):
            history.set_aside[seq - first_seq] = whole.records.data
            extended[seq - first_seq] = Sketches(_NO_RECORD, whole.keys, whole.probes)
    if extended:
        _replace_sketches(batch, list(extended), list(extended.values()))
    if revised:
        records = Ragged.of(list(revised.values()), np.uint32)
        _replace_sketches(batch, list(revised), [measure.rekey(records, dimension)])
    if len(found):
        history.entries = Entries.merge([found, find_partners(stored, find)])
    return history


def _replace_sketches(batch: SketchBatch, positions: list[int], sketches: list[Sketches]) -> None:
    rows = np.array(positions)
    scopes = [batch.scopes[position] for position in positions]
    keys = Ragged.concatenate([each.keys for each in sketches])
    probes = Ragged.concatenate([each.probes or Ragged.blank(len(each.keys), np.uint64) for each in sketches])
    batch.records = _with_rows(batch.records, rows, Ragged.concatenate([each.records for each in sketches]))
    batch.keys = _with_rows(batch.keys, rows, scoped_keys(keys, scopes))
    batch.probes = _with_rows(batch.probes, rows, scoped_keys(probes, scopes))


def _with_rows(column: Ragged, rows: np.ndarray, others: Ragged) -> Ragged:
    return others if len(others) == len(column) else column.replace(rows, others)
