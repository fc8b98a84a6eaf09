import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from stream_lsh.cli.options import OnlyGiven
from stream_lsh.cli.progress import progress_bar
from stream_lsh.cli.signals import Signals
from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings

if TYPE_CHECKING:
    from stream_lsh.cli.dedup_summary import RunSummary
    from stream_lsh.engine.engine import Engine
    from stream_lsh.report import Report

Emit = Literal["pairs", "verdicts", "unique", "clusters", "stories"]
Keep = Literal["first", "longest", "newest"]


def dedup(
    files: Annotated[list[str], typer.Argument(help="Files, folders, URLs, or - for standard input.")],
    given: Annotated[dict[str, Any], OnlyGiven(Settings)],
    layout: Layout,
    output_file: Annotated[
        Path | None,
        typer.Option("--output-file", "-o", help="Write the kept records here, in the format of the suffix."),
    ] = None,
    emit: Annotated[
        Emit | None, typer.Option(help="What to print: pairs, unless -o is given. unique is the kept records.")
    ] = None,
    keep: Annotated[Keep, typer.Option(help="Which of several copies is kept.")] = "first",
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Drop only what these files, or this state folder, have. Repeatable."),
    ] = None,
    state: Annotated[Path | None, typer.Option(help="A folder that keeps the index between runs.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page about the run.")] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, help="Batches to clean and sketch at once; one for each core.")
    ] = None,
) -> int:
    """Find the near-duplicates in files.

    Reads JSON Lines, JSON, CSV, Parquet, xlsx, feeds, text, HTML and more, also compressed, and prints JSON Lines.
    A bad record is reported with its file and line, the rest is processed, and the exit code is 1.

    Examples:

        stream-lsh dedup news.jsonl.gz --threshold 0.9
        stream-lsh dedup export.csv --text-field body -o kept.csv
        stream-lsh dedup articles.parquet --keep longest -o kept.parquet --emit clusters
        stream-lsh dedup train.jsonl --against test.jsonl -o clean.jsonl
    """
    from stream_lsh.cli.dedup_output import RunOutput
    from stream_lsh.cli.dedup_summary import RunSummary
    from stream_lsh.corpus.run import Run, Step
    from stream_lsh.inputs.files import DocumentBatch, Inputs, run_label
    from stream_lsh.service.folder import LocalEngine

    against = [os.path.expanduser(path) for path in against or ()]
    emit = emit or (None if output_file else "pairs")
    _refuse_conflicts(files, against, state, emit, keep, has_stories=bool(given.get("stories")))
    if report:
        _refuse_overwriting_by(report, output_file, [*files, *against])
    reference = _state_folder_among(against)
    settings, summary = _settings(given, state, reference), RunSummary()
    has_earlier_runs = state is not None and state.is_dir() and any(state.iterdir())
    inputs = Inputs(files, layout, run_label() if has_earlier_runs else None, settings=settings, for_sketching=True)

    with Signals() as signals, ExitStack() as opened:
        output = opened.enter_context(closing(RunOutput(emit, output_file, [*files, *against], keep, state)))
        page = None
        if report:
            from stream_lsh.report import Report

            page = opened.enter_context(closing(Report(report, files, against, keep)))
        if reference:
            engine = opened.enter_context(_engine_in(reference, given))
        elif against:
            engine = opened.enter_context(_engine_of(against, layout, settings, jobs, summary, page))
        else:
            engine = opened.enter_context(closing(LocalEngine(state, settings))).engine
        run = opened.enter_context(closing(Run(engine, jobs, inputs.total_bytes)))
        show = opened.enter_context(progress_bar(inputs.total_bytes))

        def on_read(batch: DocumentBatch) -> None:
            summary.refuse_all(batch.refusals)
            output.on_read(batch)
            show(batch.bytes_read, summary.so_far())

        @contextmanager
        def publishing(step: Step) -> Iterator[None]:
            with signals.deferred():  # so that the index holds exactly the documents whose results were given
                output.add(step)
                yield

        if against:
            steps = run.compare(inputs, on_read, publishing)
        else:
            steps = run.decide(inputs, on_read, keep, inputs.source_count - 1, publishing)
        for step in steps:
            summary.add(step)
            if page:
                page.add(engine, step.outcome)
            show(step.batch.bytes_read, summary.so_far())
        if output_file and summary.rejected and not summary.statuses.total():
            raise StreamLshError(f"{output_file} was not written, because no record could be read.")
        output.finish(engine, inputs.tables)
        if page:
            page.write(engine, summary.totals())
    summary.report(engine.pipeline.settings)
    output.report(summary.rejected)
    return 1 if summary.rejected else 0


def _refuse_conflicts(
    files: list[str], against: list[str], state: Path | None, emit: Emit | None, keep: Keep, *, has_stories: bool
) -> None:
    if emit == "stories" and not has_stories:
        raise SettingsError("--emit stories needs --stories.")
    if has_stories and (against or keep != "first"):
        raise SettingsError("--stories follows documents in their order, so it cannot go with --keep or --against.")
    if against and state:
        raise SettingsError("--against stores nothing. Leave out --state, or give that folder to --against.")
    if against and keep != "first":
        raise SettingsError("--against does not compare the records with each other, so --keep has nothing to choose.")
    if "-" in files and "-" in against:
        raise SettingsError("Standard input can be read only once. Name a file for one side of --against.")


def _refuse_overwriting_by(report: Path, output_file: Path | None, inputs: list[str]) -> None:
    from stream_lsh.inputs.overwriting import refuse_overwriting

    refuse_overwriting("--report", report, inputs)
    if output_file and os.path.realpath(report) == os.path.realpath(output_file):
        raise SettingsError(f"-o and --report both name {report}. Give each a file of its own.")


def _state_folder_among(against: list[str]) -> Path | None:
    from stream_lsh.index.folders import index_folders
    from stream_lsh.index.store import Store

    folders = [path for path in map(Path, against) if path.is_dir() and Store.exists(index_folders(path)[0])]
    if folders and len(against) > 1:
        raise SettingsError(f"{folders[0]} is a state folder, so it must be the only --against.")
    return folders[0] if folders else None


def _settings(given: dict[str, Any], state: Path | None, reference: Path | None) -> Settings:
    """Those of the index that the records are for, which also decide how they are read."""
    from stream_lsh.index.folders import index_folders
    from stream_lsh.index.index import read_header

    folder = state or reference
    if (header := read_header(index_folders(folder)[0]) if folder else None) is None:
        return Settings.of(**given)
    return header.complete(Settings.of(**header.settings | given if reference else given))


@contextmanager
def _engine_in(folder: Path, given: dict[str, Any]) -> Iterator["Engine"]:
    """On a state folder that is only read, with the folder's own settings."""
    from stream_lsh.engine.snapshot import Snapshot

    with Snapshot(folder) as snapshot:
        if lacking := snapshot.lacking():
            raise SettingsError(f"Shards {lacking} are absent from {folder}, or behind. Give a folder that has all.")
        yield snapshot.engine(given)


@contextmanager
def _engine_of(
    files: list[str], layout: Layout, settings: Settings, jobs: int | None, summary: "RunSummary", page: "Report | None"
) -> Iterator["Engine"]:
    """On a temporary index of these files."""
    from stream_lsh.corpus.run import Run
    from stream_lsh.inputs.files import DocumentBatch, Inputs
    from stream_lsh.service.folder import LocalEngine

    inputs = Inputs(files, layout, settings=settings, for_sketching=True)
    with closing(LocalEngine(None, settings)) as local:
        with closing(Run(local.engine, jobs, inputs.total_bytes)) as run, progress_bar(inputs.total_bytes) as show:

            def on_read(batch: DocumentBatch) -> None:
                summary.refuse_all(batch.refusals)
                show(batch.bytes_read, "reading --against")

            for step in run.decide(inputs, on_read):
                summary.refuse_all(step.refusals())
                if page:
                    page.add(local.engine, step.outcome, is_reference=True)
        yield local.engine
