"""Documents without their standing text, for those who read texts and not records."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from stream_lsh.documents import Document
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import borrowed, copy
from stream_lsh.rules import Rules
from stream_lsh.standing.learning import hash_name, mark, source_of
from stream_lsh.standing.sightings import Ring, Sightings
from stream_lsh.text.reading import END, HEADLINE_END, PREFIX_END, TITLE_END, Reading, read
from stream_lsh.text.words import STANDING

_AFTER_HEADLINE = " -–—|｜·•»~/_([【"


class StandingText:
    """The same documents in the same order give the same result, however they are cut into batches."""

    def __init__(self, stored: Mapping[bytes, bytes], rules: Rules) -> None:
        """`stored` is what `changes` has given."""
        self._sightings, self._rules = Sightings(stored), rules

    def strip(self, documents: Sequence[Document], names: np.ndarray) -> list[Document]:
        """Each without its standing passages and labels. A headline always stays. `names` are those of `mark`."""
        reading = read([text or "" for d in documents for text in (d.title, d.text)], self._rules)
        scopes = [None if d.scope is None else str(d.scope) for d in documents]
        sources = [hash_name(source_of(d)) ^ hash_name(scope) >> 1 for d, scope in zip(documents, scopes, strict=True)]
        kept, sizes = _strip(self._sightings.ring, reading, np.array(sources, np.uint64), names)
        stripped = list(documents)
        for text in np.flatnonzero(sizes < np.diff(reading.offsets)).tolist():
            row, is_body = divmod(text, 2)
            rest = kept[reading.offsets[text] :][: sizes[text]].tobytes().decode(errors="surrogatepass")
            changed = {"text": rest.rstrip()} if is_body else {"title": rest.rstrip(_AFTER_HEADLINE)}
            stripped[row] = replace(stripped[row], **changed)
        return stripped

    def changes(self) -> dict[bytes, bytes]:
        """What to store with the batch."""
        return self._sightings.changes()


@kernel
def _strip(ring: Ring, reading: Reading, sources: np.ndarray, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bytes that stay of each text, from its own offset on, and int64[texts]: how many they are."""
    ring, ((words, shapes, _, places), starts, ends, data, offsets) = borrowed((ring, reading))
    kept, sizes = np.empty(len(data), np.uint8), np.zeros(len(offsets) - 1, np.int64)
    for i in range(len(starts)):
        first, last = starts[i], starts[i] + ends[i, END]
        mark(ring, words[first:last], shapes[first:last], ends[i], sources[i], names[i])
        for row in range(first + ends[i, PREFIX_END], first + ends[i, HEADLINE_END]):
            shapes[row] &= ~STANDING
        for text in range(2 * i, 2 * i + 2):
            row, end = (first + ends[i, TITLE_END], last) if text & 1 else (first, first + ends[i, TITLE_END])
            own = data[offsets[text] : offsets[text + 1]]
            sizes[text] = _copy_kept(own, shapes[row:end], places[row:end], kept[offsets[text] :])
    return kept, sizes


@kernel
def _copy_kept(text: np.ndarray, shapes: np.ndarray, places: np.ndarray, kept: np.ndarray) -> int:
    """Copy the bytes of uint8 `text` that belong to no standing word. Returns how many they are."""
    size = start = 0
    for row in range(len(shapes) + 1):
        is_standing = row > 0 and shapes[row - 1] & STANDING != 0
        if row == len(shapes) or (row > 0 and (shapes[row] ^ shapes[row - 1]) & STANDING):
            end = len(text) if row == len(shapes) else int(np.int64(places[row]))
            if not is_standing:
                copy(text[start:end], kept[size:])
                size += end - start
            start = end
    return size
