"""Jaccard similarity, |A ∩ B| / |A ∪ B|, of shingles or items, bucketed by MinHash."""

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import borrowed
from stream_lsh.kernels.ragged import Ragged, Rows, row_of
from stream_lsh.measures import sets
from stream_lsh.measures.base import Sketches
from stream_lsh.measures.contents import Contents
from stream_lsh.measures.minhash import MinHashed, hash_bands, sign
from stream_lsh.text.shingles import Shingles, seam_length, seam_lengths


class Jaccard(MinHashed):
    """A record's trailer is the seam, and then the signature of the settled shingles.

    Most documents are never appended to, and a signature is nearly as large as their shingles. So it is stored from
    the first append on, and for a set so large that the record holds only a sample.
    """

    def sketch(self, contents: Contents) -> Sketches:
        return self._sketch(self._features.of(contents))

    def extend(self, record: np.ndarray, piece: Document) -> Sketches:
        earlier = sets.unpack(record)
        return self._extend(earlier, self._features.of(Contents([piece]), earlier.trailer))

    def rekey(self, records: Ragged, dimension: int = 0) -> Sketches:
        members = sets.members_of(records)
        signatures = self._minhash.signatures(members)
        trailers = sets.trailers_of(records)
        rows, renewed = np.flatnonzero(trailers.lengths > seam_lengths(trailers)), []
        for row in rows.tolist():  # those that hold a signature
            earlier = sets.unpack(records[row])
            stored = earlier.trailer[seam_length(earlier.trailer) :]
            (signature,) = self._minhash.signatures(Ragged.of([earlier.settled], np.uint64))
            if earlier.ceiling != sets.NO_CEILING:
                signature = self._resized(stored, signature)
            signatures[row] = np.minimum(signatures[row], signature)
            renewed.append(np.concatenate([records[row][: -len(stored)], signature]))
        keys = self._keys(signatures, members.lengths > 0)
        return Sketches(records.replace(rows, Ragged.of(renewed, np.uint32)), keys)

    def score(self, records: Ragged, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shared, left_size, right_size, exact = sets.overlaps(records, left, right)
        return shared / np.maximum(left_size + right_size - shared, 1), exact

    def _sketch(self, shingles: Shingles) -> Sketches:
        hashes, settled, seams = shingles.hashes, shingles.settled, shingles.seams
        banding = self._minhash.multipliers, self.bands, self.rows
        records, keys, has_large = _sketch_all(hashes.rows, settled, seams.rows, *banding)
        sketches = Sketches(Ragged(*records), Ragged(*keys))
        if not has_large:
            return sketches
        large = np.flatnonzero(settled > sets.MAX_MEMBERS)
        rows = (Shingles(hashes.take(row), settled[row], seams.take(row)) for row in large[:, None])
        sampled = [self._extend(sets.NOTHING, row) for row in rows]
        return Sketches(
            sketches.records.replace(large, Ragged.concatenate([each.records for each in sampled])),
            sketches.keys.replace(large, Ragged.concatenate([each.keys for each in sampled])),
        )

    def _extend(self, earlier: sets.Unpacked, piece: Shingles) -> Sketches:
        """Only the piece and its seam are hashed. Their signature and the earlier one merge by minimum."""
        settled, provisional = np.split(piece.hashes.data, piece.settled)
        stored = earlier.trailer[seam_length(earlier.trailer) :] if len(earlier.trailer) else earlier.trailer
        parts = Ragged.of([earlier.settled[:0] if len(stored) else earlier.settled, settled, provisional], np.uint64)
        of_earlier, of_settled, of_provisional = self._minhash.signatures(parts)
        signature = np.minimum(stored if len(stored) else of_earlier, of_settled)

        record = sets.grow(earlier, settled, provisional, np.concatenate([piece.seams.data, signature]))
        filled = np.array([len(earlier.settled) + len(piece.hashes.data) > 0])
        return Sketches(record, self._keys(np.minimum(signature, of_provisional)[None], filled))


@kernel
def _sketch_all(
    hashes: Rows, settled: np.ndarray, seams: Rows, multipliers: np.ndarray, bands: int, rows: int
) -> tuple[Rows, Rows, bool]:
    """Records and band keys, each while its hashes are in the cache. A set too large to keep whole is left blank."""
    hashes, seams, multipliers = borrowed((hashes, seams, multipliers))
    records, table, highs = sets.room_to_pack(hashes, seams)
    keys, signature = np.empty(len(settled) * bands, np.uint64), np.empty(len(multipliers), np.uint32)
    ends, key_ends = np.zeros(len(settled) + 1, np.int64), np.zeros(len(settled) + 1, np.int64)
    end = key_end = 0
    has_large = False
    for i in range(len(settled)):
        if settled[i] > sets.MAX_MEMBERS:
            has_large = True
        else:
            record, row = records[end:], row_of(hashes, i)
            end += sets.pack_one(row, settled[i], sets.NO_CEILING, row_of(seams, i), record, table, highs)
            if len(row):
                sign(sets.members(record), multipliers, signature)
                hash_bands(signature, rows, keys[key_end : key_end + bands])
                key_end += bands
        ends[i + 1], key_ends[i + 1] = end, key_end
    return (records[:end], ends), (keys[:key_end], key_ends), has_large
