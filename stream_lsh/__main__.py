import sys

from stream_lsh.cli import main

sys.exit(main())
