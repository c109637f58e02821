"""The worker's poll loop. One fetcher feeds all the stages, and one transaction commits all the partitions."""

import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from confluent_kafka import Consumer, KafkaError, KafkaException

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import connected, patiently
from lanestitch.edges.kafka.clients.codec import Codec, RegistryUnavailable
from lanestitch.edges.kafka.clients.librdkafka import new_consumer, new_fetcher, place_of, stop_if_permanent
from lanestitch.edges.kafka.clients.lost_brokers import SUSPECT_AFTER, close, reaches_a_broker
from lanestitch.edges.kafka.deployment.board import digest_of, settings_shown
from lanestitch.edges.kafka.deployment.topics import check_partitions
from lanestitch.edges.kafka.worker.allocator import give_back_free_pages
from lanestitch.edges.kafka.worker.assignment import Assignment, Interrupted
from lanestitch.edges.kafka.worker.committer import Committer
from lanestitch.edges.kafka.worker.job import Job
from lanestitch.edges.kafka.worker.partition import Partition
from lanestitch.edges.kafka.worker.registry_gate import RegistryGate
from lanestitch.edges.kafka.worker.watch import BROKER, Watch
from lanestitch.edges.telemetry.http import Health, serve
from lanestitch.edges.telemetry.metrics import Metrics
from lanestitch.errors import CheckpointError, LanestitchError

_TURN = 0.05
_RESTORE_TURN = 1.0
"""Long, as a partition that waits for its restore does nothing at all."""
_LOOK_EVERY = 0.5
_BATCH = 256
_JOIN_WITHIN = 30.0
_HEARTBEAT_MS = 500
"""A worker hears of a rebalance at its next heartbeat."""

log = logging.getLogger(__name__)


def run_worker(config: Config, stop: threading.Event) -> None:
    """Work until `stop` is set, then commit and leave the group. Raises LanestitchError if it cannot go on."""
    health, metrics = Health(config.http.stall_timeout), Metrics(settings=digest_of(settings_shown(config.stitching)))
    with connected(config.kafka) as cluster:
        topics = patiently(lambda: cluster.require(*cluster.names.topics))
        check_partitions(cluster.names, topics)
        job = Job(config, cluster, topics, Codec(config), metrics, health)
        with serve(config.http, metrics, health), Watch(job) as watch, _advising(job):
            committer = Committer(job)
            while not stop.is_set():
                with ExitStack() as stack:
                    stack.callback(close, fetcher := new_fetcher(config.kafka, cluster.names.group))
                    stack.callback(close, member := _group_member(job))
                    stack.callback((assignment := Assignment(job, member, fetcher, committer)).close)
                    Worker(job, member, fetcher, assignment, watch, stop).run()
    log.info("has committed and left the group")


@contextmanager
def _advising(job: Job) -> Iterator[None]:
    try:
        yield
    except CheckpointError as fault:
        advice = f"If a newer release wrote it, run that. Else, {job.cluster.names.how_to_start_over}"
        raise CheckpointError(f"{fault}. {advice}") from None


def _group_member(job: Job) -> Consumer:
    kafka = job.config.kafka
    session_ms = round(kafka.session_timeout * 1000)
    defaults = {
        "client.id": f"{socket.gethostname()}:{os.getpid()}",  # `status` shows it as the owner.
        # Neighbouring partitions go to different workers, which is what spreads a few segments evenly.
        "partition.assignment.strategy": "roundrobin",
        "session.timeout.ms": session_ms,
        "heartbeat.interval.ms": min(_HEARTBEAT_MS, session_ms // 4),
        "topic.metadata.refresh.interval.ms": 2000,  # The group shares out new partitions once a member sees them.
        "metadata.max.age.ms": 900_000,
    }
    return new_consumer(kafka, job.cluster.names.group, defaults | dict(kafka.client))


class Worker:
    def __init__(
        self, job: Job, member: Consumer, fetcher: Consumer, assignment: Assignment, watch: Watch, stop: threading.Event
    ) -> None:
        self._job, self._member, self._fetcher, self._assignment = job, member, fetcher, assignment
        self._watch, self._stop = watch, stop
        self._next_commit = self._next_look = self._next_poll = 0.0
        self._heard = dict.fromkeys((member, fetcher), time.monotonic())
        self._joining_since = time.monotonic()
        self._registry = RegistryGate(job.codec, job.cluster.names)
        assignment.go_on = self._during_a_restore

    def run(self) -> None:
        """Until it is told to stop, or the consumers must be replaced."""
        own, sources = self._assignment, [names.source for names in self._job.cluster.names.stages]
        self._member.subscribe(sources, on_assign=own.on_assign, on_revoke=own.on_revoke, on_lost=own.on_lost)
        while not self._stop.is_set():
            self._attend()
            if self._watch.sight() is not None:
                own.tend(_RESTORE_TURN)
            self._steer()
            is_full = self._work()
            if (is_full or time.monotonic() >= self._next_commit) and own.commit():
                self._next_commit = time.monotonic() + self._job.config.kafka.commit_interval
            elif is_full:
                own.collect(_TURN)
            if time.monotonic() >= self._next_look:
                if self._cannot_join() or any(map(self._has_lost_brokers, self._heard)):
                    log.warning("a consumer has lost the brokers, so the worker joins again with new ones")
                    return
                self._look_around()
        own.commit_all()

    def _attend(self) -> None:
        """To the group, the transaction that is under way, and the probes."""
        self._job.health.beat()
        if (event := self._member.poll(0)) is not None and (error := event.error()) is not None:
            self._take_event(error, *place_of(event)[:2])
        self._assignment.collect()
        self._job.health.waiting_for = self._waiting_for()

    def _during_a_restore(self) -> None:
        if time.monotonic() >= self._next_poll:
            self._next_poll = time.monotonic() + _TURN
            self._attend()
            if self._stop.is_set() or self._watch.sight() is None:
                raise Interrupted

    def _steer(self) -> None:
        """Point the fetcher at each partition's position, where it is not there already."""
        own = self._assignment
        if self._registry.try_to_open():
            for place, partition in own.working.items():
                # One that is in the middle of a message has its position there, and passes over it when it comes again.
                if partition.rewind() or place not in own.reading:
                    own.read(place)

    def _work(self) -> bool:
        """For one turn. Returns whether the next transaction is full."""
        own, deadline = self._assignment, time.monotonic() + _TURN
        room = own.committer.budget - sum(each.weight for each in own.working.values())
        busy = [partition for partition in own.reading.values() if partition.has_work]
        while room > 0 and time.monotonic() < deadline and (busy := busy or self._fetch(deadline)):
            partition = busy.pop(0)
            before = partition.weight
            self._give_turn(partition, before + room, deadline)
            room -= partition.weight - before
        return room <= 0

    def _give_turn(self, partition: Partition, most_weight: int, deadline: float) -> None:
        reading = self._assignment.reading
        reading[partition.place] = reading.pop(partition.place)  # The others come first next time.
        try:
            partition.work(most_weight, deadline)
        except RegistryUnavailable as outage:
            self._registry.close(outage, partition.inbox[0].value())
            self._assignment.pause(partition.place)
        except CheckpointError as fault:
            raise CheckpointError(
                "cannot use {}/{}@{}: {}".format(*partition.place, partition.position, fault)
            ) from None

    def _fetch(self, deadline: float) -> list[Partition]:
        """Those that have got messages."""
        reading, fed = self._assignment.reading, dict[Partition, None]()
        messages = self._fetcher.consume(_BATCH, 0)
        if not messages and (message := self._fetcher.poll(max(deadline - time.monotonic(), 0))) is not None:
            messages = [message]
        for message in messages:
            self._heard[self._fetcher] = deadline
            topic, number, _ = place_of(message)
            if (error := message.error()) is not None and error.code() != KafkaError._PARTITION_EOF:
                self._take_event(error, topic, number)
            elif partition := reading.get((topic, number)):
                partition.inbox.append(message)
                fed[partition] = None
        return list(fed)

    def _take_event(self, error: KafkaError, topic: str, number: int) -> None:
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            if partition := self._assignment.reading.get((topic, number)):
                raise LanestitchError(
                    f"offset {partition.position} of {topic} partition {number} is gone, so records are lost: "
                    f"retention removed them before they were read, or the log was cut. Raise the topic's "
                    f"retention.ms; {self._job.cluster.names.how_to_start_over}"
                )
        elif error.code() == KafkaError._MAX_POLL_EXCEEDED:
            self._assignment.on_lost()
        elif error.fatal():
            raise KafkaException(error)
        else:
            stop_if_permanent(error, f"read {topic or 'as a member of the group'}")
            log.warning("the consumer reports: %s", error.str())

    def _look_around(self) -> None:
        own, sight = self._assignment, self._watch.sight()
        for place, partition in own.working.items():
            if sight and place in own.reading:
                partition.look(sight)
            partition.observe(sight.ends.get(place) if sight else None)
        give_back_free_pages()
        self._watch.hurry = any(partition.stage.is_impatient for partition in own.working.values())
        self._next_look = time.monotonic() + (2 * _TURN if self._watch.hurry else _LOOK_EVERY)

    def _cannot_join(self) -> bool:
        """A member can also lose just the group's coordinator. No sound rebalance takes this long."""
        if self._assignment.owned is not None or not self._watch.is_answered:
            self._joining_since = time.monotonic()
        return time.monotonic() - self._joining_since > _JOIN_WITHIN + self._job.config.kafka.session_timeout

    def _has_lost_brokers(self, consumer: Consumer) -> bool:
        """It gets no answer twice over, while the watch does."""
        if time.monotonic() - self._heard[consumer] < SUSPECT_AFTER:
            return False
        topic = self._job.cluster.names.fragments
        for _ in range(2):
            if not self._watch.is_answered or reaches_a_broker(consumer, topic):
                self._heard[consumer] = time.monotonic()
                return False
            self._job.health.beat()
        return self._watch.is_answered

    def _waiting_for(self) -> str | None:
        own = self._assignment
        if self._watch.sight() is None:
            return BROKER
        if own.owned is None:
            return "the group to share out the partitions"
        if len(own.working) < len(own.owned):
            return "a restore"
        return None if self._registry.is_open else "the schema registry"
