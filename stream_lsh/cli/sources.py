"""Where an option comes from when it has no flag: a `STREAM_LSH_*` variable, else the TOML file.

Both are turned into the text that the flag would have had, so that all three are checked alike.
"""

import contextlib
import json
import logging
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from stream_lsh.errors import SettingsError
from stream_lsh.settings import suggestion

log = logging.getLogger(__name__)

PREFIX = "STREAM_LSH_"
_SET_BY_KUBERNETES = re.compile(r"_(SERVICE_HOST|PORT)(_|$)")

Shape = Literal["one", "list", "table"]
"""An option takes one value, is repeatable, or is repeatable as `key=value`."""


@dataclass(frozen=True)
class ConfigFile:
    """The TOML file that all commands share. `max-matches` and `max_matches` are the same key."""

    path: Path | None
    values: dict[str, Any]

    @classmethod
    def read(cls, path: Path | None) -> "ConfigFile":
        if path is None:
            return cls(None, {})
        try:
            values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise SettingsError(f"Cannot read --config {path}: {error.strerror}.") from None
        except UnicodeDecodeError:
            raise SettingsError(f"--config {path} is not TOML: it is not UTF-8 text.") from None
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise SettingsError(f"--config {path} is not TOML: {error}.") from None
        return cls(path, {key.replace("-", "_"): value for key, value in values.items()})

    def refuse_unknown(self, known: Collection[str]) -> None:
        for key, value in self.values.items():
            if key not in known:
                hint = suggestion(key, known)
                if not hint and isinstance(value, dict):
                    hint = " Settings stand at the top of the file, and Kafka client settings under [librdkafka]."
                raise SettingsError(f"{self.path} has the key {key!r}, which is not a setting.{hint}")

    def lookup(self, key: str, shape: Shape) -> str | list[str] | None:
        value = self.values.get(key)
        if value is None:
            return None
        if shape == "table" and isinstance(value, dict):
            return list(_entries(value))
        if shape == "list" and isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
            return [_as_flag(item) for item in value]
        if shape != "table" and not isinstance(value, list | dict):
            return _as_flag(value) if shape == "one" else [_as_flag(value)]
        wanted = {"one": "one value", "list": "a value or a list of values", "table": f"a table, [{key}]"}[shape]
        raise SettingsError(f"{key} in {self.path} must be {wanted}.")


def lookup(key: str, shape: Shape, file: ConfigFile) -> tuple[str | list[str], str] | None:
    """An option's value and the name of its source. A table is gathered from both, the variables last."""
    variable, in_file = PREFIX + key.upper(), file.lookup(key, shape)
    if shape == "table":
        entries = [*(in_file or ()), *_table_from_variables(variable + "_")]
        return (entries, f"{variable}_* or [{key}]") if entries else None
    if text := os.environ.get(variable):
        return (text if shape == "one" else _as_list(text)), variable
    return None if in_file is None else (in_file, str(file.path))


def unknown_variables(known: Mapping[str, Shape]) -> list[str]:
    """The names of the `STREAM_LSH_*` variables that set none of these options."""
    names = {PREFIX + key.upper() for key, shape in known.items() if shape != "table"}
    names.add(PREFIX + "STOCK_NUMBA")  # `kernels.compiling` reads it
    tables = tuple(f"{PREFIX}{key.upper()}_" for key, shape in known.items() if shape == "table")
    return sorted(n for n in os.environ if n.startswith(PREFIX) and n not in names and not n.startswith(tables))


def warn_of_unknown_variables(known: Mapping[str, Shape]) -> None:
    """One line and no error: Kubernetes sets STREAM_LSH_PORT and several more for a service named stream-lsh."""
    if unknown := unknown_variables(known):
        typed = [name.removeprefix(PREFIX) for name in unknown if not _SET_BY_KUBERNETES.search(name)]
        hints = "".join(suggestion(name, map(str.upper, known)) for name in typed).replace(" mean ", f" mean {PREFIX}")
        log.warning("Ignoring variables that are not settings: %s.%s", ", ".join(unknown), hints)


def _table_from_variables(prefix: str) -> Iterator[str]:
    """A variable for each entry, so that a password can come from a secret store by itself."""
    for name, value in os.environ.items():
        if name.startswith(prefix) and value:
            yield f"{name.removeprefix(prefix).lower().replace('_', '.')}={value}"


def _as_list(text: str) -> list[str]:
    """A JSON array of strings, else one value. No separator would do: patterns hold commas and spaces."""
    with contextlib.suppress(ValueError, RecursionError):
        values = json.loads(text)
        if isinstance(values, list) and all(isinstance(value, str) for value in values):
            return values
    return [text]


def _entries(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """TOML reads the unquoted key `sasl.username` as a table inside a table."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _entries(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={_as_flag(value)}"


def _as_flag(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_as_flag, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
