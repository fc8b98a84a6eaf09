"""One HTTP request, which ends at a deadline however slowly the server trickles."""

import socket
import ssl
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import httpx

from stream_lsh.formats.errors import UnreadableFile

_TIMED_OUT = "cannot be fetched: it timed out"
_TLS_LOCK = threading.Lock()


@contextmanager
def answer_to(request: httpx.Request, silence_s: float, deadline: float | None) -> Iterator[httpx.Response]:
    """The response, with its body unread. Raises `UnreadableFile`, also for a fault while the body is read.

    It uses httpx's transport and not its client, which would log each URL with its query.
    """
    left_s = silence_s if deadline is None else min(silence_s, deadline - time.monotonic())
    if left_s <= 0:
        raise UnreadableFile(_TIMED_OUT)
    with ExitStack() as stack:

        def trace(event: str, details: dict[str, Any]) -> None:
            if deadline is not None and event.endswith("connect_tcp.complete"):
                stack.enter_context(_cut_off(details["return_value"].get_extra_info("socket"), deadline))

        request.extensions = {"timeout": httpx.Timeout(left_s).as_dict(), "trace": trace}
        try:
            transport = stack.enter_context(httpx.HTTPTransport(verify=_tls(), proxy=_proxy(request.url)))
            response = transport.handle_request(request)
            stack.callback(response.close)
            response.request = request
            yield response
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            raise UnreadableFile(_TIMED_OUT if _is_past(deadline) else _fault(error)) from None
        if _is_past(deadline):  # a body without a length seems to end where it was cut off
            raise UnreadableFile(_TIMED_OUT)


@contextmanager
def _cut_off(connection: socket.socket, deadline: float) -> Iterator[None]:
    """End the connection at the deadline. A socket's own timeout starts again with each byte."""
    with connection.dup() as handle:  # TLS takes the first handle for its own

        def end() -> None:
            with suppress(OSError):
                handle.shutdown(socket.SHUT_RDWR)

        timer = threading.Timer(deadline - time.monotonic(), end)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def _is_past(deadline: float | None) -> bool:
    return deadline is not None and time.monotonic() >= deadline


def _fault(error: BaseException) -> str:
    """In words that quote neither the request nor the answer."""
    if isinstance(error, httpx.TimeoutException):
        return _TIMED_OUT
    if isinstance(error, httpx.RemoteProtocolError):
        return "cannot be fetched: the answer is not HTTP, or the connection ended before the answer did"
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, OSError):
        cause = cause.__cause__ or cause.__context__
    return f"cannot be fetched: {(cause and cause.strerror) or type(error).__name__}"


def _proxy(url: httpx.URL) -> str | None:
    """As `http_proxy`, `https_proxy` and `no_proxy` say."""
    proxy = urllib.request.getproxies().get(url.scheme)
    if not proxy or urllib.request.proxy_bypass(url.netloc.decode()):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _tls() -> ssl.SSLContext:
    """The system's certificates, which are slow to load, so that one thread loads them for all."""
    with _TLS_LOCK:
        return _loaded_tls()


@cache
def _loaded_tls() -> ssl.SSLContext:
    return ssl.create_default_context()
