"""The program, with limits so low that a few thousand messages compact its folder and its changelog many times."""

import sys

from stream_lsh.cli import main
from stream_lsh.index import compaction
from stream_lsh.worker.changelog import trimmer as changelog_trimmer

compaction.MIN_REMOVED = 100
changelog_trimmer.MIN_WASTE = 10_000
changelog_trimmer.GRACE_S = changelog_trimmer.WATCH_EVERY_S = 0.3
sys.exit(main(sys.argv[1:]))
