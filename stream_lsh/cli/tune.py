from typing import Annotated

import typer

from stream_lsh.errors import SettingsError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings


def tune(
    settings: Settings,
    layout: Layout,
    sample: Annotated[list[str] | None, typer.Argument(help="Files to measure on, or - for standard input.")] = None,
    index_size: Annotated[
        int | None, typer.Option(min=2, max=10**15, help="The documents that you expect, for the textbook's choice.")
    ] = None,
    far: Annotated[
        float | None,
        typer.Option(help="The textbook's score of a non-pair. Default: half the threshold, or twice the radius."),
    ] = None,
    sample_size: Annotated[int, typer.Option(min=1, help="The most documents to take from the sample.")] = 25_000,
) -> int:
    """Show what a threshold finds and what it costs.

    Prints the chance that a pair becomes a candidate at each score. With a sample, it also runs the engine at several
    thresholds, and shows the pairs, the recall against brute force, the candidates and the weakest pairs of each.

    Example:

        stream-lsh tune --threshold 0.7 --index-size 10000000
        stream-lsh tune sample.jsonl
    """
    from stream_lsh.engine.engine import Pipeline
    from stream_lsh.fitting import tuning
    from stream_lsh.fitting.curve import usual_far
    from stream_lsh.fitting.sample import judge_of, read_sample
    from stream_lsh.measures.hamming import USUAL_LENGTH, Hamming

    measure, length = Pipeline(settings).measure, USUAL_LENGTH
    if measure.reasons:
        remedy = "To see what it pairs, use `compare` or `dedup --report`."
        raise SettingsError(f"measure={settings.measure} has nothing to tune. {remedy}")
    taken = read_sample(sample, layout, settings, sample_size, judge_of(measure)) if sample else None
    if taken and isinstance(measure, Hamming):
        length = int(measure.dimensions(taken.documents[:1])[0])
        measure = Hamming(settings, length)
    lines = list(tuning.describe_curve(settings, measure, length))
    if index_size:
        far = usual_far(settings) if far is None else far
        lines += ["", *tuning.describe_textbook(settings, measure, index_size, far, length)]
    print(*lines, sep="\n", flush=True)
    if taken:
        print("", *tuning.describe_sample(taken.documents, settings), sep="\n")
    return int(bool(taken and taken.refused))
