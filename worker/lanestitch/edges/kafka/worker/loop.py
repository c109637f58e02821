"""The worker's poll loop. One fetcher feeds both stages, and each partition commits for itself."""

import logging
import math
import os
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack

from confluent_kafka import Consumer, KafkaError, KafkaException, Message

from lanestitch.edges.config.sections import Config
from lanestitch.edges.kafka.clients.cluster import Place, connected, patiently
from lanestitch.edges.kafka.clients.codec import Codec, RegistryUnavailable
from lanestitch.edges.kafka.clients.librdkafka import new_consumer, place_of, stop_if_permanent
from lanestitch.edges.kafka.clients.lost_brokers import SUSPECT_AFTER, close, reaches_a_broker
from lanestitch.edges.kafka.deployment.topics import check_partitions
from lanestitch.edges.kafka.worker.assignment import Assignment
from lanestitch.edges.kafka.worker.partition import Job
from lanestitch.edges.kafka.worker.registry_gate import RegistryGate
from lanestitch.edges.kafka.worker.watch import BROKER, Watch
from lanestitch.edges.telemetry.http import Health, serve
from lanestitch.edges.telemetry.metrics import Metrics
from lanestitch.errors import CheckpointError, LanestitchError

_TURN = 0.05
_LOOK_EVERY = 0.5
_JOIN_WITHIN = 30.0
_HEARTBEAT_MS = 500
"""A worker hears of a rebalance at its next heartbeat."""

log = logging.getLogger(__name__)


def run_worker(config: Config, stop: threading.Event) -> None:
    """Work until `stop` is set, then commit and leave the group. Raises LanestitchError if it cannot go on."""
    health, metrics = Health(config.http.stall_timeout), Metrics()
    with connected(config.kafka) as cluster:
        topics = patiently(lambda: cluster.require(*cluster.names.topics))
        check_partitions(cluster.names, topics)
        job = Job(config, cluster, topics, Codec(config), metrics, health)
        with serve(config.http, metrics, health), Watch(job) as watch:
            while not stop.is_set():
                with ExitStack() as stack:
                    stack.callback(close, fetcher := new_consumer(config.kafka, cluster.names.group))
                    stack.callback(close, member := _group_member(job))
                    stack.callback((assignment := Assignment(job, member, fetcher)).close)
                    Worker(job, member, fetcher, assignment, watch).run(stop)
    log.info("has committed and left the group")


def _group_member(job: Job) -> Consumer:
    kafka = job.config.kafka
    session_ms = round(kafka.session_timeout * 1000)
    defaults = {
        "client.id": f"{socket.gethostname()}:{os.getpid()}",  # `status` shows it as the owner.
        # Neighbouring partitions go to different workers, which is what spreads a few segments evenly.
        "partition.assignment.strategy": "roundrobin",
        "session.timeout.ms": session_ms,
        "heartbeat.interval.ms": min(_HEARTBEAT_MS, session_ms // 4),
    }
    return new_consumer(kafka, job.cluster.names.group, defaults | dict(kafka.client))


class Worker:
    def __init__(self, job: Job, member: Consumer, fetcher: Consumer, assignment: Assignment, watch: Watch) -> None:
        self._job, self._member, self._fetcher, self._assignment = job, member, fetcher, assignment
        self._watch = watch
        self._next_commit = self._next_look = 0.0
        self._heard = dict.fromkeys((member, fetcher), time.monotonic())
        self._joining_since = time.monotonic()
        self._registry = RegistryGate(job.codec, job.cluster.names)

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set, or the consumers must be replaced."""
        own, sources = self._assignment, [names.source for names in self._job.cluster.names.stages]
        self._member.subscribe(sources, on_assign=own.on_assign, on_revoke=own.on_revoke, on_lost=own.on_lost)
        while not stop.is_set():
            self._job.health.beat()
            if (event := self._member.poll(0)) is not None and (error := event.error()) is not None:
                self._take_event(error, *place_of(event))
            own.tend()
            self._steer()
            self._take_batch()
            if time.monotonic() >= self._next_commit and any(each.dirty for each in own.working.values()):
                own.commit()
                self._next_commit = time.monotonic() + self._job.config.kafka.commit_interval
            if time.monotonic() >= self._next_look:
                if self._cannot_join() or any(map(self._has_lost_brokers, self._heard)):
                    log.warning("a consumer has lost the brokers, so the worker joins again with new ones")
                    return
                self._look_around(self._watch.ends() or {})
            self._job.health.waiting_for = self._waiting_for()
        own.commit()

    def _steer(self) -> None:
        """Point the fetcher at each partition's position, where it is not there already."""
        own = self._assignment
        if own.owned is None or not self._registry.try_to_open():
            return
        for place, partition in own.working.items():
            if partition.rewind() or place not in own.reading:
                own.read(place)

    def _take_batch(self) -> None:
        deadline = time.monotonic() + _TURN
        while (left := deadline - time.monotonic()) > 0 and (message := self._fetcher.poll(left)) is not None:
            (topic, number, offset), self._heard[self._fetcher] = place_of(message), deadline
            if (error := message.error()) is not None:
                self._take_event(error, topic, number, offset)
            elif (topic, number) in self._assignment.reading:
                self._take_record(message, (topic, number), offset)

    def _take_record(self, message: Message, place: Place, offset: int) -> None:
        try:
            self._assignment.reading[place].accept(offset, message)
        except KafkaException as failure:
            self._assignment.abort(place, failure)
        except RegistryUnavailable as outage:
            self._assignment.pause(place)
            self._registry.close(outage, message.value())
        except CheckpointError as fault:
            advice = f"If a newer release wrote it, run that. Else, {self._job.cluster.names.how_to_start_over}"
            raise CheckpointError(f"cannot use {place[0]}/{place[1]}@{offset}: {fault}. {advice}") from None

    def _take_event(self, error: KafkaError, topic: str, number: int, offset: int) -> None:
        partition = self._assignment.reading.get((topic, number))
        if error.code() == KafkaError._PARTITION_EOF:
            if partition:
                partition.pass_markers(offset)
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            if partition:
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

    def _look_around(self, ends: Mapping[Place, int]) -> None:
        """Silence counts only where the brokers have just confirmed that nothing is left to read."""
        own = self._assignment
        for place, partition in list(own.working.items()):
            try:
                partition.transactions.poll()
                if place in own.reading and partition.position >= ends.get(place, math.inf):
                    partition.caught_up()
                partition.observe(ends.get(place))
            except KafkaException as failure:
                own.abort(place, failure)
        self._next_look = time.monotonic() + _LOOK_EVERY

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
        if self._watch.ends() is None:
            return BROKER
        if own.owned is None:
            return "the group to share out the partitions"
        if len(own.working) < len(own.owned):
            return "a restore"
        return None if self._registry.is_open else "the schema registry"
