"""Without shards, the leader reads all the input itself."""

import logging
from collections.abc import Callable

from stream_lsh.kafka.polling import close_consumer
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.input.batch import InputBatch
from stream_lsh.worker.input.consumer import InputConsumer
from stream_lsh.worker.input.lag import LagMonitor
from stream_lsh.worker.input.merger import Merger
from stream_lsh.worker.input.progress import InputProgress

log = logging.getLogger(__name__)
_WAIT_S = 0.1


class DirectInput:
    def __init__(self, context: WorkerContext, lag_monitor: LagMonitor, progress: InputProgress) -> None:
        self._lag_monitor = lag_monitor
        self._merger = Merger(context, lag_monitor, self._poll, progress.positions)
        self._source = InputConsumer(context, lag_monitor, context.topology.group)
        try:
            self._source.start([each for each in progress.positions if each[0] in context.topology.input], progress)
        except BaseException:
            self.close()
            raise

    def read(self, most: int, keep_going: Callable[[], bool]) -> InputBatch | None:
        """The next messages in time order. Raises `Starved`."""
        return self._merger.read(most, keep_going)

    def _poll(self, most: int, keep_going: Callable[[], bool]) -> InputBatch | None:
        source = self._source
        if added := self._lag_monitor.bounds.keys() - source.partitions:
            log.info("The input has %d more partition(s).", len(added))
            source.extend(added)
        source.keep_near(self._merger.taken)
        return source.pack(source.poll(most, _WAIT_S), keep_going)

    def close(self) -> None:
        close_consumer(self._source.consumer)
