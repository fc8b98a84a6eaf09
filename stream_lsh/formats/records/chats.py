"""Chat records: a list of turns, as OpenAI, Anthropic, Gemini and ShareGPT write them."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

_SPEAKER_FIELDS = ("role", "from")
_TEXT_FIELDS = ("content", "value", "parts", "text", "tool_calls", "function")
"""Each holds text, or further parts that do."""
_ARGUMENT_FIELDS = ("arguments", "input")
"""What a tool was called with."""


def is_chat(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", None) == 1
    return is_list and len(value) > 0 and all(map(_is_turn, value))


def chat_text(turns: Any) -> str:
    """What was said, and the arguments of tool calls, a line each. Roles and pictures are left out."""
    return "\n".join(filter(None, _texts(turns)))


def system_prompt(turns: Any) -> str:
    return chat_text([turn for turn in turns if any(turn.get(field) == "system" for field in _SPEAKER_FIELDS)])


def _is_turn(value: Any) -> bool:
    if not isinstance(value, Mapping):
        return False
    return any(field in value for field in _SPEAKER_FIELDS) and any(field in value for field in _TEXT_FIELDS)


def _texts(value: Any) -> Iterator[str]:
    value = _plain(value)
    if isinstance(value, str | int | float):
        yield str(value)
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _texts(part)
    elif isinstance(value, Mapping):
        for field in _TEXT_FIELDS:
            yield from _texts(value.get(field))
        for field in _ARGUMENT_FIELDS:
            if isinstance(arguments := value.get(field), dict):
                arguments = json.dumps(arguments, ensure_ascii=False, default=str)
            yield from _texts(arguments)


def _plain(value: Any) -> Any:
    """pandas holds a list from Parquet as a numpy array."""
    return value.tolist() if hasattr(value, "tolist") else value
