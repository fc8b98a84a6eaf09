"""A news document as a record. As uint32:

ends      five numbers: where the parts of `text.reading` end in `words`
marks     the bits below, and in the high half a hash of a short text's ornaments, or 0
address   two halves of a hash, or zeros
link      the same for the one link that a post consists of
source    a hash, or 0
media     a hash of the first one's host in the high byte, and of them all in the others; or 0
seam      how many words and how many bytes it has
words     in the order of the text; see `text.words`
shapes    beside the words
seam      the UTF-8 of the last words, which an append could change, padded with zeros
"""

import numpy as np

from stream_lsh.kernels.compiling import kernel
from stream_lsh.text.reading import END, HEADLINE_END, PREFIX_END, TITLE_END
from stream_lsh.text.words import length_of

MARKS = END + 1
ADDRESS = MARKS + 1
LINK = ADDRESS + 2
SOURCE, MEDIA, SEAM_WORDS, SEAM_BYTES, HEAD = range(LINK + 2, LINK + 7)
MEDIA_HOST_SHIFT = 24

UNTITLED, CUT_SHORT, TIDIED, PERMALINK, PARTIAL, REUSED_ADDRESS = (1 << bit for bit in range(6))
"""Its short text stands in for a headline; it ends in an ellipsis; it had links, mentions or damage; its address names
one item; it was too long to keep whole; its source has put its address on other items."""
BRACKETED, QUESTION = 1 << 6, 1 << 7
"""Its last label is in brackets; its title has a question mark."""
CYRILLIC, QUOTING = 1 << 8, 1 << 9
"""Much of it is in that alphabet, and is stored as the Latin letters that it looks like; a line starts with ">"."""
ORNAMENTS_SHIFT = 16

LEAST_BODY = 12
"""A body of fewer words says too little by itself, and is compared together with its title."""
LEAST_HEADLINE = 4
READINGS = 6
"""A title is read with or without its prefix, and with no label, the inner one, or both."""


@kernel
def words_of(record: np.ndarray) -> np.ndarray:
    """uint32: the title's words, and then the body's."""
    return record[HEAD : HEAD + record[END]]


@kernel
def shapes_of(record: np.ndarray) -> np.ndarray:
    """uint32, beside the words."""
    return record[HEAD + record[END] : HEAD + 2 * record[END]]


@kernel
def wording_of(record: np.ndarray) -> np.ndarray:
    """The uint32 words that a score is about: the body, or all of them if the body is short."""
    body = words_of(record)[record[TITLE_END] :]
    return body if length_of(body[: 2 * LEAST_BODY]) >= LEAST_BODY else words_of(record)


@kernel
def reading_span(record: np.ndarray, reading: int) -> tuple[int, int]:
    """Where one reading of a title starts and ends. Odd readings leave out the prefix."""
    return int(np.int64(record[PREFIX_END])) * (reading & 1), int(np.int64(record[HEADLINE_END + reading // 2]))


@kernel
def reading_of(record: np.ndarray, reading: int) -> np.ndarray:
    """Its uint32 words."""
    start, end = reading_span(record, reading)
    return words_of(record)[start:end]
