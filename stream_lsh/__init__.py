"""Streaming near-duplicate detection. What is exported here is the whole public API."""

from typing import TYPE_CHECKING

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError, SettingsError, StateError, StreamLshError
from stream_lsh.events import Duplicate, Match, Retracted, Story, Verdict

if TYPE_CHECKING:
    from stream_lsh.engine.deduplicator import Deduplicator

__all__ = [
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
]


def __getattr__(name: str) -> object:
    """The engine is imported on first use, because numba takes a third of a second and `--help` needs none of it."""
    if name == "Deduplicator":
        from stream_lsh.engine.deduplicator import Deduplicator

        return Deduplicator
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
