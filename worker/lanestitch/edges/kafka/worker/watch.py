"""Looks at the topics once a second, on a thread of its own: how far they are read, and whether they have changed."""

import logging
import threading
import time
from collections.abc import Mapping
from typing import NamedTuple, Self

from confluent_kafka import KafkaException

from lanestitch.edges.kafka.clients.cluster import Place, places_of
from lanestitch.edges.kafka.clients.librdkafka import error_of
from lanestitch.edges.kafka.deployment.topics import check_partitions
from lanestitch.edges.kafka.worker.job import Job
from lanestitch.errors import LanestitchError

BROKER = "the broker"

_EVERY, _IN_A_HURRY = 1.0, 0.1
_FRESH_FOR = 5.0
_LOOKS_TO_BE_SURE = 3
"""A broker may hear of a topic a little after the others."""

log = logging.getLogger(__name__)


class Sight(NamedTuple):
    ends: Mapping[Place, int]
    """Of the stages' inputs."""
    drained: Mapping[str, float]
    """By topic: all that reached it before this Unix time is committed, and what came of it is before `ends`."""


class Watch:
    def __init__(self, job: Job) -> None:
        self._job, self._cluster = job, job.cluster
        self._sight = time.monotonic(), Sight({}, {})
        self._targets: dict[str, tuple[float, Mapping[Place, int]]] = {}
        self.is_answered = True
        """The last look got its answers."""
        self.hurry = False
        self._failure: BaseException | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="watch")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()

    def sight(self) -> Sight | None:
        """None while the brokers do not answer. Raises LanestitchError once the topics are not what they were."""
        if self._failure:
            raise self._failure
        asked, sight = self._sight
        return sight if time.monotonic() - asked < _FRESH_FOR else None

    def _run(self) -> None:
        doubts = 0
        while not self._stopped.is_set():
            asked = time.monotonic()
            try:
                self._check_topics()
                self._sight, doubts = (asked, self._look()), 0
                self.is_answered = True
            except KafkaException as failure:
                self.is_answered = False
                log.debug("the brokers do not answer: %s", error_of(failure).str())
                if time.monotonic() - self._sight[0] >= _FRESH_FOR:
                    self._job.health.waiting_for = BROKER  # The poll loop may be waiting for a commit.
            except Exception as failure:
                if (doubts := doubts + 1) >= _LOOKS_TO_BE_SURE:
                    self._failure = failure
            until = time.monotonic() + _EVERY
            while not self._stopped.wait(_IN_A_HURRY) and time.monotonic() < until and (doubts or not self.hurry):
                pass

    def _look(self) -> Sight:
        """The ends are asked for last, so they cover all that the offsets say was done."""
        names, topics, now = self._cluster.names, self._job.topics, time.time()
        fed = {topic: places_of({topic: topics[topic]}) for topic in (names.fragments, names.legs)}
        offsets = self._cluster.group_offsets(place for places in fed.values() for place in places)
        ends = self._cluster.ends(places_of({stage.source: topics[stage.source] for stage in names.stages}))
        drained = dict(self._sight[1].drained)
        for topic, places in fed.items():
            # Live traffic outruns the present ends, so an earlier look's are kept until they are reached.
            present = now, {place: ends[place] for place in places}
            for since, target in self._targets.setdefault(topic, present), present:
                if all(offsets.get(place, 0) >= end for place, end in target.items()):
                    drained[topic], self._targets[topic] = since, present
        return Sight(ends, drained)

    def _check_topics(self) -> None:
        names, known = self._cluster.names, self._job.topics
        topics = self._cluster.require(*names.topics)
        for name, topic in topics.items():
            if topic.is_another_than(known[name].id):
                raise LanestitchError(f"the topic {name} was deleted and made again: {names.how_to_start_over}")
        if (before := known[names.pieces].partitions) != (count := topics[names.pieces].partitions):
            raise LanestitchError(
                f"{names.pieces} had {before} partitions and now has {count}, which moves roads away from their "
                f"state: {names.how_to_start_over}"
            )
        check_partitions(names, topics)
        # A broker that has yet to hear of new partitions must not take them away again.
        known.update({name: topic for name, topic in topics.items() if topic.partitions >= known[name].partitions})
