"""The commands of docs/guides/aggregator.md give the answers that it shows."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.http.serving import serve_process

ROOT = Path(__file__).parents[2]


def shortened_like(answer, shown):
    """Only the fields and the first items that `shown` has."""
    if isinstance(shown, dict):
        return {name: shortened_like(answer[name], value) for name, value in shown.items()}
    if isinstance(shown, list) and shown:
        return list(map(shortened_like, answer, shown))
    return answer


@pytest.mark.slow
def test_the_guide_builds_an_aggregator_with_curl_alone(tmp_path):
    guide = (ROOT / "docs/guides/aggregator.md").read_text(encoding="utf-8")
    start, *commands = re.findall(r"```sh\n(.*?)```", guide, re.DOTALL)
    answers = list(map(json.loads, re.findall(r"```json\n(.*?)```", guide, re.DOTALL)))
    assert start == "stream-lsh serve --state news\n" and commands
    with serve_process(tmp_path) as running:
        environment = {"PATH": os.environ["PATH"], "URL": f"http://{running.address}"}
        for command, shown in zip(commands, answers, strict=True):
            printed = subprocess.check_output(["sh", "-c", command], cwd=ROOT, env=environment)
            assert shortened_like(json.loads(printed), shown) == shown, command
        running.stop()
