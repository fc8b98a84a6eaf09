"""Small HTTP servers on loopback: a site with feeds, and as much of Schema Registry as the serialisers use."""

import contextlib
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


@contextlib.contextmanager
def serving(answer):
    """Gives the URL of a server. `answer(request)` returns a status, headers, and bytes or an iterator of them."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = answer(self)
            with contextlib.suppress(OSError):
                if status:
                    self.send_response(status)
                    for name, value in headers.items():
                        self.send_header(name, value)
                    self.end_headers()
                for piece in [body] if isinstance(body, bytes) else body:
                    self.wfile.write(piece)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 64  # past the default of 5, a connection is dropped and tried again a second later

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def rss(*items, site="https://harbour.example/"):
    """Each item is the XML inside <item>."""
    body = "".join(f"<item>{item}</item>" for item in items)
    return f'<rss version="2.0"><channel><title>News</title><link>{site}</link>{body}</channel></rss>'.encode()


class Registry:
    """An `answer` for `serving`. While `status` is set, every request gets it."""

    def __init__(self):
        self.schemas, self.subjects, self.status, self.requests = [], {}, None, 0

    def __call__(self, request):
        self.requests += 1
        status, body = (
            (self.status, {"error_code": self.status, "message": ""}) if self.status else self._route(request)
        )
        return status, {"Content-Type": "application/json"}, json.dumps(body).encode()

    def _route(self, request):
        url = urlsplit(request.path)
        kind, name, *rest = map(unquote, url.path.strip("/").split("/"))
        if request.command == "POST":
            schema = json.loads(request.rfile.read(int(request.headers["Content-Length"])))
            number = len(self.schemas) + 1
            self.schemas.append(schema | {"id": number, "guid": str(uuid.UUID(int=number)), "version": 1})
            self.subjects[name] = self.schemas[-1] | {"subject": name}
            return 200, self.subjects[name]
        if kind == "subjects":
            found = self.subjects.get(name)
        elif kind == "schemas":
            found = next((schema for schema in self.schemas if rest[0] in (str(schema["id"]), schema["guid"])), None)
        else:
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        if found is None:
            return 404, {"error_code": 40403, "message": "Schema not found"}
        if found.get("schemaType") == "PROTOBUF" and parse_qs(url.query).get("format") != ["serialized"]:
            return 200, found | {"schema": 'syntax = "proto3";'}  # the real one gives source text unless asked
        return 200, found
