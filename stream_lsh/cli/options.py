"""How a function becomes a command.

A command is the function `NAME` in `cli/NAME.py`, listed in `cli.COMMANDS`:

    def dedup(
        files: Annotated[list[Path], typer.Argument(help="...")],
        settings: Settings,
        state: Annotated[Path | None, typer.Option(help="...")] = None,
    ) -> int:
        '''One line for the list of commands.

        Paragraphs are wrapped to the terminal. Indented lines stay as they are.

        Example:

            stream-lsh dedup news.jsonl --threshold 0.9
        '''
        from stream_lsh.service.deduplicator import Deduplicator

- A parameter whose type is a msgspec Struct becomes an option for each field, in a help panel of their
  own. `Meta(description=...)` is the help, and `Meta(extra={"short": "-X", "metavar": "N"})` is optional. A
  `tuple[str, ...]` is repeatable, a `dict[str, str]` is a repeatable `key=value`, and a field without a default is
  required. The function gets the Struct, checked.
- `Annotated[dict[str, Any], OnlyGiven(Settings)]` makes the same options, but the function gets just those that the
  user set, by field name.
- Other parameters are typer's own. Every command also has `--config`, `--log-format` and `--log-level`.
- An option's long flag names its variable and TOML key: `--max-matches`, `STREAM_LSH_MAX_MATCHES`, `max_matches`. All
  commands read the same ones, so a name must mean one thing everywhere.
- The function returns its exit code, or None for 0, and raises `StreamLshError` to fail with a message.
- Help must come quickly, so the file imports numpy, numba, rich and the like inside the function.
"""

import inspect
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import msgspec
import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from stream_lsh.cli import sources
from stream_lsh.errors import SettingsError
from stream_lsh.monitoring.logs import LogFormat, LogLevel, configure_logs

COMMON_PANEL = "Every command"
_PANELS = {"Settings": "Matching", "Layout": "Input", "Topology": "Topics"}
_TABLE_METAVAR = "KEY=VALUE"
_VALUE_NAMES = {"int": "N", "float": "NUMBER", "path": "PATH"}

AllCommands = Callable[[], list[Any]]


@dataclass(frozen=True)
class OnlyGiven:
    """Marks a parameter that takes, as a dictionary, only the fields of `struct` that the user set."""

    struct: type[msgspec.Struct]


class _Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self, ctx)
        super().format_help(ctx, formatter)


class ProgramGroup(TyperGroup):
    """The program itself, whose help is written as its commands' is."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self, ctx)
        super().format_help(ctx, formatter)


def _name_values(command: Any, context: Any) -> None:
    """Make help say what to type after a flag. Typer would give the Python type, such as `<bool>` or `<list[str]>`."""
    for parameter in command.get_params(context):
        if not isinstance(parameter, TyperOption):
            parameter.display_type_rich = lambda ctx: None  # an argument's name says it all
        elif parameter.metavar is None:
            parameter.metavar = _value_name(parameter, parameter.display_type(context).strip("<>"))


def _value_name(option: TyperOption, kind: str) -> str:
    """Nothing for a switch, the choices of a choice, and for text the flag's last word: `--id-field FIELD`."""
    if option.is_flag:
        return ""
    if "|" in kind:
        return kind
    return _VALUE_NAMES.get(kind.removesuffix(" range")) or max(option.opts, key=len).rpartition("-")[2].upper()


def add_command(app: typer.Typer, function: Callable[..., int | None], everyone: AllCommands) -> None:
    """Add `function` to `app`. `everyone` builds all commands, and is called only to judge a name that is not ours."""
    hints = get_type_hints(function, include_extras=True)
    structs = {name: struct for name, hint in hints.items() if (struct := _struct_in(hint))}

    def run(
        _context: typer.Context, config: Path | None, log_format: LogFormat, log_level: LogLevel, **values: Any
    ) -> Any:
        configure_logs(log_format, log_level, timed=function.__name__ == "worker")
        _warn_of_unknown_variables(_context.command, everyone)
        for name, struct in structs.items():
            given = _take_given(_context, name, struct, values)
            values[name] = _build(struct, given) if hints[name] is struct else given
        return function(**{name: _at_home(value) for name, value in values.items()})

    parameters = [_parameter("_context", typer.Context)]
    for name, parameter in inspect.signature(function).parameters.items():
        if name in structs:
            parameters += _struct_options(name, structs[name])
        else:
            parameters.append(_parameter(name, hints[name], parameter.default))
    parameters += _common_options(everyone)
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(function.__name__, cls=_Command, help=_help_of(function))(run)


def options_of(command: Any) -> dict[str, TyperOption]:
    """A command's options by TOML key."""
    options = [parameter for parameter in command.params if isinstance(parameter, TyperOption)]
    return {max(option.opts, key=len).lstrip("-").replace("-", "_"): option for option in options}


def shape_of(option: TyperOption) -> sources.Shape:
    return "table" if option.metavar == _TABLE_METAVAR else "list" if option.multiple else "one"


def source_of(error: typer.BadParameter) -> str | None:
    """The variable or the file that a refused value came from."""
    if error.ctx is None or error.param is None or _source(error.ctx, error.param.name) != "DEFAULT_MAP":
        return None
    return error.ctx.meta["sources"][error.param.name]


def _at_home(value: Any) -> Any:
    """A path with its `~` expanded. No shell does that in `--state=~/index`, a variable or the TOML file."""
    return Path(os.path.expanduser(value)) if isinstance(value, Path) else value


def _source(context: Any, name: str | None) -> str:
    return getattr(context.get_parameter_source(name), "name", "DEFAULT")


def _help_of(function: Callable[..., Any]) -> str:
    """The docstring with its prose unwrapped, and with brackets kept from being read as markup."""
    return re.sub(r"(?<=\S)\n(?=\S)", " ", inspect.getdoc(function) or "").replace("[", r"\[")


def _parameter(name: str, annotation: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


def _struct_in(hint: Any) -> type[msgspec.Struct] | None:
    if get_origin(hint) is Annotated and isinstance(marker := hint.__metadata__[0], OnlyGiven):
        return marker.struct
    return hint if isinstance(hint, msgspec.StructMeta) else None  # type: ignore[return-value]


def _struct_options(owner: str, struct: type[msgspec.Struct]) -> Iterator[inspect.Parameter]:
    for field in msgspec.structs.fields(struct):
        kind, meta = get_args(field.type)[:2]
        extra, flag = meta.extra or {}, field.encode_name.replace("_", "-")
        default: Any = inspect.Parameter.empty if field.required else field.default
        if field.default_factory is not msgspec.NODEFAULT:
            default = field.default_factory()
        is_table = get_origin(kind) is dict
        if is_table or any(get_origin(member) in (tuple, list) for member in (kind, *get_args(kind))):
            kind, default = list[str], default if field.required else list(default or ()) or None
        option = typer.Option(
            f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}",
            *([extra["short"]] if "short" in extra else []),
            help=meta.description.replace("[", r"\["),
            metavar=_TABLE_METAVAR if is_table else extra.get("metavar"),
            callback=_check_entries if is_table else None,
            rich_help_panel=_PANELS.get(struct.__name__, struct.__name__),
        )
        yield _parameter(f"{owner}__{field.name}", Annotated[kind, option], default)


def _check_entries(entries: list[str] | None) -> list[str] | None:
    """Refuse without repeating the entry, which may hold a password."""
    if not all("=" in entry for entry in entries or ()):
        raise typer.BadParameter("write each as key=value.")
    return entries


def _take_given(context: typer.Context, owner: str, struct: type[msgspec.Struct], values: dict[str, Any]) -> dict:
    """Remove a Struct's options from `values`, and return those that the user set."""
    given = {}
    for field in msgspec.structs.fields(struct):
        name = f"{owner}__{field.name}"
        value = values.pop(name)
        if _source(context, name) == "DEFAULT":
            continue
        if get_origin(get_args(field.type)[0]) is dict:  # flags add to the file's and the variables' entries
            value = dict(entry.split("=", 1) for entry in [*(context.lookup_default(name) or ()), *value])
        given[field.name] = () if value is None else value
    return given


def _build(struct: type[msgspec.Struct], given: dict[str, Any]) -> msgspec.Struct:
    encode_names = dict(zip(struct.__struct_fields__, struct.__struct_encode_fields__, strict=True))
    try:
        return msgspec.convert({encode_names[name]: value for name, value in given.items()}, struct)
    except msgspec.ValidationError as error:
        raise SettingsError(str(error).replace("`$.", "`")) from None


def _common_options(everyone: AllCommands) -> list[inspect.Parameter]:
    def fill_defaults(context: typer.Context, path: Path | None) -> Path | None:
        _fill_defaults(context, sources.ConfigFile.read(_at_home(path)), everyone)
        return path

    config = typer.Option(
        help="A TOML file of settings. A flag overrides a STREAM_LSH_* variable, which overrides the file.",
        envvar=f"{sources.PREFIX}CONFIG",
        show_envvar=False,
        is_eager=True,
        callback=fill_defaults,
        rich_help_panel=COMMON_PANEL,
    )
    log_format = typer.Option(
        help="Logs on standard error: text or json.", metavar="FORMAT", rich_help_panel=COMMON_PANEL
    )
    log_level = typer.Option(
        help="Log from debug, info, warning or error up.", metavar="LEVEL", rich_help_panel=COMMON_PANEL
    )
    return [
        _parameter("config", Annotated[Path | None, config], None),
        _parameter("log_format", Annotated[LogFormat, log_format], "text"),
        _parameter("log_level", Annotated[LogLevel, log_level], "info"),
    ]


def _fill_defaults(context: typer.Context, file: sources.ConfigFile, everyone: AllCommands) -> None:
    """Put the variables and the file behind the flags, before any other option is read."""
    options = options_of(context.command)
    del options["config"]
    if not file.values.keys() <= options.keys():
        file.refuse_unknown(_shapes(everyone()).keys() - {"config"})
    context.default_map, context.meta["sources"] = {}, {}
    for key, option in options.items():
        if option.name and (found := sources.lookup(key, shape_of(option), file)):
            context.default_map[option.name], context.meta["sources"][option.name] = found


def _warn_of_unknown_variables(command: Any, everyone: AllCommands) -> None:
    if sources.unknown_variables(_shapes([command])):
        sources.warn_of_unknown_variables(_shapes(everyone()))


def _shapes(commands: list[Any]) -> dict[str, sources.Shape]:
    return {key: shape_of(option) for command in commands for key, option in options_of(command).items()}
