"""Looks at the topics once a second, on a thread of its own: where the inputs end, and whether they have changed."""

import logging
import threading
import time
from collections.abc import Mapping
from typing import Self

from confluent_kafka import KafkaException

from lanestitch.edges.kafka.clients.cluster import Place, places_of
from lanestitch.edges.kafka.clients.librdkafka import error_of
from lanestitch.edges.kafka.deployment.topics import how_to_grow
from lanestitch.edges.kafka.worker.partition import Job
from lanestitch.errors import LanestitchError

BROKER = "the broker"

_EVERY = 1.0
_FRESH_FOR = 5.0
_LOOKS_TO_BE_SURE = 3
"""A broker may hear of a topic a little after the others."""

log = logging.getLogger(__name__)


class Watch:
    def __init__(self, job: Job) -> None:
        self._cluster, self._topics, self._health = job.cluster, job.topics, job.health
        self._sources = places_of({names.source: job.topics[names.source] for names in job.cluster.names.stages})
        self._ends: tuple[float, dict[Place, int]] = (time.monotonic(), {})
        self.is_answered = True
        """The last look got its answers."""
        self._failure: BaseException | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="watch")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()

    def ends(self) -> Mapping[Place, int] | None:
        """None while the brokers do not answer. Raises LanestitchError once the topics are not what they were."""
        if self._failure:
            raise self._failure
        asked, ends = self._ends
        return ends if time.monotonic() - asked < _FRESH_FOR else None

    def _run(self) -> None:
        doubts = 0
        while not self._stopped.is_set():
            asked = time.monotonic()
            try:
                self._check_topics()
                self._ends, doubts = (asked, self._cluster.ends(self._sources)), 0
                self.is_answered = True
            except KafkaException as failure:
                self.is_answered = False
                log.debug("the brokers do not answer: %s", error_of(failure).str())
                if time.monotonic() - self._ends[0] >= _FRESH_FOR:
                    self._health.waiting_for = BROKER  # The poll loop may be waiting for a commit.
            except Exception as failure:
                if (doubts := doubts + 1) >= _LOOKS_TO_BE_SURE:
                    self._failure = failure
            self._stopped.wait(_EVERY)

    def _check_topics(self) -> None:
        names = self._cluster.names
        for name, topic in self._cluster.require(*names.topics).items():
            known = self._topics[name]
            if topic.id != known.id:
                raise LanestitchError(f"the topic {name} was deleted and made again: {names.how_to_start_over}")
            if name in names.aligned and topic.partitions != known.partitions:
                change = f"{name} had {known.partitions} partitions and now has {topic.partitions}"
                raise LanestitchError(f"{change}. {how_to_grow(topic.partitions)}")
