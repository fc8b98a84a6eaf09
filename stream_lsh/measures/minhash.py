"""MinHash: two sets have the same least hash with a chance equal to their Jaccard similarity.

Broder, On the resemblance and containment of documents, 1997. Shingle hashes are well mixed already, so
`a * x mod 2^32` with an odd `a` is enough of a permutation, and it costs one vector multiply.
"""

from collections.abc import Sequence

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import GOLDEN, mix, random_words
from stream_lsh.kernels.ragged import Ragged, Rows, offsets_of, row_of
from stream_lsh.kernels.simd import HALF_BLOCK, least_products
from stream_lsh.measures.base import Measure
from stream_lsh.measures.features import Features
from stream_lsh.measures.scurve import choose_banding, found_probability
from stream_lsh.settings import Settings

_LENGTH_STEP = 16
"""A stored signature's length is a multiple of this."""


class MinHash:
    def __init__(self, bands: int, rows: int) -> None:
        self._bands, self._rows = bands, rows
        self.length = -(-bands * rows // _LENGTH_STEP) * _LENGTH_STEP
        padded = -(-self.length // HALF_BLOCK) * HALF_BLOCK
        self.multipliers = random_words(padded, seed=1).astype(np.uint32) | np.uint32(1)

    def signatures(self, hashes: Ragged) -> np.ndarray:
        """uint32[rows, length] from uint64 hashes, of which the low halves count. Signatures merge by minimum."""
        signatures = np.empty((len(hashes), len(self.multipliers)), np.uint32)
        _sign_all((hashes.data.astype(np.uint32), hashes.offsets), self.multipliers, signatures)
        return np.ascontiguousarray(signatures[:, : self.length])

    def band_keys(self, signatures: np.ndarray) -> np.ndarray:
        """uint64[rows, bands]."""
        return band_keys(signatures, self._bands, self._rows)


class MinHashed(Measure):
    """A measure of shingles or items whose band keys come from one MinHash signature."""

    reads_only_shingles = True
    is_metric = True

    def __init__(self, settings: Settings, stop_shingles: np.ndarray | None = None) -> None:
        self.bands, self.rows = choose_banding(settings.threshold, settings)
        self._features = Features(settings, stop_shingles)
        self._minhash = MinHash(self.bands, self.rows)

    def faults(self, documents: Sequence[Document]) -> dict[int, DocumentError]:
        return self._features.faults(documents)

    def candidate_probability(self, scores: np.ndarray) -> np.ndarray:
        return found_probability(scores, self.bands, self.rows)

    def _resized(self, stored: np.ndarray, of_sample: np.ndarray) -> np.ndarray:
        """Signatures of a sampled set, at this measure's length. Those of any length start with the same values.

        The values that were not stored can only come from the sample, so bands that hold one seldom meet.
        """
        length = min(stored.shape[-1], self._minhash.length)
        return np.concatenate([stored[..., :length], of_sample[..., length:]], axis=-1)

    def _keys(self, signatures: np.ndarray, filled: np.ndarray) -> Ragged:
        """The band keys of the documents that are `filled`, and none for the empty ones."""
        keys = self._minhash.band_keys(signatures)
        if np.count_nonzero(filled) == len(filled):
            return Ragged.of_matrix(keys)
        return Ragged(keys[filled].ravel(), offsets_of(filled * self.bands))


@kernel
def sign(lows: np.ndarray, multipliers: np.ndarray, signature: np.ndarray) -> None:
    """Write the signature of one set of uint32 hashes. It is as long as `multipliers`."""
    for start in range(0, len(multipliers), HALF_BLOCK):
        least_products(lows, multipliers, start, signature)


@kernel
def _sign_all(sets: Rows, multipliers: np.ndarray, signatures: np.ndarray) -> None:
    for i in range(len(signatures)):
        sign(row_of(sets, i), multipliers, signatures[i])


@kernel
def hash_bands(signature: np.ndarray, rows: int, keys: np.ndarray) -> None:
    """Fill uint64 `keys`, one for each band of a uint32 signature. Equal values in two bands give different keys."""
    for band in range(len(keys)):
        key = np.uint64(band + 1) * GOLDEN
        for row in range(rows):
            key = (key ^ key >> np.uint64(29) ^ np.uint64(signature[np.uint64(band * rows + row)])) * GOLDEN
        keys[band] = mix(key)


@kernel
def band_keys(signatures: np.ndarray, bands: int, rows: int) -> np.ndarray:
    """uint64[documents, bands] from uint32[documents, at least bands * rows]."""
    keys = np.empty((len(signatures), bands), np.uint64)
    for i in range(len(signatures)):
        hash_bands(signatures[i], rows, keys[i])
    return keys
