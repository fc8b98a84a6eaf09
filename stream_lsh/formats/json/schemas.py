"""The JSON Schemas of the events. `python -m stream_lsh.formats.json.schemas docs/schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Any, get_args

import msgspec

from stream_lsh.events import Event

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def schema_files() -> dict[str, str]:
    """By file name: a schema for each type of event, and `event.json` for any of them."""
    _, kinds = msgspec.json.schema_components(get_args(Event))
    schemas: dict[str, Any] = {kind.__struct_config__.tag: kinds[kind.__name__] for kind in get_args(Event)}
    schemas["event"] = {"title": "Event", "oneOf": list(schemas.values())}
    return {f"{name}.json": json.dumps(_DIALECT | schema, indent=2) + "\n" for name, schema in schemas.items()}


if __name__ == "__main__":
    for name, text in schema_files().items():
        Path(sys.argv[1], name).write_text(text)
