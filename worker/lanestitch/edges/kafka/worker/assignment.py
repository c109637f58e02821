"""The partitions that the group has given to this worker, each either being restored or at work."""

import logging
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait

from confluent_kafka import Consumer, KafkaException, TopicPartition

from lanestitch.edges.kafka.clients.cluster import Place
from lanestitch.edges.kafka.clients.librdkafka import error_of, stop_if_permanent
from lanestitch.edges.kafka.worker.partition import Job, Partition
from lanestitch.edges.kafka.worker.restore import Restore

_BEAT_EVERY = 0.1

log = logging.getLogger(__name__)


class Assignment:
    """A rebalance takes every partition away and gives most of them back. Those keep their task: had another worker
    touched one meanwhile, it would have fenced this one's producer, and the next commit would fail.

    `member` only belongs to the group, and `fetcher` only reads. One consumer would have to wait at some offset during
    a restore and then seek, and librdkafka can apply its lookup of that offset after the seek, skipping records.
    """

    def __init__(self, job: Job, member: Consumer, fetcher: Consumer) -> None:
        self.owned: set[Place] | None = None
        """None during a rebalance."""
        self.working: dict[Place, Partition] = {}
        self.reading: dict[Place, Partition] = {}
        """Those at work whose records the fetcher now delivers, from their position on."""
        self._job, self._member, self._fetcher = job, member, fetcher
        self._stages = {names.source: names for names in job.cluster.names.stages}
        self._restores: dict[Place, Restore] = {}
        self._held: set[Place] = set()
        """Given and not yet released. One that has just aborted is neither at work nor being restored."""
        self._pool = ThreadPoolExecutor(sum(job.topics[source].partitions for source in self._stages), "commit")

    def on_assign(self, member: Consumer, given: list[TopicPartition]) -> None:
        # A partition that has been added is not touched: the watch is about to stop the worker.
        given = [each for each in given if each.partition < self._job.topics[each.topic].partitions]
        self.owned = {(each.topic, each.partition) for each in given}
        self._release(self._held - self.owned)
        self._held = set(self.owned)
        member.assign([])
        shares = {names.stage: sorted(n for t, n in self.owned if t == topic) for topic, names in self._stages.items()}
        log.info("owns segment partitions %(segment)s and corridor partitions %(corridor)s", shares)

    def on_revoke(self, *_: object) -> None:
        self.commit()
        self.owned = None
        for place in list(self.reading):
            self.pause(place)

    def on_lost(self, *_: object) -> None:
        log.warning("the group has dropped this worker, which gives up its uncommitted work and joins again")
        self.owned = None
        self._release(set(self._held))

    def tend(self) -> None:
        """Start the restores that are needed, and put those that have ended to work. Raises what stopped one."""
        for place in (self.owned or set()) - self.working.keys():
            names, number = self._stages[place[0]], place[1]
            if place not in self._restores:
                self._restores[place] = Restore(self._job, names, number)
            elif self._restores[place].outcome.done():
                restore = self._restores.pop(place)
                partition = self.working[place] = restore.outcome.result()
                seconds = time.monotonic() - restore.began
                self._job.metrics.restored(names.stage, number, seconds)
                facts = {"stage": names.stage, "partition": number, "offset": partition.position}
                log.info("%s partition %d goes on from offset %d", *facts.values(), extra=facts)

    def read(self, place: Place) -> None:
        """Have the fetcher deliver from the partition's position."""
        self.pause(place)
        self.reading[place] = self.working[place]
        self._fetcher.incremental_assign([TopicPartition(*place, self.reading[place].position)])

    def pause(self, place: Place) -> None:
        if self.reading.pop(place, None):
            self._fetcher.incremental_unassign([TopicPartition(*place)])

    def commit(self) -> None:
        """Each partition has its own transaction. They wait for the brokers side by side."""
        if self.owned is None:
            return
        membership = self._member.consumer_group_metadata()
        due = {place: partition for place, partition in self.working.items() if partition.dirty}
        commits = {place: self._pool.submit(partition.commit, membership) for place, partition in due.items()}
        while wait(commits.values(), _BEAT_EVERY).not_done:
            self._job.health.beat()  # The wait is bounded, and an outage is not a stuck worker.
        for place, commit in commits.items():
            try:
                commit.result()
            except KafkaException as failure:
                self.abort(place, failure)

    def abort(self, place: Place, failure: KafkaException) -> None:
        """Roll memory back with the transaction: the task goes, and `tend` restores another."""
        partition = self.working[place]
        stage, error = partition.names.stage, error_of(failure)
        stop_if_permanent(error, f"commit {stage} partition {partition.number}")
        self.pause(place)
        del self.working[place]
        self._job.metrics.aborted(stage)
        log.warning("%s partition %d goes back to its last commit: %s", stage, partition.number, error.str())

    def close(self) -> None:
        """Give up whatever has not been committed."""
        self._pool.map(lambda partition: partition.transactions.abort(), self.working.values())
        self._pool.shutdown()
        self.owned = None
        self._release(set(self._held))

    def _release(self, places: Iterable[Place]) -> None:
        for place in places:
            self._held.remove(place)
            self.pause(place)
            self.working.pop(place, None)
            if restore := self._restores.pop(place, None):
                restore.cancel()
            self._job.metrics.revoked(self._stages[place[0]].stage, place[1])
