import json
from contextlib import closing

import pytest

from stream_lsh import Document
from stream_lsh.cli.demo import SAMPLE
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["news", "jaccard"])
def test_a_trial_gives_the_verdict_and_the_pairs_that_the_document_then_gets(measure):
    def named(pairs):
        return [(pair.duplicate_of, pair.reason, pair.similarity, pair.cluster) for pair in pairs]

    records = {each["id"]: each for each in map(json.loads, SAMPLE.read_text(encoding="utf-8").splitlines())}
    documents = [Document(**each) for each in records.values() if "op" not in each] + [Document(id="blank", text="!")]
    statuses = set()
    with closing(LocalEngine(None, Settings(measure=measure))) as local:
        for document in documents:
            trial = local.engine.try_out(document)
            outcome = local.process(local.sketch([document]))
            assert (trial.status, named(trial.pairs)) == (outcome.verdicts()[0].status, named(outcome.pairs))
            statuses.add(trial.status)
    assert statuses == {"unique", "duplicate", "empty"}
