"""The server and its routes, on a real engine. tests/deploy and tests/kafka ask whole workers."""

import base64
import http.client
import json
import socket
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from urllib.parse import quote

import pytest

from stream_lsh import Document
from stream_lsh.errors import Unavailable
from stream_lsh.http import server as server_module
from stream_lsh.http.messages import Response
from stream_lsh.http.route import Route
from stream_lsh.http.router import MAX_IN_HAND
from stream_lsh.http.routes import Routes
from stream_lsh.http.server import MAX_BODY_BYTES, MAX_CLIENTS, Server
from stream_lsh.monitoring.metrics import Metrics, WorkerStats
from stream_lsh.service.folder import LocalEngine
from stream_lsh.service.latest import LatestActivity
from stream_lsh.settings import Settings
from tests.monitoring.texts import words
from tests.worker.rig import wait_for

TOKEN = "a-secret-token"
GUARDED = [("/",), ("/page/overview",), ("/page/check", {"text": "x"}), ("/v1/stories/a",)]


class Backend:
    """An engine with a worker's face."""

    is_local = False

    def __init__(self, local, server):
        self.local, self.port, self.healthy, self.ready = local, server.server_address[1], True, True
        self.server, self._lock = server, threading.Lock()
        readings = WorkerStats(
            ready=True, shards=1, lag={}, index_documents=3, index_bytes=0, expired=0, restore_offsets=0
        )
        self.metrics, self.latest = Metrics(local.engine.pipeline, lambda: readings), LatestActivity()
        self.questions = 0

    def send(self, *messages):
        with self._lock:
            self.latest.add(self.local.process(self.local.sketch([Document(**each) for each in messages])))

    def is_healthy(self):
        return self.healthy

    def is_ready(self):
        return self.ready

    def ask(self, question):
        if not self.ready:
            raise Unavailable("Not yet.")
        with self._lock:
            self.questions += 1
            return question(self.local.engine)

    def read_archive(self):
        return self.local.index.archive.reading()

    def call(self, path, body=None, **headers):
        data = json.dumps(body) if isinstance(body, dict) else body
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=20)) as connection:
            connection.request("GET" if data is None else "POST", path, data, headers)
            response = connection.getresponse()
            is_json, content = response.getheader("Content-Type") == "application/json", response.read()
        return response.status, json.loads(content) if is_json else content.decode()

    def connect(self, data):
        client = socket.create_connection(("127.0.0.1", self.port), timeout=20)
        client.sendall(data)
        return client


@pytest.fixture
def serve(tmp_path_factory):
    def start(token=None, more=(), **settings):
        local = stack.enter_context(closing(LocalEngine(tmp_path_factory.mktemp("state"), Settings.of(**settings))))
        server = stack.enter_context(Server("127.0.0.1:0"))
        texts = {"a": words(0), "b": words(0, 55), "c": words(1)}
        served = Backend(local, server)
        served.send(*({"id": id, "text": text, "ts": 1_700_000_000} for id, text in texts.items()))
        stack.enter_context(server.serving(Routes(served, server, token, more=more).respond))
        return served

    with ExitStack() as stack:
        yield start


def test_a_query_gives_the_best_matches_with_true_scores_and_inserts_nothing(serve):
    served, best = serve(), [{"id": "a", "similarity": 1.0}, {"id": "b", "similarity": 53 / 58}]
    assert served.call("/v1/query", {"id": "q", "text": words(0)}) == (200, {"matches": best})
    assert served.call("/v1/query", {"id": "a", "op": "delete", "text": words(0), "k": 1})[1] == {"matches": best[:1]}
    assert served.call("/v1/query", {"text": words(0), "scope": "other"})[1] == {"matches": []}
    assert served.local.index.count_live() == 3


def test_a_budget_asks_only_whether_anything_is_near(serve):
    served = serve()
    assert served.call("/v1/query", {"text": words(1), "budget": 5})[1] == {"matches": [{"id": "c", "similarity": 1}]}
    assert served.call("/v1/query", {"text": words(2), "budget": 5})[1] == {"matches": []}


def test_a_bad_query_is_told_what_is_wrong(serve):
    served = serve()
    for body, said in [
        (b"{", "not JSON"),
        (b"\xff\xfe\xfd", "The body is not"),
        (b"[" * 10_000, "nesting limit"),
        (b"[]", "Send an object"),
        ({"body": "x"}, "Send an object"),
        ({"text": "x", "k": 0}, "k will not do"),
        ({"text": "x", "k": True}, "k will not do"),
        ({"text": "x", "k": 10**30}, "k will not do"),
        ({"text": "x", "budget": "5"}, "budget will not do"),
        ({"text": "x", "k": 1, "budget": 1}, "not both"),
        ({"text": "x", "ts": "soon"}, "ts"),
        ({"vector": [1, 2]}, "vector"),
    ]:
        status, answer = served.call("/v1/query", body)
        assert status == 400 and said in answer["error"], body


def test_stories_are_listed_by_size_or_growth(serve):
    served = serve(stories=True)
    assert [(each["story"], each["size"]) for each in served.call("/v1/stories")[1]["stories"]] == [("a", 2), ("c", 1)]
    assert len(served.call("/v1/stories?order=growth&limit=1")[1]["stories"]) == 1
    assert {served.call(f"/v1/stories?{query}")[0] for query in ("order=age", "limit=0", "limit=x", "by=size")} == {400}
    assert serve().call("/v1/stories") == (404, {"error": "This worker keeps no stories. They need --stories."})


def test_a_story_lists_its_documents_with_copies_folded_until_they_are_deleted(serve):
    served, id = serve(stories=True, keep_headlines=True), "https://wire.example/1?x=é#%2F"
    first = {"id": id, "scope": "s p", "title": "Ferry fares double", "text": words(5), "ts": "2023-11-14T22:14:00Z"}
    served.send(first | {"url": id, "source": "Wire"}, first | {"id": "copy", "source": "Post"})
    path = f"/v1/stories/{quote(id, safe='')}?scope=s+p"
    status, story = served.call(path)
    listed = {"headline": "Ferry fares double", "ts": first["ts"]}
    copy = listed | {"id": "copy", "source": "Post"}
    assert (status, story["story"], story["title"], story["size"]) == (200, id, "Ferry fares double", 2)
    assert story["documents"] == [listed | {"id": id, "url": id, "source": "Wire", "copies": [copy]}]
    served.send({"id": "copy", "scope": "s p", "op": "delete"})
    assert "copies" not in served.call(path)[1]["documents"][0]
    wrong = path.partition("?")[0], "/v1/stories/", "/v1/stories/%ff", "/v1/stories/a?limit=0", "/v1/stories/a?by=x"
    assert [served.call(each)[0] for each in wrong] == [404, 404, 404, 400, 400]


def test_without_kept_headlines_a_story_has_no_list_and_without_stories_there_is_none(serve):
    status, story = serve(stories=True).call("/v1/stories/a")
    assert (status, story["size"], story["documents"]) == (200, 2, None)
    assert serve().call("/v1/stories/a") == (404, {"error": "This worker keeps no stories. They need --stories."})


def test_the_page_has_the_access_rules_of_v1_and_takes_the_token_as_a_password(serve):
    def statuses(served, **headers):
        return {served.call(*each, **headers)[0] for each in GUARDED}

    def basic(password):
        return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()

    served = serve(TOKEN, stories=True)
    assert statuses(served) == statuses(served, Authorization=basic(TOKEN[:-1])) == {401}
    assert statuses(served, Authorization=basic(TOKEN)) == statuses(served, Authorization=f"Bearer {TOKEN}") == {200}
    served = serve(stories=True)
    assert (statuses(served), statuses(served, Host="a.test")) == ({200}, {403})


def test_the_probes_follow_the_worker(serve):
    served = serve()

    def statuses():
        return [
            served.call(*each)[0] for each in (["/healthz"], ["/readyz"], ["/metrics"], ["/v1/query", {"text": ""}])
        ]

    assert statuses() == [200, 200, 200, 200]
    served.ready = False
    assert statuses() == [200, 503, 200, 503]
    served.healthy = False
    assert statuses()[0] == 503
    assert [served.call("/feed.xml")[0], served.call("/v1/query")[0], served.call("/metrics", b"")[0]] == [
        404,
        405,
        405,
    ]


def test_a_token_guards_v1(serve):
    served, query = serve(TOKEN + "\n"), {"text": words(0)}
    assert served.call("/v1/query", query, Authorization=f"Bearer {TOKEN}")[0] == 200
    for wrong in ("", "Bearer", f"Basic {TOKEN}", f"Bearer {TOKEN[:-1]}", "Bearer é"):
        assert served.call("/v1/query", query, Authorization=wrong)[0] == 401
    assert [served.call(path)[0] for path in ("/v1/stories", "/metrics", "/healthz")] == [401, 200, 200]


def test_without_a_token_v1_is_only_for_loopback(serve, monkeypatch):
    served = serve()
    assert [served.call("/v1/query", {"text": "x"}, Host=host)[0] for host in ("localhost:1", "a.test")] == [200, 403]
    monkeypatch.setattr(Server, "is_loopback", False)  # tests bind no other address
    assert [served.call("/v1/query", {"text": "x"})[0], served.call("/metrics")[0]] == [403, 200]


def test_bodies_and_headers_are_bounded(serve):
    served = serve()
    assert served.call("/v1/query", b" " * (4 * MAX_BODY_BYTES))[0] == 413
    assert served.call("/v1/query", iter([b" " * MAX_BODY_BYTES, b" "]))[0] == 413
    assert served.call("/healthz", **{f"Padding-{n}": "x" * 1000 for n in range(40)})[0] == 431
    with served.connect(b"POST /v1/query HTTP/1.1\r\nHost: localhost\r\n\r\n") as client:
        assert client.recv(12) == b"HTTP/1.1 411"
    assert served.call("/healthz", Padding="x" * 40_000)[0] == 431
    with served.connect(b"nonsense\r\n\r\n") as client:
        response = http.client.HTTPResponse(client)
        response.begin()
        assert (response.status, json.loads(response.read())) == (400, {"error": "Bad Request."})


def test_one_connection_carries_many_requests_and_chunked_bodies_and_each_is_counted_by_route(serve):
    served = serve(stories=True)
    with closing(http.client.HTTPConnection("127.0.0.1", served.port, timeout=20)) as connection:
        sockets = set()
        for path, body in [("/v1/query", iter([b'{"text"', b': "x"}'])), ("/v1/stories/a", None), ("/secret", None)]:
            connection.request("POST" if body else "GET", path, body)
            connection.getresponse().read()
            sockets.add(connection.sock)
    assert len(sockets - {None}) == 1
    metrics = served.call("/metrics")[1]
    for route, status in [("/v1/query", 200), ("/v1/stories/{id}", 200), ("unknown", 404)]:
        assert f'stream_lsh_http_requests_total{{route="{route}",status="{status}"}} 1.0' in metrics
        assert f'stream_lsh_http_request_seconds_count{{route="{route}"}} 1.0' in metrics


def test_a_client_may_wait_for_leave_to_send_and_may_close_its_side(serve):
    head = b"POST /v1/query HTTP/1.1\r\nHost: localhost\r\nContent-Length: 12\r\nExpect: 100-continue\r\n\r\n"
    with serve().connect(head) as client:
        assert client.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        client.sendall(b'{"text":"x"}')
        client.shutdown(socket.SHUT_WR)
        assert client.makefile("rb").read().endswith(b'{"matches":[]}\n')


def test_slow_readers_share_one_body_and_busy_routes_do_not_hold_the_health_check(serve, monkeypatch):
    monkeypatch.setattr(server_module, "PATIENCE_S", 120)
    monkeypatch.setattr(server_module, "MAX_CLIENTS", 1000)
    body = bytes(range(256)) * 2**15
    release = threading.Event()
    long = Route("GET", "/long", lambda _: Response(body, "text/plain"))
    served = serve(more=[long, Route("GET", "/stuck", lambda _: release.wait() and Response(b"{}"))])
    with ExitStack() as stack:
        stack.callback(tracemalloc.stop)
        stack.callback(release.set)
        tracemalloc.start()
        request = b"GET /%s HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
        readers = [stack.enter_context(served.connect(request % b"long")) for _ in range(100)]
        assert all(reader.recv(12) == b"HTTP/1.1 200" for reader in readers)
        assert tracemalloc.get_traced_memory()[1] < 4 * len(body)
        for _ in range(MAX_IN_HAND + 1):  # the query below may hold a place for a moment
            stack.enter_context(served.connect(request % b"stuck"))
        wait_for(lambda: served.call("/v1/query", {"text": "x"})[0] == 503, "every thread to be stuck")
        assert served.call("/healthz")[0] == served.call("/metrics")[0] == 200
        assert readers[-1].makefile("rb").read().endswith(body)


def test_slow_clients_keep_no_one_out_and_the_oldest_is_dropped(serve):
    served = serve()
    with ExitStack() as stack:
        slow = [stack.enter_context(served.connect(b"GET /heal")) for _ in range(MAX_CLIENTS + 20)]
        assert served.call("/healthz")[0] == served.call("/v1/query", {"text": "x"})[0] == 200
        assert slow[0].recv(100) == b""


def test_a_trickle_does_not_buy_more_time(serve, monkeypatch):
    monkeypatch.setattr(server_module, "PATIENCE_S", 0.2)
    with serve().connect(b"POST /v1/query HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000\r\n\r\n") as client:
        sent = 0
        with suppress(ConnectionError):
            while sent < 999:
                sent += client.send(b" ")
                time.sleep(0.02)
    assert sent < 999


def test_a_burst_of_queries_is_all_answered(serve):
    served = serve()
    with ThreadPoolExecutor(32) as pool:
        answers = list(pool.map(lambda _: served.call("/v1/query", {"text": words(1)}), range(100)))
    assert answers == [(200, {"matches": [{"id": "c", "similarity": 1.0}]})] * 100


def test_a_port_in_use_and_a_bad_address_are_clear_errors(run_cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        worker = "worker", "--brokers", address, "--state", tmp_path, "--http"
        finished = run_cli(*worker, address)
        assert finished.code == 1 and f"Cannot serve HTTP on {address}: Address already in use" in finished.err
        for wrong in ("9464", "127.0.0.1:70000", "127.0.0.1:http"):
            finished = run_cli(*worker, wrong)
            assert finished.code == 2 and "Give HOST:PORT" in finished.err
        finished = run_cli(*worker, "127.0.0.1:0", "--token", f"{TOKEN} é")
        assert finished.code == 2 and TOKEN not in finished.err


def test_help_does_not_show_the_token(run_cli, tmp_path):
    (config := tmp_path / "config.toml").write_text(f'token = "{TOKEN}"')
    finished = run_cli("worker", "--config", config, "--help", env={"STREAM_LSH_TOKEN": TOKEN})
    assert "--token" in finished.out and TOKEN not in finished.out + finished.err
