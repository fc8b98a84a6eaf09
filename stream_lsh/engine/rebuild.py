"""An index with other settings, made from the stored records of an old one.

Each entry gets new band keys. Its seq, its verdict, its story and its links to reported pairs stay, so nothing is
published again, and a later edit still retracts what was published.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stream_lsh.documents import Document
from stream_lsh.engine import metadata_keys
from stream_lsh.engine.clock import GROUP, StreamClock
from stream_lsh.engine.engine import BATCH_SIZE, Engine, Pipeline
from stream_lsh.engine.keys import link_keys, name_of, scoped_keys
from stream_lsh.engine.sketch import UPSERT, SketchBatch
from stream_lsh.engine.versions import StoredVersions, Version
from stream_lsh.errors import SettingsError
from stream_lsh.events import Duplicate
from stream_lsh.index.contents import IndexContents
from stream_lsh.index.entries import Entries
from stream_lsh.index.header import Header
from stream_lsh.index.index import Index
from stream_lsh.kernels.ragged import Ragged, gather, offsets_of, side_by_side
from stream_lsh.runtime.scratch import scratch_folder
from stream_lsh.settings import Settings

_TARGETS = ("threshold", "radius", "recall")
_BANDING = ("bands", "rows", "probes")
RETUNABLE = (*_TARGETS, *_BANDING, "window", "max_matches", "promote")
"""Every other setting has shaped the stored records or the stories, which only the texts could make again."""
_SOURCE = "rebuilt"
"""The clock's name for where the stored documents came from."""
_SILENT_SOURCE = "none"
"""Waiting for a source that never sends keeps anything from expiring."""
_BLANK = Document(id="")


class _Rekeyed(NamedTuple):
    """Stored entries, and what the new settings make of their records. Keys and probes are scoped."""

    entries: Entries
    stored: StoredVersions
    versions: list[Version]
    records: Ragged
    keys: Ragged
    probes: Ragged


class Rebuild:
    """`given` are the settings to change. Raises `SettingsError` if one needs the texts, or if none is a change."""

    def __init__(self, old: IndexContents, given: Mapping[str, Any]) -> None:
        self._old = old
        self._dimension = int.from_bytes(old.metadata.get(metadata_keys.DIMENSION, b""))
        self._pipeline = _retuned(old, given)
        self.header = self._pipeline.header(old.header.shards)
        self.changes = _differences(_settings_of(old.header), self.header.settings)
        """Each setting that changes, with its old and its new value."""
        _require_retunable(self.changes)
        if not self.changes:
            raise SettingsError(f"The index has these settings already. Change one of {_flags(RETUNABLE)}.")

    def contents(self) -> IndexContents:
        metadata = self._with_new_clock() if "window" in self.changes else self._old.metadata

        def entries() -> Iterator[Entries]:
            return map(_entries_of, self._rekeyed())

        return replace(self._old, header=self.header, metadata=metadata, entries=entries)

    def pairs(self) -> Iterator[list[Duplicate]]:
        """What a new index with these settings would report, if it were given the live documents in their order."""
        settings = self._pipeline.settings.without_stories()
        pipeline = Pipeline(settings, self._pipeline.model_file)
        with scratch_folder() as folder, closing(Index(folder, pipeline.header())) as index:
            engine = Engine(pipeline, index)
            for part in self._rekeyed():
                # Partitions are mixed here, so no time is safe to expire by. Pairs still keep to the window.
                outcome = engine.decide(_batch_of(part), waiting=[_SILENT_SOURCE])
                index.apply(outcome.change)
                yield [event for event in outcome.pairs if isinstance(event, Duplicate)]

    def _rekeyed(self) -> Iterator[_Rekeyed]:
        for chunk in self._old.entries():
            for start in range(0, len(chunk), BATCH_SIZE):
                entries = chunk.take(np.arange(start, min(start + BATCH_SIZE, len(chunk))))
                stored = StoredVersions(entries)
                versions = [stored.version(row) for row in range(len(stored))]
                sketches = self._pipeline.measure.rekey(stored.records, self._dimension)
                scopes, probes = (
                    [each.scope for each in versions],
                    sketches.probes or Ragged.blank(len(stored), np.uint64),
                )
                keys, probes = scoped_keys(sketches.keys, scopes), scoped_keys(probes, scopes)
                yield _Rekeyed(entries, stored, versions, sketches.records, keys, probes)

    def _with_new_clock(self) -> dict[bytes, bytes]:
        """The clock must learn the stored documents' times, or the first expiry would take them all."""
        old, window_ms = self._old.metadata, self._pipeline.settings.window_ms
        clock = StreamClock(window_ms, old.get(metadata_keys.CLOCK))
        clock.forget_sources()
        for seq, time in _latest_times(self._old.entries(), window_ms, clock.latest) if window_ms else ():
            clock.advance(seq, np.full(GROUP, time), [_SOURCE] * GROUP, waiting=[_SILENT_SOURCE])
        written: dict[bytes, bytes | None] = {}
        clock.save(written)
        others = {key: value for key, value in old.items() if not key.startswith(metadata_keys.CLOCK_SOURCES)}
        return others | {key: value for key, value in written.items() if value is not None}


def _settings_of(header: Header) -> dict[str, Any]:
    """With the default of each setting that is newer than the index."""
    return Header.of(Settings(), None).settings | header.settings | {"rules": header.rules}


def _retuned(old: IndexContents, given: Mapping[str, Any]) -> Pipeline:
    before, model_file = _settings_of(old.header), None if "model" in given else old.metadata.get(metadata_keys.MODEL)
    if before["model"] and "model" not in given and model_file is None:
        raise SettingsError("The index was built with a model, but holds no copy of it. Give --model.")
    if given.get("measure", before["measure"]) != before["measure"]:  # first, or it would fail for a lesser reason
        _require_retunable(["measure"])
    moves_target = any(given.get(name, before[name]) != before[name] for name in _TARGETS)
    unpinned = dict.fromkeys(_BANDING) if moves_target else {}  # bands that suited the old target would miss the new
    return Pipeline(Settings.of(**{**before, **unpinned, **given}), model_file)


def _differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    return {name: (before[name], value) for name, value in after.items() if before[name] != value}


def _require_retunable(names: Collection[str]) -> None:
    if fixed := [name for name in names if name not in RETUNABLE]:
        raise SettingsError(
            f"To change {_flags(fixed)}, the texts are needed, and an index does not keep them. Start a new index from "
            f"the texts.\nWithout them, these can change: {_flags(RETUNABLE)}."
        )


def _flags(names: Iterable[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)


def _entries_of(part: _Rekeyed) -> Entries:
    """An entry's keys are its name's, its band keys and its links'. Its payload ends with its record."""
    stored, relations = part.stored, [version.relations for version in part.versions]
    name_keys = Ragged.of_matrix(stored.keys.data[stored.keys.offsets[:-1], None])
    link_counts = np.array([len(each.links) for each in relations], np.int64)
    links = Ragged(link_keys(seq for each in relations for seq in each.links), offsets_of(link_counts))
    payloads = part.entries.payloads
    heads = gather(payloads.data, payloads.offsets[:-1], payloads.offsets[1:] - stored.records.view(np.uint8).lengths)
    # Under containment, whether a text has any key depends on the threshold.
    kept = (part.keys.lengths > 0) & np.array([each.original is None for each in relations])
    keys = side_by_side([name_keys, part.keys, links])
    return Entries.build(stored.seqs, kept, keys, [heads, part.records.view(np.uint8)])


def _batch_of(part: _Rekeyed) -> SketchBatch:
    versions = part.versions
    return SketchBatch(
        documents=[_BLANK] * len(versions),
        ids=[each.id for each in versions],
        scopes=[each.scope for each in versions],
        names=[name_of(each.id, each.scope) for each in versions],
        ops=np.full(len(versions), UPSERT, np.uint8),
        times=np.array([each.time for each in versions], np.int64),
        sources=[_SOURCE] * len(versions),
        digests=np.array([each.digest for each in versions], np.uint64),
        dimensions=None,
        records=part.records,
        keys=part.keys,
        probes=part.probes,
        rejected={},
    )


def _latest_times(chunks: Iterable[Entries], window_ms: int, latest: int) -> list[tuple[int, int]]:
    """Rising pairs: from this seq up to the next pair's, no entry is later than this time.

    As in the clock, a time is not believed if it is over a window ahead of every group's median. The last group has
    none after it to be judged by, and is believed up to the clock's `latest`.
    """
    seqs, peaks, medians = [], [], []
    for entries in chunks:
        times, starts = StoredVersions(entries).times, np.arange(0, len(entries), GROUP)
        seqs.append(entries.seqs[starts])
        peaks.append(np.maximum.reduceat(times, starts))
        if len(groups := times[: len(times) // GROUP * GROUP].reshape(-1, GROUP)):
            medians.append(int(np.sort(groups)[:, GROUP // 2 - 1].max()))
    if not seqs:
        return []
    reach = np.full(sum(map(len, seqs)), max(medians) + window_ms if medians else latest)
    reach[-1] = max(reach[-1], latest)
    times, firsts = np.unique(np.maximum.accumulate(np.minimum(np.concatenate(peaks), reach)), return_index=True)
    return list(zip(np.concatenate(seqs)[firsts].tolist(), times.tolist(), strict=True))
