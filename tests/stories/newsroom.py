"""Made-up news, and an engine that shows its story events."""

import random
import string

from stream_lsh import Document
from stream_lsh.engine.metadata_keys import STORIES
from stream_lsh.service.folder import LocalEngine
from stream_lsh.settings import Settings

START, HOUR, DAY = 1_772_000_000, 3600, 86_400
YEAR_2099 = 4_070_908_800


def words(seed, count):
    generator = random.Random(str(seed))
    return ["".join(generator.choices(string.ascii_lowercase, k=7)) for _ in range(count)]


def report(topic, id, ts=START, **fields):
    """Six of the topic's eight words and two of its own: the same story as the topic's others, but no duplicate."""
    chosen = random.Random(f"{topic} {id}").sample(words(topic, 8), 6) + words(f"{topic} {id}", 2)
    return Document(id=id, text=" ".join(chosen), ts=ts, **fields)


def delete(id, ts=START):
    return Document(id=id, op="delete", ts=ts)


def bridged(topic):
    """Two stories, and documents that draw them together."""
    left, right = words(f"{topic} left", 4), words(f"{topic} right", 4)
    contents = [left, right, left[::-1] + right[2::-1], right[::-1] + left[2::-1]]
    contents += [left[::2] + right + left[1::2], right[::2] + left + right[1::2]]
    return [Document(id=f"{topic}{i}", text=" ".join(content), ts=START) for i, content in enumerate(contents)]


def two_in_one():
    """Reports of two rulings. The court's long name draws them into one story, until that splits."""
    court, documents = words("court", 3), []
    for i in range(8):
        ruling = words(f"ruling {i % 2}", 5)
        title = [*court, *ruling[:4]] if i < 2 else [*random.Random(i).sample(ruling, 5), *words(i, 1)]
        documents.append(Document(id=f"r{i}", title=" ".join(title), ts=START + i))
    return documents


class Newsroom:
    def __init__(self, folder=None, **settings):
        self._folder, self._settings = folder, Settings.of(stories=True, **settings)
        self.local = LocalEngine(folder, self._settings)
        self.events, self.verdicts = [], []

    def send(self, *documents):
        """Returns the story of each verdict."""
        outcome = self.local.process(self.local.sketch(documents))
        verdicts = list(outcome.verdicts().values())
        self.events += outcome.story_events
        self.verdicts += verdicts
        return [verdict.story for verdict in verdicts]

    def reopen(self):
        self.local.close()
        self.local = LocalEngine(self._folder, self._settings)

    @property
    def stories(self):
        return self.local.engine.stories

    def metadata(self):
        """All that the stories have stored."""
        return b"".join(key + value for key, value in self.local.index.metadata.under(STORIES).items())

    def live(self, order="size", limit=None):
        return self.stories.live(order, limit)

    def sizes(self):
        return {story.story: story.size for story in self.live()}

    def told(self, status):
        return [event.story for event in self.events if event.status == status]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.local.close()
