"""A sample: the documents that are live after the first messages of some files."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from stream_lsh.documents import WITHOUT_CONTENT, Document, texts_of
from stream_lsh.errors import DocumentError, StreamLshError
from stream_lsh.formats.records.layout import Layout
from stream_lsh.inputs.files import Inputs, RejectedRecord
from stream_lsh.measures.base import Measure
from stream_lsh.settings import Settings

log = logging.getLogger(__name__)

_LOGGED_REFUSALS = 10


@dataclass
class Sample:
    documents: list[Document] = field(default_factory=list)
    """Upserts, with their appends merged in."""
    refused: int = 0

    def refuse(self, refusal: RejectedRecord) -> None:
        self.refused += 1
        if self.refused <= _LOGGED_REFUSALS:
            log.error("%s", refusal)


Judge = Callable[[Sequence[Document]], dict[int, DocumentError]]


def read_sample(paths: Sequence[str], layout: Layout, settings: Settings, size: int, judge: Judge) -> Sample:
    """At most `size` documents. Those that `judge` finds fault with are logged and left out."""
    sample = Sample()
    live: dict[tuple[str | None, str], Document] = {}
    for batch in Inputs(paths, layout, settings=settings):
        faults = judge(batch.documents)
        for refusal in batch.refusals:
            sample.refuse(refusal)
        for i, document in enumerate(batch.documents):
            if len(live) == size:
                log.info("The sample is the first %s documents. --sample-size takes more.", f"{size:,}")
                return _finished(sample, list(live.values()))
            if i in faults:
                sample.refuse(RejectedRecord(batch.origin(i), faults[i]))
            else:
                _apply(document, live)
    return _finished(sample, list(live.values()))


def judge_of(measure: Measure) -> Judge:
    """The measure's faults, and any dimension that differs from the first."""
    first = 0

    def judge(documents: Sequence[Document]) -> dict[int, DocumentError]:
        nonlocal first
        faults = measure.faults(documents)
        good = [i for i in range(len(documents)) if i not in faults]
        dimensions = measure.dimensions([documents[i] for i in good])
        for i, dimension in zip(good, () if dimensions is None else dimensions.tolist(), strict=False):
            first = first or dimension
            if dimension not in (0, first):
                faults[i] = DocumentError(f"it has dimension {dimension}, but the first has {first}", "wrong_content")
        return faults

    return judge


def _apply(document: Document, live: dict[tuple[str | None, str], Document]) -> None:
    name = document.scope or None, str(document.id)
    if document.op == "delete":
        live.pop(name, None)
    elif document.op == "append" and (earlier := live.get(name)):
        items = [*(earlier.items or ()), *(document.items or ())]
        text = "".join(texts_of([earlier, document]))
        live[name] = replace(earlier, title=None, text=None if items else text, items=items or None)
    elif document.op not in WITHOUT_CONTENT:
        live[name] = replace(document, op="upsert")


def _finished(sample: Sample, documents: list[Document]) -> Sample:
    if sample.refused > _LOGGED_REFUSALS:
        log.error("%s more records were refused.", f"{sample.refused - _LOGGED_REFUSALS:,}")
    if not documents:
        raise StreamLshError("The sample has no usable document. Check the files, the field options and --measure.")
    sample.documents = documents
    return sample
