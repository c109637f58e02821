"""Read the committed records of some partitions, outside any group."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from lanestitch.edges.kafka.clients.cluster import Cluster, Place
from lanestitch.edges.kafka.clients.librdkafka import new_consumer, place_of, stop_if_permanent
from lanestitch.edges.kafka.clients.lost_brokers import SUSPECT_AFTER, close, reaches_a_broker

_WAIT = 0.1
_BATCH = 256


class Reader:
    def __init__(
        self, cluster: Cluster, go_on: Callable[[], object], properties: Mapping[str, Any] | None = None
    ) -> None:
        self._cluster, self._go_on, self._properties = cluster, go_on, properties
        self._consumer = self._new_consumer()
        self._positions: dict[Place, int] = {}
        self._heard = time.monotonic()

    def close(self) -> None:
        close(self._consumer)

    def start_at(self, offsets: Mapping[Place, int]) -> None:
        self._positions, self._heard = dict(offsets), time.monotonic()
        self._consumer.assign([TopicPartition(*place, offset) for place, offset in offsets.items()])

    def has_reached(self, ends: Mapping[Place, int]) -> bool:
        """By position, never by a last message: the offset before the end may be a marker, or compacted away."""
        return all(self._positions[place] >= end for place, end in ends.items())

    def between(self, starts: Mapping[Place, int], ends: Mapping[Place, int]) -> Iterator[Message]:
        """Every record from the starts to the ends, and perhaps a few more."""
        self.start_at(starts)
        while not self.has_reached(ends):
            if (message := self.read()) is not None:
                yield message
                yield from filter(self._is_record, self._consumer.consume(_BATCH, 0))

    def read(self) -> Message | None:
        """The next record, or None after an event or a short wait. Raises KafkaException if an offset is gone."""
        self._go_on()
        if (message := self._consumer.poll(_WAIT)) is None:
            if time.monotonic() - self._heard > SUSPECT_AFTER:
                self._replace_if_cut_off()
            return None
        self._heard = time.monotonic()
        return message if self._is_record(message) else None

    def _is_record(self, message: Message) -> bool:
        """Either way, it moves the position."""
        (topic, partition, offset), error = place_of(message), message.error()
        if error is None:
            self._positions[topic, partition] = offset + 1
            return True
        if error.code() == KafkaError._PARTITION_EOF:
            self._positions[topic, partition] = offset
        elif error.fatal() or error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError._UNKNOWN_PARTITION):
            raise KafkaException(error)
        elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # librdkafka looks the group up, though unused.
            stop_if_permanent(error, f"read {topic}")
        return False

    def _new_consumer(self) -> Consumer:
        return new_consumer(self._cluster.kafka, self._cluster.names.group, self._properties)

    def _replace_if_cut_off(self) -> None:
        topic, _ = next(iter(self._positions))
        if not reaches_a_broker(self._consumer, topic):
            cut_off, self._consumer = self._consumer, self._new_consumer()
            close(cut_off)
            self.start_at(self._positions)
        self._heard = time.monotonic()


@contextmanager
def reading(
    cluster: Cluster, go_on: Callable[[], object] = lambda: None, properties: Mapping[str, Any] | None = None
) -> Iterator[Reader]:
    """`go_on` is called before each wait, and may raise."""
    with closing(Reader(cluster, go_on, properties)) as reader:
        yield reader
