import pytest

from stream_lsh.engine import clock
from stream_lsh.index import blocks, index, pages, segment


@pytest.fixture(scope="module")
def tiny_layout():
    """Blocks, pages, segments and clock groups so small that a few dozen documents cross all their edges."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "BLOCK_BYTES", 2000)
        patch.setattr(pages, "PAGE_POSTINGS", 4)
        patch.setattr(segment, "MAX_POSTINGS", 400)
        patch.setattr(index, "MIN_SEGMENT_ENTRIES", 2)
        patch.setattr(clock, "GROUP", 2)
        yield
