"""Asking a web server for one address, within limits on time and size."""

import base64
import http.client
import io
import logging
import time
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from email.message import Message
from email.utils import mktime_tz, parsedate_tz
from functools import partial
from http import HTTPStatus
from http.cookiejar import CookieJar
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit, urlunsplit

import xxhash

from stream_lsh.errors import SettingsError
from stream_lsh.formats.bytes.encodings import served_charset
from stream_lsh.formats.bytes.sources import ChunkStream, Source, whole
from stream_lsh.formats.errors import UnreadableFile

log = logging.getLogger(__name__)

TIMEOUT_S = 30.0
"""For one whole request for a feed, with its redirects, however slowly the server trickles."""

_MOST_REDIRECTS = 10
_MOST_COOKIES = 50
_LONGEST_WAIT_S = 86_400
_READ_BYTES = 2**16
_PERMANENT, _TEMPORARY = (301, 308), (302, 303, 307)
_HEADERS = {
    "User-Agent": "stream-lsh",
    "Accept": "application/atom+xml, application/rss+xml, application/feed+json, application/xml;q=0.9, */*;q=0.5",
    "Accept-Encoding": "gzip",
}
_WEB_FORMATS = (None, "feed", "html", "text")  # a URL's suffix that does not rule out a feed


class Refused(UnreadableFile):
    """The server answers with an error. `wait_s` is how long it asks to be left alone."""

    def __init__(self, status: int, wait_s: float = 0) -> None:
        super().__init__(
            f"the server answers {status}" + (f", and asks for a pause of {wait_s:.0f} s" if wait_s else "")
        )
        self.status, self.wait_s = status, wait_s


class Site:
    """One URL, with its login, its cookies, and where it has moved to."""

    def __init__(self, url: str, number: int) -> None:
        try:
            self._first_url = self._url = _without_login(url)
        except ValueError:
            raise SettingsError(
                f"Feed {number + 1} is not a URL. Give one such as https://example.org/feed.xml."
            ) from None
        parts = urlsplit(url)
        self._login = None if parts.username is None else unquote(f"{parts.username}:{parts.password or ''}")
        self._cookies = CookieJar()
        self._moved_to = self._url
        # Neither the login nor the query is shown: either may hold a secret.
        self.name = self._url.partition("?")[0] + (f"?(feed {number + 1})" if parts.query else "")
        self.host = str(parts.hostname)
        self.key = xxhash.xxh3_64_hexdigest(self._url.encode("utf-8", "surrogatepass"))

    def fetch(self, conditions: Mapping[str, str], timeout_s: float) -> tuple[bytes | None, Message]:
        """A whole feed, or None if it has not changed, and the headers. Raises `UnreadableFile`."""
        with self._answer(conditions, timeout_s, time.monotonic() + timeout_s) as response:
            if response.status == HTTPStatus.NOT_MODIFIED:
                return None, response.headers
            body = whole(_body(response), "a feed")
        body = whole(Source(self.name, len(body)).decompressed(iter([body])), "a feed")
        return body, response.headers

    @contextmanager
    def stream(self) -> Iterator[Any]:
        """A file of any size. The time limit is on each silence, not on the whole."""
        with self._answer({}, TIMEOUT_S, float("inf")) as response:
            yield io.BufferedReader(ChunkStream(_body(response)))

    def settle(self) -> None:
        """The last answer was good, so from now on ask where its permanent redirects led."""
        if self._moved_to != self._url:
            self._url = self._moved_to
            log.info("%s has moved to %s", self.name, self._url.partition("?")[0])

    @contextmanager
    def _answer(self, conditions: Mapping[str, str], silence_s: float, deadline: float) -> Iterator[Any]:
        """Follow the redirects. Their bodies are never read."""
        url = self._moved_to = self._url
        try:
            for _ in range(_MOST_REDIRECTS + 1):
                with self._request(url, conditions, silence_s, deadline) as response:
                    status, location = response.status, response.headers["Location"]
                    if status < HTTPStatus.MULTIPLE_CHOICES or (status == HTTPStatus.NOT_MODIFIED and conditions):
                        yield response
                        return
                if not (location and status in (*_PERMANENT, *_TEMPORARY)):
                    break
                is_permanent = status in _PERMANENT and url == self._moved_to
                url = _without_login(urljoin(url, quote(location, safe="%/:=&?~#+!$,;'@()*[]", encoding="latin-1")))
                self._moved_to = url if is_permanent else self._moved_to
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = getattr(error, "reason", error)
            cause = "it timed out" if isinstance(reason, TimeoutError) else getattr(reason, "strerror", None)
            raise UnreadableFile(f"cannot be fetched: {cause or type(reason).__name__}") from None
        raise Refused(status, _wait_s(response.headers["Retry-After"]))

    def _request(self, url: str, conditions: Mapping[str, str], silence_s: float, deadline: float) -> Any:
        request = urllib.request.Request(url, headers={**_HEADERS, **conditions})
        if self._login and _is_same_site(self._first_url, url):
            request.add_header("Authorization", f"Basic {base64.b64encode(self._login.encode()).decode()}")
        if len(self._cookies) > _MOST_COOKIES:
            self._cookies = CookieJar()
        opener = urllib.request.OpenerDirector()
        opener.add_handler(urllib.request.ProxyHandler())
        opener.add_handler(urllib.request.HTTPCookieProcessor(self._cookies))
        opener.add_handler(_TimedHandler(silence_s, deadline))
        opener.add_handler(urllib.request.UnknownHandler())
        return opener.open(request, timeout=_time_left(silence_s, deadline))


def download(url: str, number: int, is_feed: bool) -> Source:
    """The source for a URL. A data file, known by its suffix, is streamed. Any other is taken for a feed."""
    site = Site(url, number)
    source = Source(site.name, None, opener=site.stream)
    if is_feed or not names_data_file(url):

        def fetch() -> io.BytesIO:
            body, headers = site.fetch({}, TIMEOUT_S)
            source.charset = served_charset(body or b"", headers.get_content_charset())
            return io.BytesIO(body or b"")

        source.opener = fetch
        source.format = "feed" if is_feed or source.named_format is None else None
    return source


def names_data_file(url: str) -> bool:
    path = url.partition("?")[0].partition("#")[0].split("/", 3)[3:]
    return bool(path) and (Source(path[0], None).named_format not in _WEB_FORMATS)


class _TimedHandler(urllib.request.AbstractHTTPHandler):
    """HTTP and HTTPS, with a deadline on every read. A socket's own timeout starts again with each byte."""

    http_request = https_request = urllib.request.AbstractHTTPHandler.do_request_

    def __init__(self, silence_s: float, deadline: float) -> None:
        super().__init__()
        self._time_left = partial(_time_left, silence_s, deadline)

    def http_open(self, request: urllib.request.Request) -> Any:
        return self.do_open(partial(self._connection, http.client.HTTPConnection), request)

    def https_open(self, request: urllib.request.Request) -> Any:
        return self.do_open(partial(self._connection, http.client.HTTPSConnection), request)

    def _connection(self, kind: Any, host: str, **options: Any) -> Any:
        connection = kind(host, **options)
        connection.response_class = self._response
        return connection

    def _response(self, socket: Any, *arguments: Any, **options: Any) -> http.client.HTTPResponse:
        response = http.client.HTTPResponse(socket, *arguments, **options)
        response.fp = io.BufferedReader(_TimedReader(response.fp.detach(), socket, self._time_left))
        return response


class _TimedReader(io.RawIOBase):
    def __init__(self, raw: Any, socket: Any, time_left: Any) -> None:
        self._raw, self._socket, self._time_left = raw, socket, time_left

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._socket.settimeout(self._time_left())
        return self._raw.readinto(buffer)

    def close(self) -> None:
        self._raw.close()
        super().close()


def _time_left(silence_s: float, deadline: float) -> float:
    if (left := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return min(silence_s, left)


def _body(response: Any) -> Iterator[bytes]:
    while chunk := response.read1(_READ_BYTES):
        yield chunk
    if response.length:
        raise UnreadableFile("cannot be fetched: the connection ended before the answer did")


def _without_login(url: str) -> str:
    """Raises `ValueError` unless it is HTTP or HTTPS, so that no list or redirect can lead to a file or to FTP."""
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError
    path, query = (quote(part, safe="%/:=&?~+!$,;'@()*[]") for part in (parts.path, parts.query))
    return urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], path, query, ""))


def _is_same_site(first_url: str, url: str) -> bool:
    """The same host or one beneath it, with or without www, on the same port, and never from HTTPS to HTTP."""
    first, other = urlsplit(first_url), urlsplit(url)
    is_beneath = f".{other.hostname}".endswith(f".{str(first.hostname).removeprefix('www.')}")
    ports = [None if parts.port == {"http": 80, "https": 443}[parts.scheme] else parts.port for parts in (first, other)]
    return is_beneath and ports[0] == ports[1] and (first.scheme, other.scheme) != ("https", "http")


def _wait_s(retry_after: str | None) -> float:
    """The header holds seconds or a date."""
    with suppress(ValueError, OverflowError):
        date = parsedate_tz(retry_after or "")
        return min(max(0, mktime_tz(date) - time.time() if date else int(retry_after or 0)), _LONGEST_WAIT_S)
    return 0
