"""The live stories as the kernels see them, one slot each."""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels.compiling import kernel

CENTROID_TERMS = 64
INDEXED_TERMS = 24
SHOWN_TERMS = 8
MAX_SPELLING = 32
LISTS = 1 << 20

MEMBERS = 32
"""A story knows which terms each of its first so many documents has."""
VECTOR_WIDTH = 512
VECTOR_UNIT = 1 << 14
"""The length of a unit vector, in the whole numbers that vectors are kept as."""
FINGERPRINT_WORDS = 4

NAME, NUMBER, TITLE = 1, 2, 4
"""The bits of a term's kind. NAME says only that its document never has it without a capital."""
SURE_NAME = 8
"""It has a capital where plain words have none."""
LIKELY_NAME = 16
"""The stream has never had it in lower case or, in a script without capitals, has seldom had it."""
OPENING = 2
"""Stands before a text's first term. What stands before any other is an odd number, and 0 is unknown."""

SLOT = np.dtype(
    [
        ("space", "i8"),
        ("first_ms", "i8"),
        ("last_ms", "i8"),
        ("mean_ms", "f8"),
        ("size", "i8"),
        ("growth", "f8"),  # log2 of the sum of 2 ** (time / half-life), which ranks stories alike at any moment
        ("documents", "i8"),  # how many are summed in the centroid
        ("linked", "i8"),  # the message at which the centroid last changed
        ("touched", "i8"),  # the message at which a document last came
        ("text_length", "i8"),  # of its longest document, in terms
        ("norm", "f4"),  # of the centroid with idf, when it last changed
        ("length", "i4"),
        ("shown", "u4", SHOWN_TERMS),  # the terms that its words spell
        ("terms", "u4", CENTROID_TERMS),  # strongest first
        ("weights", "f4", CENTROID_TERMS),  # without idf, which keeps changing
        ("kinds", "u1", CENTROID_TERMS),  # the bits that any of its documents gave a term
        ("before", "u2", CENTROID_TERMS),  # a hash of the term that came before it, where the story first had it
        ("members", "u4", CENTROID_TERMS),  # a bit for each of the first documents that has it
        ("short_words", "u8", FINGERPRINT_WORDS),  # a Bloom filter of its first document's, which show the language
        ("script", "i4"),  # of its first document
        ("dimensions", "i4"),  # of the vectors that its documents came with
        ("vectors", "i4"),  # how many of those are in its mean
        ("is_linked", "i4"),
    ]
)
NODE = np.dtype([("term", "u4"), ("share", "f4"), ("older", "i4"), ("newer", "i4")])

_FIELDS = dict(SLOT.fields or {})
_TERMS_AT, _WEIGHTS_AT, _KINDS_AT, _BEFORE_AT, _MEMBERS_AT, _REST_AT = (
    _FIELDS[name][1] for name in ("terms", "weights", "kinds", "before", "members", "short_words")
)
_REST_BYTES = SLOT.itemsize - _REST_AT
_WORD = np.dtype(f"U{MAX_SPELLING}")


class StoryTable(NamedTuple):
    """Slot 0 stays blank and stands for no story. Slot numbers are not stored, so no decision may depend on one."""

    slots: np.ndarray
    words: np.ndarray
    """uint32[slot, SHOWN_TERMS, MAX_SPELLING]: code points, padded with zeros."""
    nodes: np.ndarray
    """NODE[slot * INDEXED_TERMS + rank]: the inverted index, as doubly linked lists."""
    heads: np.ndarray
    """int32[LISTS]: the newest node of each list."""
    votes: np.ndarray
    """float64[slot]: zero between searches."""
    vectors: np.ndarray
    """int16[slot, width]: the mean of each story's vectors. The width is 0 unless they are combined with words."""

    @classmethod
    def empty(cls, width: int = 0) -> "StoryTable":
        return cls(
            slots=np.zeros(1, SLOT),
            words=np.zeros((1, SHOWN_TERMS, MAX_SPELLING), np.uint32),
            nodes=np.zeros(INDEXED_TERMS, NODE),
            heads=np.zeros(LISTS, np.int32),
            votes=np.zeros(1),
            vectors=np.zeros((1, width), np.int16),
        )

    def doubled(self) -> "StoryTable":
        return StoryTable(*(array if array is self.heads else _doubled(array) for array in self))

    def dump(self, slots: list[int]) -> list[tuple[bytes, bytes, bytes]]:
        """Each slot's bytes, without those of unused terms, in the three parts that formats 1, 2 and 3 brought."""
        chosen = self.slots.take(slots)
        data, vectors = chosen.tobytes(), self.vectors
        columns = slots, range(0, len(data), SLOT.itemsize), chosen["length"].tolist(), chosen["dimensions"].tolist()
        return [
            (
                data[at : at + _TERMS_AT + 4 * used] + data[at + _WEIGHTS_AT : at + _WEIGHTS_AT + 4 * used],
                data[at + _KINDS_AT : at + _KINDS_AT + used],
                data[at + _BEFORE_AT : at + _BEFORE_AT + 2 * used]
                + data[at + _MEMBERS_AT : at + _MEMBERS_AT + 4 * used]
                + data[at + _REST_AT : at + SLOT.itemsize]
                + (vectors[slot, :dimensions].tobytes() if dimensions else b""),
            )
            for slot, at, used, dimensions in zip(*columns, strict=True)
        ]

    def load(self, slot: int, numbers: bytes, kinds: bytes, details: bytes, words: list[str]) -> None:
        used = (len(numbers) - _TERMS_AT) // 8
        vector_at = 6 * used + _REST_BYTES
        parts = (
            numbers[: _TERMS_AT + 4 * used].ljust(_WEIGHTS_AT, b"\0"),
            numbers[_TERMS_AT + 4 * used :].ljust(4 * CENTROID_TERMS, b"\0"),
            kinds.ljust(CENTROID_TERMS, b"\0"),
            details[: 2 * used].ljust(2 * CENTROID_TERMS, b"\0"),
            details[2 * used : 6 * used].ljust(4 * CENTROID_TERMS, b"\0"),
            details[6 * used : vector_at].ljust(_REST_BYTES, b"\0"),
        )
        self.slots[slot : slot + 1].view(np.uint8)[:] = np.frombuffer(b"".join(parts), np.uint8)
        if not details:  # capitals were then the only sign of a name
            self.slots["kinds"][slot] |= (self.slots["kinds"][slot] & NAME) * LIKELY_NAME
        if vector := details[vector_at:]:
            self.vectors[slot, : len(vector) // 2] = np.frombuffer(vector, np.int16)
        self.words[slot].view(_WORD)[: len(words), 0] = words


def _doubled(array: np.ndarray) -> np.ndarray:
    doubled = np.zeros((2 * len(array), *array.shape[1:]), array.dtype)
    doubled[: len(array)].view(np.uint8)[:] = array.view(np.uint8)
    return doubled


def spelt(words: np.ndarray) -> list[list[str]]:
    """Rows of `StoryTable.words`, as text."""
    return [row if row[-1] else row[: row.index("")] for row in words.view(_WORD)[:, :, 0].tolist()]


@kernel
def terms_of(slots: np.ndarray, slot: int) -> np.ndarray:
    """uint32: a copy of a centroid's terms, strongest first."""
    terms = np.empty(slots[slot].length, np.uint32)
    for i in range(len(terms)):
        terms[i] = slots[slot].terms[i]
    return terms
