"""The store of a temporary index. Making a database and removing it costs as much as indexing 5,000 documents.

So it starts as a dictionary, and moves into RocksDB when it outgrows the memory that RocksDB would have given it.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from stream_lsh.index import forks
from stream_lsh.index.store import WRITE_BUFFER_BYTES, Family, Store, Writes

_VALUES_A_WRITE = 256
_Held = dict[tuple[Family, bytes], Any]
"""Bytes or views of them, and None for a value that was deleted."""


class _HeldWrites(Writes):
    def __init__(self, store: "TemporaryStore", held: _Held) -> None:
        self._temporary, self._held, self._pending = store, held, _Held()

    def put(self, family: Family, key: bytes, value: bytes) -> None:
        self._pending[family, key] = value

    def put_all(self, family: Family, pairs: Iterable[tuple[bytes, bytes | memoryview]]) -> None:
        self._pending |= {(family, key): value for key, value in pairs}

    def delete(self, family: Family, key: bytes) -> None:
        self._pending[family, key] = None

    def delete_range(self, family: Family, start: bytes, end: bytes) -> None:
        self._pending |= dict.fromkeys(_between(self._held | self._pending, family, start, end))

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            assert self._temporary._held is self._held, "the store has moved since these writes began"
            self._temporary.written_bytes += sum(map(len, filter(None, self._pending.values())))
            self._held.update(self._pending)  # one step, which Ctrl-C cannot divide


class TemporaryStore(Store):
    """It keeps no log. Only one thread may use it until `share` has been called."""

    def __init__(self, folder: Path) -> None:
        forks.guard(self)
        self.folder, self.written_bytes = folder, 0
        self._held: _Held | None = {}
        if self.exists(folder):
            self.share()

    def share(self) -> None:
        if self._held is None:
            return
        if not hasattr(self, "_handles"):  # or an earlier call was cut short
            super().__init__(self.folder, logged=False)
        while places := list(islice(self._held, _VALUES_A_WRITE)):  # so that RocksDB can reuse their memory
            with super().writing() as writes:
                for family, key in places:
                    if (value := self._held[family, key]) is not None:
                        writes.put(family, key, bytes(value))
            for place in places:
                del self._held[place]
        self._held = None

    def writing(self, *, logged: bool = True) -> Writes:
        if self.written_bytes > WRITE_BUFFER_BYTES:
            self.share()
        return super().writing() if self._held is None else _HeldWrites(self, self._held)

    def get(self, family: Family, key: bytes) -> bytes | None:
        return super().get(family, key) if self._held is None else self._held.get((family, key))

    def get_all(self, family: Family, keys: list[bytes]) -> list[bytes]:
        if self._held is None:
            return super().get_all(family, keys)
        return self._all_there(family, [self._held.get((family, key)) for key in keys])

    def scan(self, family: Family, start: bytes, end: bytes | None = None) -> Iterator[tuple[bytes, bytes]]:
        if (held := self._held) is None:
            return super().scan(family, start, end)
        places = sorted(_between(held, family, start, end))
        return iter([(place[1], bytes(value)) for place in places if (value := held[place]) is not None])

    def flush(self, *families: Family) -> None:
        self.share()
        super().flush(*families)

    def disk_bytes(self) -> int:
        return super().disk_bytes() if self._held is None else 0

    def discard(self) -> None:
        if self._held is None:
            super().discard()

    def close(self) -> None:
        if self._held is not None:
            self._held.clear()
        if hasattr(self, "_handles"):
            super().close()


def _between(held: _Held, family: Family, start: bytes, end: bytes | None) -> list[tuple[Family, bytes]]:
    return [(owner, key) for owner, key in held if owner == family and start <= key and (end is None or key < end)]
