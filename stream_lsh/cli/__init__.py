"""The program: finds the command, runs it, and turns its failure into a message and an exit code.

`cli.options` says how to write a command.
"""

import contextlib
import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from stream_lsh.cli.options import ProgramGroup, add_command, source_of
from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.monitoring.logs import configure_logs, log_failure
from stream_lsh.runtime import open_files

log = logging.getLogger(__name__)

COMMANDS = (
    "demo",
    "watch",
    "serve",
    "worker",
    "dedup",
    "produce",
    "tail",
    "query",
    "compare",
    "fit",
    "tune",
    "inspect",
    "backup",
    "erase",
    "rebuild",
    "reshard",
    "seek",
)

INTERRUPTED, PIPE_CLOSED = 130, 141  # what a shell reports for SIGINT and SIGPIPE
_YOUNG_OBJECTS = 50_000  # imports and batches make many objects and few cycles; Python would collect after 700
_COMPLETE = "_STREAM_LSH_COMPLETE"  # set by the script that --install-completion gives a shell


def run() -> int:
    """`main` for a process of its own, whose limits and exit are ours to arrange."""
    open_files.raise_limit()
    gc.set_threshold(_YOUNG_OBJECTS)
    code = main()
    gc.freeze()  # taking the imported modules apart would be a fifth of a short run
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `stream-lsh` and return its exit code."""
    configure_logs()
    try:
        code = _run(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except typer.TyperException as error:
        log_failure(_usage_message(error))
        return error.exit_code
    except StreamLshError as error:
        log_failure(str(error))
        return 2 if isinstance(error, SettingsError) else 1
    except OSError as error:
        log_failure(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.")
        _discard_output()
        return 1
    except Exception:
        log.exception("stream-lsh failed unexpectedly. Please report this, with the traceback.")
        return 1


def build_program(names: Sequence[str]) -> Any:
    """The command line with these commands. Only their files are imported."""
    app = typer.Typer(
        cls=ProgramGroup, rich_markup_mode="rich", context_settings={"help_option_names": ["--help", "-h"]}
    )
    app.callback()(_program)
    for name in names:
        function = getattr(importlib.import_module(f"{__name__}.{name}"), name)
        add_command(app, function, lambda: list(build_program(COMMANDS).commands.values()))
    return typer.main.get_command(app)


def _run(arguments: list[str]) -> int:
    program = build_program(arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS)
    if request := os.environ.get(_COMPLETE):
        from typer.completion import shell_complete

        return shell_complete(program, {}, "stream-lsh", _COMPLETE, request)
    try:
        with program.make_context("stream-lsh", arguments or ["--help"]) as context:
            return program.invoke(context) or 0
    except typer.Exit as stop:
        return stop.exit_code


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("stream-lsh", version("stream-lsh"))
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", is_eager=True, callback=_print_version)
    ] = False,
) -> None:
    """Find near-duplicate documents in Kafka topics and in files. To see it work, run: stream-lsh demo"""


def _usage_message(error: typer.TyperException) -> str:
    message = error.format_message()
    if isinstance(error, typer.BadParameter) and (source := source_of(error)):
        message += f" (from {source})"
    context = getattr(error, "ctx", None)
    return f"{message}\nSee `{context.command_path} --help`." if context else message


def _discard_output() -> None:
    """If standard output is what failed, keep Python from trying it again at exit and printing a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
