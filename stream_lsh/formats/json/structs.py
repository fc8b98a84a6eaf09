"""A msgspec Struct for a layout, so that decoding JSON skips all that the layout does not ask for."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import msgspec

from stream_lsh.documents import Op
from stream_lsh.formats.records.changes import DELETED_FIELD
from stream_lsh.formats.records.layout import Layout

_Tree = dict[str, Any]
"""For each key of a JSON object, the type of its value or the tree of the object that it holds."""


class _NoStructFits(Exception):
    pass


def struct_decoder(layout: Layout, time_kind: type) -> Callable[[bytes], Any] | None:
    """A function from JSON to a Struct, or None if no Struct fits, as when one path leads through another.

    The Struct has `id`, `ts`, `scope` and `op`; `url`, `link`, `media`, `source` and `source_name`, of any type unless
    the layout names them; and `texts`. With `--text-field`, those are the named strings. Without it they are the body
    fields as undecoded JSON, and the Struct has the content fields too, and the usual body fields by name. A time
    that is a string is decoded as `time_kind`.
    """
    tree: _Tree = {}
    try:
        roles, texts = _plant_layout(tree, layout, time_kind)
        return msgspec.json.Decoder(_record_struct(tree, roles, texts)).decode
    except (_NoStructFits, ValueError):  # msgspec takes no quote, backslash or control character in a field's name
        return None


def _plant_layout(tree: _Tree, layout: Layout, time_kind: type) -> tuple[dict[str, list[str]], list[list[str]]]:
    """Fill the tree. Gives the keys that lead to each of the Struct's attributes, and to each of its `texts`."""
    typed: dict[str, tuple[str, Any]] = {
        "id": (layout.id_field, str | int),
        "ts": (layout.time_field, time_kind | int | float),
        "scope": (layout.scope_path, str),
        "op": ("op", Op),
    }
    if not layout.text_field:
        kinds = {"title": str, "text": str, "items": list[str | int], "vector": list[float], "bits": str}
        typed |= {name: (name, kind) for name, kind in kinds.items()}
    if layout.url_field:
        typed |= dict.fromkeys(("url", "link"), (layout.url_field, str))
    roles = {role: _plant(tree, path, kind | None) for role, (path, kind) in typed.items()}
    text_paths, kind = (layout.text_field, str | None) if layout.text_field else (layout.body_paths, msgspec.Raw)
    texts = [_plant(tree, path, kind) for path in text_paths]
    if not (layout.text_field or layout.body_field):
        roles |= {name: [name] for name in layout.body_paths}
    for name in ("url", "link", "source", "media"):
        if name not in roles:
            tree.setdefault(name, Any)
            roles[name] = [name]
    is_nested = isinstance(tree["source"], dict)  # an option leads into it
    roles["source_name"] = ["source", "name"] if is_nested else ["source.name"]
    (tree["source"] if is_nested else tree).setdefault(roles["source_name"][-1], Any)
    # Any other value of these keys fails to decode, which leaves its record to the slow path.
    paths = [*(path for path, _ in typed.values()), *text_paths, *(["source.name"] if is_nested else [])]
    tree |= {path: None for path in paths if "." in path}
    tree.setdefault(DELETED_FIELD, None)
    if isinstance(payload := tree.get("payload"), dict):  # the marks of a change stream in Kafka Connect's envelope
        tree.setdefault("schema", None)
        payload.setdefault("op", None)
        payload.setdefault(DELETED_FIELD, None)
    return roles, texts


def _plant(tree: _Tree, path: str, kind: Any) -> list[str]:
    *parents, leaf = keys = path.split(".")
    for key in parents:
        if not isinstance(tree := tree.setdefault(key, {}), dict):
            raise _NoStructFits
    if tree.setdefault(leaf, kind) != kind:
        if kind != str | None or tree[leaf] != str | int | None:
            raise _NoStructFits
        tree[leaf] = kind  # the id is also the address, or a text
    return keys


def _record_struct(tree: _Tree, roles: dict[str, list[str]], texts: list[list[str]]) -> type[msgspec.Struct]:
    """A key at the top is a field that bears its role's name, which is fastest. Any other role is a property."""
    names = {keys[0]: role for role, keys in reversed(roles.items()) if len(keys) == 1}

    def attribute(keys: list[str]) -> str:
        steps, branch = [], tree
        for key in keys:
            steps.append(f"f{list(branch).index(key)}")
            branch = branch[key]
        return ".".join([names.get(keys[0], steps[0]), *steps[1:]])

    members = {role: property(attrgetter(attribute(keys))) for role, keys in roles.items() if role != attribute(keys)}
    if len(texts) > 1:
        members["texts"] = property(attrgetter(*map(attribute, texts)))
    else:  # for a single name, `attrgetter` gives no tuple
        getters = [attrgetter(attribute(keys)) for keys in texts]
        members["texts"] = property(lambda record: (getters[0](record),) if getters else ())
    return _struct(tree, names, members)


def _struct(tree: _Tree, names: dict[str, str], members: dict[str, Any]) -> type[msgspec.Struct]:
    fields = []
    for number, (key, branch) in enumerate(tree.items()):
        kind = _struct(branch, {}, {}) if isinstance(branch, dict) else branch
        default = kind() if isinstance(branch, dict) else None
        fields.append((names.get(key, f"f{number}"), kind, msgspec.field(name=key, default=default)))
    return msgspec.defstruct("Record", fields, namespace=members, frozen=True, gc=False)
