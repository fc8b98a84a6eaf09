import sys

from stream_lsh.cli import run

sys.exit(run())
