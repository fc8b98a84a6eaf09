"""Who may read documents' ids and texts, and who may change the index."""

import base64
import hmac
import ipaddress
from functools import lru_cache
from urllib.parse import urlsplit

from stream_lsh.errors import SettingsError
from stream_lsh.http.messages import HttpError, Request
from stream_lsh.http.server import Server
from stream_lsh.http.tokens import checked_token

_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP")
_BASIC = 'Basic realm="stream-lsh: give the token as the password"'
_NEEDS_WRITE_TOKEN = "Writing needs a token of its own. Give the server STREAM_LSH_WRITE_TOKEN, and send that."


class Access:
    """The token for writing also reads. With `trusts_loopback` and no token at all, this machine may write."""

    def __init__(self, server: Server, token: str | None, write_token: str | None, *, trusts_loopback: bool) -> None:
        self._server = server
        self._token = checked_token(token).encode()
        self._write_token = checked_token(write_token).encode()
        self._trusts_loopback = trusts_loopback
        if self._token and self._token == self._write_token:
            raise SettingsError("--write-token is the same as --token, which readers hold. Give two different ones.")

    @property
    def admits_anyone(self) -> bool:
        return bool(self._token or self._write_token) or self._server.is_loopback

    def require_reader(self, request: Request) -> None:
        """Raises `HttpError`."""
        if _has(request, self._token) or _has(request, self._write_token):
            return
        if not self._token and self._is_local(request):
            return
        if self._token or self._write_token:
            raise _challenge(request, "Send the token, as `Authorization: Bearer TOKEN` or as any user's password.")
        raise HttpError(403, "Without a token, this route is only for loopback. Give the server STREAM_LSH_TOKEN.")

    def refusal_to_write(self, request: Request) -> HttpError | None:
        """For a request that may read."""
        if _is_from_another_site(request):  # a browser would send the password that it remembers
            return HttpError(403, "A page of another site may not write here.")
        if _has(request, self._write_token):
            return None
        if self._write_token and not _has(request, self._token):
            return _challenge(request, "Send the token for writing, as `Authorization: Bearer TOKEN`.")
        is_trusted = self._trusts_loopback and not self._token and not any(map(request.headers.get, _PROXY_HEADERS))
        return None if is_trusted else HttpError(403, _NEEDS_WRITE_TOKEN)

    def _is_local(self, request: Request) -> bool:
        return self._server.is_loopback and _is_our_name(request.headers.get("Host", "localhost"), self._server.host)


@lru_cache(maxsize=16)
def _is_our_name(authority: str, own_host: str) -> bool:
    """A web page can point its own name at loopback, and would then be allowed by the browser to read answers."""
    try:
        host = urlsplit(f"//{authority}").hostname or ""
        return host in ("localhost", own_host.lower()) or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _is_from_another_site(request: Request) -> bool:
    """Browsers say so in one of these headers, which a page cannot set. Another port is another site."""
    if (site := request.headers.get("Sec-Fetch-Site")) is not None:
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2].lower() != request.headers.get("Host", "?").lower()


def _challenge(request: Request, message: str) -> HttpError:
    """Browsers and feed readers know only Basic, and ask their user for a password when they are offered it.

    Once the page is open it asks for itself, since the browser's box would leave its requests hanging.
    """
    scheme = "Bearer" if request.path.startswith(("/v1/", "/page/")) else _BASIC
    return HttpError(401, message, {"WWW-Authenticate": scheme})


def _has(request: Request, token: bytes) -> bool:
    given = _given_tokens(request.headers.get("Authorization", ""))
    return bool(token) and any(hmac.compare_digest(each, token) for each in given)


def _given_tokens(authorization: str) -> list[bytes]:
    """Most browsers do not show the realm, so their box cannot say which field is meant. Either will do."""
    scheme, _, given = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return [given.strip().encode(errors="replace")]
    try:
        login = base64.b64decode(given) if scheme.lower() == "basic" else b""
    except ValueError:
        return []
    return [login.partition(b":")[2], login.rpartition(b":")[0]]  # a token may hold a colon
