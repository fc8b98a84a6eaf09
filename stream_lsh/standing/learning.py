"""Which of a document's passages are standing text, and what the document teaches about the others.

A passage is standing once its source has put it on two different documents. A document is different if it brings
enough text of its own, or a new headline that the repeated text is not about. So copies of an article teach nothing,
and nor do its own edits.
"""

import re
from functools import lru_cache

import numpy as np
from xxhash import xxh3_64_intdigest

from stream_lsh.documents import Document
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import mix
from stream_lsh.standing.sightings import MAX_COUNT, Ring, add, count_of, expect
from stream_lsh.text.reading import HEADLINE_END, PREFIX_END, TITLE_END
from stream_lsh.text.words import MINOR, STANDING, STARTS, STEM_SHIFT, SYLLABLE, hash_of

LEAST_DOCUMENTS = 2
_MAX_PASSAGES = 1024
"""Of one document, so that a book does not push all else out of the ring."""
_LEAST_OWN = 0.4
"""The share of a different document's words that its source has not had before."""
_MOST_ON_HEADLINE = 0.34
"""An article has more of its headline's words than this. A blurb or a paywall's text has fewer."""
_MAX_HEADLINE = 40  # words
_HOST = re.compile(r"\s*(?:[a-z]+:)?//(?:www\d?\.|m\.|amp\.)?([^/?#]+)", re.IGNORECASE)


def source_of(document: Document) -> str:
    """Its `source`, or else its address's host. Empty stands for the whole stream."""
    if document.source and isinstance(document.source, str):
        return document.source
    host = _HOST.match(document.url) if isinstance(document.url, str) else None
    return host[1].lower() if host else ""


@lru_cache(maxsize=4096)
def hash_name(name: str | None) -> int:
    """Of a source or a scope. It is 0 for none."""
    return xxh3_64_intdigest(name.encode(errors="surrogatepass")) | 1 if name else 0


@kernel
def mark(
    ring: Ring, words: np.ndarray, shapes: np.ndarray, ends: np.ndarray, source: np.uint64, name: np.uint64
) -> bool:
    """Set `STANDING` in one document's uint32 `shapes`, and learn from it. Returns whether it is a different document.

    `ends` are those of `text.reading`, and `source` is a hash of its source and scope. `name` is one of its id and
    scope, or 0 if it is to teach nothing.
    """
    size = min(len(words), _MAX_PASSAGES)
    hashes, counts, passage_ends = np.empty(size, np.uint64), np.empty(size, np.int64), np.empty(size, np.int64)
    headline = words[ends[PREFIX_END] : ends[HEADLINE_END]][:_MAX_HEADLINE]
    passages = _hash_passages(words, shapes, ends[TITLE_END], source, hashes, passage_ends)
    for i in range(passages):
        expect(ring, hashes[i])
    start = own = repeated_stems = 0
    has_new_headline = False
    for passage in range(passages):
        end = passage_ends[passage]
        count = counts[passage] = count_of(ring, hashes[passage])
        own += 0 if count else end - start
        has_new_headline |= not count and ends[PREFIX_END] <= start < ends[HEADLINE_END]
        if count and start >= ends[TITLE_END]:
            repeated_stems |= _stems_among(headline, words[start:end])
        if (count >= LEAST_DOCUMENTS) != (shapes[start] & STANDING != 0):
            for i in range(start, end):
                shapes[i] = shapes[i] | STANDING if count >= LEAST_DOCUMENTS else shapes[i] & ~STANDING
        start = end
    is_different = own >= _LEAST_OWN * start or (has_new_headline and _is_off_headline(headline, repeated_stems))
    if not name:
        return is_different
    is_different &= not count_of(ring, name)  # an edit is the same document, however much it changes
    add(ring, name, 1)
    for i in range(passages):
        add(ring, hashes[i], min(max(counts[i] + is_different, 1), MAX_COUNT))
    return is_different


@kernel
def _hash_passages(
    words: np.ndarray, shapes: np.ndarray, title_end: int, source: np.uint64, hashes: np.ndarray, ends: np.ndarray
) -> int:
    """Write the hash and the end of as many passages as there is room for. Returns how many."""
    count = start = 0
    while start < len(words) and count < len(hashes):
        end = start + 1
        while end < len(words) and not shapes[np.uint64(end)] & STARTS:
            end += 1
        hashes[count], ends[count] = mix(hash_of(words[start:end], source + np.uint64(start < title_end))), end
        count, start = count + 1, end
    return count


@kernel
def _stems_among(headline: np.ndarray, words: np.ndarray) -> int:
    """A bit for each word of the headline whose stem is among `words`. A syllable needs the next one too."""
    found = 0
    for i in range(len(headline)):
        step = int(headline[i] & SYLLABLE != 0 and i + 1 < len(headline))
        for j in range(len(words) - step):
            if (headline[i] ^ words[j] | headline[i + step] ^ words[j + step]) >> STEM_SHIFT == 0:
                found |= 1 << i
    return found


@kernel
def _is_off_headline(headline: np.ndarray, repeated_stems: int) -> bool:
    found = total = 0
    for i in range(len(headline)):
        if not headline[i] & MINOR:
            found, total = found + (repeated_stems >> i & 1), total + 1
    return found <= _MOST_ON_HEADLINE * total
