"""Handing documents in, looking them up and searching, on the local service."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from stream_lsh.http import documents as documents_module
from stream_lsh.http.server import Server
from stream_lsh.index.store import Store
from stream_lsh.service import submissions
from tests.http.serving import served
from tests.monitoring.texts import words
from tests.worker.rig import START, feed, undisturbed, wait_for

DAY = 86_400
A = {"id": "a", "text": words(0)}
B = {"id": "b", "text": words(0, 58)}


@pytest.fixture
def serve(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(served(tmp_path_factory.mktemp("state"), **options))


def news(day):
    return [{"id": f"{day}-{n}", "text": words(1000 * day + 100 + n), "ts": START + day * DAY} for n in range(40)]


def test_a_document_is_answered_with_its_verdict_and_pairs_and_a_resend_with_the_verdict_that_stands(serve):
    client = serve()
    assert client.submit(A) == {"type": "verdict", "id": "a", "status": "unique", "cluster": "a", "pairs": []}
    first = client.submit(B)
    assert (first["status"], [pair["duplicate_of"] for pair in first["pairs"]]) == ("duplicate", ["a"])
    assert client.submit(B) == first | {"pairs": [], "unchanged": True}
    deleted = client.submit({"id": "b", "op": "delete"})
    assert (deleted["status"], [pair["type"] for pair in deleted["pairs"]]) == ("deleted", ["retracted"])
    assert client.submit({"id": "b", "op": "delete"}) == deleted | {"pairs": [], "unchanged": True}


def test_submissions_give_the_events_of_the_same_stream(serve):
    messages = feed(200)
    results = serve(stories=True).submit(messages)
    expected = undisturbed(messages, stories=True)
    assert [pair for result in results for pair in result.pop("pairs")] == expected["output"]
    assert [result for result in results if "unchanged" not in result] == expected["verdicts"]


def test_a_bad_document_of_a_batch_gets_its_own_error(serve):
    bad = [{"text": "no id"}, 7, {"id": "t", "text": "x", "ts": "soon"}, {"id": "nobody", "op": "keep"}]
    lines = [json.dumps(each).encode() for each in [A, *bad, B]]
    for body, headers in [
        ([A, *bad, B], {}),
        (b"\r\n\r\n".join(lines), {}),
        (b"\n".join([lines[0], b'{"cut', *lines[2:]]), {"Content-Type": "application/x-ndjson; charset=utf-8"}),
    ]:
        results = serve().submit(body, **headers)
        assert [each.get("status", each["type"]) for each in results] == ["unique", *["error"] * 4, "duplicate"]
    client = serve()
    assert client.submit(json.dumps(A, indent=1).encode())["id"] == "a"
    assert client.submit([]) == [] and client.submit(b'[{"id": 1, "text": "\\ud800 x"}]')[0]["id"] == "1"
    assert [client.call("/v1/documents", each)[0] for each in [*bad, b"", b"[", b"\xff"]] == [400] * 7
    assert client.call("/v1/documents", [0] * (documents_module.MAX_BATCH + 1))[0] == 413


@pytest.mark.parametrize("archive", ["90d", None])
def test_the_answer_waits_for_the_disk(serve, monkeypatch, archive):
    client = serve(archive=archive)
    synced = []
    sync = Store.sync
    monkeypatch.setattr(Store, "sync", lambda store: (sync(store), synced.append(client.local.index.count_live())))
    client.submit(A)
    assert synced[-1] == 1


def test_overload_is_refused_at_once_and_a_stall_in_time(serve, monkeypatch):
    monkeypatch.setattr(submissions, "MOST_WAITING", 2)
    client = serve()
    is_stuck, release = threading.Event(), threading.Event()
    with ThreadPoolExecutor(2) as pool:
        pool.submit(client.service.ask, lambda _: (is_stuck.set(), release.wait()))
        is_stuck.wait()
        waiting = pool.submit(client.submit, A)
        wait_for(lambda: sum(client.service._readings().lag.values()), "the first to wait")
        monkeypatch.setattr(documents_module, "PATIENCE_S", 0.01)
        for status in (503, 429):
            assert (client.call("/v1/documents", B)[0], client.response.getheader("Retry-After")) == (status, "1")
        release.set()
        assert waiting.result()["status"] == "unique"
    monkeypatch.undo()
    assert "unchanged" not in client.submit(B)


def test_a_look_up_gives_the_cluster_and_follows_an_overrule_into_the_archive(serve):
    client = serve(stories=True, window="2d")
    id = "https://post.example/1?x=é#%2F"
    path = f"/v1/documents/{quote(id, safe='')}"
    client.submit([A | {"ts": START}, B | {"id": id, "ts": START - 60, "title": "Ferry", "source": "Post"}])
    live = client.get(path)
    wanted = {"duplicate_of": "a", "copies": [id], "earliest": id, "story": "a", "headline": "Ferry", "source": "Post"}
    assert live.items() >= wanted.items()
    assert [client.call(each)[0] for each in ("/v1/documents/x", f"{path}?scope=s", f"{path}?by=x")] == [404, 404, 400]

    client.submit(B | {"id": "c", "ts": START})
    kept = client.submit({"id": "c", "op": "keep"})
    assert kept["status"] == client.submit({"id": "c", "op": "keep"})["status"] == "unique"
    assert {pair["type"] for pair in kept["pairs"]} == {"retracted"}
    moved = client.submit({"id": "c", "op": "move"})["story"]
    assert [each["id"] for each in client.get(f"/v1/stories/{quote(moved)}")["documents"]] == ["c"]

    for day in (0, 10, 11):
        client.submit(news(day) + news(day + 0.5))
    assert client.get(path) == live | {"expired": True}
    assert client.get("/v1/documents/c")["story"] == moved
    assert client.get("/v1/stories/a")["status"] == "closed"


def test_a_search_finds_live_stories_and_with_dates_closed_ones_a_page_at_a_time(serve):
    client = serve(stories=True)
    client.submit(
        {"id": "old", "title": "北京 flood", "text": words(1), "source": "Wire", "ts": "2023-11-14T23:59:59Z"}
    )
    client.submit([each | {"source": "Post"} for each in news(10)])
    client.submit({"id": "new", "title": "Flood warning", "text": words(2), "ts": START + 10 * DAY})

    def found(query):
        return [(story["story"], story["status"]) for story in client.get(f"/v1/stories?{query}")["stories"]]

    assert found("q=flood") == [("new", "live")]
    assert found("q=flood&from=2023-11-01") == [("new", "live"), ("old", "closed")]
    assert found("to=2023-11-14") == found(f"q={quote('北京')}&source=wire&to=2024-01-01") == [("old", "closed")]
    assert found("to=20231114") == [("old", "closed")]
    assert found("to=2023-11-15T00:59:58+01:00") == found("q=flood&source=Post") == []
    assert client.get("/v1/stories?q=warning")["stories"][0]["match"]["headline"] == "Flood warning"
    assert client.get("/v1/stories?limit=1").keys() == {"stories"}
    for query, count in [("source=Post", 40), ("order=size", 41), ("from=2023-01-01&order=sources", 42)]:
        seen, offset = [], 0
        while offset is not None:
            page = client.get(f"/v1/stories?{query}&limit=10&offset={offset}")
            seen += [story["story"] for story in page["stories"]]
            offset = page["next"]
        assert len(seen) == len(set(seen)) == count
    assert {client.call(f"/v1/stories?{query}")[0] for query in ("q=*", "from=soon", "q=x&order=growth")} == {400}
    status, answer = serve(stories=True, archive=None).call("/v1/stories?q=flood")
    assert status == 404 and "--archive" in answer["error"]


def test_writing_needs_its_own_token_and_never_comes_from_another_site(serve, monkeypatch):
    def status(client, token=None, **headers):
        return client.call("/v1/documents", A, **headers, **({"Authorization": f"Bearer {token}"} if token else {}))[0]

    client = serve(token="read", write_token="write")
    assert [status(client, token) for token in (None, "wrong", "read", "write")] == [401, 401, 403, 200]
    assert client.call("/v1/documents/a", Authorization="Bearer write")[0] == 200
    assert status(client, "write", **{"Sec-Fetch-Site": "cross-site"}) == 403
    assert status(serve(token="read"), "read") == 403
    client = serve(write_token="write")
    assert (status(client), status(client, "write"), client.call("/v1/documents/a")[0]) == (401, 200, 200)

    client = serve()
    assert status(client) == status(client, Origin=f"http://{client.address}") == 200
    strangers = [{"Origin": "null"}, {"Origin": "http://127.0.0.1:1"}, {"Sec-Fetch-Site": "same-site"}]
    for headers in [*strangers, {"Host": "a.test"}, {"X-Forwarded-For": "192.0.2.1"}]:
        assert status(client, **headers) == 403
    monkeypatch.setattr(Server, "is_loopback", False)  # tests bind no other address
    assert status(client) == 403
