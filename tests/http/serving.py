"""`serve` in this process or in one of its own, and a client for any server."""

import http.client
import json
import sys
import threading
from contextlib import closing, contextmanager

from stream_lsh.http.routes import Routes
from stream_lsh.http.server import Server
from stream_lsh.service.folder import LocalEngine
from stream_lsh.service.loop import LocalService
from stream_lsh.settings import Settings
from tests.worker.rig import Running, wait_for


class Client:
    def __init__(self, address, token=None):
        self.address = address
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def call(self, path, body=None, **headers):
        """The status and the JSON. A body that is not bytes is sent as JSON."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        with closing(http.client.HTTPConnection(self.address, timeout=100)) as connection:
            connection.request("GET" if data is None else "POST", path, data, self.headers | headers)
            self.response = response = connection.getresponse()
            return response.status, json.loads(response.read())

    def get(self, path):
        status, answer = self.call(path)
        assert status == 200, answer
        return answer

    def submit(self, body, **headers):
        status, answer = self.call("/v1/documents", body, **headers)
        assert status == 200, answer
        return answer.get("results", answer)


@contextmanager
def served(folder, token=None, write_token=None, archive="90d", address="127.0.0.1:0", **settings):
    """Gives a client, with the `service` and its `local` engine."""
    with Server(address) as server, closing(LocalEngine(folder, Settings.of(**settings), archive)) as local:
        client = Client(server.url.removeprefix("http://"))
        client.local = local
        client.service = LocalService(local, [])
        loop = threading.Thread(target=client.service.run)
        with server.serving(Routes(client.service, server, token, write_token=write_token).respond):
            loop.start()
            try:
                wait_for(client.service.is_ready, "the service")
                yield client
            finally:
                client.service.stop()
                loop.join()


@contextmanager
def serve_process(folder, *flags):
    running = Running([sys.executable, "-m", "stream_lsh", "serve", *flags], folder / "state", folder / "serve.log")
    try:
        yield running.until(lambda: running.get("/readyz")[0] == 200, "serve to be ready")
    finally:
        running.kill()
