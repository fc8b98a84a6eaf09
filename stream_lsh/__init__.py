"""Streaming near-duplicate detection. What is exported here is the whole public API."""

from typing import TYPE_CHECKING

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError, SettingsError, StateError, StreamLshError
from stream_lsh.events import Comparison, Duplicate, Match, Retracted, Story, Verdict

if TYPE_CHECKING:
    from stream_lsh.corpus.deduplicate import deduplicate
    from stream_lsh.service.deduplicator import Deduplicator

    __version__: str

__all__ = [
    "Comparison",
    "Deduplicator",
    "Document",
    "DocumentError",
    "Duplicate",
    "Match",
    "Retracted",
    "SettingsError",
    "StateError",
    "Story",
    "StreamLshError",
    "Verdict",
    "deduplicate",
]


def __getattr__(name: str) -> object:
    """The engine is imported on first use, because numba takes a third of a second and `--help` needs none of it."""
    if name == "Deduplicator":
        from stream_lsh.service.deduplicator import Deduplicator

        return Deduplicator
    if name == "deduplicate":
        from stream_lsh.corpus.deduplicate import deduplicate

        return deduplicate
    if name == "__version__":
        from importlib.metadata import version

        return version("stream-lsh")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """So that a notebook's completion offers the names that are imported late."""
    return [*__all__, "__version__"]
