"""Questions to the brokers: are they there, which topics exist, where do the logs end, who owns what."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from lanestitch.edges.config.sections import KafkaSettings
from lanestitch.edges.kafka.clients.librdkafka import (
    NO_NEW_TOPICS,
    creating_client,
    error_of,
    new_consumer,
    stop_if_permanent,
)
from lanestitch.edges.kafka.clients.lost_brokers import SUSPECT_AFTER, on_a_thread
from lanestitch.edges.kafka.clients.names import Names
from lanestitch.errors import LanestitchError

Place = tuple[str, int]
"""Topic and partition."""

_Answer = TypeVar("_Answer")

_REQUEST_TIMEOUT = 3.0
_PATIENCE = 30.0
_NEWS_SPREADS = 5.0  # Seconds.
_NOT_PENDING = {"isolation.level": "read_uncommitted", "log_level": 0}
"""Or it would wait for a pending offset, which a broker's restart can leave there for good."""
_UNKNOWN_ID = "A" * 22  # Sixteen zero bytes, in Base64.
_EARLIEST, _LATEST = OffsetSpec.earliest(), OffsetSpec.latest()  # type: ignore[no-untyped-call]


class Topic(NamedTuple):
    id: str
    partitions: int
    replicas: int

    def is_another_than(self, known_id: str) -> bool:
        """Whether it was deleted and made again. Some brokers have no ids, and gain them in an upgrade."""
        return self.id != known_id and _UNKNOWN_ID not in (self.id, known_id)


class Cluster:
    """Connects at once. A question raises KafkaException when it may be asked again, else LanestitchError.

    Any thread may ask.
    """

    def __init__(self, kafka: KafkaSettings) -> None:
        self.kafka, self.names = kafka, Names(kafka.prefix)
        complaints: dict[int, str] = {}
        properties = NO_NEW_TOPICS | {"reconnect.backoff.max.ms": 1000} | kafka.client_config()
        properties["error_cb"] = lambda error: complaints.update({error.code(): error.str()})
        if "debug" not in properties:
            properties["log_level"] = 0  # Whoever asks reports a failure, in one line.
        with creating_client():
            self.admin = self._retired = AdminClient(properties)
        self._properties, self._renewed, self._renewing = properties, time.monotonic(), threading.Lock()
        self._consumer: Consumer | None = None
        self.brokers = self._connect(str(properties["bootstrap.servers"]), complaints)

    def topics(self, names: Iterable[str]) -> dict[str, Topic]:
        """Those of `names` that exist."""
        found = {}
        answers = self.admin.describe_topics(TopicCollection(list(names)), request_timeout=_REQUEST_TIMEOUT)
        for name, answer in answers.items():
            try:
                description = self.answer(answer, f"describe the topic {name}")
                partitions = description.partitions
                found[name] = Topic(str(description.topic_id), len(partitions), len(partitions[0].replicas))
            except KafkaException as failure:
                if error_of(failure).code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise
        return found

    def require(self, *names: str) -> dict[str, Topic]:
        """Any broker may answer, and one may not have heard of a new topic that the others have."""
        found, deadline = self.topics(names), time.monotonic() + _NEWS_SPREADS * (self.brokers > 1)
        while missing := [name for name in names if name not in found]:
            if time.monotonic() >= deadline:
                raise LanestitchError(
                    f"the topic {missing[0]} does not exist: check --prefix, or run `lanestitch topics create`"
                )
            time.sleep(0.1)
            found |= self.topics(missing)
        return found

    def starts(self, places: Iterable[Place]) -> dict[Place, int]:
        return self._offsets(places, _EARLIEST)

    def ends(self, places: Iterable[Place]) -> dict[Place, int]:
        """The true ends. A consumer's own idea of one stops at an open transaction, and hides what lies behind."""
        return self._offsets(places, _LATEST)

    def stable_ends(self, places: Iterable[Place]) -> dict[Place, int]:
        """How far a reader can get without waiting for a transaction to end."""
        return self._offsets(places, _LATEST, IsolationLevel.READ_COMMITTED)

    def offsets_at(self, places: Iterable[Place], time: float) -> dict[Place, int]:
        """Of the first records stamped at these Unix seconds or later; -1 where there is none."""
        return self._offsets(places, OffsetSpec.for_timestamp(int(time * 1000)))

    def first_times(self, places: Iterable[Place]) -> list[float]:
        """The Unix time of the first record of each partition that has one."""
        firsts = self._list_offsets(places, OffsetSpec.for_timestamp(0)).values()
        return [first.timestamp / 1000 for first in firsts if first.offset >= 0]

    def group_offsets(self, places: Iterable[Place]) -> dict[Place, int]:
        """Those committed. An admin client would crash while the coordinator moves (confluentinc/librdkafka#5040)."""
        if not (partitions := [TopicPartition(*place) for place in places]):
            return {}
        # It is taken out while in use, so that no other thread closes it meanwhile.
        with self._renewing:
            consumer, self._consumer = self._consumer, None
        consumer = consumer or new_consumer(self.kafka, self.names.group, _NOT_PENDING)
        try:
            found = consumer.committed(partitions, _REQUEST_TIMEOUT)
        except KafkaException as failure:
            stop_if_permanent(error_of(failure), f"read the offsets of the group {self.names.group}")
            on_a_thread(consumer.close)  # It may have lost the brokers.
            raise
        consumer.poll(0)
        self._consumer = consumer
        return {(each.topic, each.partition): each.offset for each in found if each.offset >= 0}

    def owners(self) -> dict[Place, str]:
        group = self.names.group
        answer = self.admin.describe_consumer_groups([group], request_timeout=_REQUEST_TIMEOUT)[group]
        return {
            (owned.topic, owned.partition): member.client_id
            for member in self.answer(answer, f"describe the group {group}").members
            for owned in (member.assignment.topic_partitions if member.assignment else ())
        }

    def answer(self, question: "Future[Any]", doing: str) -> Any:
        try:
            return question.result()
        except KafkaException as failure:
            stop_if_permanent(error_of(failure), doing)
            if error_of(failure).code() < 0:  # The client's own error, not a broker's answer.
                self._renew()
            raise
        finally:
            self.admin.poll(0)

    def _renew(self) -> None:
        """The client may have lost the brokers. It is kept until other threads' questions to it have timed out."""
        with self._renewing:
            if time.monotonic() - self._renewed > SUSPECT_AFTER:
                self._retired, self.admin = self.admin, AdminClient(self._properties)
                self._renewed = time.monotonic()

    def _offsets(
        self, places: Iterable[Place], which: Any, isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED
    ) -> dict[Place, int]:
        return {place: found.offset for place, found in self._list_offsets(places, which, isolation).items()}

    def _list_offsets(
        self, places: Iterable[Place], which: Any, isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED
    ) -> dict[Place, Any]:
        if not (request := {TopicPartition(*place): which for place in places}):
            return {}
        answers = self.admin.list_offsets(request, isolation_level=isolation, request_timeout=_REQUEST_TIMEOUT)
        return {
            (place.topic, place.partition): self.answer(answer, f"read the offsets of {place.topic}")
            for place, answer in answers.items()
        }

    def _connect(self, servers: str, complaints: Mapping[int, str]) -> int:
        """How many brokers there are."""
        question = self.admin.describe_cluster(request_timeout=self.kafka.connect_timeout)
        while not question.done():
            wait([question], 0.05)
            self.admin.poll(0)
            if refusal := complaints.get(KafkaError._AUTHENTICATION):
                raise LanestitchError(
                    f"the broker refused to sign this client in: check kafka.username, kafka.password and "
                    f"kafka.sasl_mechanism ({refusal})"
                )
        if question.exception() is None:
            return len(question.result().nodes)
        causes = [complaints.get(code) for code in (KafkaError._SSL, KafkaError._RESOLVE, KafkaError._TRANSPORT)]
        cause = next(filter(None, causes), "no answer")
        raise LanestitchError(
            f"cannot reach Kafka at {servers} within {self.kafka.connect_timeout:g} s: "
            f"check --kafka and the TLS and SASL settings ({cause})"
        )


@contextmanager
def connected(kafka: KafkaSettings) -> Iterator[Cluster]:
    """For a command: whatever Kafka fails at becomes one line."""
    try:
        yield Cluster(kafka)
    except KafkaException as failure:
        raise LanestitchError(f"Kafka failed: {error_of(failure).str()}") from None


def patiently(question: Callable[[], _Answer]) -> _Answer:
    """Ask until a change of leader, or a broker's restart, has had time to pass."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return question()
        except KafkaException:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def places_of(topics: Mapping[str, Topic]) -> list[Place]:
    return [(name, partition) for name, topic in topics.items() for partition in range(topic.partitions)]
