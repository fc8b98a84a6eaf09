"""Records what this version stores, for every later one to open: python -m tests.compatibility.record

Run it once for a new format, beside `make kafka`, and never again for that format.
"""

import base64
import json
import shutil
import subprocess
import sys
import tempfile
import uuid
from contextlib import closing
from importlib.resources import files
from pathlib import Path

from stream_lsh.cli import main
from stream_lsh.index import segment
from stream_lsh.index.header import FORMAT
from tests.worker.rig import STREAMS, Rig

SETTINGS = {"window": "30d", "stories": True}
SETTINGS_BY_FOLDER = {
    "format-1": SETTINGS,
    "format-2": SETTINGS,
    "format-2-news": SETTINGS | {"measure": "news", "keep_headlines": True},
    "format-3": SETTINGS | {"promote": True},
    "format-3-news": SETTINGS | {"measure": "news"},
}
FLAGS_BY_FOLDER = {"format-3-news": ["--archive", "90d"]}
QUESTIONS = ["/v1/documents/courier-1", "/v1/documents/episode-3", "/v1/stories?q=Orlen&from=2026-01-01"]
"""Their answers are recorded where there is an archive."""


def configure(rig, stored, shards):
    flags = ["--shards", str(shards), "--model", str(stored / "model"), *FLAGS_BY_FOLDER.get(stored.name, ())]
    rig.configure(*flags, **SETTINGS_BY_FOLDER[stored.name])


def episode(number, subject):
    """All have one sign-off and one link, which their source's standing text must remember."""
    sign_off = "Thank you for listening to the Skerra hour, and do write to us with your own stories of the islands."
    return {
        "id": f"episode-{number}",
        "title": subject,
        "text": f"This week we talk about {subject.lower()}. {sign_off}",
        "source": "The Skerra Hour",
        "url": "https://hour.example/listen",
        "media": [f"https://hour.example/{number}.mp3"],
    }


def messages():
    """The sample, then edits that leave a seam, a removed entry and overrules; and then what needs all of that."""
    sample = [json.loads(line) for line in files("stream_lsh").joinpath("sample.jsonl").read_text().splitlines()]
    whole = sample[0]["text"]
    before = [*sample[:40], {"id": "growing", "op": "append", "title": sample[0]["title"], "text": whole[:101]}]
    before += [{"id": "growing", "op": "append", "text": whole[101:150]}, {"id": sample[2]["id"], "op": "delete"}]
    before += [episode(1, "Puffins"), episode(2, "Peat cutting"), episode(3, "Old ferries")]
    before += [{"id": "courier-1", "op": "keep"}, {"id": "episode-3", "op": "move", "story": "wire-5"}]
    after = [{"id": "growing", "op": "append", "text": whole[150:]}, *sample[40:]]
    after += [each | {"text": each["text"] + " "} for each in sample if each["id"] == "courier-1"]
    after += [episode(4, "Lighthouses"), episode(3, "Old steam ferries"), {"id": "episode-1", "op": "move"}]
    after += [each | {"id": f"copy-of-{each['id']}"} for each in sample[:10]]
    after += [{"id": each["id"], "op": "delete"} for each in sample[:10]]
    return [[{"ts": sample[39]["ts"]} | each for each in part] for part in (before, after)]


def record(target, shards):
    before, after = messages()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Rig("127.0.0.1:9092", f"f-{uuid.uuid4().hex}", folder)) as rig,
    ):
        configure(rig, target.parent, shards)
        worker = rig.start(module="tests.compatibility.record")
        for start in range(0, len(before), 11):
            rig.send(before[start : start + 11])
            rig.drain(worker)
        worker.stop()
        shutil.copytree(worker.state, target / "state", ignore=shutil.ignore_patterns("LOG*", "LOCK", "OPTIONS-*"))
        changelog = [
            [each.partition(), each.offset(), *(base64.b64encode(part).decode() for part in (each.key(), each.value()))]
            for each in rig.messages(f"{rig.group}-changelog")
        ]
        earlier = {role: len(rig.events(role)) for role in STREAMS}
        rig.send(after)
        rig.drain(worker := rig.start())
        if target.parent.name in FLAGS_BY_FOLDER:
            answers = {path: json.loads(worker.get(path)[1]) for path in QUESTIONS}
            (target.parent / "answers.json").write_text(json.dumps(answers, indent=0))
        events = {role: rig.events(role)[earlier[role] :] for role in STREAMS if role != "unique"}
    (target / "changelog.json").write_text(json.dumps(sorted(changelog), indent=0))
    (target.parent / "afterwards.json").write_text(json.dumps({"input": after, **events}, indent=0))


if __name__ == "__main__":
    if len(sys.argv) > 1:  # the worker, with segments small enough for the sample to seal one
        segment.MAX_POSTINGS = 250
        sys.exit(main())
    sample = files("stream_lsh") / "sample.jsonl"
    for name in [name for name in SETTINGS_BY_FOLDER if name.split("-")[1] == str(FORMAT)]:
        (root := Path(__file__).with_name(name)).mkdir()
        subprocess.run([sys.executable, "-m", "stream_lsh", "fit", sample, "--model", root / "model"], check=True)
        for count in (1, 2):
            record(root / f"shards-{count}", count)
