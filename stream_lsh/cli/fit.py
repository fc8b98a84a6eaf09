import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from msgspec.structs import replace

from stream_lsh.cli.options import OnlyGiven
from stream_lsh.documents import Document
from stream_lsh.errors import SettingsError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings

if TYPE_CHECKING:
    from stream_lsh.model import Model

log = logging.getLogger(__name__)


def fit(
    sample: Annotated[list[str], typer.Argument(help="Files to learn from, or - for standard input.")],
    settings: Annotated[dict[str, Any], OnlyGiven(Settings)],
    layout: Layout,
    trees: Annotated[
        Literal["kd", "pca", "random"] | None,
        typer.Option(
            help="Grow trees to bucket vectors: --bands of them, --rows deep. The measure defaults to cosine."
        ),
    ] = None,
    sample_size: Annotated[int, typer.Option(min=1, help="The most documents to take from the sample.")] = 100_000,
) -> int:
    """Learn boilerplate, term weights or trees from a sample.

    Writes the file that --model names. Give the same --model, and the same --shingle, --html and --strip, to the
    commands that build an index. An index keeps the model that it was built with.

    Example:

        stream-lsh fit sample.jsonl --model news.model
        stream-lsh fit vectors.jsonl --model vectors.model --trees pca --measure cosine --threshold 0.95
    """
    from stream_lsh.fitting.learn import learn
    from stream_lsh.fitting.sample import judge_of, read_sample
    from stream_lsh.measures import VECTOR_MEASURES, create_measure

    chosen = Settings.of(**({"measure": "cosine"} if trees else {}) | settings)
    path = _destination(chosen.model)
    if trees and chosen.measure not in VECTOR_MEASURES:
        raise SettingsError(f"Trees bucket vectors, so --measure must be one of {', '.join(VECTOR_MEASURES)}.")
    judge = judge_of(create_measure(replace(chosen, bands=None, rows=None, probes=None))) if trees else lambda _: {}
    taken = read_sample(sample, layout, chosen, sample_size, judge)
    model = learn(taken.documents, chosen, trees)
    _write(path, model.to_bytes())
    print(f"Wrote {path} from {len(taken.documents):,} documents.", flush=True)
    print(*_summary(model, taken.documents, chosen), sep="\n")
    return int(bool(taken.refused))


def _destination(name: str | None) -> Path:
    """Checked before the work is done. Only a model is overwritten, never a sample named by mistake."""
    from stream_lsh.model import MAGIC

    if name is None:
        raise SettingsError("Give --model PATH, the file to write.")
    path = Path(name)
    if not path.parent.is_dir():
        raise SettingsError(f"Cannot write model={name}: there is no folder {path.parent}.")
    if path.exists() and not (path.is_file() and MAGIC.startswith(_start_of(path, len(MAGIC)))):
        raise SettingsError(f"{name} exists and is not a model. Give another --model.")
    return path


def _start_of(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _write(path: Path, data: bytes) -> None:
    """Whole or not at all."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _summary(model: "Model", documents: Sequence[Document], settings: Settings) -> Iterator[str]:
    from stream_lsh.fitting.boilerplate import stopped_shares
    from stream_lsh.fitting.learn import cleaned_texts
    from stream_lsh.fitting.trial import brute_force, run_trial

    if model.stop_shingles is not None and model.term_counts:
        shares = stopped_shares(
            cleaned_texts(documents, settings), settings.shingle, model.stop_shingles, settings.active_rules
        )
        yield (
            f"Boilerplate: {len(model.stop_shingles):,} stop shingles ({settings.shingle}). They are in "
            f"{(shares > 0).sum():,} documents, and are over half of {(shares > 0.5).sum():,}."
        )
        yield f"Term weights: {len(model.term_counts[0]):,} terms."
    if model.forest:
        truth = brute_force(documents, settings)
        trial = run_trial(documents[: truth.documents], settings)
        found, wanted = trial.found_of(truth)
        yield (
            f"Trees: {trial.bands} {model.forest.kind} trees of depth {trial.rows}, "
            f"for {settings.measure} at {settings.limit:g}."
        )
        recall = f"recall {found / wanted:.4f} of {wanted:,} pairs" if wanted else "no pair to measure recall on"
        yield f"On the first {trial.documents:,} vectors: {recall}, {trial.candidates:,.1f} candidates a document."
        if found < settings.recall * wanted:
            log.warning("That is below --recall %s. Fit again with more --bands or fewer --rows.", settings.recall)
