"""The program, which also writes to the topic `GROUP-order` what each batch held, in that batch's transaction.

The order of live messages on several partitions depends on timing, so only this can say which events are right.
"""

import json
import sys

from stream_lsh.cli import main
from stream_lsh.engine.engine import Engine
from stream_lsh.worker.publishing import Publisher

TOPIC = f"{sys.argv[sys.argv.index('--group') + 1]}-order"
decided = b""


def decide(engine, batch, waiting=()):
    global decided
    rows = list(zip(batch.sources, batch.ids, batch.times.tolist(), strict=True))
    decided = json.dumps({"rows": rows, "waiting": list(waiting)}).encode()
    return real_decide(engine, batch, waiting)


def publish(publisher, output):
    publisher._producer.send(TOPIC, None, decided)
    real_publish(publisher, output)


real_decide, real_publish = Engine.decide, Publisher.send
Engine.decide, Publisher.send = decide, publish
sys.exit(main(sys.argv[1:]))
