import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_lsh import Deduplicator, Document, StateError
from stream_lsh.index import compaction, pages, segment
from stream_lsh.index.change import Change
from stream_lsh.index.entries import Entries
from stream_lsh.index.header import Header
from stream_lsh.index.index import Index
from stream_lsh.index.postings import sorted_live
from stream_lsh.index.store import Store
from stream_lsh.kernels.primitives import random_words
from stream_lsh.kernels.ragged import Ragged
from stream_lsh.settings import Settings
from tests.twins import words

HEADER = Header.of(Settings(), None)
KEYS = (random_words(60, seed=5) >> np.uint64(21)).tolist()


def corpus(count, prefix="a"):
    return [Document(id=f"{prefix}{i}", text=words(0, 60, f"d{i}w")) for i in range(count)]


def key_rows(rows):
    return Ragged.of([np.array(row, np.uint64) for row in rows], np.uint64)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_find_gives_the_newest_live_entries_of_each_key_as_a_dictionary_would(seed, depth):
    generator, model, floor = random.Random(seed), {}, 0
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(pages, "PAGE_POSTINGS", 4)
        patch.setattr(segment, "MAX_POSTINGS", 150)
        patch.setattr(compaction, "MIN_REMOVED", 1)
        index = Index(Path(folder), HEADER)
        assert index.live_bytes() == 0
        for first in range(0, 300, 10):
            removed = sorted(generator.sample(sorted(model), min(len(model), generator.randrange(8))))
            floor = max(floor, first - generator.randrange(100, 300))
            model = {seq: entry for seq, entry in model.items() if seq >= floor and seq not in removed}
            seqs = sorted(generator.sample(range(first, first + 10), generator.randrange(11)))
            for seq in seqs:
                model[seq] = {*generator.choices(KEYS, range(60), k=3), KEYS[0]}, generator.random() < 0.3
            kept, keys = np.array([model[s][1] for s in seqs], bool), key_rows([[*model[s][0]] for s in seqs])
            added = Entries.build(np.array(seqs, int), kept, keys, [Ragged.of_bytes([b"%d" % s for s in seqs])])
            index.apply(Change(first, first + 10, floor, added, np.array(removed, int), {}))
            generator.choice([index.erase, index.erase_soon, *[index.tidy] * 15])()
            if generator.random() < 0.15:
                index._torn = generator.random() < 0.5  # as after a crash, it then finishes nothing
                index.close()
                index = Index(Path(folder), HEADER)

            asked = [generator.sample(KEYS, 5) for _ in range(3)]
            found = index.find(key_rows(asked), depth)
            for key, is_kept in ((key, is_kept) for row in asked for key in row for is_kept in (True, False)):
                newest = [seq for seq, (keys, kept) in model.items() if key in keys and kept == is_kept][-depth:]
                assert set(newest) <= set(found.seqs.tolist()) <= set(model)
            assert [int(found.payloads[row].tobytes()) for row in range(len(found))] == found.seqs.tolist()
            assert index.count_live() == len(model)
            assert [seq for entries in index.live_entries() for seq in entries.seqs.tolist()] == list(model)
            assert floor or index.live_bytes() == sum(len(entries.packed.data) for entries in index.live_entries())
        index.close()


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 300, 20_000]))
def test_sealing_sorts_postings_as_numpy_does(seed, count):
    generator = np.random.default_rng(seed)
    places, live = np.sort(generator.integers(0, 500, count)).astype(np.uint64), generator.random(500) < 0.8
    keys = generator.integers(0, 2**44, count, np.uint64) & generator.choice(np.array([2**44 - 1, 2**33 - 1, 1], "u8"))
    postings = keys << np.uint64(20) | places
    parts = [part.copy() for part in sorted_live(postings, live)]
    assert np.array_equal(np.concatenate(parts), np.sort(postings[live[places]]))


@pytest.mark.slow
def test_a_second_process_on_the_folder_is_refused(tmp_path):
    with Deduplicator(tmp_path):
        program = f"from stream_lsh import Deduplicator; Deduplicator({str(tmp_path)!r})"
        assert "in use by another process" in subprocess.getoutput(f'{sys.executable} -c "{program}"')
        with pytest.raises(StateError, match="in use by another process"):
            Deduplicator(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 99, "settings": "reshaped"}, r"has format 99, and this version of stream-lsh reads up to 3"),
        ({"hash_scheme": "other"}, "built with hash_scheme=other"),
    ],
)
def test_a_newer_format_or_another_hash_scheme_is_refused(tmp_path, change, message):
    store = Store(tmp_path)
    with store.writing() as writes:
        writes.put("default", b"header", msgspec.json.encode(msgspec.to_builtins(HEADER) | change))
    store.close()
    with pytest.raises(StateError, match=message):
        Deduplicator(tmp_path)


@pytest.mark.parametrize("damage", ["flip", "truncate", "remove"])
@pytest.mark.slow
def test_a_damaged_file_stops_with_the_remedy_and_never_gives_half_an_answer(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(segment, "MAX_POSTINGS", 3000)
    with Deduplicator(tmp_path / "good") as dedup:
        for start in range(0, 500, 100):
            dedup.process(corpus(500)[start : start + 100])
    files = [file for file in (tmp_path / "good/rocksdb").iterdir() if file.suffix == ".sst" or file.name == "CURRENT"]
    refused = 0
    for number, file in enumerate(files):
        subprocess.run(["cp", "-r", tmp_path / "good", folder := tmp_path / str(number)], check=True)
        target, data = folder / "rocksdb" / file.name, file.read_bytes()
        target.unlink()
        if damage != "remove":
            third = len(data) // 3
            target.write_bytes(data[:third] + (b"" if damage == "truncate" else b"?" + data[third + 1 :]))
        try:
            with Deduplicator(folder) as dedup:
                assert len(dedup.process(corpus(500, "b"))) == 500
        except StateError as error:
            assert "is corrupt" in str(error)
            assert "restores it from the changelog" in str(error)
            refused += 1
    assert refused >= (3 if damage == "flip" else len(files))


@pytest.mark.slow
def test_a_full_disk_stops_with_the_remedy_and_the_index_is_whole_up_to_its_last_batch(tmp_path):
    program = f"""
import resource, signal
from stream_lsh import *
from tests.index.test_index import corpus
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
dedup, documents = Deduplicator({str(tmp_path)!r}), corpus(3000)
dedup.process(documents[:100])
resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))
try:
    for start in range(100, 3000, 100):
        dedup.process(documents[start : start + 100])
except StateError as error:
    print(start, error)
"""
    stored, message = subprocess.check_output([sys.executable, "-c", program], text=True, env=os.environ).split(" ", 1)
    assert "is full" in message
    assert "Free space" in message
    with Deduplicator(tmp_path) as dedup:
        assert len(dedup.process(corpus(3000, "b"))) == int(stored)


@pytest.mark.slow
def test_an_index_with_more_files_than_may_be_open_goes_on(tmp_path):
    program = f"""
import resource
from stream_lsh import *
from stream_lsh.index import segment
from tests.index.test_index import corpus
resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
segment.MAX_POSTINGS = 1
with Deduplicator({str(tmp_path)!r}) as dedup:
    for document in corpus(100):
        dedup.process([document])
with Deduplicator({str(tmp_path)!r}) as dedup:
    print(len(dedup.process(corpus(100, "b"))))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "100\n"
    assert len(list(tmp_path.glob("rocksdb/*.sst"))) > 64


def test_a_snapshot_opens_beside_the_writer_and_copies_whole(tmp_path):
    with Deduplicator(tmp_path / "state") as dedup:
        dedup.process(corpus(50))
        snapshot = Index(tmp_path / "state")
        dedup.process(corpus(80)[50:])
        snapshot.copy_to(tmp_path / "copy")
        snapshot.close()
    with Deduplicator(tmp_path / "copy") as dedup:
        assert len(dedup.process(corpus(80, "b"))) == 50
