"""Asking a web server for one address: its redirects, login and cookies, within limits on time and size."""

import base64
import io
import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urljoin, urlsplit, urlunsplit

import httpx
import xxhash

from stream_lsh.errors import SettingsError
from stream_lsh.feeds.discovery import advertised_feed
from stream_lsh.feeds.requests import answer_to
from stream_lsh.formats.bytes.encodings import served_charset
from stream_lsh.formats.bytes.sources import ChunkStream, Source, whole
from stream_lsh.formats.errors import UnreadableFile

log = logging.getLogger(__name__)

TIMEOUT_S = 30.0
"""For one whole request for a feed, with its redirects, however slowly the server trickles."""

_MOST_REDIRECTS = 10
_MOST_COOKIES = 50
_LONGEST_WAIT_S = 86_400
_PERMANENT = (301, 308)
_TEMPORARY = (302, 303, 307)
_HEADERS = {
    "user-agent": "stream-lsh",
    "accept": "application/atom+xml, application/rss+xml, application/feed+json, application/xml;q=0.9, */*;q=0.5",
    "accept-encoding": "gzip",
}
_CONDITIONS = {"etag": "if-none-match", "last-modified": "if-modified-since"}
_WEB_FORMATS = (None, "feed", "html", "text")  # a URL's suffix that does not rule out a feed

Conditions = Mapping[str, bytes]
"""The headers that ask for a feed only if it has changed."""


class Refused(UnreadableFile):
    """The server answers with an error. `wait_s` is how long it asks to be left alone."""

    def __init__(self, status: int, wait_s: float = 0) -> None:
        super().__init__(
            f"the server answers {status}" + (f", and asks for a pause of {wait_s:.0f} s" if wait_s else "")
        )
        self.status = status
        self.wait_s = wait_s


class Download(NamedTuple):
    body: bytes
    charset: str | None
    """What the server says of the body's encoding, if that counts."""
    address: str
    """Where the redirects ended."""
    conditions: Conditions


class Site:
    """One URL, with its login, its headers, its cookies, and where it has moved to."""

    def __init__(self, url: str, number: int, headers: Mapping[str, str] | None = None) -> None:
        try:
            self._first_url = _without_login(url)
        except ValueError:
            raise SettingsError(
                f"Feed {number + 1} is not a URL. Give one such as https://example.org/feed.xml."
            ) from None
        parts = urlsplit(url)
        self._url = self._first_url
        self._moved_to = self._url
        self._has_given_a_feed = False
        self._cookies = httpx.Cookies()
        self._own_headers = {name.lower(): value for name, value in (headers or {}).items()}
        """They may be secret, so they stay on this site."""
        self._headers = _HEADERS | {"user-agent": self._own_headers.pop("user-agent", _HEADERS["user-agent"])}
        if parts.username is not None:
            login = unquote(f"{parts.username}:{parts.password or ''}")
            self._own_headers["authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        # Neither the login nor the query is shown: either may hold a secret.
        self.name = self._url.partition("?")[0] + (f"?(feed {number + 1})" if parts.query else "")
        self.host = str(parts.hostname)
        self.key = xxhash.xxh3_64_hexdigest(self._url.encode("utf-8", "surrogatepass"))

    def fetch(self, conditions: Conditions, timeout_s: float, finds_feed: bool = True) -> Download | None:
        """A whole feed, or None if it has not changed. Raises `UnreadableFile`.

        A web page leads on to the feed that it names, unless a feed has come from here before: then it is an error
        page, and may name any feed of its site.
        """
        deadline = time.monotonic() + timeout_s
        found = self._download(self._url, conditions, timeout_s, deadline)
        is_open_to_pages = finds_feed and not self._has_given_a_feed
        if found and is_open_to_pages and (feed := advertised_feed(found.body, found.address)):
            return self._download(feed, {}, timeout_s, deadline)
        return found

    @contextmanager
    def stream(self) -> Iterator[Any]:
        """A file of any size. The time limit is on each silence, not on the whole."""
        with self._answer(self._url, {}, TIMEOUT_S, None) as response:
            yield io.BufferedReader(ChunkStream(response.iter_raw()))

    def settle(self) -> None:
        """The last answer was good, so from now on ask where its permanent redirects, or its page, led."""
        self._has_given_a_feed = True
        if self._moved_to != self._url:
            self._url = self._moved_to
            log.info("%s is now read from %s", self.name, self._url.partition("?")[0])

    def _download(self, url: str, conditions: Conditions, timeout_s: float, deadline: float) -> Download | None:
        with self._answer(url, conditions, timeout_s, deadline) as response:
            if response.status_code == HTTPStatus.NOT_MODIFIED:
                return None
            body = whole(response.iter_raw(), "a feed")
        body = whole(Source(self.name, len(body)).decompressed(iter([body])), "a feed")
        told = _headers_of(response)
        return Download(
            body=body,
            charset=served_charset(body, response.charset_encoding),
            address=str(response.url),
            conditions={asked: told[name] for name, asked in _CONDITIONS.items() if told.get(name)},
        )

    @contextmanager
    def _answer(
        self, url: str, conditions: Conditions, silence_s: float, deadline: float | None
    ) -> Iterator[httpx.Response]:
        """Follow the redirects. Their bodies are never read."""
        url = self._moved_to = _onward(url, "")
        for _ in range(_MOST_REDIRECTS + 1):
            with answer_to(self._request(url, conditions), silence_s, deadline) as response:
                self._cookies.extract_cookies(response)
                status = response.status_code
                if status < HTTPStatus.MULTIPLE_CHOICES or (status == HTTPStatus.NOT_MODIFIED and conditions):
                    yield response
                    return
            location = _headers_of(response).get("location")
            if not (location and status in (*_PERMANENT, *_TEMPORARY)):
                break
            is_permanent = status in _PERMANENT and url == self._moved_to
            url = _onward(url, quote(location, safe="%/:=&?~#+!$,;'@()*[]"))
            if is_permanent:
                self._moved_to = url
        raise Refused(status, _wait_s(response.headers.get("Retry-After")))

    def _request(self, url: str, conditions: Conditions) -> httpx.Request:
        headers = self._headers | (self._own_headers if _is_same_site(self._first_url, url) else {})
        values = {name: value.encode() for name, value in headers.items()} | dict(conditions)
        request = httpx.Request("GET", url, headers=[(name.title().encode(), value) for name, value in values.items()])
        if len(self._cookies) > _MOST_COOKIES:
            self._cookies.clear()
        self._cookies.set_cookie_header(request)
        return request


def download(url: str, number: int, is_feed: bool, headers: Mapping[str, str] | None = None) -> Source:
    """The source for a URL. A data file, known by its suffix, is streamed. Any other is taken for a feed."""
    site = Site(url, number, headers)
    source = Source(site.name, None, opener=site.stream)
    if is_feed or not names_data_file(url):

        def fetch() -> io.BytesIO:
            found = site.fetch({}, TIMEOUT_S, finds_feed=source.named_format == "feed")
            assert found, "only a conditional request is answered without a body"
            source.charset = found.charset
            return io.BytesIO(found.body)

        source.opener = fetch
        source.format = "feed" if is_feed or source.named_format is None else None
    return source


def names_data_file(url: str) -> bool:
    path = url.partition("?")[0].partition("#")[0].split("/", 3)[3:]
    return bool(path) and (Source(path[0], None).named_format not in _WEB_FORMATS)


def _headers_of(response: httpx.Response) -> dict[str, bytes]:
    """Undecoded, since a server may put any bytes there and expects the same back."""
    return {name.decode().lower(): value for name, value in response.headers.raw}


def _onward(url: str, location: str) -> str:
    try:
        return _without_login(urljoin(url, location))
    except ValueError:
        raise UnreadableFile("cannot be fetched: it leads to an address that is no http:// or https:// URL") from None


def _without_login(url: str) -> str:
    """Raises `ValueError` unless it is HTTP or HTTPS, so that no list or redirect can lead to a file or to FTP."""
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError
    path, query = (quote(part, safe="%/:=&?~+!$,;'@()*[]") for part in (parts.path, parts.query))
    bare = urlunsplit((parts.scheme, unquote(parts.netloc.rpartition("@")[2]), path, query, ""))
    try:
        if httpx.URL(bare).userinfo or not httpx.URL(bare).host:
            raise ValueError
    except httpx.InvalidURL:
        raise ValueError from None
    return bare


def _is_same_site(first_url: str, url: str) -> bool:
    """The same host or one beneath it, with or without www, on the same port, and never from HTTPS to HTTP."""
    first = httpx.URL(first_url)
    other = httpx.URL(url)
    is_beneath = (b"." + other.raw_host).endswith(b"." + first.raw_host.removeprefix(b"www."))
    return is_beneath and first.port == other.port and (first.scheme, other.scheme) != ("https", "http")


def _wait_s(retry_after: str | None) -> float:
    """The header holds seconds or a date."""
    with suppress(ValueError, OverflowError):
        date = parsedate_tz(retry_after or "")
        return min(max(0, mktime_tz(date) - time.time() if date else int(retry_after or 0)), _LONGEST_WAIT_S)
    return 0
