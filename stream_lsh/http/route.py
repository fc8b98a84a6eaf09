"""One route: what answers it, who may ask, and all that /openapi.json says of it."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import msgspec

from stream_lsh.http.messages import JSON, Request, Response


@dataclass(frozen=True)
class Route:
    method: Literal["GET", "POST"]
    path: str
    """Each `{name}` in it stands for any text, which is given in `Request.path_values`."""
    answer: Callable[[Request], Response | Awaitable[Response]]
    """A function runs on a thread of a pool, and may block. A coroutine runs on the server's thread, and must not.

    It may raise `HttpError`. `DocumentError` and `SettingsError` give 400, and `Unavailable` gives 503.
    """
    _: KW_ONLY
    summary: str = ""
    access: Literal["open", "read", "write"] = "read"
    """An open route shows no id or text, so anyone may ask."""
    parameters: type[msgspec.Struct] | None = None
    """What the query may have. Without it, the query is ignored."""
    bodies: Mapping[str, Any] = field(default_factory=dict)
    """By content type, the type that describes a request's body."""
    result: Any = None
    """The type that describes a JSON answer."""
    content_type: str = JSON
