"""A news document as a record. As uint32:

ends      five numbers: where the prefix, the headline, the inner label, the outer label and the body end in `words`
marks     see `news.records`
address   two halves of a hash, or zeros
words     in the order of the text
letters   beside the words, for a short document only
seam      the symbols of the last word, if an append could lengthen it
"""

from collections.abc import Sequence

import numpy as np

from stream_lsh.documents import Document, texts_of
from stream_lsh.kernels.compiling import kernel
from stream_lsh.kernels.primitives import copy
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.measures.news.early.parts import parts_of, tidied
from stream_lsh.measures.news.early.words import read_words
from stream_lsh.measures.news.records import ADDRESS, CUT_SHORT, HEAD, MARKS, PARTIAL, TIDIED, UNTITLED
from stream_lsh.rules import Rules
from stream_lsh.text.folding import fold
from stream_lsh.text.reading import END, MAX_WORDS
from stream_lsh.text.words import LETTER_BITS, LETTERS, MINOR, STARTS, SYLLABLE

_TEXTS, _HEAD = END + 1, ADDRESS + 2
_MAX_SPELT, _MAX_SEAM = 128, 64
_MINOR_LENGTH, _USUAL_LENGTH = 2, 6
"""These records do not say how long a word is."""
_MAX_CHARACTERS = 32 * MAX_WORDS


def pack(whole: Sequence[Document], rules: Rules) -> Ragged:
    documents = [parts_of(document) for document in whole]
    symbols = fold([text[:_MAX_CHARACTERS] for parts in documents for text in parts.texts], rules, cased=True)
    heads = np.zeros((len(documents), _HEAD), np.uint32)
    heads[:, MARKS] = [parts.marks | PARTIAL * (len(parts.body) > _MAX_CHARACTERS) for parts in documents]
    heads[:, ADDRESS:] = np.array([parts.address for parts in documents], "<u8").view("<u4").reshape(-1, 2)
    return Ragged(*_pack(symbols.data, symbols.offsets, heads))


def extended(record: np.ndarray, piece: Document, rules: Rules) -> Ragged:
    """The record with a piece added to its body. Only the seam is read again."""
    (text,) = texts_of([piece])
    body = tidied(text)
    head, count = record[:_HEAD].copy(), int(record[END])
    spelt = count if count <= _MAX_SPELT else 0
    words, letters, seam = np.split(record[_HEAD:], [count, count + spelt])
    kept = count - bool(len(seam))
    symbols = np.concatenate([seam, fold([body[:_MAX_CHARACTERS]], rules, cased=True).data])
    more, more_letters = np.empty((2, min(len(symbols), MAX_WORDS - kept)), np.uint32)
    added, last = read_words(symbols, more, more_letters)
    if head[MARKS] & UNTITLED:
        head[:END] = 0
    head[END] = kept + added
    marks = TIDIED * (body != text) | PARTIAL * (head[END] == MAX_WORDS)
    head[MARKS] = int(head[MARKS]) & ~(UNTITLED | CUT_SHORT) | marks
    letters = np.concatenate([letters[:kept], more_letters[:added]])[: head[END] if head[END] <= _MAX_SPELT else 0]
    joined = np.concatenate([head, words[:kept], more[:added], letters, _seam(symbols, last)])
    return Ragged.of([joined], np.uint32)


@kernel
def _pack(symbols: np.ndarray, offsets: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The records, and int64[documents + 1] offsets. `symbols` has five rows a document, and `heads` lack the ends."""
    room = np.minimum(offsets[_TEXTS::_TEXTS] - offsets[:-1:_TEXTS], MAX_WORDS)
    records = np.empty(room.sum() + len(heads) * (_HEAD + _MAX_SPELT + _MAX_SEAM), np.uint32)
    letters, ends = np.empty(MAX_WORDS, np.uint32), np.zeros(len(heads) + 1, np.int64)
    for i in range(len(heads)):
        record = records[ends[i] :]
        copy(heads[i], record)
        words, count, seam = record[_HEAD : _HEAD + room[i]], 0, symbols[:0]
        for part in range(_TEXTS):
            text = symbols[offsets[_TEXTS * i + part] : offsets[_TEXTS * i + part + 1]]
            added, last = read_words(text, words[count:], letters[count:])
            record[part] = count = count + added
            if len(text) and (part == END or record[MARKS] & UNTITLED):
                seam = _seam(text, last)
        record[MARKS] |= PARTIAL * (count == MAX_WORDS)
        spelt = count if count <= _MAX_SPELT else 0
        copy(letters[:spelt], record[_HEAD + count :])
        copy(seam, record[_HEAD + count + spelt :])
        ends[i + 1] = ends[i] + _HEAD + count + spelt + len(seam)
    return records[: ends[-1]], ends


@kernel
def _seam(symbols: np.ndarray, last: int) -> np.ndarray:
    """The symbols from the last word on, if the text ends in that word."""
    is_open = len(symbols) > 0 and symbols[-1] != 0 and len(symbols) - last <= _MAX_SEAM
    return symbols[last if is_open else len(symbols) :]


@kernel
def widen(records: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The records in the layout of `news.records`, and their offsets. They have no source, media or sentences."""
    widened, ends = np.zeros(2 * len(records) + HEAD * len(offsets), np.uint32), np.zeros(len(offsets), np.int64)
    for i in range(len(offsets) - 1):
        record, wide = records[offsets[i] :], widened[ends[i] :]
        count = np.int64(record[END])
        copy(record[:_HEAD], wide)
        for j in range(count):
            word = wide[HEAD + j] = record[_HEAD + j]
            letters = record[_HEAD + count + j] if count <= _MAX_SPELT and not word & SYLLABLE else word >> 4
            length = _MINOR_LENGTH if word & MINOR else _USUAL_LENGTH
            wide[HEAD + count + j] = (letters ^ letters >> LETTER_BITS) & LETTERS | length << LETTER_BITS
        for part in range(END):
            if record[part] < count:
                wide[HEAD + count + record[part]] |= STARTS
        ends[i + 1] = ends[i] + HEAD + 2 * count
    return widened[: ends[-1]], ends
