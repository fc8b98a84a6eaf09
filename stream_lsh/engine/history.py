"""What a batch's messages do to the earlier versions of their documents."""

from collections.abc import Callable

import msgspec
import numpy as np

from stream_lsh.engine.keys import link_keys, scoped_keys
from stream_lsh.engine.sketch import APPEND, DELETE, SKIP, SketchBatch
from stream_lsh.engine.versions import StoredVersions, versions_of
from stream_lsh.index.entries import NO_ENTRIES, Entries
from stream_lsh.kernels.ragged import Ragged, even_offsets
from stream_lsh.measures.base import Measure, Sketches
from stream_lsh.times import NO_TIME

Find = Callable[[Ragged, int], Entries]
"""`Index.find`, or the same question put to every shard."""
_ALL = 2**40


class History(msgspec.Struct):
    replaced: dict[int, int] = {}
    """By a message's position, the seq of the live version that it ends."""
    lapsed: set[int] = set()
    """The positions that come over a window after the version that they end. To them it has expired."""
    entries: Entries = NO_ENTRIES
    """The stored versions that are ended, and every stored document that they are paired with."""


def trace(
    batch: SketchBatch,
    name_keys: np.ndarray,
    first_seq: int,
    floors: np.ndarray,
    window_ms: int | None,
    find: Find,
    measure: Measure,
) -> History:
    """Find each message's predecessor, in the index or in the batch, and bring the batch's appends up to date."""
    found = find(Ragged(name_keys, even_offsets(len(name_keys), 1)), _ALL)
    if not len(found) and len(set(batch.names)) == len(batch):
        return History()
    history, stored, extended = History(), versions_of(found), dict[int, Sketches]()
    latest = {stored.name(row): (seq, row) for row, seq in enumerate(stored.seqs.tolist())}
    for position, (name, op) in enumerate(zip(batch.names, batch.ops.tolist(), strict=True)):
        if op == SKIP:
            continue
        if name in latest and latest[name][0] >= floors[position]:
            seq, row = latest[name]
            history.replaced[position] = seq
            time = stored.times[row] if seq < first_seq else batch.times[row]
            if window_ms and time != NO_TIME and batch.times[position] - time > window_ms:
                history.lapsed.add(position)
            elif op == APPEND:
                source = stored.records if seq < first_seq else batch.records
                record = extended[row].records[0] if seq >= first_seq and row in extended else source[row]
                extended[position] = measure.extend(record, batch.documents[position])
        latest[name] = first_seq + position, position
        if op == DELETE:
            del latest[name]
    if extended:
        _replace_sketches(batch, extended)
    if len(found):
        history.entries = Entries.merge([found, _partners(stored, find)])
    return history


def _replace_sketches(batch: SketchBatch, extended: dict[int, Sketches]) -> None:
    rows, sketches = np.array(list(extended)), extended.values()
    scopes = [batch.scopes[row] for row in extended]
    keys = Ragged.concatenate([sketch.keys for sketch in sketches])
    probes = Ragged.concatenate([sketch.probes or Ragged.blank(1, np.uint64) for sketch in sketches])
    batch.records = batch.records.replace(rows, Ragged.concatenate([sketch.records for sketch in sketches]))
    batch.keys = batch.keys.replace(rows, scoped_keys(keys, scopes))
    batch.probes = batch.probes.replace(rows, scoped_keys(probes, scopes))
    batch.digests = batch.digests.copy()
    batch.digests[rows] = 0  # the whole text is not known


def _partners(stored: StoredVersions, find: Find) -> Entries:
    """Older partners are found by their names, and newer ones by their links to these versions."""
    older = [key for row in range(len(stored)) for key, _ in stored.version(row).relations.links.values()]
    keys = np.concatenate([np.array(older, np.uint64), link_keys(stored.seqs.tolist())])
    return find(Ragged.of_matrix(keys[:, None]), _ALL)
