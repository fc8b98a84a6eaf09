"""The features of set measures: a text's shingles, or a list's items."""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
from xxhash import xxh3_64_intdigest

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.contents import Contents
from stream_lsh.settings import Settings
from stream_lsh.text.shingles import START, Shingler, Shingles

CHARACTERS_A_WORD = 6


class Features:
    """Documents to hashes. `stop_shingles` (sorted uint64) are left out."""

    def __init__(self, settings: Settings, stop_shingles: np.ndarray | None = None) -> None:
        self._measure = settings.measure
        self._shingler = Shingler.of(settings.shingle, settings.active_rules)
        self._stop_shingles = stop_shingles

    def faults(self, documents: Sequence[Document]) -> dict[int, DocumentError]:
        if not [d for d in documents if d.items is not None or d.vector is not None or d.bits is not None]:
            return {}
        unusual = [i for i, d in enumerate(documents) if not (d.items is d.vector is d.bits is None)]
        faults = {i: self._fault(documents[i]) for i in unusual if documents[i].op != "delete"}
        return {i: DocumentError(fault, "wrong_content") for i, fault in faults.items() if fault}

    def _fault(self, document: Document) -> str | None:
        has_text = document.text is not None or document.title is not None
        if document.items is None:
            content = "bits" if document.vector is None else "vector"
            remedy = "hamming" if content == "bits" else "cosine, euclidean or manhattan"
            return None if has_text else f"measure={self._measure} needs text or items; for {content} use {remedy}"
        is_list = hasattr(document.items, "__len__") and getattr(document.items, "ndim", 1) == 1
        if not is_list or isinstance(document.items, str | bytes | Mapping):
            return "items must be a list of strings or integers"
        if not all(type(item) in (str, int) or _is_item(item) for item in document.items):
            return "items must hold only strings and integers"
        if len(document.items) and (document.text or document.title):
            return "the document has both text and items; give one of them"
        return None

    def of(self, contents: Contents, seam: np.ndarray = START) -> Shingles:
        shingles = self._shingler.shingle_encoded(contents.texts, seam)
        if items := contents.items:
            shingles = _with_items(shingles, items)
        if self._stop_shingles is not None and len(self._stop_shingles):
            shingles = _without(shingles, self._stop_shingles)
        return shingles


def shingles_in(words: int, shingle: str) -> int:
    """About how many shingles a passage of so many words has."""
    unit, size = shingle.split(":")
    return words * (1 if unit == "word" else CHARACTERS_A_WORD) - int(size) + 1


def _is_item(item: object) -> bool:
    return isinstance(item, str | Integral) and not isinstance(item, bool)


def _spelt(item: str | int) -> str:
    """An enum's member counts as its value."""
    return item if isinstance(item, str) else str(int(item))


def _with_items(shingles: Shingles, lists: dict[int, Sequence[str | int]]) -> Shingles:
    """Items are settled at once. The number 7 and the string "7" are one item, as they are one id."""
    rows, settled = [], shingles.settled.copy()
    for i, items in lists.items():
        hashes = [xxh3_64_intdigest(_spelt(item).encode(errors="surrogatepass")) for item in items]
        rows.append(np.concatenate([np.array(hashes, np.uint64), shingles.hashes[i]]))
        settled[i] += len(hashes)
    hashes_with_items = shingles.hashes.replace(np.array(list(lists)), Ragged.of(rows, np.uint64))
    return Shingles(hashes_with_items, settled, shingles.seams)


def _without(shingles: Shingles, stop: np.ndarray) -> Shingles:
    hashes, offsets = shingles.hashes.data, shingles.hashes.offsets
    keep = stop[np.searchsorted(stop, hashes) % len(stop)] != hashes
    before = np.concatenate([[0], np.cumsum(keep)])
    settled = before[offsets[:-1] + shingles.settled] - before[offsets[:-1]]
    return Shingles(Ragged(hashes[keep], before[offsets]), settled, shingles.seams)
