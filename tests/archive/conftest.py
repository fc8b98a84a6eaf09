from contextlib import ExitStack, closing

import pytest

from stream_lsh import Document
from stream_lsh.archive.reader import Selection
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings


class Folder(LocalEngine):
    """A state folder with an archive."""

    def send(self, *messages):
        return self.process(self.sketch([Document(**message) for message in messages]))

    def read(self, question):
        with self.index.archive.reading() as archive:
            return question(archive)

    def documents(self, **selection):
        return self.read(lambda archive: list(archive.documents(Selection(**selection))))

    def ids(self, **selection):
        return [each.id for each in self.documents(**selection)]


@pytest.fixture
def open_folder(tmp_path):
    def make(name="state", archive="90d", **settings):
        return stack.enter_context(closing(Folder(tmp_path / name, Settings.of(**settings), archive)))

    with ExitStack() as stack:
        yield make
