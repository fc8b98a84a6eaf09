"""The OpenAPI description of the routes, made from their own types."""

import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import msgspec

from stream_lsh.http.messages import JSON, Failure
from stream_lsh.http.route import Route

Json = dict[str, Any]

_REFERENCE = "#/components/schemas/{name}"
_SECURITY = {"token": {"type": "http", "scheme": "bearer"}, "password": {"type": "http", "scheme": "basic"}}
_ANY_ROUTE = {431: "The headers are too long.", 503: "It cannot answer now."}
_GUARDED = {
    400: "The body or a parameter is wrong.",
    401: "The token is missing or wrong.",
    403: "The request is not allowed.",
    404: "There is no such thing.",
}
_WITH_BODY = {411: "There is no body.", 413: "The body is too long.", 415: "The body is compressed."}
_WRITING = {429: "Too many documents are waiting."}


def describe(routes: Sequence[Route]) -> Json:
    types = list(dict.fromkeys([Failure, *(kind for route in routes for kind in _types_of(route))]))
    references, components = msgspec.json.schema_components(types, ref_template=_REFERENCE)
    schemas = dict(zip(types, references, strict=True))
    paths: Json = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "stream-lsh", "version": version("stream-lsh")},
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": _SECURITY},
    }


def _types_of(route: Route) -> list[Any]:
    return [*route.bodies.values(), *([route.result] if route.result else [])]


def _operation(route: Route, schemas: dict[Any, Json]) -> Json:
    answer = {"schema": schemas[route.result]} if route.result else {}
    responses: Json = {"200": {"description": "The answer.", "content": {route.content_type.partition(";")[0]: answer}}}
    for status, meaning in sorted(_failures(route).items()):
        responses[str(status)] = {"description": meaning, "content": {JSON: {"schema": schemas[Failure]}}}
    operation = {
        "operationId": "_".join([route.method.lower(), *re.findall(r"[a-z\d]+", route.path)]),
        "summary": route.summary,
        "parameters": _parameters(route),
        "responses": responses,
    }
    if route.bodies:
        content = {content_type: {"schema": schemas[kind]} for content_type, kind in route.bodies.items()}
        operation["requestBody"] = {"required": True, "content": content}
    if route.access != "open":
        operation["security"] = [*({name: []} for name in _SECURITY), {}]
    return operation


def _failures(route: Route) -> dict[int, str]:
    return (
        _ANY_ROUTE
        | (_GUARDED if route.access != "open" else {})
        | (_WITH_BODY if route.bodies else {})
        | (_WRITING if route.access == "write" else {})
    )


def _parameters(route: Route) -> list[Json]:
    names = re.findall(r"\{(\w+)\}", route.path)
    parameters = [{"name": name, "in": "path", "required": True, "schema": {"type": "string"}} for name in names]
    for each in msgspec.structs.fields(route.parameters) if route.parameters else ():
        schema = msgspec.json.schema(each.type)
        schema |= next(
            (kind for kind in schema.pop("anyOf", ()) if kind != {"type": "null"}), {}
        )  # a query has no null
        if each.default not in (None, msgspec.NODEFAULT):
            schema["default"] = each.default
        parameters.append({"name": each.encode_name, "in": "query", "required": each.required, "schema": schema})
    return parameters
