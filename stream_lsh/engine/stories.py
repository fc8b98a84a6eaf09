"""Between the engine and the story tracker."""

from stream_lsh.engine.history import History
from stream_lsh.engine.match import Pool
from stream_lsh.engine.resolve import Resolver
from stream_lsh.engine.sketch import Batch
from stream_lsh.engine.versions import Ties
from stream_lsh.events import Story
from stream_lsh.index.notes import Notes
from stream_lsh.model import Model
from stream_lsh.settings import Settings

PREFIX = b"stories/"


class StoryStep:
    def __init__(self, settings: Settings, notes: Notes, model: Model | None) -> None:
        """The committed state is `notes.under(PREFIX)`."""
        raise NotImplementedError

    def assign(
        self,
        batch: Batch,
        first_seq: int,
        history: History,
        pool: Pool,
        resolver: Resolver,
        ties: dict[int, Ties],
        notes: dict[bytes, bytes | None],
    ) -> tuple[list[str | None], list[Story]]:
        """Each position's story, and the story events. Sets `story` in `ties` (by position), and adds to `notes`.

        See `resolver.fates`, `.earlier`, `.originals` and `.version(row).ties.story`; a row at or above `pool.base`
        is in this batch. A resend (`Fate.UNCHANGED`) must carry its story over to its new version.
        """
        raise NotImplementedError

    def live(self, order: str, limit: int | None) -> list[Story]:
        raise NotImplementedError
