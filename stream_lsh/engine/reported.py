"""The reported pairs of the documents that a batch edits.

An original can have thousands of copies, and be edited as often. So while a batch is resolved, a pair belongs to two
documents and not to two versions, and an edit that ends no pair changes nothing here. A document is named by the pool
row of its first version. The pairs become `Relations.links` again at the batch's end.
"""

from collections.abc import Callable, Iterator

import numpy as np

from stream_lsh.engine.keys import link_keys
from stream_lsh.engine.match import CandidatePool
from stream_lsh.engine.versions import StoredVersions

_NO_ROWS = np.empty(0, np.int64)


class ReportedPairs:
    """`earlier` gives, by position, the row of the version that each message ends. Call `edit` for each, in order."""

    def __init__(self, stored: StoredVersions, pool: CandidatePool, earlier: dict[int, int]) -> None:
        self._pool = pool
        self._documents: dict[int, int] = {}
        """By row, for every version of an edited document."""
        for position, before in earlier.items():
            self._documents[pool.base + position] = self._documents.setdefault(before, before)
        self._pairs: dict[int, dict[int, bool]] = {document: {} for document in self._documents.values()}
        """For each edited document: by partner, whether the edited one was the event's `id`."""
        self._present = np.arange(len(pool.seqs))
        """By document, the row of its latest version so far."""
        if edited := {stored.seqs.item(row): row for row in self._pairs if row < pool.base}:
            self._load(stored, edited)

    def _load(self, stored: StoredVersions, edited: dict[int, int]) -> None:
        """Only the newer version of a pair lists it. `edited` gives rows by seq."""
        rows = dict(zip(stored.seqs.tolist(), range(len(stored)), strict=True))
        for row in edited.values():
            links = stored.version(row).relations.links
            self._pairs[row].update({rows[seq]: mine for seq, (_, mine) in links.items() if seq in rows})
        if len(stored) == 1:
            return
        linking = np.isin(stored.keys.data, link_keys(edited)).nonzero()[0]
        for row in set((stored.keys.offsets.searchsorted(linking, "right") - 1).tolist()):
            links = stored.version(row).relations.links
            for seq in links.keys() & edited.keys():
                self._pairs[edited[seq]][row] = not links[seq][1]

    def edit(self, row: int) -> np.ndarray:
        """The row takes over its earlier version's pairs. Returns the rows of the live partners, oldest first."""
        self._present[document := self._documents[row]] = row
        if not (pairs := self._pairs[document]):
            return _NO_ROWS
        partners = np.sort(self._present[np.fromiter(pairs, np.int64, len(pairs))])
        return partners[partners >= self._pool.lowest[row - self._pool.base]]

    def with_partners(self, row: int) -> Callable[[int], bool]:
        """For the row of an edit: a test of whether another row is paired with it."""
        pairs, documents = self._pairs[self._documents[row]], self._documents
        return lambda partner: documents.get(partner, partner) in pairs

    def add(self, row: int, partner: int) -> bool:
        """`row` is the event's `id`. Returns False if its document is not edited, and must list the pair itself."""
        ours = self._document(row)
        theirs = self._document(partner)
        if theirs in self._pairs:
            self._pairs[theirs][ours] = False
        if ours in self._pairs:
            self._pairs[ours][theirs] = True
        return ours in self._pairs

    def remove(self, row: int, partner: int) -> bool:
        """For the row of an edit. Returns whether its document was the event's `id`."""
        ours = self._documents[row]
        theirs = self._document(partner)
        if theirs in self._pairs:
            del self._pairs[theirs][ours]
        return self._pairs[ours].pop(theirs)

    def to_list(self) -> Iterator[tuple[int, np.ndarray, list[bool]]]:
        """For each edited document's last version: its row, those of its older live partners, and who was the `id`."""
        for document, pairs in self._pairs.items():
            if pairs:
                row = self._present.item(document)
                partners = self._present[np.fromiter(pairs, np.int64, len(pairs))]
                is_listed = (partners < row) & (partners >= self._pool.lowest[-1])
                mine = np.fromiter(pairs.values(), np.bool_, len(pairs))
                yield row, partners[is_listed], mine[is_listed].tolist()

    def _document(self, row: int) -> int:
        return self._documents.get(row, row)
