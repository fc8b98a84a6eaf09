"""All that an index holds, apart from how it is stored: what `reshard` and `rebuild` read and write."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stream_lsh.errors import StateError
from stream_lsh.index.change import Change
from stream_lsh.index.entries import NO_ENTRIES, Entries
from stream_lsh.index.header import Header
from stream_lsh.index.index import Index
from stream_lsh.index.store import Store

_METADATA_BYTES = 2**22
_NO_SEQS = np.empty(0, np.int64)


@dataclass(frozen=True)
class IndexContents:
    header: Header
    next_seq: int
    floor: int
    metadata: dict[bytes, bytes]
    entries: Callable[[], Iterator[Entries]]
    """Each call gives all the live entries in order of seq, some megabytes at a time."""
    archive: Iterable[dict[bytes, bytes | None]] = ()
    """Its rows as metadata, some megabytes at a time."""

    def changes(self) -> Iterator[Change]:
        """The changes that make an empty index into this one: the entries, the metadata, and last of all the floor."""
        first_seq = size = 0
        for entries in filter(len, self.entries()):
            next_seq = int(entries.seqs[-1]) + 1
            yield Change(first_seq, next_seq, 0, entries, _NO_SEQS, {})
            first_seq = next_seq
        for rows in self.archive:
            yield Change(first_seq, self.next_seq, 0, NO_ENTRIES, _NO_SEQS, rows)
            first_seq = self.next_seq
        metadata: dict[bytes, bytes | None] = {}
        for key, value in self.metadata.items():
            metadata[key] = value
            if (size := size + len(key) + len(value)) >= _METADATA_BYTES:
                yield Change(first_seq, self.next_seq, 0, NO_ENTRIES, _NO_SEQS, metadata)
                first_seq, metadata, size = self.next_seq, {}, 0
        yield Change(first_seq, self.next_seq, 0, NO_ENTRIES, _NO_SEQS, metadata)
        yield Change.of_metadata(self.next_seq, self.floor, {})


def contents_of(leader: Index, shards: Sequence[Index] = ()) -> IndexContents:
    """The indexes must stay open and unchanged while the entries are read."""
    indexes = shards or [leader]
    for index in (leader, *shards):
        index.require_whole()

    def entries() -> Iterator[Entries]:
        return _interleaved([index.live_entries() for index in indexes])

    progress = leader.progress
    metadata = leader.metadata.under(b"")
    return IndexContents(leader.header, progress.next_seq, progress.floor, metadata, entries, leader.archive.rows())


def write_folder(folder: Path, contents: IndexContents) -> None:
    """If it fails, it leaves a part of the index. So give it a temporary folder, and rename that."""
    if Store.exists(folder):
        raise StateError(f"{folder} already holds an index. Give a new folder.")
    with closing(Index(folder, contents.header)) as index:
        for change in contents.changes():
            index.apply(change)


def _interleaved(streams: list[Iterator[Entries]]) -> Iterator[Entries]:
    """Merge streams that are each in order of seq, and have no empty chunk."""
    heads = {stream: head for stream in streams if (head := next(stream, None)) is not None}
    while heads:
        last, ready = min(head.seqs[-1] for head in heads.values()), []
        for stream, head in list(heads.items()):
            cut = int(np.searchsorted(head.seqs, last, side="right"))
            ready.append(head if cut == len(head) else head.take(np.arange(cut)))
            if (rest := head.take(np.arange(cut, len(head))) or next(stream, None)) is None:
                del heads[stream]
            else:
                heads[stream] = rest
        yield Entries.merge(ready)
