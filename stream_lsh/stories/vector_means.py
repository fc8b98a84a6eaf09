"""What a model's embeddings all have in common, learned from the stream so that it can be taken out of them.

Many models give unrelated texts a cosine of about 0.7, because every vector leans the same way. Less that lean, which
is their mean, unrelated texts score about 0 and the same bar suits every model.
"""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from stream_lsh.stories.arrival import Arrival
from stream_lsh.stories.projection import Vectors, direction_of, whole_numbers
from stream_lsh.stories.terms import space_of

PREFIX = b"c"
FIRST_VECTORS = 32
"""The mean moves far with each of the first vectors. So they are kept, to project them again, until so many came."""
FIRST_COSINE, DOUBTFUL_VECTORS = 0.6, 8
"""A few vectors that are alike may as well be one story. So unrelated ones are taken to score no more than this
cosine until so many have come. That ceiling then rises towards 1."""
HORIZON = 4096
"""The weights of all vectors so far are halved when they sum to this, so that the mean follows a new model."""
MAX_SCOPES, MAX_LENGTHS = 1024, 4
"""Beyond so many scopes, or lengths of vector in one scope, the mean that was idle the longest is forgotten."""


class VectorMean(msgspec.Struct, array_like=True):
    """A weighted sum of unit vectors."""

    total: bytes
    """As float64."""
    vectors: int = 0
    weight: float = 0.0
    squared_weights: float = 0.0
    first: list[tuple[int, bytes]] = []
    """The first vectors as float16, each after the message that started its story."""

    def subtract_from(self, unit: np.ndarray) -> np.ndarray:
        """A mean of few vectors is mostly chance, so it is shrunk (James-Stein) to the mean cosine of their pairs."""
        total = np.frombuffer(self.total)
        square, pairs = _square(total), self.weight * self.weight - self.squared_weights
        if not square:
            return unit
        cosine = (square - self.squared_weights) / pairs if self.vectors > 1 else 1.0
        ceiling = 1 - (1 - FIRST_COSINE) * DOUBTFUL_VECTORS / min(max(self.vectors, DOUBTFUL_VECTORS), HORIZON)
        return unit - total * (max(0.0, min(cosine, ceiling)) * self.weight / square)

    def add(self, unit: np.ndarray, story: int, documents: int) -> None:
        """A story's nth document weighs 1/n, so that one big story does not become the mean."""
        keep, weight = 0.5 if self.weight >= HORIZON else 1.0, 1 / documents
        self.total = (np.frombuffer(self.total) * keep + unit * weight).tobytes()
        self.weight = self.weight * keep + weight
        self.squared_weights = self.squared_weights * keep * keep + weight * weight
        self.vectors += 1
        self.first = [*self.first, (story, unit.astype(np.float16).tobytes())] if self.vectors <= FIRST_VECTORS else []

    def centred(self, unit: np.ndarray) -> np.ndarray:
        """A vector less the mean of those before it, which it then joins. None of them is kept."""
        values = self.subtract_from(unit)
        self.add(unit, 0, 1)
        self.first = []
        return values

    def outdated(self) -> dict[int, list[np.ndarray]]:
        """By story, the first vectors less the mean, if that has moved enough since they were last asked for."""
        stories: dict[int, list[np.ndarray]] = {}
        if self.vectors <= 8 or self.vectors % 4 == 0:
            for story, unit in self.first:
                stories.setdefault(story, []).append(self.subtract_from(np.frombuffer(unit, np.float16).astype(float)))
        return stories


class _Scope(msgspec.Struct, array_like=True):
    message: int
    """The latest that brought a vector."""
    means: dict[int, VectorMean]
    """By the length of their vectors, the latest used last."""


_decode = msgspec.msgpack.Decoder(_Scope).decode


class VectorMeans:
    """Each scope's means are one metadata value."""

    def __init__(self, metadata: Mapping[bytes, bytes]) -> None:
        scopes = ((key, _decode(value)) for key, value in metadata.items())
        self._scopes = dict(sorted(scopes, key=lambda each: each[1].message))
        self._unsaved: set[bytes] = set()

    def use(self, scope: str | None, length: int, message: int) -> VectorMean:
        """The mean of a scope's vectors of one length. The caller may change it until the next `save`."""
        key = _key(scope)
        means = self._scopes.pop(key, _Scope(0, {})).means
        means[length] = means.pop(length) if length in means else VectorMean(bytes(8 * length))
        self._scopes[key] = _Scope(message, means)
        self._unsaved.add(key)
        if len(means) > MAX_LENGTHS:
            del means[next(iter(means))]
        if len(self._scopes) > MAX_SCOPES:
            del self._scopes[idlest := next(iter(self._scopes))]
            self._unsaved.add(idlest)
        return means[length]

    def centre(self, arrivals: Sequence[Arrival], width: int) -> Vectors:
        """The vectors of a batch's originals, for a table of this width. The means learn from them."""
        vectors = Vectors(np.zeros((len(arrivals), width), np.int16), np.zeros(len(arrivals), np.int64))
        for i, arrival in enumerate(arrivals if width else ()):
            if arrival.status in ("unique", "empty") and (values := direction_of(arrival.vector)) is not None:
                mean = self.use(arrival.scope, len(values), arrival.seq)
                vectors.values[i], vectors.dimensions[i] = whole_numbers(mean.centred(unit_vector(values))), len(values)
        return vectors

    def forget_first(self, scope: str | None) -> None:
        """After an edit or a delete. Any of a scope's first vectors might be that document's."""
        if self._scopes and (found := self._scopes.get(key := _key(scope))):
            for mean in found.means.values():
                if mean.first:
                    mean.first = []
                    self._unsaved.add(key)

    def save(self, metadata: dict[bytes, bytes | None]) -> None:
        """Add to `metadata` what has changed since the last call."""
        for key in sorted(self._unsaved):
            metadata[key] = msgspec.msgpack.encode(self._scopes[key]) if key in self._scopes else None
        self._unsaved = set()


def unit_vector(values: np.ndarray) -> np.ndarray:
    return values / float(np.sqrt(_square(values)))


def _square(values: np.ndarray) -> float:
    """A running sum adds in one order. A dot product's order, and so its last bit, depends on the CPU."""
    return float(np.cumsum(values * values)[-1])


def _key(scope: str | None) -> bytes:
    return PREFIX + space_of(scope, 0).to_bytes(8)
