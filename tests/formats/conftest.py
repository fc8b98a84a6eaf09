import pytest

from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import read_batches
from stream_lsh.settings import Settings


@pytest.fixture
def read(tmp_path, monkeypatch):
    """`read({name: content}, **layout)` saves the files and reads them: (documents, refusals as they are printed)."""
    monkeypatch.chdir(tmp_path)

    def save_and_read(files, paths=None, **layout):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        batches = list(read_batches(paths or list(files), Layout(**layout), Settings()))
        return [d for batch in batches for d in batch.documents], [str(r) for batch in batches for r in batch.refusals]

    return save_and_read
