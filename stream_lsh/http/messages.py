"""Requests, responses and errors, as the routes see them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any

import msgspec

JSON = "application/json"


@dataclass(slots=True)
class Request:
    """The server gives the first four fields, and the router fills in the rest."""

    method: str
    path: str
    """Still percent-encoded, as `query` is."""
    query: str
    headers: Mapping[str, str]
    path_values: Mapping[str, str] = field(default_factory=dict)
    parameters: Any = None
    """The query, as the route's struct of parameters."""
    body: bytes = b""
    may_write: bool = False


@dataclass(frozen=True, slots=True)
class Response:
    """The body is not copied, so any number of readers can share one. With an `ETag` header, it may become a 304."""

    body: bytes
    content_type: str = JSON
    status: int = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


class Failure(msgspec.Struct):
    """The cause and the remedy."""

    error: str


class HttpError(Exception):
    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.response = Response(json.dumps({"error": message}).encode() + b"\n", status=status, headers=headers or {})


def json_response(value: object) -> Response:
    try:
        return Response(msgspec.json.encode(value) + b"\n")
    except UnicodeEncodeError:  # half of a surrogate pair in a document's text, which only an escape can carry
        return Response(json.dumps(msgspec.to_builtins(value)).encode() + b"\n")
