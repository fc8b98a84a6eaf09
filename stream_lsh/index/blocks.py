"""Entries on disk, several to a RocksDB value: a put for each document would cost more than all the rest."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stream_lsh.index.entries import Entries
from stream_lsh.index.store import Store, Writes
from stream_lsh.kernels.compiling import kernel

BLOCK_BYTES = 4096


def block_key(first_seq: int) -> bytes:
    return first_seq.to_bytes(8)


def write_blocks(writes: Writes, entries: Entries) -> np.ndarray:
    """Returns the blocks' names: the seq that each starts with."""
    names, bounds = _cut(entries.packed.offsets, entries.seqs)
    data = entries.packed.data.data
    values = (data[start:end] for start, end in pairwise(bounds.tolist()))
    writes.put_all("blocks", zip(map(block_key, names.tolist()), values, strict=True))
    return names


@kernel
def _cut(offsets: np.ndarray, seqs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From entries' offsets and seqs: int64[blocks], the blocks' names, and int64[blocks + 1], their offsets."""
    names, bounds, count = np.empty(len(offsets), np.int64), np.empty(len(offsets), np.int64), 0
    for i in range(len(seqs)):
        if i == 0 or offsets[i] // BLOCK_BYTES != offsets[i - 1] // BLOCK_BYTES:
            names[count], bounds[count] = seqs[i], offsets[i]
            count += 1
    bounds[count] = offsets[-1]
    return names[:count], bounds[: count + 1]


def read_entries(store: Store, names: np.ndarray, seqs: np.ndarray) -> Entries:
    """The entries with these seqs (sorted and distinct), from the blocks with these names (sorted)."""
    entries = Entries.pick(store.get_all("blocks", list(map(block_key, dict.fromkeys(names.tolist())))), seqs)
    if len(entries) < len(seqs):
        raise store.corrupt("a document is missing from its block")
    return entries


def remove_entries(store: Store, writes: Writes, names: np.ndarray, seqs: np.ndarray) -> int:
    """Write the blocks again without these entries. Returns how many bytes smaller they are."""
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
    return len(entries.packed.data) - len(left.packed.data)


def remove_expired(store: Store, writes: Writes, names: np.ndarray, floor: int) -> None:
    """Remove the entries below the floor. `names` are the blocks of the oldest segment, which holds all of those."""
    if len(started := names[names < floor]):
        writes.delete_range("blocks", b"", key := block_key(int(started[-1])))
        if (value := store.get("blocks", key)) is not None:
            seqs = Entries.parse(value).seqs
            remove_entries(store, writes, started[-1:], seqs[seqs < floor])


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
