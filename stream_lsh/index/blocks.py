"""Entries on disk, several to a RocksDB value: a put for each document would cost more than all the rest."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stream_lsh.index.entries import Entries
from stream_lsh.index.store import Store, Writes

BLOCK_BYTES = 4096


def block_key(first_seq: int) -> bytes:
    return first_seq.to_bytes(8)


def write_blocks(writes: Writes, entries: Entries, seqs: np.ndarray) -> np.ndarray:
    """Returns the blocks' names: the seq that each starts with."""
    offsets = entries.packed.offsets
    starts = np.flatnonzero(np.diff(offsets[:-1] // BLOCK_BYTES, prepend=-1))
    data, bounds = entries.packed.data.data, [*offsets[starts].tolist(), int(offsets[-1])]
    values = (data[start:end].tobytes() for start, end in pairwise(bounds))
    writes.put_all("blocks", zip(map(block_key, seqs[starts].tolist()), values, strict=True))
    return seqs[starts]


def read_entries(store: Store, names: np.ndarray, seqs: np.ndarray) -> Entries:
    """The entries with these seqs (sorted and distinct), from the blocks with these names (sorted)."""
    entries = Entries.pick(store.get_all("blocks", list(map(block_key, dict.fromkeys(names.tolist())))), seqs)
    if len(entries) < len(seqs):
        raise store.corrupt("a document is missing from its block")
    return entries


def remove_entries(store: Store, writes: Writes, names: np.ndarray, seqs: np.ndarray) -> None:
    """Write the blocks again without these entries, so that edits and deletes leave no content behind."""
    distinct = np.unique(names)
    keys = list(map(block_key, distinct.tolist()))
    entries = Entries.parse(*store.get_all("blocks", keys))
    left = entries.take(np.flatnonzero(~np.isin(entries.seqs, seqs)))
    bounds = left.packed.offsets[np.searchsorted(left.seqs, distinct)].tolist()
    for key, (start, end) in zip(keys, pairwise([*bounds, len(left.packed.data)]), strict=True):
        if start < end:
            writes.put("blocks", key, left.packed.data[start:end].tobytes())
        else:
            writes.delete("blocks", key)


def scan_blocks(store: Store, first_seq: int, end_seq: int) -> Iterator[tuple[np.ndarray, Entries]]:
    """The names and entries of the blocks in a range, some megabytes at a time."""
    names, values, size = [], [], 0
    for key, value in store.scan("blocks", block_key(first_seq), block_key(end_seq)):
        names.append(int.from_bytes(key))
        values.append(value)
        if (size := size + len(value)) >= 2**22:
            yield np.array(names), Entries.parse(*values)
            names, values, size = [], [], 0
    if names:
        yield np.array(names), Entries.parse(*values)
