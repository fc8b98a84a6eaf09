"""From symbols to tokens, and to the units that shingles are made of."""

import re
from collections.abc import Sequence

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import GOLDEN, mix
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.kernels.simd import BLOCK, bits_of, running_sums, trailing_zeros
from stream_lsh.rules import Rules
from stream_lsh.text.folding import fold
from stream_lsh.text.unicode import KIND_SHIFT, POINT_MASK, SEPARATOR, SPACED, UNSPACED

_SPACE = 0x20
_POWERS = np.array([pow(int(GOLDEN), place, 2**64) for place in range(BLOCK + 1)], np.uint64)
_INVERSE_POWERS = np.array([pow(int(GOLDEN), -1 - place, 2**64) for place in range(BLOCK)], np.uint64)
_ALL_BITS = ~np.uint64(0)


def token_hashes(texts: Sequence[str], rules: Rules) -> Ragged:
    """A well-mixed uint64 for each token of each text, in order. It is also the hash of that one-word shingle."""
    symbols = fold(texts, rules)
    hashes, offsets = _hash_all(np.concatenate([symbols.data, np.zeros(BLOCK, np.uint32)]), symbols.offsets)
    return Ragged(mix(hashes + GOLDEN), offsets)


def tokens(text: str, rules: Rules) -> list[str]:
    """The folded tokens, to show to people. They line up with `token_hashes`."""
    symbols = fold([text], rules).data
    unspaced = symbols >> KIND_SHIFT == UNSPACED
    breaks = np.flatnonzero(unspaced[1:] | unspaced[:-1]) + 1
    return re.findall("[^\0]+", np.insert(symbols & POINT_MASK, breaks, 0).tobytes().decode("utf-32-le"))


@kernel
def _hash_all(symbols: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unmixed uint64 hash of each token of each row of symbols, and int64[rows + 1] offsets."""
    hashes = np.empty(len(symbols) + 1, np.uint64)
    ends = np.zeros(len(offsets), np.int64)
    for i in range(len(offsets) - 1):
        text, length = symbols[offsets[i] :], offsets[i + 1] - offsets[i]
        count, carry, kind = words(text, length, np.uint64(0), np.int64(SEPARATOR), hashes[ends[i] :])
        hashes[ends[i] + count] = carry
        ends[i + 1] = ends[i] + count + (kind != SEPARATOR)
    return hashes[: ends[-1]], ends


@kernel
def words(
    symbols: np.ndarray, length: int, carry: np.uint64, kind: np.int64, units: np.ndarray
) -> tuple[int, np.uint64, np.int64]:
    """Write the hash of each token that ends in `symbols[:length]`. Returns their count, and the state to go on with.

    `carry` is the hash so far of the open token, and `kind` is the last symbol's. A token's hash is a polynomial in
    `GOLDEN`. Symbol by symbol, each multiply would wait for the last. So a block's symbols are divided by their places'
    powers and summed up all at once, and a token is then the difference of two sums, times its end's power.

    Both arrays need `BLOCK` spare elements. `units` holds the sums until the hashes replace them.
    """
    count, one = np.uint64(0), np.uint64(1)
    for start in range(0, length, BLOCK):
        size = np.uint64(min(BLOCK, length - start))
        spaced, unspaced = (
            bits_of(symbols, start, SPACED << KIND_SHIFT),
            bits_of(symbols, start, UNSPACED << KIND_SHIFT),
        )
        ends = (spaced << one | np.uint64(kind & SPACED)) & ~spaced | unspaced << one | np.uint64(kind >> 1)
        ends &= _ALL_BITS >> np.uint64(BLOCK) - size
        sums, before = count, np.uint64(0)
        units[sums] = carry
        running_sums(symbols, start, _INVERSE_POWERS, carry, units, sums + one)
        whole = units[sums + size]
        while ends:
            end = trailing_zeros(ends)
            ends &= ends - one
            total = units[sums + end]
            units[count] = (total - before) * _POWERS[end]
            count, before = count + one, total
        carry, kind = (whole - before) * _POWERS[size], np.int64(symbols[np.uint64(start) + size - one] >> KIND_SHIFT)
    return int(np.int64(count)), carry, kind


@kernel
def characters(
    symbols: np.ndarray, carry: np.uint64, kind: np.int64, units: np.ndarray
) -> tuple[int, np.uint64, np.int64]:
    """Like `words`, for the characters of the tokens joined by one space. `carry` is 1 once there has been a token."""
    count = 0
    for symbol in symbols:
        following = np.int64(symbol >> KIND_SHIFT)
        if following != SEPARATOR:
            if carry and not kind & following & SPACED:
                units[count] = _SPACE
                count += 1
            units[count] = symbol
            count += 1
            carry = np.uint64(1)
        kind = following
    return count, carry, kind
