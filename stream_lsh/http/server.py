"""aiohttp on a thread of its own, with bounds on its memory and its patience. It knows nothing of the routes."""

import asyncio
import ipaddress
import logging
import socket
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any, Self, cast

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError, LineTooLong

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.http.messages import HttpError, Request, Response
from stream_lsh.runtime.threads import BackgroundThread

log = logging.getLogger(__name__)
MAX_BODY_BYTES = 2 * 2**20
MAX_HEAD_BYTES = 32 * 2**10
MAX_HEADERS = 100
MAX_CLIENTS = 128
"""Connections that wait on their client. Beyond this the oldest are ended, so that a health check always gets in."""
PATIENCE_S = 10.0
"""For a whole request to arrive, and again for its answer to be taken."""
_CROWDED_PATIENCE_S = 1.0
"""Even in a crowd a client has this long, or a burst of good ones would push each other out."""
_MOST_CROWDED = 4 * MAX_CLIENTS
"""Beyond this it has no time at all."""
_SWEEP_S = 0.1
_LAST_ANSWERS_S = 2.0
_SLICE_BYTES = 2**16
_FIXED_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "Server": "stream-lsh"}
_LONG_HEAD = HttpError(431, f"The headers are over the limit of {MAX_HEAD_BYTES >> 10} KiB.").response
_LONG_BODY = f"The body is over the limit of {MAX_BODY_BYTES >> 20} MiB. Send less at a time."

ReadBody = Callable[[], Awaitable[bytes]]
"""It raises `HttpError`. Call it once the request is known to be allowed."""
Respond = Callable[[Request, ReadBody], Awaitable[Response]]


def parse_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdecimal() and len(port) <= 5 and int(port) < 2**16):
        raise SettingsError(f"http={address} will not do. Give HOST:PORT, such as 127.0.0.1:9464 or 0.0.0.0:9464.")
    return host.removeprefix("[").removesuffix("]"), int(port)


class Server:
    """Listens from when it is made, and answers inside `serving`."""

    def __init__(self, address: str) -> None:
        self.host, port = parse_address(address)
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        self._socket = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind((self.host, port))
            self._socket.listen(MAX_CLIENTS)
        except (OSError, TypeError) as error:  # a TypeError is for a host name that cannot be encoded
            self._socket.close()
            cause = getattr(error, "strerror", None) or error
            remedy = "Give another --http HOST:PORT; port 0 takes a free one."
            raise StreamLshError(f"Cannot serve HTTP on {address}: {cause}. {remedy}") from None
        self.server_address: tuple[str, int] = self._socket.getsockname()[:2]
        self._is_loopback = ipaddress.ip_address(self.server_address[0]).is_loopback

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    @property
    def url(self) -> str:
        host, port = self.server_address
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    @property
    def is_loopback(self) -> bool:
        return self._is_loopback

    @contextmanager
    def serving(self, respond: Respond) -> Iterator[None]:
        """At its end, the requests in hand get a moment to be answered."""
        ended: Future[None] = Future()
        thread = BackgroundThread("http", lambda: asyncio.run(self._serve(respond, ended))).start()
        try:
            yield
        finally:
            ended.set_result(None)
            thread.close()
        thread.check()

    async def _serve(self, respond: Respond, ended: Future[None]) -> None:
        waiting = _WaitingClients()
        manager = web.Server(lambda incoming: _Exchange(incoming).run(respond))
        listener = await asyncio.get_running_loop().create_server(
            lambda: _Connection(manager, waiting), sock=self._socket, backlog=MAX_CLIENTS
        )
        end = asyncio.wrap_future(ended)
        while not end.done():
            await asyncio.wait([end], timeout=_SWEEP_S)
            waiting.sweep()
        listener.close()
        manager.pre_shutdown()
        await manager.shutdown(_LAST_ANSWERS_S)


class _WaitingClients:
    """The connections that wait on their client, and since when. A timeout on each read would let a trickle go on."""

    def __init__(self) -> None:
        self._since: dict[asyncio.Transport, float] = {}

    def add(self, client: asyncio.Transport) -> None:
        self._since.pop(client, None)
        if not client.is_closing() or client.get_write_buffer_size():
            self._since[client] = time.monotonic()

    def remove(self, client: asyncio.Transport) -> None:
        self._since.pop(client, None)

    def sweep(self) -> None:
        now = time.monotonic()
        while self._since:
            client, since = next(iter(self._since.items()))
            patience_s = PATIENCE_S if len(self._since) <= MAX_CLIENTS else min(PATIENCE_S, _CROWDED_PATIENCE_S)
            if now - since < patience_s and len(self._since) <= _MOST_CROWDED:
                return
            del self._since[client]
            client.abort()


class _Connection(web.RequestHandler):
    def __init__(self, manager: web.Server, waiting: _WaitingClients) -> None:
        super().__init__(
            manager,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            max_line_size=MAX_HEAD_BYTES,
            max_field_size=MAX_HEAD_BYTES,
            max_headers=MAX_HEADERS,
            auto_decompress=False,
        )
        self._waiting = waiting
        self.owes_answer = False
        self.is_last_request = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._client = cast(asyncio.Transport, transport)
        self.wait_on_client()
        self._waiting.sweep()

    def connection_lost(self, error: BaseException | None) -> None:
        self.stop_waiting()
        super().connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self.owes_answer = True
        super().data_received(data)

    def eof_received(self) -> Any:
        """A client may close its side once it has sent its request, and still listen."""
        self.is_last_request = True
        return self.owes_answer

    def wait_on_client(self) -> None:
        self._waiting.add(self._client)

    def stop_waiting(self) -> None:
        self._waiting.remove(self._client)

    def handle_error(
        self, request: web.BaseRequest, status: int = 500, exc: BaseException | None = None, message: str | None = None
    ) -> web.StreamResponse:
        """Without aiohttp's message and its log line, which repeat the request."""
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            log.error("An HTTP request failed.", exc_info=exc)
        if request.writer.output_size:
            raise ConnectionError("The answer has begun.")
        refusal = HttpError(status, f"{HTTPStatus(status).phrase}.").response
        reply = _whole(_LONG_HEAD if isinstance(exc, LineTooLong) else refusal)
        reply.force_close()
        return reply


class _Exchange:
    """One request and its answer."""

    def __init__(self, incoming: web.BaseRequest) -> None:
        self._incoming = incoming
        self._connection = cast(_Connection, incoming.protocol)

    async def run(self, respond: Respond) -> web.StreamResponse:
        incoming = self._incoming
        self._connection.stop_waiting()
        if len(incoming.raw_path) + sum(map(len, sum(incoming.raw_headers, ()))) > MAX_HEAD_BYTES:
            response = _LONG_HEAD
        else:
            method = "GET" if incoming.method == "HEAD" else incoming.method
            path, _, query = incoming.raw_path.partition("?")
            response = await respond(Request(method, path, query, incoming.headers), self._read_body)
        self._connection.wait_on_client()
        return await self._send(response)

    async def _read_body(self) -> bytes:
        incoming = self._incoming
        if incoming.content_length is None and "Transfer-Encoding" not in incoming.headers:
            raise HttpError(411, "Send a body, with a Content-Length or in chunks.")
        if (incoming.content_length or 0) > MAX_BODY_BYTES:
            raise HttpError(413, _LONG_BODY)
        if incoming.headers.get("Content-Encoding", "identity").lower() != "identity":
            raise HttpError(415, "Send the body without compression.")
        if incoming.transport and incoming.headers.get("Expect", "").lower() == "100-continue":
            incoming.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        self._connection.wait_on_client()
        body = bytearray()
        try:
            while not incoming.content.at_eof():
                body += await incoming.content.readany()
                if len(body) > MAX_BODY_BYTES:
                    raise HttpError(413, _LONG_BODY)
        except (ConnectionError, HttpProcessingError, web.RequestPayloadError):
            raise HttpError(400, "The body is cut short, or its chunks are garbled.") from None
        self._connection.stop_waiting()
        return bytes(body)

    async def _send(self, response: Response) -> web.StreamResponse:
        """A long body goes in slices, each once the last has left. So a slow reader holds no copy of it."""
        incoming = self._incoming
        self._connection.owes_answer = False
        if len(response.body) <= _SLICE_BYTES or incoming.method == "HEAD":
            reply: web.StreamResponse = _whole(response)
            if self._connection.is_last_request:
                reply.force_close()
            return reply
        reply = web.StreamResponse(status=response.status, headers=_headers_of(response))
        reply.content_length = len(response.body)
        body = memoryview(response.body)
        try:
            await reply.prepare(incoming)
            for start in range(0, len(body), _SLICE_BYTES):
                await reply.write(body[start : start + _SLICE_BYTES])
        except ConnectionError:  # a client that leaves is no news
            reply.force_close()
        return reply


def _whole(response: Response) -> web.Response:
    return web.Response(body=response.body, status=response.status, headers=_headers_of(response))


def _headers_of(response: Response) -> dict[str, str]:
    return {"Content-Type": response.content_type, **_FIXED_HEADERS, **response.headers}
