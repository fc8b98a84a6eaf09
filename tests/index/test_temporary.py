import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_lsh import Deduplicator, Document
from stream_lsh.index import temporary
from stream_lsh.index.store import Store
from stream_lsh.index.temporary import TemporaryStore
from tests.twins import words

KEYS = [b"", b"a", b"ab", b"b", b"\xff"]
families, keys = st.sampled_from(["default", "blocks"]), st.sampled_from(KEYS)
steps = st.one_of(
    st.tuples(st.just("put"), families, keys, st.binary(max_size=2)),
    st.tuples(st.just("put_all"), families, st.lists(st.tuples(keys, st.binary(max_size=2)), max_size=3)),
    st.tuples(st.just("delete"), families, keys),
    st.tuples(st.just("delete_range"), families, st.sampled_from(KEYS[:3]), st.sampled_from(KEYS[3:])),
)


def contents(store):
    return [
        ([store.get(family, key) for key in KEYS], [*store.scan(family, b"")], [*store.scan(family, b"a", b"b")])
        for family in ("default", "blocks")
    ]


@settings(max_examples=30)
@given(st.lists(st.lists(steps, max_size=5), max_size=5), st.integers(0, 5))
def test_it_holds_what_rocksdb_would_before_and_after_it_moves_there(batches, moves_at):
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Store(Path(folder, "real"))) as real,
        closing(TemporaryStore(Path(folder, "temporary"))) as held,
    ):
        for number, batch in enumerate(batches):
            if number == moves_at:
                held.share()
            for store in (real, held):
                with store.writing() as writes:
                    for name, *arguments in batch:
                        getattr(writes, name)(*arguments)
            assert contents(held) == contents(real)
            assert Store.exists(held.folder) == (number >= moves_at)


def test_writes_that_are_cut_short_leave_nothing(tmp_path):
    with closing(TemporaryStore(tmp_path)) as store:
        with pytest.raises(KeyboardInterrupt), store.writing() as writes:
            writes.put("blocks", b"key", b"value")
            raise KeyboardInterrupt
        assert store.get("blocks", b"key") is None


def test_an_index_that_outgrows_its_memory_moves_to_the_disk_and_still_finds_its_first_documents(monkeypatch):
    monkeypatch.setattr(temporary, "WRITE_BUFFER_BYTES", 50_000)
    with Deduplicator() as dedup:
        is_on_disk = []
        for number in range(6):
            assert not dedup.process(
                Document(id=f"{number} {i}", text=words(0, 50, f"{number}d{i}w")) for i in range(50)
            )
            is_on_disk.append(Store.exists(dedup._local.index.folder))
        copies = dedup.process(Document(id=number, text=words(0, 50, f"{number}d7w")) for number in range(6))
    assert not is_on_disk[0] and is_on_disk[-1]
    assert [pair.duplicate_of for pair in copies] == [f"{number} 7" for number in range(6)]
