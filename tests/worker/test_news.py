import pytest

from benchmarks.news_cases import APART, ARTICLE, PAIRS, TITLE, UPDATES
from tests.worker.rig import undisturbed


@pytest.mark.parametrize("shards", [1, 2])
def test_a_worker_gives_the_engines_news_events(rig, shards):
    cases = {name: items[-2:] for name, items in (PAIRS | UPDATES | APART).items()}
    messages = [
        {"id": f"{name} {i}", "scope": name, **{field: value for field, value in each.items() if value}}
        | {"ts": each["ts"].isoformat()}
        for name, items in cases.items()
        for i, each in enumerate(items)
    ]
    last = {"scope": "the same article", "ts": messages[0]["ts"]}
    messages += [
        {"id": "grown", "op": "append", "title": TITLE, "text": ARTICLE[:51], **last},
        {"id": "grown", "op": "append", "text": ARTICLE[51:], **last},
        {"id": "the same article 0", "op": "delete", **last},
    ]
    rig.configure("--shards", str(shards), measure="news", window="90d").send(messages)
    rig.drain(rig.start())
    events = rig.events()
    assert events == undisturbed(messages, measure="news", window="90d")["output"]
    assert {event.get("reason") for event in events} == {None, "update", *(reason for reason, *_ in PAIRS.values())}
