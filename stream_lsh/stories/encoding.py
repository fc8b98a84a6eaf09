"""`--embed`: gives each document a vector from a sentence embedding model, before anything is decided."""

import os
from collections.abc import Sequence
from functools import cached_property
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from threading import Lock
from typing import Any, Protocol

import numpy as np
from msgspec.structs import replace
from xxhash import xxh3_128, xxh3_128_digest

from stream_lsh.documents import Document, texts_of
from stream_lsh.errors import SettingsError
from stream_lsh.stories.labels import without_labels

OPENING_CHARACTERS = 1000
"""News says what it is about at the top, and small models read no more than this."""
REMEMBERED = 16_384
"""The vectors of so many openings are kept, so that copies and resends are not encoded again."""
_CHUNK_BYTES = 1 << 22


class Encoder(Protocol):
    @property
    def digest(self) -> str:
        """Differs between any two models whose vectors cannot be compared."""

    def encode(self, texts: list[str]) -> np.ndarray:
        """float[texts, dimensions]."""


class SentenceEncoder:
    """A model of the sentence-transformers library, by its name on a hub or its folder. It is loaded on first use."""

    def __init__(self, name: str) -> None:
        if find_spec("sentence_transformers") is None:
            raise SettingsError("--embed needs sentence-transformers. Run: pip install 'stream-lsh[embed]'")
        self._name = name

    @cached_property
    def _model(self) -> Any:
        from sentence_transformers import SentenceTransformer
        from transformers.utils.logging import disable_progress_bar

        disable_progress_bar()
        try:
            return SentenceTransformer(self._name)
        except (OSError, ValueError) as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            remedy = "Give a sentence-transformers model's full name on the hub, or its folder."
            raise SettingsError(f"Cannot load embed={self._name}: {cause}. {remedy}") from None

    @cached_property
    def digest(self) -> str:
        """Of the files of its weights, which unlike loaded tensors stay the same in every version of the library."""
        folder, digest = self._folder(), xxh3_128()
        for file in sorted(folder.rglob("model*.safetensors")) or sorted(folder.rglob("pytorch_model*.bin")):
            with file.open("rb") as weights:
                while chunk := weights.read(_CHUNK_BYTES):
                    digest.update(chunk)
        return digest.hexdigest()

    def encode(self, texts: list[str]) -> np.ndarray:
        return np.asarray(self._model.encode(texts, show_progress_bar=False))

    def _folder(self) -> Path:
        from huggingface_hub import try_to_load_from_cache

        _ = self._model  # which downloads it
        if Path(self._name).is_dir():
            return Path(self._name)
        for name in (self._name, f"sentence-transformers/{self._name}"):
            for file in ("modules.json", "config.json"):
                if isinstance(path := try_to_load_from_cache(name, file, _cache_folder()), str):
                    return Path(path).parent
        raise SettingsError(f"Cannot find the files of embed={self._name}. Save it to a folder, and give that.")


def _cache_folder() -> str | None:
    return os.environ.get("SENTENCE_TRANSFORMERS_HOME")


class Embedder:
    def __init__(self, encoder: Encoder) -> None:
        self.encoder = encoder
        self._vectors: dict[bytes, np.ndarray] = {}  # by the digest of an opening, oldest first
        self._lock = Lock()

    def embed(self, documents: Sequence[Document]) -> list[Document]:
        """The documents, with a vector for each that is a whole text and has none of its own."""
        wanted = [i for i, d in enumerate(documents) if d.op == "upsert" and d.vector is None and (d.title or d.text)]
        openings = [opening_of(documents[i]) for i in wanted]
        digests = [xxh3_128_digest(opening.encode()) for opening in openings]
        embedded = list(documents)
        with self._lock:
            if new := {
                digest: text for digest, text in zip(digests, openings, strict=True) if digest not in self._vectors
            }:
                self._vectors.update(zip(new, self.encoder.encode(list(new.values())), strict=True))
            for i, digest in zip(wanted, digests, strict=True):
                embedded[i] = replace(documents[i], vector=self._vectors[digest].tolist())
            for digest in list(islice(self._vectors, max(0, len(self._vectors) - REMEMBERED))):
                del self._vectors[digest]
        return embedded


def opening_of(document: Document) -> str:
    """What is encoded of a document. A tokenizer refuses half of a surrogate pair."""
    return texts_of([without_labels(document)])[0][:OPENING_CHARACTERS].encode(errors="replace").decode()
