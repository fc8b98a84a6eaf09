import pytest

from stream_lsh.engine.deduplicator import Local
from stream_lsh.settings import Settings


@pytest.fixture
def new_local():
    """Makes an engine on a temporary index: `new_local(threshold=0.5)`."""
    made = []

    def make(**settings):
        made.append(Local(None, Settings.of(**settings)))
        return made[-1]

    yield make
    for local in made:
        local.close()
