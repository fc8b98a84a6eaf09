"""The three kinds of key that find an entry: its band keys, its name, and the documents that it is paired with."""

from collections.abc import Iterable, Sequence

import numpy as np
from xxhash import xxh3_64_intdigest

from stream_lsh.index.entries import KEY_BITS
from stream_lsh.kernels.primitives import mix_few
from stream_lsh.kernels.ragged import Ragged

_CUT = np.uint64(64 - KEY_BITS)
_BETWEEN = b"\xff"  # in no UTF-8 text


def name_of(id: str, scope: str | None) -> bytes:
    return scope.encode() + _BETWEEN + id.encode() if scope else id.encode()


def split_name(name: bytes) -> tuple[str, str | None]:
    """The id and the scope."""
    scope, _, id = name.rpartition(_BETWEEN)
    return id.decode(), scope.decode() or None


def digests_of(values: Sequence[bytes | memoryview]) -> np.ndarray:
    return np.fromiter(map(xxh3_64_intdigest, values), np.uint64, len(values))


def name_keys(names: Sequence[bytes]) -> np.ndarray:
    return digests_of(names) >> _CUT


def link_keys(seqs: Iterable[int]) -> np.ndarray:
    """An entry has one of these for each partner, so that the partner can find it without being written again."""
    return mix_few(~np.fromiter(seqs, np.uint64)) >> _CUT


def scoped_keys(keys: Ragged, scopes: Sequence[str | None]) -> Ragged:
    """A measure's keys as the index takes them. Each scope has its own buckets."""
    if not any(scopes):
        return Ragged(keys.data >> _CUT, keys.offsets)
    salts = np.array([xxh3_64_intdigest(scope.encode()) if scope else 0 for scope in scopes], np.uint64)
    return Ragged((keys.data ^ np.repeat(salts, keys.lengths)) >> _CUT, keys.offsets)
