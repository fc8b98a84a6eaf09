"""The shards that this worker has open. Each follows its partition of the changelog, and answers requests.

One worker holds a shard. Others may have a warm copy of it, which answers when the holder does not. That needs no
election, since every copy gives the same answer to a request, and the leader takes the first.
"""

import logging
import shutil
import time
from contextlib import closing

import msgspec
from confluent_kafka import OFFSET_END, Producer, TopicPartition

from stream_lsh.errors import StreamLshError
from stream_lsh.index.folders import shard_folder, shard_folders
from stream_lsh.kafka.frames import FrameAssembler
from stream_lsh.runtime.threads import BackgroundThread, close_all
from stream_lsh.worker.changelog.replica import Replica
from stream_lsh.worker.context import WorkerContext
from stream_lsh.worker.membership import Membership
from stream_lsh.worker.sharding.lookups import LookupRequest, LookupResponse, new_sender, send
from stream_lsh.worker.topology import LEADER

log = logging.getLogger(__name__)
KEEP_MOVED_S = 600.0
"""How long a shard that has moved away stays warm here: its new holder may be restoring it, and it may come back."""
_SPARE_AFTER_S = 3.0
"""A worker that joins is dealt nothing at first, until the others have given up its share."""
_MAX_PENDING = 32


class Shard(BackgroundThread):
    def __init__(self, context: WorkerContext, number: int) -> None:
        self._context, self._number = context, number
        self.replica: Replica | None = None
        self.is_held = False
        """Otherwise it is a warm copy."""
        self._pending: dict[bytes, LookupRequest] = {}
        super().__init__(f"shard-{number}", self._loop, context.watchdog.beat)
        self.start()

    @property
    def is_restored(self) -> bool:
        return self.replica is not None and self.replica.restored

    def _loop(self) -> None:
        context, sender, assembler = self._context, new_sender(self._context.connection), FrameAssembler()
        with closing(Replica(context, shard_folder(context.state, self._number), 1 + self._number)) as replica:
            self.replica = replica
            replica.follow(TopicPartition(context.topology.lookup_requests, 0, OFFSET_END))
            while self.keep_going():
                for payload in filter(None, map(assembler.add, replica.poll(0.1))):
                    self._accept(msgspec.msgpack.decode(payload.data, type=LookupRequest))
                if replica.restored:
                    self._answer(replica, sender)
                if self.is_held:
                    replica.trim()
        sender.purge(blocking=False)

    def _accept(self, request: LookupRequest) -> None:
        if self._number in request.shards and (self.is_held or request.asks_copies):
            self._pending[request.id] = request
            if len(self._pending) > _MAX_PENDING:
                del self._pending[next(iter(self._pending))]

    def _answer(self, replica: Replica, sender: Producer) -> None:
        for request in [each for each in self._pending.values() if each.next_seq <= replica.index.progress.next_seq]:
            with self._context.metrics.timing("find"):
                entries = replica.index.find(request.rows(), request.depth).packed.data.data
            response = LookupResponse(request=request.id, shard=self._number, entries=entries, by_copy=not self.is_held)
            send(sender, self._context.topology.lookup_responses, response)
            del self._pending[request.id]


class ShardSupervisor(BackgroundThread):
    """Opens and closes shards as the groups deal them out. The main loop cannot: it may be waiting for one.

    A worker with no role is a spare. It joins a second group, which deals the shards out among the spares as copies.
    """

    def __init__(self, context: WorkerContext, membership: Membership | None) -> None:
        """A worker that was started as a spare has no `membership` of the first group."""
        self._context, self._membership = context, membership
        self._spare_membership: Membership | None = None
        self._may_be_spare = True
        self.shards: dict[int, Shard] = {}
        """All that are open."""
        self.dealt: set[int] = set()
        """Those of them that a group has dealt to this worker. The rest have moved away."""
        self._dealt_at = dict.fromkeys(shard_folders(context.state), time.monotonic())
        super().__init__("supervisor", self._loop, context.watchdog.beat)
        self.start()

    def _loop(self) -> None:
        try:
            while self.sleep(0.05):
                self._join_or_leave_spares()
                self._open(_shards_of(self._membership), _shards_of(self._spare_membership))
                self._discard_moved()
                for shard in self.shards.values():
                    shard.check()
        except BaseException:
            self._context.stopping.set()
            raise
        finally:
            shards, self.shards = self.shards, {}
            close_all([*shards.values(), *filter(None, [self._spare_membership])])

    def _join_or_leave_spares(self) -> None:
        membership, spares = self._membership, self._spare_membership
        if spares is None:
            if self._may_be_spare and (membership is None or membership.idle_s() > _SPARE_AFTER_S):
                self._spare_membership = Membership(self._context, self._context.topology.spare_group)
            return
        try:
            spares.check()
        except StreamLshError as error:
            if membership is None:
                raise
            log.warning("This worker is spare, but cannot keep warm copies of shards. %s", error)
            self._may_be_spare = False
        if not self._may_be_spare or (membership and membership.held):
            self._spare_membership = None
            spares.close()

    def _open(self, held: set[int], copies: set[int]) -> None:
        dealt, held_before = held | copies, {number for number, shard in self.shards.items() if shard.is_held}
        self.shards = self.shards | {number: Shard(self._context, number) for number in dealt - self.shards.keys()}
        for number, shard in self.shards.items():
            shard.is_held = number in held
        if (held, dealt) != (held_before, self.dealt):
            log.info("Holding shard(s) %s%s.", sorted(held), f", and copies of {sorted(copies)}" if copies else "")
        self.dealt = dealt
        self._dealt_at |= dict.fromkeys(dealt, time.monotonic())

    def _discard_moved(self) -> None:
        if not any(each and each.is_member for each in (self._membership, self._spare_membership)):
            return  # Kafka is down, so no one else has them either
        for number in [number for number, at in self._dealt_at.items() if time.monotonic() - at > KEEP_MOVED_S]:
            del self._dealt_at[number]
            if shard := self.shards.get(number):
                self.shards = {each: other for each, other in self.shards.items() if each != number}
                shard.close()
            folder = shard_folder(self._context.state, number)
            log.info("Removing %s, since that shard has moved to another worker.", folder)
            moved = folder.with_name(f"moved-{number}")  # renamed first, so that a crash leaves no half of a shard
            shutil.rmtree(moved, ignore_errors=True)
            if folder.exists():
                shutil.rmtree(folder.rename(moved))


def _shards_of(membership: Membership | None) -> set[int]:
    return {partition - 1 for partition in membership.held if partition != LEADER} if membership else set()
