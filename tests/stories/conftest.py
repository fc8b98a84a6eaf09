import pytest

from tests.stories.newsroom import Newsroom


@pytest.fixture
def room(tmp_path):
    with Newsroom(tmp_path / "state") as room:
        yield room
