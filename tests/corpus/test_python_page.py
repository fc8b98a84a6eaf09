import re
from pathlib import Path

import pytest

import stream_lsh

PAGE = (Path(__file__).resolve().parents[2] / "docs/guides/python.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("example", re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), ids=lambda code: code[:20])
def test_each_example_runs(example, tmp_path, monkeypatch, capsys):
    pytest.importorskip("pandas")
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert "1.0" in capsys.readouterr().out


def test_every_public_name_is_on_the_page():
    assert [name for name in stream_lsh.__all__ if f"`{name}`" not in PAGE] == []
