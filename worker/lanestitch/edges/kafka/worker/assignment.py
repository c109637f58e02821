"""The partitions that the group has given to this worker, each either waiting for its restore or at work."""

import logging
import time
from collections.abc import Callable, Iterable

from confluent_kafka import Consumer, KafkaException, TopicPartition

from lanestitch.edges.kafka.clients.cluster import Place
from lanestitch.edges.kafka.clients.librdkafka import error_of, stop_if_permanent
from lanestitch.edges.kafka.worker.committer import Committer
from lanestitch.edges.kafka.worker.job import Job
from lanestitch.edges.kafka.worker.partition import Partition
from lanestitch.edges.kafka.worker.restore import Restorer

_BEAT_EVERY = 0.1
_RETRY_AFTER = 0.1
_PRODUCER_WITHIN = 2.0

log = logging.getLogger(__name__)


class Interrupted(Exception):
    """A restore must give way: the worker is to stop, the brokers are away, or the group has moved on."""


class Assignment:
    """A rebalance takes every partition away and gives most of them back. Those keep their task, once their checkpoint
    shows that no other worker has touched them meanwhile.

    `member` only belongs to the group, and `fetcher` only reads. One consumer would have to wait at some offset during
    a restore and then seek, and librdkafka can apply its lookup of that offset after the seek, skipping records.
    """

    def __init__(self, job: Job, member: Consumer, fetcher: Consumer, committer: Committer) -> None:
        self.owned: set[Place] | None = None
        """None during a rebalance."""
        self.working: dict[Place, Partition] = {}
        self.reading: dict[Place, Partition] = {}
        """Those at work whose records the fetcher now delivers, from their position on."""
        self.committer = committer
        self.go_on: Callable[[], object] = lambda: None
        """Called all through a restore. It may serve the group's callbacks, and raise Interrupted."""
        self._job, self._member, self._fetcher = job, member, fetcher
        self._stages = {names.source: names for names in job.cluster.names.stages}
        self._membership: object = None
        self._kept: dict[Place, Partition] = {}
        """From before the last rebalance."""
        self._held: set[Place] = set()
        """Given and not yet released."""
        self._restorer: Restorer | None = None
        self._next_try = 0.0

    def on_assign(self, member: Consumer, given: list[TopicPartition]) -> None:
        self.owned = {(each.topic, each.partition) for each in given}
        self._membership = member.consumer_group_metadata()
        self._release(self._held - self.owned)
        self._held = set(self.owned)
        member.assign([])
        shares = (
            f"{names.stage} partitions {sorted(n for topic, n in self.owned if topic == source)}"
            for source, names in self._stages.items()
        )
        log.info("owns %s", ", ".join(shares))

    def on_revoke(self, *_: object) -> None:
        self.commit_all()
        self.owned = None
        for place in list(self.reading):
            self.pause(place)
        self._kept |= self.working
        self.working = {}

    def on_lost(self, *_: object) -> None:
        log.warning("the group has dropped this worker, which gives up its uncommitted work and joins again")
        self.close()

    def tend(self, seconds: float) -> None:
        """Restore partitions for about this long, or one at least. Raises what makes a checkpoint unusable."""
        if self.owned is None or len(self.working) == len(self.owned) or time.monotonic() < self._next_try:
            return
        owned, deadline = self.owned, time.monotonic() + seconds
        restorer = self._restorer = self._restorer or Restorer(self._job, lambda: self._go_on_with(owned))
        try:
            self._take_back(restorer)
            # Partitions that were just added wait until the watch has seen their checkpoints too.
            wanted = [each for each in owned - self.working.keys() if each[1] < self._job.topics[each[0]].partitions]
            while wanted and (began := time.monotonic()) < deadline and (partition := restorer.restore_next(wanted)):
                wanted.remove(partition.place)
                self._put_to_work(partition, time.monotonic() - began)
            if not wanted:
                restorer.close()
            if time.monotonic() >= deadline:
                return
        except KafkaException as failure:
            stop_if_permanent(error_of(failure), "restore a partition")
            restorer.say_why_it_waits(error_of(failure).str())
        except Interrupted:
            pass
        self._next_try = time.monotonic() + _RETRY_AFTER

    def read(self, place: Place) -> None:
        """Have the fetcher deliver from the partition's position."""
        self.pause(place)
        self.reading[place] = self.working[place]
        self._fetcher.incremental_assign([TopicPartition(*place, self.reading[place].position)])

    def pause(self, place: Place) -> None:
        if partition := self.reading.pop(place, None):
            partition.inbox.clear()
            self._fetcher.incremental_unassign([TopicPartition(*place)])

    def commit(self) -> bool:
        """Begin a transaction, if there is something for one and none is under way."""
        dirty = [partition for partition in self.working.values() if partition.dirty]
        if dirty and self.committer.is_free:
            self.committer.begin(dirty, self._membership)
            return True
        return False

    def collect(self, timeout: float = 0.0) -> None:
        """Roll memory back with a transaction that has failed: its tasks go, and `tend` restores others."""
        for partition in self.committer.collect(timeout):
            self._job.metrics.aborted(partition.names.stage)
            if self.working.get(partition.place) is partition:
                self.pause(partition.place)
                del self.working[partition.place]

    def commit_all(self) -> None:
        """And wait for it. What no producer was ready for stays in memory, as good as ever."""
        self._finish_commit()
        deadline = time.monotonic() + _PRODUCER_WITHIN
        while not self.committer.is_free and time.monotonic() < deadline:
            self.collect(_BEAT_EVERY)
        self.commit()
        self._finish_commit()

    def close(self) -> None:
        """Give up whatever has not been committed."""
        self._finish_commit()
        self.owned = None
        self._release(set(self._held))

    def _finish_commit(self) -> None:
        while self.committer.is_committing:
            self.collect(_BEAT_EVERY)
            self._job.health.beat()  # The wait is bounded, and an outage is not a stuck worker.

    def _go_on_with(self, owned: set[Place]) -> None:
        self.go_on()
        if self.owned is not owned:
            raise Interrupted

    def _take_back(self, restorer: Restorer) -> None:
        if self._kept:
            untouched = restorer.is_untouched(self._kept.values())
            self.working |= {place: partition for place, partition in self._kept.items() if untouched[place]}
            self._kept = {}

    def _put_to_work(self, partition: Partition, seconds: float) -> None:
        self.working[partition.place] = partition
        self._job.metrics.restored(partition.names.stage, partition.number, seconds)
        facts = {"stage": partition.names.stage, "partition": partition.number, "offset": partition.position}
        log.info("%s partition %d goes on from offset %d", *facts.values(), extra=facts)

    def _release(self, places: Iterable[Place]) -> None:
        if self._restorer:
            self._restorer.close()
            self._restorer = None
        for place in places:
            self._held.remove(place)
            self.pause(place)
            self.working.pop(place, None)
            self._kept.pop(place, None)
            self._job.metrics.revoked(self._stages[place[0]].stage, place[1])
