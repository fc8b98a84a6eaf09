"""A worker that does not lead follows the leader's partition of the changelog, and answers queries from it."""

import logging
import math
import time
from collections.abc import Callable

from stream_lsh.engine.engine import Engine
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.input.progress import InputProgress, stored_progress
from stream_lsh.worker.leader import LeaderParts

log = logging.getLogger(__name__)
_SHARD_PATIENCE_S = 3.0


def stand_by(context: WorkerContext, parts: LeaderParts, lasts: Callable[[], bool]) -> None:
    replica, seen, engine = parts.replica, None, None
    asked_at = announce_at = time.monotonic() + 2  # most often the lead comes before that

    def current_engine() -> Engine:
        nonlocal engine, asked_at
        asked_at = time.monotonic()
        engine = engine or parts.engine(context, is_patient)
        return engine

    def is_patient() -> bool:
        return time.monotonic() - asked_at < _SHARD_PATIENCE_S

    replica.follow()
    while context.beat() and lasts():
        parts.lag_monitor.check()
        replica.poll(0.02)
        if replica.position is not seen and replica.restored:
            seen, engine = replica.position, None
            parts.lag_monitor.advance(InputProgress.decode(stored_progress(replica.index.metadata)))
        if time.monotonic() > announce_at:
            announce_at = math.inf
            log.info("Standing by in group %s, with a warm copy.", context.topology.group)
        parts.queries.serve(current_engine)
        if parts.shards and not is_patient():
            parts.shards.rest()
