"""The numbers of the live stories, one slot each, laid out for the kernels."""

from typing import NamedTuple

import numpy as np

from stream_lsh.kernels import kernel

CENTROID_TERMS = 64
INDEXED_TERMS = 24
LISTS = 1 << 20

SLOT = np.dtype(
    [
        ("space", "i8"),
        ("first_ms", "i8"),
        ("last_ms", "i8"),
        ("mean_ms", "f8"),
        ("documents", "i8"),  # how many are summed in the centroid
        ("linked", "i8"),  # the message at which the centroid last changed
        ("touched", "i8"),  # the message at which a document last came
        ("text_length", "i8"),  # of its longest document, in terms
        ("norm", "f4"),  # of the centroid with idf, when it last changed
        ("length", "i4"),
        ("terms", "u4", CENTROID_TERMS),  # strongest first
        ("weights", "f4", CENTROID_TERMS),  # without idf, which is applied afresh at each comparison
    ]
)
NODE = np.dtype([("term", "u4"), ("share", "f4"), ("older", "i4"), ("newer", "i4")])

_WEIGHTS_AT = SLOT.itemsize - 4 * CENTROID_TERMS
_TERMS_AT = _WEIGHTS_AT - 4 * CENTROID_TERMS


class Table(NamedTuple):
    """Slot 0 is never used, so node 0 can end a list. Slots are not stored, so no decision may depend on one."""

    slots: np.ndarray
    nodes: np.ndarray
    """NODE[slot * INDEXED_TERMS + rank]: the inverted index, as doubly linked lists."""
    heads: np.ndarray
    """int32[LISTS]: the newest node of each list."""
    votes: np.ndarray
    """float64[slot]: zero between searches."""

    @classmethod
    def empty(cls) -> "Table":
        return cls(np.zeros(1, SLOT), np.zeros(INDEXED_TERMS, NODE), np.zeros(LISTS, np.int32), np.zeros(1))

    def doubled(self) -> "Table":
        slots, nodes, votes = (np.concatenate([a, np.zeros_like(a)]) for a in (self.slots, self.nodes, self.votes))
        return Table(slots, nodes, self.heads, votes)

    def dump(self, slots: list[int]) -> list[bytes]:
        """Each slot's bytes, without its unused terms and weights."""
        chosen = self.slots[slots]
        data = chosen.tobytes()
        return [
            data[at : at + _TERMS_AT + used] + data[at + _WEIGHTS_AT : at + _WEIGHTS_AT + used]
            for at, used in zip(range(0, len(data), SLOT.itemsize), (4 * chosen["length"]).tolist(), strict=True)
        ]

    def load(self, slots: list[int], dumps: list[bytes]) -> None:
        data = bytearray()
        for dump in dumps:
            middle = (len(dump) + _TERMS_AT) // 2
            data += dump[:middle].ljust(_WEIGHTS_AT, b"\0") + dump[middle:].ljust(4 * CENTROID_TERMS, b"\0")
        self.slots[slots] = np.frombuffer(data, SLOT)


@kernel
def terms_of(slots: np.ndarray, slot: int) -> np.ndarray:
    terms = np.empty(slots[slot].length, np.uint32)
    for i in range(len(terms)):
        terms[i] = slots[slot].terms[i]
    return terms
