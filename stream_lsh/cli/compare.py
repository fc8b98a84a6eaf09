import os
import re
import sys
from itertools import groupby, islice
from typing import Annotated

import msgspec
import typer

from stream_lsh.documents import Document
from stream_lsh.errors import DocumentError, SettingsError
from stream_lsh.events import Comparison
from stream_lsh.formats.records.layout import Layout
from stream_lsh.settings import Settings
from stream_lsh.text.printable import printable

_LIKE_A_FILE = re.compile(r"[^\s:]+\.(?:txt|md|html?|jsonl?|csv|xml|gz)", re.IGNORECASE)
_MARKS = {"first": ("[-", "-]", "red"), "second": ("{+", "+}", "green")}


def compare(
    first: Annotated[str, typer.Argument(help="A text, a file with one document, or - for standard input.")],
    second: Annotated[str, typer.Argument(help="The same. It counts as the later one.")],
    settings: Settings,
    layout: Layout,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object instead.")] = False,
) -> None:
    """Say whether two documents are duplicates, and why.

    Prints the score, the reason or what fell short, the features that `news` weighed, and both texts with their
    differences marked. It needs no index. The exit code is 0 whatever the answer.

    Examples:
        stream-lsh compare saved-page.html article.txt --measure news
        stream-lsh compare "Ferry fares to double in April" "Ferry fares to double in May"
    """
    from stream_lsh.engine.comparison import compare_documents
    from stream_lsh.engine.engine import Pipeline

    documents = (_document(each, layout, settings) for each in (first, second))
    comparison = compare_documents(Pipeline(settings), *documents)
    if as_json:
        sys.stdout.buffer.write(msgspec.json.encode(comparison) + b"\n")
    else:
        _show(comparison)


def _document(argument: str, layout: Layout, settings: Settings) -> Document:
    from stream_lsh.inputs.files import Inputs

    if argument != "-" and not os.path.isfile(argument):
        if _LIKE_A_FILE.fullmatch(argument):
            raise SettingsError(f"There is no file {argument}. Give a file that exists, or a text.")
        return Document(id="", text=argument.encode(errors="replace").decode())
    documents: list[Document] = []
    for batch in Inputs([argument], layout, settings=settings):
        for refusal in batch.refusals:
            raise DocumentError(str(refusal))
        if len(documents := documents + list(islice(batch.documents, 2))) > 1:
            raise SettingsError(f"{argument} has several documents. Give a file with one, or use `stream-lsh dedup`.")
    return documents[0] if documents else Document(id="", text="")


def _show(comparison: Comparison) -> None:
    score = comparison.distance if comparison.similarity is None else comparison.similarity
    verdict = "Duplicates" if comparison.is_duplicate else "Not duplicates"
    scored = "" if score is None else f", {comparison.measure} {'' if comparison.exact else 'about '}{score:.3f}"
    print(f"{verdict}{f' ({comparison.reason})' if comparison.reason else ''}{scored}.")
    if comparison.contained:
        print(f"The {comparison.contained} is a part of the other.")
    for shortfall in comparison.shortfalls:
        print(f"{shortfall[0].upper()}{shortfall[1:]}.")
    for question, rows in groupby(comparison.features, key=lambda row: row[0]):
        features = list(rows)
        print(f"\n{question.capitalize()}? Log odds {sum(row[3] for row in features):+.1f}, from:")
        for _, name, value, odds in features:
            print(f"  {odds:+5.1f}  {name} {value:.2f}")
    for side, (before, after, colour) in _MARKS.items():
        pieces = []
        for kind, text in getattr(comparison, side):
            shown = "\n".join(map(printable, text.replace("\r", "").replace("\t", " ").split("\n")))
            marked = typer.style(f"{before}{shown}{after}", fg=colour)
            pieces.append(marked if kind == "different" else f" [… {shown} …] " if kind == "left out" else shown)
        if pieces:
            typer.echo(f"\n{side.capitalize()}:\n{''.join(pieces).strip()}")
